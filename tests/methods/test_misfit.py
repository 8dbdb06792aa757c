"""A result that misses its data, or cannot be placed on its coordinates, must say so."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext._linalg.stencil import sums_under

T = np.arange(240)
TONES = np.sin(0.1 * T) + np.sin(0.23 * T) + np.sin(0.37 * T)


def extended(y, order=3):
    return jaxext.extend(y, (0, 10), jaxext.fit(y, order))


def test_too_low_an_order_warns_and_keeps_its_values():
    with pytest.warns(RuntimeWarning, match="misses the data.*higher order"):
        result = extended(TONES)
    assert result.ok
    assert result.misfit == pytest.approx(np.sqrt(np.mean((result.values[:240] - TONES) ** 2)) / TONES.std())
    assert result.misfit > 0.5
    assert "higher order" in jax.jit(extended)(TONES).explain()


def test_a_batch_names_the_first_miss():
    with pytest.warns(RuntimeWarning, match=r"1 of 2 results, the first at \[1\]"):
        extended(np.stack([np.sin(0.1 * T), TONES]))


@pytest.mark.parametrize("noise", [0.3, 1, 10])
def test_honest_denoising_does_not_warn(noise):
    y = np.sin(0.1 * T) + np.random.default_rng(0).normal(0, noise, (20, 240))
    result = jaxext.extend(y, 0, jaxext.Model1D([-1, 2 * np.cos(0.1)]))
    assert result.explain() == "Every signal was extended."
    assert np.median(result.misfit) == pytest.approx(noise / np.hypot(noise, np.sqrt(0.5)), rel=0.1)


def test_coordinates_that_single_precision_cannot_tell_apart():
    y = np.sin(0.1 * T).astype(np.float32)
    result = jaxext.extend(y, 0, jaxext.Model1D([-1, 2 * np.cos(0.1)], start=1.7e9), jaxext.Spline())
    with pytest.warns(RuntimeWarning, match="start=0"):
        assert result.x.shape == (240,)
    with pytest.warns(RuntimeWarning, match="start=0"):
        result.at(np.float32([1.7e9]))


def test_a_spare_root_that_explodes_before_the_start_is_flagged():
    y = np.sin(0.3 * T[:60]) + np.random.default_rng(0).normal(0, 0.3, (12, 60))
    result = jax.jit(lambda y: jaxext.extend(y, (200, 0), jaxext.fit(y, 4), jaxext.Prony()))(y)
    assert "growth that the data do not support" in result.explain()
    assert np.all(np.abs(result.values[result.ok]) < 200)


def test_a_spare_root_of_a_clean_parabola_stays_quiet_in_single_precision():
    clean = (np.arange(-200, 400) - np.arange(-40.0, 240, 20)[:, None]) ** 2
    y = clean[:, 200:400].astype(np.float32)
    assert dense.error(jaxext.extend(y, 200, jaxext.fit(y, 4), jaxext.Prony()).values, clean) < 1e-4


def test_decay_that_the_data_prove_grows_before_the_start():
    clean = 0.8 ** np.arange(-40.0, 30)
    y = dense.noisy(clean[40:], size=1e-4)
    assert dense.error(jaxext.extend(y, (40, 0), jaxext.fit(y, 1), jaxext.Prony()).values, clean) < 0.01


@pytest.mark.parametrize(("shape", "stencil"), [((50,), (9,)), ((130_000,), (9,)), ((450, 460), (2, 3))])
def test_sums_under_a_stencil_are_alike_stored_or_taken_in_turn(shape, stencil):
    rng = np.random.default_rng(0)
    grid = dense.random(rng, shape, complex)
    reach = [2 * points - 1 for points in stencil]
    under = np.lib.stride_tricks.sliding_window_view(grid, reach)[(..., *[slice(None, None, 2)] * len(shape))]
    weight = rng.uniform(size=under.shape[: len(shape)])
    expected = np.tensordot(weight, under, len(shape))
    assert dense.error(sums_under(jnp.asarray(grid), jnp.asarray(weight), stencil, 2), expected) < 1e-12
