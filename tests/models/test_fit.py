import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext


def equations(y, order, stride, u=None, weights=None):
    """The rows [a, b] of I_1, one complete stencil at a time."""
    rows = []
    for i in range(order * stride, len(y)):
        where = slice(i - order * stride, i + 1, stride)
        *past, now = y[where]
        row = [*past, now] if u is None else [*past, *(u[i] * np.array(past)), -u[i] * now, now]
        rows.append(np.array(row) * (1 if weights is None else np.sqrt(weights[where].min())))
    return np.array([row for row in rows if np.isfinite(row).all()])


def solve(rows, ridge=0.0):
    a, b = rows[:, :-1], rows[:, -1]
    return np.linalg.solve(a.conj().T @ a + np.eye(a.shape[1]) * ridge, a.conj().T @ b)


def test_exponents_printed_in_the_paper():
    roots = jaxext.fit(dense.f1(0.02 * np.arange(350)), 6, 50).roots()
    printed = [
        0.061818,
        0.772124,
        -0.416977 + 0.908787j,
        -0.416977 - 0.908787j,
        0.520298 + 0.852041j,
        0.520298 - 0.852041j,
    ]
    # The paper prints six decimals, so that distance is its rounding. Ours is judged by a dense solve.
    np.testing.assert_allclose(np.sort_complex(roots), np.sort_complex(printed), rtol=0, atol=3e-6)
    rows = equations(dense.f1(0.02 * np.arange(350)), 6, 50)
    exact = np.roots(np.r_[1, -np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0][::-1]])
    np.testing.assert_allclose(np.sort_complex(roots), np.sort_complex(exact), rtol=0, atol=1e-8)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("variation", "u"),
    [
        (None, None),
        (jaxext.Linear(), lambda x: x),
        (jaxext.Rational(0.5), lambda x: 1 / (x + 0.5)),
        (jnp.sin, np.sin),
    ],
)
def test_matches_normal_equations_with_gaps_weights_and_ridge(dtype, variation, u):
    rng = np.random.default_rng(0)
    y, weights = 30 * dense.random(rng, 80, dtype), rng.uniform(0, 5, 80)
    y[17], weights[40] = np.nan, 0
    model = jaxext.fit(
        y, 3, 4, weights=weights, variation=variation, start=2.0, step=0.3, ridge=(500.0, 70.0)
    )
    rows = equations(y, 3, 4, u and u(2 + 0.3 * np.arange(80)), weights)
    got = model.p if u is None else np.r_[model.p, model.q]
    assert dense.error(got, solve(rows, np.r_[[500] * 3, [70] * 4][: len(got)])) < 1e-11


def test_pooled_fit_stacks_the_equations_of_signals_of_any_size():
    rng = np.random.default_rng(1)
    y = dense.random(rng, (2, 3, 20), complex) * np.array([1, 50, 0.1])[:, None]
    y[0, 0], y[1, 0], y[1, 1, 5] = np.nan, 0, np.nan
    model = jaxext.fit(y, 2, 3, variation=jaxext.Linear(), ridge=4.0, pooled=True)
    rows = np.concatenate([equations(one, 2, 3, np.arange(20)) for one in y.reshape(6, 20)[1:]])
    assert dense.error(np.r_[model.p, model.q], solve(rows, 4.0)) < 1e-11


@pytest.mark.parametrize("pooled", [False, True])
def test_a_long_line_is_fitted_in_blocks_that_count_each_equation_once(pooled):
    rng = np.random.default_rng(4)
    y, weights = dense.random(rng, 35_003, complex), rng.uniform(0, 5, 35_003)
    y[8000:17_000] = np.nan  # over a whole block
    model = jaxext.fit(y, 3, 4, weights=weights, variation=jnp.sin, step=0.3, ridge=50.0, pooled=pooled)
    rows = equations(y, 3, 4, np.sin(0.3 * np.arange(len(y))), weights)
    assert dense.error(np.r_[model.p, model.q], solve(rows, 50.0)) < 1e-11


def test_a_long_line_has_derivatives():
    y = dense.noisy(np.sin(0.3 * np.arange(90_000)))
    dense.check_derivatives(lambda y: 1e4 * jaxext.fit(y, 2).p, [y], step=1e-4)


def test_pooling_lets_short_signals_fix_a_model():
    y = np.sin(0.4 * np.arange(3) + np.arange(5)[:, None])
    np.testing.assert_allclose(jaxext.fit(y, 2, pooled=True).p, [-1, 2 * np.cos(0.4)], rtol=1e-12)


@pytest.mark.parametrize("pooled", [False, True])
def test_field_fit_with_a_hole_matches_normal_equations(pooled):
    z = dense.random(np.random.default_rng(2), (14, 17), complex)
    z[6, 7] = np.nan
    rows = np.array([z[i : i + 3 : 2, j : j + 5 : 2].ravel() for i in range(12) for j in range(13)])
    expected = np.r_[-solve(rows[np.isfinite(rows).all(1)]), 1].reshape(2, 3)
    assert dense.error(jaxext.fit(z, (2, 3), 2, pooled=pooled).p, expected) < 1e-12


@pytest.mark.parametrize("pooled", [False, True])
def test_derivatives(pooled):
    rng = np.random.default_rng(3)

    def coefficients(y, weights, alpha, ridge):
        model = jaxext.fit(
            y, 2, 2, weights=weights, variation=jaxext.Rational(alpha), step=0.1, ridge=ridge, pooled=pooled
        )
        return jnp.concatenate([model.p, model.q], axis=-1)

    dense.check_derivatives(
        coefficients, [dense.random(rng, (2, 24), complex), rng.uniform(1, 2, 24), 1.5, 0.3]
    )


def test_roots_have_derivatives():
    dense.check_derivatives(lambda p: jaxext.Model1D(p).roots(), [dense.from_roots([1.2, 0.5 + 0.6j, -0.3j])])


def test_frequencies_and_growth_rates_are_in_units_of_x():
    x = 0.05 * np.arange(100)
    model = jaxext.fit(np.exp([[-0.3], [0.2]] * x) * np.cos(2 * np.pi * 0.7 * x), 2, 4, step=0.05)
    np.testing.assert_allclose(model.frequencies(), [[0.7, -0.7]] * 2, rtol=1e-10)
    np.testing.assert_allclose(model.growth_rates(), [[-0.3, -0.3], [0.2, 0.2]], rtol=1e-10)


def test_a_tone_past_the_aliasing_limit_is_folded():
    model = jaxext.fit(np.cos(2 * np.pi * 0.08 * np.arange(100)), 2, 10)
    np.testing.assert_allclose(model.frequencies(), [0.02, -0.02], rtol=1e-10)


def test_a_model_is_restored_from_its_plain_arrays(tmp_path):
    y = dense.noisy(dense.f1(0.1 * np.arange(70)))
    model = jaxext.fit(y, 3, 5)
    np.savez(tmp_path / "model.npz", p=model.p, stride=model.stride, start=model.start, step=model.step)
    with np.load(tmp_path / "model.npz") as stored:
        restored = jaxext.Model1D(**stored)
    assert jax.tree.structure(restored) == jax.tree.structure(model)
    np.testing.assert_array_equal(jaxext.extend(y, 5, restored).values, jaxext.extend(y, 5, model).values)


def test_a_variation_may_close_over_a_traced_parameter():
    y = dense.noisy(np.sin(0.3 * np.arange(40)))

    def total(alpha, variation=None):
        model = jaxext.fit(y, 2, variation=variation or (lambda x: 1 / (x + alpha)))
        return (
            jaxext.extend(y, (0, 3), model, jaxext.Smooth(1.0, model_weight=1.0)).values.sum() + model.p.sum()
        )

    above, below = (total(None, jaxext.Rational(3.0 + step)) for step in (1e-5, -1e-5))
    np.testing.assert_allclose(jax.grad(total)(3.0), (above - below) / 2e-5, rtol=1e-5)
