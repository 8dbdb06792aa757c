import dense
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import BSpline

import jaxext
from jaxext import Model1D, Model2D, Spline

P = dense.from_roots([0.6 + 0.75j, 0.6 - 0.75j, 1.05]).real


@pytest.mark.parametrize(("stride", "shifts", "dtype"), [(1, 1, float), (10, 1, complex), (7, 3, float)])
def test_line_matches_least_squares_in_scipys_splines(stride, shifts, dtype):
    rng = np.random.default_rng(0)
    y, weights, p = (
        dense.random(rng, 60, dtype),
        rng.uniform(0.1, 2, 60),
        P + dense.random(rng, 3, dtype) / 100,
    )
    y[20:24] = np.nan
    result = jaxext.extend(y, (9, 13), Model1D(p, stride), Spline(shifts), weights=weights)
    basis = dense.model_splines(p, stride, shifts, [range(-9, 73)])
    root = np.sqrt(weights) * np.isfinite(y)
    expected = basis @ np.linalg.lstsq(root[:, None] * basis[9:69], root * np.nan_to_num(y))[0]
    assert dense.error(result.values, expected) < 1e-10
    assert dense.error(result.at(result.x), expected) < 1e-10
    assert np.isnan(result.at([-40.0, 100.0])).all()


def test_first_proposition_the_spline_obeys_the_model_between_samples():
    y = dense.random(np.random.default_rng(1), 60)
    result = jaxext.extend(y, (0, 30), Model1D(P, 8, start=2.0, step=0.25), Spline(2))
    values = result.at(np.linspace(2.01, 17.9, 37)[:, None] + 2.0 * np.arange(4))
    assert np.abs(values @ np.r_[P, -1]).max() < 1e-14 < 0.01 < np.abs(values).max()


def test_second_proposition_every_spline_that_obeys_the_model_is_in_the_basis():
    splines = BSpline.design_matrix(np.arange(61) / 6, np.arange(-3, 14), 3).toarray()
    obeying = splines @ dense.solutions(dense.line_constraints(P, 6, 61) @ splines)
    basis = np.asarray(jaxext.spline_basis(Model1D(P, 6), 61)).T
    assert obeying.shape == basis.shape == (61, 3)
    assert dense.error(basis @ np.linalg.lstsq(basis, obeying)[0], obeying) < 1e-12


def test_basis_is_well_conditioned_on_a_long_record_with_growth_and_decay():
    model = Model1D(dense.from_roots([1.5, 0.6, np.exp(0.4j), np.exp(-0.4j)]).real, 5)
    assert np.linalg.cond(jaxext.spline_basis(model, 50_001, shifts=2)) < 20


def test_line_derivatives():
    def values(y, p, weights, x):
        result = jaxext.extend(y, (2, 5), Model1D(p, 4), Spline(2), weights=weights)
        return jnp.append(result.values, result.at(x))

    rng = np.random.default_rng(2)
    dense.check_derivatives(values, [dense.random(rng, 30, complex), P + 0.01j, rng.uniform(1, 2, 30), 12.3])


@pytest.mark.parametrize(("shifts", "dtype"), [(1, float), (2, complex)])
def test_field_matches_a_dense_solve(shifts, dtype):
    rng = np.random.default_rng(3)
    z, p, widths = dense.random(rng, (15, 12), dtype), dense.random(rng, (2, 3), dtype), ((3, 1), (0, 6))
    z[4:7, 5:8] = np.nan
    result = jaxext.extend(z, widths, Model2D(p, 4), Spline(shifts))
    basis = dense.model_splines(p, 4, shifts, [range(-3, 16), range(18)])
    expected = dense.minimise(z, widths, 100 * (5 * shifts / 4) ** 4, within=basis)
    assert dense.error(result.values, expected) < 1e-8
    x, y = result.x
    assert dense.error(result.at(x[:, None], y), expected) < 1e-8
    patch = result.at(0.3 + 4 * np.arange(2)[:, None], 1.7 + 4 * np.arange(3))
    # Each value is a sum of 16 rounded products.
    rounding = 16 * np.finfo(float).eps * np.abs(result._curve.coefficients).max()
    assert abs(np.sum(patch * p)) < rounding * np.abs(p).sum()


@pytest.mark.parametrize(("stride", "width"), [(1, 3), (3, 0)])
def test_a_knot_at_every_sample_of_a_field_is_settled_by_the_bending_of_the_coefficients(stride, width):
    x = np.arange(13) / 8
    z = dense.noisy(dense.f3(x[:, None], x), size=0.05)
    p, side = np.asarray(jaxext.fit(z, (3, 3), stride).p), 13 + 2 * width
    line = sum(value * np.eye(side, side + 2, k) for k, value in enumerate([1 / 6, 4 / 6, 1 / 6]))
    space = dense.solutions(dense.constraints(p, stride, (side + 2,) * 2))
    splines, root = np.kron(line, line) @ space, 250 * np.pad(np.ones_like(z), width).ravel()
    bendings = (
        dense.difference_matrix((side,) * 2) @ splines,
        dense.difference_matrix((side + 2,) * 2) @ space,
    )
    matrix = np.vstack([root[:, None] * splines, *bendings])
    target = np.pad(root * np.pad(z, width).ravel(), (0, len(matrix) - side**2))
    expected = (splines @ np.linalg.lstsq(matrix, target)[0]).reshape(side, side)

    result = jaxext.extend(z, width, Model2D(p, stride), Spline(stride))
    assert dense.error(result.values, expected) < 1e-8
    x, y = (axis[:-1] + 0.5 for axis in result.x)
    assert np.abs(result.at(x[:, None], y)).max() < 1.2 * np.abs(expected).max()


def test_splines_that_float32_cannot_tell_apart_do_not_explode():
    x = np.arange(-3, 19) / 8
    clean = dense.f3(x[:, None], x)
    z = dense.noisy(np.tile(clean[3:-3, 3:-3], (6, 1, 1)), size=0.05).astype(np.float32)
    for values in jaxext.extend(z, 3, jaxext.fit(z, (3, 3), 4), Spline(3)).values:
        assert dense.error(values, clean) < 0.2  # float64 has about 0.1


def test_the_papers_spline_extension_of_f3():
    x = 0.1 * np.arange(-20, 61)
    clean, data = dense.f3(x[:, None], x), (slice(20, 61),) * 2
    z = dense.noisy(clean[data])
    model = jaxext.fit(z, (6, 6), 5)
    basis = jaxext.spline_basis(model, (41, 41))
    assert basis.shape == (85, 41, 41)
    assert np.linalg.matrix_rank(basis.reshape(85, -1)) == 85
    assert jaxext.functionals.prediction_error(basis, model).max() < 1e-25
    values, outside = jaxext.extend(z, 20, model, Spline()).values, ~np.pad(np.ones((41, 41), bool), 20)
    assert dense.error(values[data], clean[data]) < 0.03
    assert dense.error(values[outside], clean[outside]) < 0.45


@pytest.mark.parametrize("shifts", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_field_derivatives(shifts):
    def values(z, p):
        return jaxext.extend(z, 2, Model2D(p, 3), Spline(shifts)).values

    rng = np.random.default_rng(4)
    dense.check_derivatives(
        values, [dense.random(rng, (9, 8)), dense.random(rng, (2, 2))], second=False, step=1e-5
    )


@pytest.mark.slow
def test_a_large_complete_batch_matches_least_squares_and_finite_differences():
    rng = np.random.default_rng(5)
    y, p = dense.random(rng, (32, 23), complex), dense.from_roots([0.9j, 1.1, -0.7])

    def values(y, p):
        return jaxext.extend(y, (3, 6), Model1D(p, 4), Spline(2)).values

    basis = dense.model_splines(p, 4, 2, [range(-3, 29)])
    assert dense.error(values(y, p).T, basis @ np.linalg.lstsq(basis[3:26], y.T)[0]) < 1e-9
    dense.check_derivatives(values, [y, p], second=False)
