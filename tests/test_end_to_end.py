"""Every entry point once, in float32. Run it with `--jax-defaults`, which leaves JAX as users have it."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext._core.compiling import FFT_CAN_HANG

T = np.arange(80)
CLEAN = (np.sin(0.3 * T) + 0.5).astype(np.float32)
Y = CLEAN[:60]
WAVE = np.sin(0.3 * T[:24, None] + 0.2 * T[:24]).astype(np.float32)


def close(got, want, tolerance=5e-3):
    assert got.dtype == np.float32
    assert dense.error(got, want) < tolerance


def test_pad_fills_and_forecasts():
    close(jaxext.pad(np.where(abs(T[:60] - 30) < 3, np.float32(np.nan), Y), (0, 20)), CLEAN)


@pytest.mark.skipif(not FFT_CAN_HANG, reason="needs a jaxlib whose FFTs can hang")
def test_a_batch_with_large_transforms_on_every_core_does_not_hang():
    clean = np.tile(np.sin(0.3 * np.arange(1040), dtype=np.float32), (64, 1))
    y = dense.noisy(clean[:, :1024], size=0.05).astype(np.float32)
    close(jaxext.pad(y, (0, 16))[:, 1024:], clean[:, 1024:], 0.05)


def test_pad_on_a_field():
    z = WAVE[:20].copy()
    z[8:11, 9:12] = np.nan
    close(jaxext.pad(z, ((0, 4), (0, 0)), axis=(0, 1)), WAVE, 0.05)


def test_sample_and_plot():
    draws = jaxext.sample(jax.random.key(0), Y, (0, 20), 8)
    close(draws, np.tile(CLEAN, (8, 1)))
    assert len(jaxext.plot.extension(Y, draws).collections) == 2


def test_the_layer():
    close(jaxext.nn.pad(Y, (0, 20), noise=0), CLEAN)
    close(jaxext.nn.pad(WAVE[1:-1, 1:-1], 1, axis=(0, 1), order=4, noise=0), WAVE)


def test_periodic_channels():
    got = jaxext.pad(np.stack([Y, -Y]), (0, 20), order=4, channel_axis=0, periodic=True)
    close(got[:, :62], np.stack([CLEAN, -CLEAN])[:, :62])


@pytest.mark.parametrize("method", [jaxext.Smooth(1e3), jaxext.Prony(), jaxext.Spline(2)])
def test_fit_and_extend(method):
    close(jaxext.extend(Y, (0, 20), jaxext.fit(Y, 3, 3), method).values, CLEAN)


def test_fit_and_extend_on_a_field():
    close(jaxext.extend(WAVE, 1, jaxext.fit(WAVE, (2, 2), 4), jaxext.Smooth(1e3)).values[1:-1, 1:-1], WAVE)


@pytest.mark.parametrize("method", [jaxext.Smooth(), jaxext.Prony(), jaxext.Spline()])
def test_close_roots_survive_transformations_and_an_export(method):
    def extended(y):
        return jaxext.extend(y, (0, 20), jaxext.fit(y, 3), method).values

    clean = np.tile(1 + np.sin(0.03 * T), (3, 1))
    y = clean[:, :60].astype(np.float32)
    close(jax.vmap(extended)(y), clean, 1e-3)
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("batch, 60"), np.float32)
    platforms = ["cpu"] if isinstance(method, jaxext.Prony) else ["cpu", "tpu"]
    close(jax.export.export(jax.jit(extended), platforms=platforms)(shape).call(y), clean, 1e-3)


def test_a_chosen_model():
    close(jaxext.extend(Y, (0, 20), jaxext.fit(Y)).at(T), CLEAN)
    close(jaxext.extend(WAVE, 0, jaxext.fit(WAVE, axis=(0, 1))).values, WAVE)


def test_models():
    model = jaxext.refine(Y, jaxext.fit(Y, 3))
    close(2 * np.pi * jnp.sort(model.frequencies()), [-0.3, 0, 0.3])
    assert jaxext.functionals.prediction_error(Y, jaxext.blend(model, model, (0, 9))) < 1e-6
    assert jaxext.functionals.prediction_error(jaxext.spline_basis(model, 20), model).max() < 1e-6


def test_modes():
    found = jaxext.modes(Y)
    assert found.count == 1
    close(found.at(T), CLEAN)


def test_tune():
    tuned = jaxext.tune(dense.noisy(Y).astype(np.float32), jaxext.fit(Y, 3, 3), jaxext.Smooth(1e-3), steps=8)
    assert tuned.losses.min() < tuned.losses[0] - 0.5


def test_map_batches():
    close(jaxext.map_batches(lambda y: 2 * y, WAVE, 10), 2 * WAVE)


@pytest.mark.parametrize(
    "route",
    [
        lambda y: jaxext.pad(y, 4, order=3),
        lambda y: jaxext.nn.pad(y, 4, order=3),
        lambda y: jaxext.extend(y, 4, jaxext.fit(y, 3, 3)).values,
    ],
    ids=["pad", "nn.pad", "extend"],
)
def test_a_gradient(route):
    both = jax.jit(jax.value_and_grad(lambda y: jnp.sum(route(y)[:, -4:] ** 2)))
    y = dense.noisy(np.stack([Y, -Y]), size=0.1).astype(np.float32)
    gradient = np.asarray(both(y)[1])
    step = 3e-3 * gradient / np.linalg.norm(gradient)
    assert (both(y + step)[0] - both(y - step)[0]) / 2 == pytest.approx(np.vdot(gradient, step), rel=0.02)
