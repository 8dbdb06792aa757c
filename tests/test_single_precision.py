"""The paper's method in float32, beside double precision on the same rounded samples."""

import pickle

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext import Prony, Smooth, Spline
from jaxext._core.precision import in_double

pytestmark = pytest.mark.usefixtures("single_precision")

SIZE, AHEAD = 200, 50
T = np.arange(SIZE + AHEAD)
# Each needs order 4.
CLEAN = np.stack(
    [
        0.01 * T + np.sin(0.2 * T),
        np.sin(0.05 * T) + np.sin(0.11 * T),
        300 + np.sin(0.5 * T) + np.exp(-T / 10),
        np.sin(T) + np.sin(1.01 * T),
        (T / SIZE - 0.4) ** 2 + 0.97**T,
    ]
)
Y = CLEAN[:, :SIZE].astype(np.float32)
METHODS = pytest.mark.parametrize("method", [Smooth(), Prony(), Spline()], ids=["Smooth", "Prony", "Spline"])


def least_squares(y, order):
    lags = np.lib.stride_tricks.sliding_window_view(y.astype(np.result_type(y, float)), order + 1, axis=-1)
    rows = lags.reshape(-1, order + 1)
    return np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]


def assert_as_accurate(got, y, clean, order):
    """As a dense solve under the model of a dense fit, to a factor of two and the result's own rounding."""
    expected = dense.smooth(y.astype(clean.dtype), (0, AHEAD), least_squares(y, order), 1, 1e4)
    assert got.dtype == y.dtype
    bound = 2 * np.abs(expected - clean).max() + 4 * np.spacing(np.abs(y).max())
    assert np.abs(np.asarray(got) - clean).max() < bound < 0.05


@METHODS
@pytest.mark.parametrize("order", [4, pytest.param(12, marks=pytest.mark.slow)])
def test_close_roots_and_offsets(method, order):
    got = jaxext.extend(Y, (0, AHEAD), jaxext.fit(Y, order), method).values
    for row in zip(got, Y, CLEAN, strict=True):
        assert_as_accurate(*row, order)


def test_complex_tones_that_lie_close():
    clean = np.exp(1j * np.outer([0.5, 0.51, 0.53], T)).sum(axis=0)
    y = clean[:SIZE].astype(np.complex64)
    assert_as_accurate(jaxext.extend(y, (0, AHEAD), jaxext.fit(y, 3)).values, y, clean, 3)


def test_a_pooled_model_on_a_batch_that_is_one_matrix_product():
    clean = 100 + np.sin(0.05 * T + np.arange(2 * SIZE)[:, None])
    y = clean[:, :SIZE].astype(np.float32)
    model = jaxext.fit(y, 3, pooled=True)
    assert dense.error(model.arrays()["p"], least_squares(y, 3)) < 1e-9
    np.testing.assert_allclose(jaxext.extend(y, (0, AHEAD), model).values, clean, atol=0.01, rtol=0)


def test_roots_that_lie_close():
    expected = np.sort(np.angle(np.roots(np.r_[1, -least_squares(Y[1], 4)[::-1]])))
    np.testing.assert_allclose(2 * np.pi * np.sort(jaxext.fit(Y, 4).frequencies()[1]), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "derived",
    [
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: jaxext.Model1D(**model.arrays()),
        lambda model: jaxext.blend(jaxext.Model1D([1.0]), model, (-2.0, -1.0)),
        lambda _: jaxext.Model1D(dense.from_roots(np.exp([0, 0, 0.2j, -0.2j]))),
        pytest.param(lambda model: jaxext.refine(Y[0], model), marks=pytest.mark.slow),
        pytest.param(lambda _: jaxext.modes(Y[0], most=2).model(), marks=pytest.mark.slow),
    ],
    ids=["pickle", "arrays", "blend", "given in float64", "refine", "modes"],
)
def test_a_model_keeps_its_digits(derived):
    got = jaxext.extend(Y[0], (0, AHEAD), derived(jaxext.fit(Y[0], 4))).values
    np.testing.assert_allclose(got, CLEAN[0], atol=2e-3)


@METHODS
def test_samples_that_cannot_settle_the_model_are_flagged_alone(method):
    y = Y.copy()
    y[1], y[3] = 1e6 + np.sin(0.1 * T[:SIZE]), 2000 + np.sin(0.03 * T[:SIZE])
    with pytest.warns(RuntimeWarning, match="2 of 5 .* cannot settle .* stride"):
        result = jaxext.extend(y, (0, AHEAD), jaxext.fit(y, 4), method)
    assert result.status.tolist() == [0, 13, 0, 13, 0]
    assert np.isnan(result.values[1]).all()


def test_a_wider_margin_asks_for_a_closer_fit():
    y = (288 + np.sin(0.05 * np.arange(256))).astype(np.float32)
    assert jaxext.extend(y, (0, 64), jaxext.fit(y, 3)).ok
    with pytest.warns(RuntimeWarning, match="cannot settle"):
        assert not jaxext.extend(y, (640, 0), jaxext.fit(y, 3)).ok


def test_the_remedy_for_unsettled_samples_works():
    clean = 3e4 + np.sin(0.1 * T)
    y = clean[:SIZE].astype(np.float32)
    np.testing.assert_allclose(
        jaxext.extend(y, (0, AHEAD), jaxext.fit(y, 4, 10)).values, clean, atol=0.01, rtol=0
    )


@pytest.mark.filterwarnings("ignore:.*misses the data")
@pytest.mark.parametrize(
    ("clean", "stride", "method"),
    [
        (np.sin(0.3 * T), 1, Smooth(1e-3)),
        (np.sin(0.25 * T), 10, Spline()),
        (np.sin(0.5 * T), 10, Prony()),
        (1.14**T + np.sin(0.3 * T), 1, Smooth(1.0)),
    ],
    ids=["smoothing", "few knots", "aliasing", "growth that is pulled down"],
)
def test_a_misfit_that_the_method_causes_is_not_blamed_on_rounding(clean, stride, method):
    y = clean[:SIZE].astype(np.float32)
    result = jaxext.extend(y, (0, AHEAD), jaxext.fit(y, 2, stride), method)
    assert result.ok
    assert result.misfit > 0.05


def test_noise_near_the_rounding_is_no_miss():
    y = np.stack([dense.noisy(np.full(SIZE, 1e4), size=0.02), 1e6 + np.sin(0.01 * T[:SIZE])]).astype(
        np.float32
    )
    model = jaxext.Model1D([[0, 0, 1], dense.from_roots(np.exp([0, 0.01j, -0.01j]))])
    result = jax.jit(lambda y: jaxext.extend(y, (0, AHEAD), model))(y)
    assert result.ok.all()
    np.testing.assert_allclose(result.values[1], 1e6 + np.sin(0.01 * T), atol=0.07, rtol=0)


ROWS, COLUMNS = np.mgrid[:14, :15]
WAVE = np.sin(0.3 * ROWS + 0.2 * COLUMNS)
FIELDS = np.stack([288 + WAVE, 1e4 + WAVE, 40 * ROWS - 30 * COLUMNS + WAVE]).astype(np.float32)


def test_a_field_with_an_offset_or_a_slope_matches_a_dense_solve():
    model = jaxext.fit(FIELDS, (3, 3))
    for got, z, p in zip(jaxext.extend(FIELDS, 4, model).values, FIELDS, model.arrays()["p"], strict=True):
        expected = dense.smooth(z.astype(float), 4, p, 1, 1e4)
        np.testing.assert_allclose(got, expected, atol=4 * np.spacing(z.max()), rtol=0)


@pytest.mark.parametrize("stride", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_spline_of_such_a_field_is_that_of_double_precision(stride):
    model = jaxext.fit(FIELDS, (3, 3), stride)
    got = jaxext.extend(FIELDS, 4, model, Spline()).values
    with jax.enable_x64(True):
        expected = jaxext.extend(FIELDS.astype(float), 4, jaxext.Model2D(**model.arrays()), Spline()).values
    np.testing.assert_allclose(got, expected, atol=0.004, rtol=0)


def finer_than_single(x, count, scale):
    """x^3 scale, by a difference that float32 would lose. The count only passes through."""

    def wide(x, count, scale):
        return ((x**3 * 1e-6 + 1) - 1) * 1e6 * scale, count + jnp.ones_like(count)

    return in_double(wide, x.dtype, x, count, scale)


@pytest.mark.parametrize(
    "transformed",
    [
        lambda f: f,
        jax.grad,
        lambda f: jax.grad(jax.jit(jax.grad(f))),
        lambda f: jax.jacfwd(jax.jit(jax.grad(f))),
        lambda f: jax.grad(jax.grad(lambda x: jax.lax.map(jax.checkpoint(f), jnp.stack([x, 2 * x])).sum())),
        lambda f: lambda x: jax.vmap(jax.vmap(jax.jit(jax.grad(f))))(x * jnp.ones((2, 3))),
    ],
    ids=["value", "reverse", "reverse twice", "forward over reverse", "twice through a loop", "batched"],
)
def test_double_precision_lasts_through_each_transformation(transformed):
    got = transformed(lambda x: finer_than_single(x, jnp.array(2), jnp.array(2.0))[0])(jnp.array(0.7))
    assert got.dtype == np.float32
    np.testing.assert_allclose(got, transformed(lambda x: 2 * x**3)(jnp.array(0.7)), rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "order", "method"),
    [
        ((40,), 2, Smooth(1.0)),
        pytest.param((40,), 2, Prony(), marks=pytest.mark.slow),
        pytest.param((40,), 2, Spline(), marks=pytest.mark.slow),
        pytest.param((9, 8), (2, 2), Smooth(), marks=pytest.mark.slow),
    ],
)
def test_derivatives_match_differences_in_double_precision(shape, order, method):
    y = dense.noisy(np.sin(0.4 * np.indices(shape).sum(axis=0))).astype(np.float32)
    direction = dense.random(np.random.default_rng(1), shape).astype(np.float32)

    def total(y):
        return jnp.sum(jaxext.extend(y, 3, jaxext.fit(y, order, 2), method).values ** 2)

    gradient, slope = jax.jit(lambda y: (jax.grad(total)(y), jax.jvp(total, (y,), (direction,))[1]))(y)
    with jax.enable_x64(True):
        above, below = (float(jax.jit(total)(y + step * direction.astype(float))) for step in (1e-6, -1e-6))
    np.testing.assert_allclose([np.vdot(gradient, direction), slope], (above - below) / 2e-6, rtol=1e-3)


@pytest.mark.parametrize(
    "method", [Smooth(), *(pytest.param(m, marks=pytest.mark.slow) for m in (Prony(), Spline()))]
)
def test_signals_that_are_degenerate_or_fail_leave_a_shared_gradient_finite(method):
    t = T[:40]
    y = np.stack([np.sin(0.3 * t), 0 * t, 0 * t + 7, np.nan * t, 1e6 + np.sin(0.1 * t), 2.0**t]).astype(
        np.float32
    )

    def total(scale):
        data = scale * np.nan_to_num(y)
        result = jaxext.extend(data, (0, 200), jaxext.fit(data, 4), method, weights=~np.isnan(y))
        return jnp.nansum(result.values), result.ok

    gradient, ok = jax.jit(jax.grad(total, has_aux=True))(1.0)
    assert ok.tolist() == [True, True, True, False, False, False]
    assert np.isfinite(gradient)


POSITIONS = 5.4e6 + 0.01 * np.sin(0.3 * T[:40])


@pytest.mark.parametrize(
    "call",
    [
        lambda y: jaxext.pad(y, 1),
        lambda y: jaxext.sample(jax.random.key(0), y, 1, 2),
        lambda y: jaxext.nn.pad(y, 1),
        lambda y: jaxext.fit(y, 2),
        lambda y: jaxext.extend(y, 1, jaxext.Model1D([1.0])),
        lambda y: jaxext.refine(y, jaxext.Model1D([1.0])),
        lambda y: jaxext.tune(y, jaxext.Model1D([1.0])),
        jaxext.modes,
        lambda y: jaxext.map_batches(jnp.negative, y, 2),
    ],
)
def test_variation_that_float32_would_erase_is_refused(call):
    with pytest.raises(ValueError, match=r"signal at \[1\] .* Subtract its offset"):
        call(np.stack([1e9 * np.sin(T[:40]), POSITIONS]))


@pytest.mark.parametrize(
    ("y", "is_refused"),
    [
        (np.where(T[:40] == 3, np.nan, POSITIONS), True),
        (1j * POSITIONS, True),
        (1_700_000_000 + T[:40], True),
        (1e-50 * CLEAN[0, :40], True),
        (1e50 * CLEAN[0, :40], True),
        (1e5 + np.sin(T[:40]), False),
        (10_000_000 + T[:40] % 3, False),
        (0.1 * (np.sin(T[:40]) ** 2 + np.cos(T[:40]) ** 2), False),
        (np.outer([1, 1e-50], CLEAN[0, :40]), False),
        (np.full(40, np.nan), False),
    ],
)
def test_only_what_rounding_erases_is_refused(y, is_refused):
    def call():
        return jax.eval_shape(lambda: jaxext.nn.pad(y, 1, order=1))

    if is_refused:
        with pytest.raises(ValueError, match="cannot hold"):
            call()
    else:
        assert call().shape[-1] == 42
