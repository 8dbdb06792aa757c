import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jaxext
from jaxext import Model1D

T = np.arange(90)


def misfit(p, y, stride=1, weights=1.0):
    """E for the best sequence that obeys p."""
    root = np.sqrt(weights * ~np.isnan(y))
    basis = root[:, None] * dense.solutions(dense.line_constraints(np.asarray(p), stride, len(y)))
    target = root * np.nan_to_num(y)
    return np.linalg.norm(basis @ np.linalg.lstsq(basis, target)[0] - target) ** 2


def test_reaches_the_minimum_that_scipy_finds_with_gaps_and_weights():
    y = dense.noisy(0.99**T * np.sin(0.4 * T) + 0.97**T * np.cos(0.9 * T))
    y[30:36], weights = np.nan, np.random.default_rng(0).uniform(0.5, 2, 90)
    true = dense.from_roots(
        [0.99 * np.exp(0.4j), 0.99 * np.exp(-0.4j), 0.97 * np.exp(0.9j), 0.97 * np.exp(-0.9j)]
    )
    best = scipy.optimize.minimize(
        misfit, true.real, (y, 1, weights), "Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-14}
    )
    assert dense.error(jaxext.refine(y, jaxext.fit(y, 4), weights=weights).p, best.x) < 1e-6


def test_a_strided_varying_model_reaches_the_minimum_that_scipy_finds():
    x = 2 + 0.02 * T
    y = dense.noisy(np.cos(4 * x + 2 * x**2) / x, size=0.02)
    y[40:43] = np.nan
    seen = ~np.isnan(y)

    def residuals(c):
        basis = dense.solutions(dense.line_constraints(c[:2], 4, 90, c[2:], x))[seen]
        return basis @ np.linalg.lstsq(basis, y[seen])[0] - y[seen]

    start = jaxext.fit(y, 2, 4, variation=jaxext.Linear(), start=2.0, step=0.02)
    model = jaxext.refine(y, start)
    best = scipy.optimize.least_squares(
        residuals, np.r_[start.p, start.q], xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    assert (model.stride, model.variation, model.start) == (4, jaxext.Linear(), 2.0)
    assert dense.error(np.r_[model.p, model.q], best.x) < 1e-5


def test_few_strides_never_make_the_exponentials_fit_worse():
    y = dense.f1(0.02 * np.arange(350)) + np.random.default_rng(0).uniform(-0.2, 0.2, (6, 350))
    start = jaxext.fit(y, 6, 50)
    before, after = (
        jaxext.extend(y, 0, one, jaxext.Prony()).misfit for one in (start, jaxext.refine(y, start))
    )
    assert np.all(after <= before + 1e-12)
    assert np.any(after < before)


def test_a_strided_complex_batch_finds_its_frequencies():
    rates = np.array([[0.05], [-0.11], [0.2]])
    y = np.exp(1j * rates * T) + 0.2 * dense.random(np.random.default_rng(1), (3, 90), complex)
    start = jaxext.fit(y.T, 1, 3, axis=0, step=0.5)
    model = jaxext.refine(y.T, start, axis=0)
    assert (model.stride, model.step) == (3, 0.5)
    np.testing.assert_allclose(np.pi * model.frequencies(), rates, atol=3e-3)
    assert np.abs(model.growth_rates()).max() < 0.3 * np.abs(start.growth_rates()).min()


def test_never_returns_a_larger_misfit():
    rng = np.random.default_rng(2)
    y, p = dense.random(rng, (30, 40)), dense.random(rng, (30, 3))
    y[0], y[1] = 0, 1
    for one, before, after in zip(y, p, jaxext.refine(y, Model1D(p)).p, strict=True):
        assert misfit(after, one) <= misfit(before, one) + 1e-12


def test_a_failed_signal_warns():
    y = np.full((30, 40), np.nan)
    with pytest.warns(RuntimeWarning, match="no sample is observed"):
        assert np.isnan(jaxext.refine(y, Model1D(np.ones((30, 3)))).p).all()


@pytest.mark.slow
def test_derivatives():
    y = dense.noisy(np.sin(0.5 * T[:30]), size=0.05)
    y[11] = np.nan

    def coefficients(y, weights):
        return jaxext.refine(y, jaxext.fit(y, 2), weights=weights).p

    dense.check_derivatives(coefficients, [y, np.linspace(1, 2, 30)], second=False, step=1e-5)


@pytest.mark.slow
def test_derivatives_of_a_varying_model():
    y = dense.noisy(np.sin(0.4 * T[:30] + 0.005 * T[:30] ** 2), size=0.02)

    def coefficients(y, alpha):
        model = jaxext.refine(y, jaxext.fit(y, 2, 2, variation=jaxext.Rational(alpha)))
        return jnp.append(model.p, model.q)

    dense.check_derivatives(coefficients, [y, np.array(20.0)], step=1e-5)


@pytest.mark.slow
def test_gradients_are_finite_on_dead_constant_and_failed_signals():
    y = np.stack([0 * T, 0 * T + 1, np.sin(0.3 * T), np.nan * T, T == 40])
    slopes = jax.jit(jax.grad(lambda y: jnp.nansum(jaxext.refine(y, Model1D([0.1, -0.5, 1.2])).p)))(y)
    assert np.isfinite(slopes).all()
