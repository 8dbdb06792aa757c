import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext import Model1D, Smooth


@pytest.mark.parametrize("seed", range(16))
def test_matches_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    order, diff_order, stride = rng.integers(1, 7), 1 + seed % 4, [1, 2, 3, 5, 9, 14, 23, 4][seed // 2]
    size, widths = order * stride + rng.integers(5, 60), tuple(rng.integers(0, 40, 2))
    dtype = complex if seed % 3 == 0 else float
    y, p, weights = (
        dense.random(rng, size, dtype),
        dense.random(rng, order, dtype) / 2,
        rng.uniform(0.1, 2, size),
    )
    y[rng.random(size) < 0.15] = np.nan
    mu, q, u, options = 10 ** rng.uniform(-3, 2), None, None, {}
    if seed % 5 < 2:
        q, u = dense.random(rng, order + 1, dtype) / 10, 0.5 + 0.02 * np.arange(-widths[0], size + widths[1])
        options = {"q": q, "variation": jaxext.Linear(), "start": 0.5, "step": 0.02}
    result = jaxext.extend(y, widths, Model1D(p, stride, **options), Smooth(mu, diff_order), weights=weights)
    expected = dense.smooth(y, widths, p, stride, mu, q=q, u=u, diff_order=diff_order, weights=weights)
    rounding = dense.rounding_of_smooth(
        y, widths, p, stride, mu, q=q, u=u, diff_order=diff_order, weights=weights
    )
    # Under fast growth the answer can be 1e-8 of the data. It then moves by more than this tolerance when the
    # basis of the model's solutions is rounded, so no solver in this precision can be held to less.
    assert np.linalg.norm(result.values - expected) < 1e-9 * np.linalg.norm(expected) + 10 * rounding
    assert result.iterations <= 3


@pytest.mark.parametrize(("size", "stride"), [(3, 10), (9, 4), (13, 4)])
def test_a_grid_that_the_stencil_barely_fits_or_does_not(size, stride):
    y, p = dense.random(np.random.default_rng(0), size), np.array([0.3, -0.8, 1.1])
    result = jaxext.extend(y, (1, 1), Model1D(p, stride), Smooth(2.0))
    assert dense.error(result.values, dense.smooth(y, (1, 1), p, stride, 2.0)) < 1e-9


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 2e-4)])
@pytest.mark.parametrize("count", [1, 32])
def test_the_papers_f1(dtype, tolerance, count):
    y = dense.noisy(np.tile(dense.f1(0.02 * np.arange(350)), (count, 1)))
    exact = jaxext.fit(y, 6, 50).p
    got = jaxext.extend(y.astype(dtype), (0, 350), jaxext.fit(y.astype(dtype), 6, 50), Smooth(1e-3)).values
    assert got.dtype == dtype
    assert dense.error(got[0], dense.smooth(y[0], (0, 350), exact[0], 50, 1e-3)) < tolerance


@pytest.mark.parametrize(
    ("dtype", "diff_order", "shared"), [(complex, 1, False), (float, 3, False), (complex, 2, True)]
)
def test_the_solvers_for_large_complete_batches_match_a_dense_solve(dtype, diff_order, shared):
    rng = np.random.default_rng(1)
    y, p = dense.random(rng, (80, 40), dtype), dense.random(rng, (80, 3), dtype) / 2
    model = Model1D(p[-1] if shared else p, 8)
    for gap in (False, True):
        y[-1, 7] = np.nan if gap else 0.0
        result = jaxext.extend(y, (8, 16), model, Smooth(0.1, diff_order))
        assert (
            dense.error(result.values[-1], dense.smooth(y[-1], (8, 16), p[-1], 8, 0.1, diff_order=diff_order))
            < 1e-9
        )
        assert result.iterations.max() <= 3


@pytest.mark.filterwarnings("ignore:.*miss the data")  # as they must, at so small a mu
def test_one_step_is_accepted_only_where_its_error_is_within_the_tolerance():
    y = dense.noisy(np.tile(dense.f1(0.02 * np.arange(350)), (32, 1)))
    model, steps = jaxext.fit(y, 6, 50), []
    for mu in (1e2, 1e-3, 1e-6, 1e-9):
        result = jaxext.extend(y, (0, 350), model, Smooth(mu, tolerance=1e-9))
        assert dense.error(result.values[0], dense.smooth(y[0], (0, 350), model.p[0], 50, mu)) < 1e-9
        steps.append(result.iterations[0])
    assert steps[0] == 1 < steps[-1]


@pytest.mark.parametrize("stride", [1, 5, 40])
def test_the_default_mu_keeps_a_clean_sine(stride):
    clean = np.sin(0.8 * np.arange(30 * stride) / stride + 0.3)
    y = clean[: 20 * stride]
    assert dense.error(jaxext.extend(y, (0, 10 * stride), jaxext.fit(y, 2, stride)).values, clean) < 0.01


def test_the_leading_factor_may_cross_zero():
    x = 0.05 * np.arange(200)
    y, p, q = dense.noisy(dense.f2(x[:140])), np.array([-0.9, 1.0]), np.array([0.05, 0.1, -0.125])
    model = Model1D(p, 10, q=q, variation=jaxext.Linear(), step=0.05)
    with pytest.warns(RuntimeWarning, match="misses the data"):
        result = jaxext.extend(y, (0, 60), model, Smooth(1.0))
    assert 1 + q[-1] * x[160] == 0
    assert dense.error(result.values, dense.smooth(y, (0, 60), p, 10, 1.0, q=q, u=x)) < 1e-9
    np.testing.assert_allclose(result.x, x)


def test_a_long_record_continues_its_tones():
    i = np.arange(-1000, 201_000)
    clean = np.sin(0.01 * i) + np.cos(0.037 * i)
    y = clean[1000:-1000]
    assert dense.error(jaxext.extend(y, 1000, jaxext.fit(y, 4, 20), Smooth(1e4)).values, clean) < 1e-7


@pytest.mark.parametrize("dtype", [float, complex])
def test_derivatives_of_a_varying_model(dtype):
    rng = np.random.default_rng(2)
    y = dense.random(rng, 20, dtype)
    y[4] = np.nan

    def values(y, weights, mu, p, q, alpha):
        model = Model1D(p, 3, q=q, variation=jaxext.Rational(alpha), step=0.1)
        return jaxext.extend(y, (2, 4), model, Smooth(mu), weights=weights).values

    dense.check_derivatives(
        values, [y, rng.uniform(1, 2, 20), 0.7, dense.random(rng, 2, dtype), dense.random(rng, 3, dtype), 1.3]
    )


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.slow
def test_derivatives_through_fit_in_a_large_batch(pooled):
    def values(y, mu):
        return jaxext.extend(y, (0, 5), jaxext.fit(y, 2, 5, pooled=pooled), Smooth(mu)).values

    y = dense.noisy(np.tile(np.sin(0.3 * np.arange(20)), (40, 1)))
    dense.check_derivatives(values, [y, 0.7], second=False)


def test_hessian_in_the_data_is_that_of_the_linear_map():
    p = np.array([-0.9, 1.2])
    matrix = np.stack([dense.smooth(unit, (0, 4), p, 2, 3.0) for unit in np.eye(9)], axis=1)
    hessian = jax.hessian(lambda y: jnp.sum(jaxext.extend(y, (0, 4), Model1D(p, 2), Smooth(3.0)).values ** 2))
    assert dense.error(hessian(np.ones(9)), 2 * matrix.T @ matrix) < 1e-9


@pytest.mark.slow
def test_second_derivatives_survive_a_scan():
    """Large batches run in a scan, where JAX 0.10 drops custom derivative rules after the first order."""

    def one(y):
        model = jaxext.fit(y, 2)
        return jnp.sum(jaxext.extend(y, 3, model, Smooth(1.0)).values ** 3) + jnp.abs(model.roots()[0])

    y = dense.noisy(np.sin(0.5 * np.arange(32))).reshape(2, 16)
    direction = dense.random(np.random.default_rng(5), y.shape)

    def slope(y):
        return jnp.vdot(jax.grad(lambda y: jnp.sum(jax.lax.map(one, y)))(y), direction)

    both = jax.jit(jax.value_and_grad(slope))
    expected = (both(y + 1e-6 * direction)[0] - both(y - 1e-6 * direction)[0]) / 2e-6
    np.testing.assert_allclose(jnp.vdot(both(y)[1], direction), expected, rtol=1e-6)


class TestModelWeight:
    @pytest.mark.parametrize(("stride", "varying"), [(1, False), (3, True), (11, False)])
    def test_matches_a_dense_solve_and_tends_to_the_constraint(self, stride, varying):
        rng = np.random.default_rng(stride)
        y, p = dense.random(rng, 90, complex), dense.from_roots([0.9j, 1.01, -0.8])
        y[30:37] = np.nan
        q, u = (rng.standard_normal(4) / 500, np.arange(-5, 102)) if varying else (None, None)
        model = Model1D(p, stride, q=q, variation=jaxext.Linear() if varying else None)
        weights = np.array([0.5, 1e3, 1e6, 1e9])
        got = jaxext.extend(y, (5, 12), model, Smooth(2.0, model_weight=weights)).values
        for values, weight in zip(got, weights, strict=True):
            assert (
                dense.error(values, dense.smooth(y, (5, 12), p, stride, 2.0, q=q, u=u, model_weight=weight))
                < 1e-8
            )
        distances = [
            dense.error(values, dense.smooth(y, (5, 12), p, stride, 2.0, q=q, u=u)) for values in got
        ]
        assert distances == sorted(distances, reverse=True)
        assert distances[-1] < 1e-5

    def test_follows_a_drifting_phase(self):
        i = np.arange(3000)
        clean = np.sin(0.3 * i + 3 * np.sin(0.002 * i))
        y, model = dense.noisy(clean), Model1D([-1, 2 * np.cos(0.3)])
        with pytest.warns(RuntimeWarning, match="model_weight"):
            assert dense.error(jaxext.extend(y, 0, model, Smooth(1e3)).values, clean) > 0.5
        assert dense.error(jaxext.extend(y, 0, model, Smooth(1e3, model_weight=1e6)).values, clean) < 0.08

    def test_derivatives(self):
        def values(y, p, mu, weight):
            return jaxext.extend(y, (2, 3), Model1D(p, 2), Smooth(mu, model_weight=weight)).values

        rng = np.random.default_rng(4)
        dense.check_derivatives(
            values, [dense.random(rng, 40, complex), dense.random(rng, 2, complex), 0.7, 5.0]
        )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 5e-4)])
def test_short_gaps_in_a_large_batch_take_more_steps_of_the_quick_solver_and_long_ones_do_not(
    dtype, tolerance
):
    y = dense.noisy(np.tile(dense.f1(0.02 * np.arange(350)), (32, 1))).astype(dtype)
    model = jaxext.fit(y, 6, 50)
    for gap, steps in ((20, range(6, 20)), (60, range(1, 6))):
        y[0, :gap] = y[1, 200 : 200 + gap] = y[2, -gap:] = y[3, ::3] = np.nan
        result = jaxext.extend(y, (0, 350), model, Smooth(1e-3))
        assert result.iterations.max() in steps
        for one, p, got in zip(y[:4].astype(float), np.asarray(model.p, float), result.values, strict=False):
            assert dense.error(got, dense.smooth(one, (0, 350), p, 50, 1e-3)) < tolerance
