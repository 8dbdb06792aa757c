import dense
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

import jaxext
from jaxext import Model2D, Smooth


def holed(rng, shape, dtype):
    z = dense.random(rng, shape, dtype)
    z[3:6, 4:8] = z[:2, :3] = z[2, 0] = np.nan
    return z


@pytest.mark.parametrize(
    ("shape", "stencil", "stride", "widths", "dtype"),
    [
        ((9, 11), (3, 2), 1, ((2, 0), (1, 3)), float),
        ((13, 10), (2, 3), 2, ((0, 4), (3, 2)), complex),
        ((17, 21), (3, 3), 5, ((4, 2), (0, 6)), complex),
        ((27, 20), (2, 2), 12, ((3, 6), (2, 2)), float),
        ((12, 14), (1, 3), 4, ((0, 0), (1, 1)), float),
    ],
)
def test_matches_a_dense_solve(shape, stencil, stride, widths, dtype):
    rng = np.random.default_rng(stride)
    z, p, weights = holed(rng, shape, dtype), dense.random(rng, stencil, dtype), rng.uniform(0.1, 2, shape)
    p[-1, -1] = 1
    expected = dense.smooth(z, widths, p, stride, 3.0, weights=weights)
    assert (
        dense.error(
            jaxext.extend(z, widths, Model2D(p, stride), Smooth(3.0), weights=weights).values, expected
        )
        < 1e-7
    )


def test_single_precision_with_holes():
    rng = np.random.default_rng(0)
    z, p = holed(rng, (17, 21), complex), dense.random(rng, (3, 3), complex)
    values = jaxext.extend(z.astype(np.complex64), ((4, 4), (1, 3)), Model2D(p, 5), Smooth(3.0)).values
    assert values.dtype == np.complex64
    assert dense.error(values, dense.smooth(z, ((4, 4), (1, 3)), p, 5, 3.0)) < 1e-3


def direct_solution(z, p):
    """The paper's 81 x 81 problem by Cholesky, with a sparse basis and a sparse D."""
    index = np.arange(81 * 81).reshape(81, 81)
    phases = [index[i::10, j::10] for i in range(10) for j in range(10)]
    bases = [dense.solutions(dense.field_constraints(p, 1, phase.shape)) for phase in phases]
    basis = scipy.sparse.block_diag([scipy.sparse.coo_array(basis) for basis in bases], "csr")
    basis = basis[np.argsort(np.concatenate(phases, axis=None))]
    local = dense.difference_matrix((3, 3))
    patches = np.lib.stride_tricks.sliding_window_view(index, (3, 3)).reshape(-1, 9)
    entries = np.tile((local.T @ local).ravel(), len(patches))
    hessian = scipy.sparse.coo_array((entries, (np.repeat(patches, 9), np.tile(patches, 9).ravel())))
    hessian = hessian + scipy.sparse.diags_array(np.pad(np.full(z.shape, 100.0), 20).ravel())
    w = scipy.linalg.solve(
        (basis.T @ hessian @ basis).toarray(), basis.T @ np.pad(100 * z, 20).ravel(), assume_a="pos"
    )
    return (basis @ w).reshape(81, 81)


@pytest.mark.parametrize("function", [dense.f3, dense.f4])
@pytest.mark.slow
def test_the_papers_fields(function):
    x = 0.1 * np.arange(41)
    z = dense.noisy(function(x[:, None], x))
    expected = direct_solution(z, np.asarray(jaxext.fit(z, (4, 4), 10).p))
    for dtype, tolerance in [(np.float64, 1e-6), (np.float32, 1e-2)]:
        result = jaxext.extend(z.astype(dtype), 20, jaxext.fit(z.astype(dtype), (4, 4), 10), Smooth(100.0))
        assert dense.error(result.values, expected) < tolerance
        assert result.iterations < 80


def test_a_solve_that_is_cut_off_says_so():
    z = dense.random(np.random.default_rng(1), (20, 20))
    model = jaxext.fit(z, (2, 2), 5)
    with pytest.warns(RuntimeWarning, match=r"(?s)did not converge.*residual was .* after 2 iterations"):
        result = jaxext.extend(z, 5, model, Smooth(max_iterations=2))
    assert not result.ok
    assert result.iterations == 2
    assert result.residual > 1e-3
    assert np.isnan(result.values).all()
    loose = jaxext.extend(z, 5, model, Smooth(tolerance=1e-3))
    assert 1e-5 < loose.residual <= 1e-3


@pytest.mark.parametrize(("stride", "dtype", "second"), [(1, complex, True), (4, float, False)])
def test_derivatives(stride, dtype, second):
    rng = np.random.default_rng(2)

    def values(z, p, mu):
        return jaxext.extend(z, 1, Model2D(p, stride), Smooth(mu, tolerance=1e-13)).values

    dense.check_derivatives(
        values, [holed(rng, (10, 10), dtype), dense.random(rng, (2, 2), dtype), 2.0], second=second
    )


@pytest.mark.parametrize(("stride", "dtype"), [(1, float), (5, complex)])
def test_model_weight_matches_a_dense_solve_and_tends_to_the_constraint(stride, dtype):
    rng = np.random.default_rng(3)
    z, p, weights = (
        holed(rng, (14, 19), dtype),
        dense.random(rng, (2, 3), dtype),
        np.array([0.1, 1e2, 1e5, 1e8]),
    )
    got = jaxext.extend(z, 3, Model2D(p, stride), Smooth(2.0, model_weight=weights)).values
    for values, weight in zip(got, weights, strict=True):
        assert dense.error(values, dense.smooth(z, 3, p, stride, 2.0, model_weight=weight)) < 1e-7
    constrained = dense.smooth(z, 3, p, stride, 2.0)
    distances = [dense.error(values, constrained) for values in got]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 1e-5


@pytest.mark.slow
def test_model_weight_derivatives():
    def values(z, p, weight):
        return jaxext.extend(z, 1, Model2D(p), Smooth(2.0, model_weight=weight)).values

    rng = np.random.default_rng(4)
    dense.check_derivatives(values, [holed(rng, (7, 9), float), dense.random(rng, (2, 2)), 3.0], second=False)


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("dtype", [float, pytest.param(complex, marks=pytest.mark.slow)])
def test_model_weight_past_the_dense_limit_matches_a_sparse_direct_solve(dtype):
    x, y = np.ogrid[:64, :66]
    z = dense.noisy(np.exp(0.3j * x + 0.2j * y) if dtype is complex else np.sin(0.3 * x + 0.2 * y))
    z[20:30, 30:42] = np.nan
    model = jaxext.fit(z, (3, 3))
    index = np.arange(72 * 74).reshape(72, 74)
    patches = np.lib.stride_tricks.sliding_window_view(index, (3, 3)).reshape(-1, 9)
    local = np.vstack([dense.difference_matrix((3, 3)), np.sqrt(50) * np.ravel(model.p)])
    entries = np.tile((local.conj().T @ local).ravel(), len(patches))
    hessian = scipy.sparse.coo_array((entries, (np.repeat(patches, 9), np.tile(patches, 9).ravel())))
    hessian = hessian + scipy.sparse.diags_array(np.pad(5.0 * np.isfinite(z), 4).ravel())
    expected = scipy.sparse.linalg.spsolve(hessian.tocsc(), np.pad(5 * np.nan_to_num(z), 4).ravel())
    got = jaxext.extend(z, 4, model, Smooth(5.0, model_weight=50.0)).values
    assert dense.error(got.ravel(), expected) < 1e-7
    with pytest.raises(ValueError, match="finite model_weight"):
        jaxext.extend(z, 4, model)
