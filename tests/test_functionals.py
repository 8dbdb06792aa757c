import dense
import numpy as np
import pytest

import jaxext
from jaxext import functionals


def squared_norm(values):
    return np.sum(np.abs(values) ** 2)


def test_prediction_error_of_a_varying_model_skips_stencils_with_gaps():
    rng = np.random.default_rng(0)
    y, p, q = (dense.random(rng, size, complex) for size in (30, 3, 4))
    model = jaxext.Model1D(p, 2, q=q, variation=jaxext.Rational(2.0), start=1.0, step=0.1)
    matrix = dense.line_constraints(p, 2, 30, q, 1 / (3 + 0.1 * np.arange(30)))
    expected = squared_norm(matrix[matrix[:, 11] == 0] @ y)
    y[11] = np.nan
    assert functionals.prediction_error(y, model) == pytest.approx(expected, rel=1e-12)


def test_prediction_error_of_a_batch_of_fields():
    rng = np.random.default_rng(1)
    z, p = dense.random(rng, (2, 9, 11)), dense.random(rng, (2, 3))
    expected = [squared_norm(dense.field_constraints(p, 3, (9, 11)) @ one.ravel()) for one in z]
    np.testing.assert_allclose(functionals.prediction_error(z, jaxext.Model2D(p, 3)), expected, rtol=1e-12)


@pytest.mark.parametrize(("shape", "diff_order"), [((12,), 1), ((12,), 3), ((7, 6), 2)])
def test_objective_is_roughness_plus_weighted_misfit(shape, diff_order):
    rng = np.random.default_rng(2)
    y, weights = dense.random(rng, shape, complex), rng.uniform(size=shape)
    y[2] = np.nan
    g = dense.random(rng, np.add(shape, 3), complex)
    on_data = g[(slice(1, -2),) * len(shape)]
    rough = squared_norm(dense.difference_matrix(g.shape, diff_order) @ g.ravel())
    misfit = np.nansum(weights * np.abs(on_data - y) ** 2)
    assert (
        functionals.roughness(g, diff_order) if g.ndim == 1 else functionals.bending(g).sum()
    ) == pytest.approx(rough)
    assert functionals.misfit(y, on_data, weights=weights, ndim=g.ndim) == pytest.approx(misfit)
    assert functionals.objective(g, y, (1, 2), 0.3, diff_order, weights=weights) == pytest.approx(
        rough + 0.3 * misfit
    )


def test_bending_of_a_quadratic_is_the_same_everywhere():
    x, y = np.ogrid[:5, :6]
    np.testing.assert_allclose(functionals.bending(x**2 + 3 * x * y - 2 * y**2), np.full((3, 4), 4 + 9 + 16))


def test_derivatives():
    rng = np.random.default_rng(3)

    def both(g, y, p, mu):
        return functionals.objective(g, y, 1, mu) + functionals.prediction_error(y, jaxext.Model1D(p))

    dense.check_derivatives(both, [dense.random(rng, size, complex) for size in (10, 8, 2)] + [0.5])
