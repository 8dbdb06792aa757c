import dense
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext import Model1D, Prony


def test_matches_least_squares_in_plain_exponentials():
    rng = np.random.default_rng(0)
    roots = np.array([1.1j, 0.7 - 0.5j, -0.9 + 0.1j])
    y, weights = dense.random(rng, 40, complex), rng.uniform(0.1, 2, 40)
    y[5:9] = np.nan
    result = jaxext.extend(
        y, (6, 9), Model1D(dense.from_roots(roots), 4, start=1.0, step=0.5), Prony(), weights=weights
    )
    seen = np.flatnonzero(np.isfinite(y))
    root = np.sqrt(weights[seen])
    amounts = np.linalg.lstsq(root[:, None] * roots ** (seen[:, None] / 4), root * y[seen])[0]
    assert dense.error(result.values, roots ** (np.arange(-6, 49)[:, None] / 4) @ amounts) < 1e-11
    x = np.array([[-30.2, 3.3], [7.77, 80.1]])
    assert dense.error(result.at(x), roots ** ((x[..., None] - 1) / 2) @ amounts) < 1e-11


X = 0.05 * np.arange(-40, 240)
HARD = {
    "x sin x": X * np.sin(X),
    "parabola": 1 + X - 0.3 * X**2,
    "cubic": X**3 - 5 * X,
    "close tones": np.sin(X) + np.cos(1.001 * X),
    "negative root": 0.9**X * np.cos(2 * np.pi * X + 0.7) + 1,
    "repeated negative root": X * np.sin(2 * np.pi * X + 0.4),
    "growth and decay": np.exp(2 * X - 14) + np.exp(-2 * X),
}


@pytest.mark.parametrize("name", HARD)
def test_fitted_roots_that_repeat_or_are_negative(name):
    y = HARD[name][40:200]
    result = jaxext.extend(y, (40, 80), jaxext.fit(y, 4, 10, step=0.05), Prony())
    assert result.values.dtype == np.float64
    assert dense.error(result.values, HARD[name]) < 1e-6
    assert dense.error(result.at(X), HARD[name]) < 1e-6


@pytest.mark.parametrize("name", ["x sin x", "parabola"])
def test_repeated_roots_in_single_precision(name):
    y = HARD[name][40:200].astype(np.float32)
    assert (
        dense.error(jaxext.extend(y, (0, 80), jaxext.fit(y, 4, 20), Prony()).values, HARD[name][40:]) < 1e-3
    )


@pytest.mark.parametrize("small", [0.0, 1e-300, 1e-12, 1e-5])
def test_roots_at_or_near_zero_do_no_harm_in_either_direction(small):
    clean = np.cos(0.1 * np.arange(-30, 90))
    model = Model1D(dense.from_roots([np.exp(0.5j), np.exp(-0.5j), small, -small]).real, 5)
    assert dense.error(jaxext.extend(clean[30:90], 30, model, Prony()).values, clean) < 1e-9


def test_growth_that_would_overflow_a_plain_basis():
    i = np.arange(2020.0)
    model = Model1D(dense.from_roots([2.0, 0.5, np.exp(0.3j), np.exp(-0.3j)]).real)
    for clean in (np.sin(0.3 * i) + 0.5**i + 2.0 ** (i - 1999), np.sin(0.3 * i)):
        assert dense.error(jaxext.extend(clean[:2000], (0, 20), model, Prony()).values, clean) < 1e-9


def test_a_real_model_takes_complex_data_part_by_part():
    y, model = dense.random(np.random.default_rng(1), 30, complex), Model1D(dense.from_roots([-0.9, 0.8]), 3)
    parts = jaxext.extend(np.stack([y.real, y.imag]), 4, model, Prony()).values
    assert dense.error(jaxext.extend(y, 4, model, Prony()).values, parts[0] + 1j * parts[1]) < 1e-12


@pytest.mark.parametrize("roots", [[0.9, -0.8, 0.5 + 0.8j, 0.5 - 0.8j], [1, 1, 1, 0.5], [1.05j, 0.9, 0.9]])
@pytest.mark.slow
def test_derivatives_even_at_repeated_roots(roots):
    rng = np.random.default_rng(2)

    def values(y, p, weights, x):
        result = jaxext.extend(y, (2, 5), Model1D(p, 3), Prony(), weights=weights)
        return jnp.append(result.values, result.at(x))

    arguments = [dense.random(rng, 30), dense.from_roots(roots), rng.uniform(1, 2, 30), 12.3]
    dense.check_derivatives(values, arguments, second=False, step=1e-7)


def test_more_points_than_one_lot_are_evaluated_in_their_places():
    result = jaxext.extend(np.sin(0.5 * np.arange(30)), 0, Model1D([-1.0, 2 * np.cos(0.5)]), Prony())
    x = np.linspace(-5, 40, 21_000).reshape(3, -1)
    np.testing.assert_allclose(result.at(x), np.sin(0.5 * x), atol=1e-10)
