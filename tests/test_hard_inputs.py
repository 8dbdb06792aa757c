"""Inputs of the kinds that break extrapolation libraries. Those for `pad` alone are with its tests."""

import warnings

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxext
from jaxext import Model1D, Prony, Smooth, Spline

INDEX = np.arange(100)
SINE = np.sin(0.3 * INDEX + 0.5)
X, Y = np.ogrid[-2:14, -2:13]
WAVE = np.sin(0.5 * X + 0.3 * Y)
PRECISIONS = pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-4), (np.float32, 2e-3)])


def by_extend(y, order=4):
    return jaxext.extend(y, (0, 40), jaxext.fit(y, order)).values


def by_pad(y, order=4):
    return jaxext.pad(y, (0, 40), order=order)


def field_by_extend(z):
    return jaxext.extend(z, 2, jaxext.fit(z, (3, 3)), Smooth(1e5)).values


def field_by_pad(z):
    return jaxext.pad(z, 2, axis=(0, 1), order=3)


ROUTES = pytest.mark.parametrize("route", [by_extend, by_pad])
# One model does miss a square wave, and a noisy tone of 800 periods.
MAY_MISS = pytest.mark.filterwarnings("ignore:.*misses the data")
FIELD_ROUTES = pytest.mark.parametrize("route", [field_by_extend, field_by_pad])


@PRECISIONS
def test_clean_and_degenerate_rows_at_too_high_an_order(dtype, tolerance):
    clean = np.stack([SINE, 0 * SINE, 0 * SINE - 7.3, SINE])
    y = clean[:, :60].astype(dtype)
    y[3, 30] = y[3, 58:] = np.nan
    got, pullback = jax.vjp(lambda y: by_extend(y, 16), y)
    np.testing.assert_allclose(got, clean, rtol=tolerance, atol=tolerance)
    assert not got[1].any()
    (gradient,) = pullback(got)
    assert np.isfinite(gradient).all()
    assert not gradient[np.isnan(y)].any()


@FIELD_ROUTES
@PRECISIONS
def test_fields_that_are_clean_degenerate_scaled_or_holed(route, dtype, tolerance):
    for clean in (WAVE, 0 * WAVE, 0 * WAVE + 3, 1e-12 * WAVE, 1e12 * WAVE):
        z = clean[2:-2, 2:-2].astype(dtype)
        z[5:7, 5] = z[0, :2] = z[1, 0] = np.nan
        got = route(z)
        # The model leaves the rim of a padded field partly open, so it is judged on the data's grid.
        np.testing.assert_allclose(
            got[2:-2, 2:-2], clean[2:-2, 2:-2], atol=10 * tolerance * np.abs(clean).max()
        )
        assert np.isfinite(got).all()


def test_the_gradient_of_a_degenerate_field_is_finite_and_zero_in_a_hole():
    gradient = jax.jit(jax.grad(lambda z: jnp.sum(field_by_extend(z))))
    for clean in (WAVE, 0 * WAVE, 0 * WAVE + 3, 1e-12 * WAVE, 1e12 * WAVE):
        z = clean[2:-2, 2:-2].astype(np.float32)
        z[5:7, 5] = np.nan
        assert np.isfinite(gradient(z)).all()
        assert not gradient(z)[5:7, 5].any()


@ROUTES
def test_a_line_as_a_list(route):
    np.testing.assert_allclose(route(list(range(20))), np.arange(60), atol=1e-6)


@ROUTES
@PRECISIONS
@pytest.mark.parametrize("clean", [(INDEX - 20.0) ** 2, 1.02**INDEX * SINE, 0.97**INDEX * SINE])
def test_a_parabola_and_tones_that_grow_or_decay(route, dtype, tolerance, clean):
    assert dense.error(route(clean[:60].astype(dtype)), clean) < tolerance


@ROUTES
@PRECISIONS
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaled_data(route, dtype, tolerance, scale):
    y = dense.noisy(SINE[:60])
    y[30] = np.nan
    assert dense.error(np.asarray(route((scale * y).astype(dtype)), float) / scale, route(y)) < tolerance


@ROUTES
def test_gaps_first_last_and_over_half_of_the_record(route):
    y = SINE[:60].copy()
    y[0] = y[12:44] = y[-1] = np.nan
    assert dense.error(route(y), SINE) < 1e-4


@ROUTES
@MAY_MISS
@pytest.mark.parametrize("dtype", [np.int16, np.uint8, bool])
def test_integers_give_the_result_of_their_float_copy(route, dtype):
    y = SINE[:60] > 0 if dtype is bool else (np.iinfo(dtype).max * (1 + SINE[:60]) / 2).astype(dtype)
    np.testing.assert_array_equal(route(y), route(y.astype(float)))
    np.testing.assert_array_equal(route(jnp.asarray(y)), route(y.astype(float)))


@ROUTES
def test_array_likes(route):
    whole = np.round(100 * SINE[:60])
    gap = INDEX[:60] == 20
    y = np.where(gap, np.nan, whole)
    masked = np.ma.array(whole.astype(int), mask=gap)
    series = pd.Series(y, index=INDEX[:60] + 7)
    for given in (
        masked,
        series,
        series.astype("Float64"),
        series.astype("Int64"),
        y.tolist(),
        y.astype(">f8"),
    ):
        np.testing.assert_array_equal(route(given), route(y))
    np.testing.assert_array_equal(route([masked, y.tolist()]), route(np.stack([y, y])))


def test_a_single_precision_sine_on_a_large_offset():
    got = jaxext.pad((1e4 + SINE[:60]).astype(np.float32), (0, 40))
    np.testing.assert_allclose(got, 1e4 + SINE, rtol=0, atol=4 * np.spacing(np.float32(1e4)))


@pytest.mark.parametrize("method", [Smooth(), Prony(), Spline(), None])
@pytest.mark.slow
def test_an_overfitted_model_is_bounded_or_flagged(method):
    y = np.sin(0.3 * INDEX[:60]) + np.random.default_rng(0).normal(0, 0.3, (30, 60))
    if method is None:
        assert np.abs(jaxext.pad(y, (0, 600), order=25)).max() < 6
        return
    result = jax.jit(lambda y: jaxext.extend(y, (0, 600), jaxext.fit(y, 25), method))(y)
    assert np.isnan(result.values[~result.ok]).all()
    assert np.abs(result.values[result.ok]).max() < 200  # unchecked, Prony reaches 1e19
    assert 0 < result.ok.sum() < len(y)
    assert "growth that the data do not support" in result.explain()


@pytest.mark.parametrize("method", [Smooth(1e14), Prony()])
def test_growth_that_the_data_prove_is_not_flagged(method):
    clean = 1.2**INDEX * SINE
    y = dense.noisy(clean[:60])
    assert dense.error(jaxext.extend(y, (0, 40), jaxext.fit(y, 2), method).values, clean) < 0.01


@pytest.mark.parametrize("dtype", [np.float32, pytest.param(np.float64, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", [Smooth(), Prony(), Spline(), None])
def test_growth_that_overflows_is_flagged(method, dtype):
    y = (1.5 ** INDEX[:30]).astype(dtype)
    with pytest.warns(RuntimeWarning, match="overflows"):
        got = (
            jaxext.pad(y, (0, 2000), order=2)
            if method is None
            else jaxext.extend(y, (0, 2000), jaxext.fit(y, 2), method).values
        )
    assert np.isnan(got[-1])
    np.testing.assert_array_equal(got[:30], y if method is None else np.nan)


@ROUTES
@MAY_MISS
@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_a_long_single_precision_record_at_a_high_order(route):
    y = dense.noisy(np.sin(0.05 * np.arange(100_000))).astype(np.float32)
    plain = route(y, 40)
    assert np.isfinite(plain).all()
    np.testing.assert_allclose(jax.jit(route, static_argnums=1)(y, 40), plain, atol=1e-4)


def test_fit_flags_gaps_that_leave_no_stencil():
    y = np.where(INDEX[:60] % 5, SINE[:60], np.nan)
    with pytest.warns(RuntimeWarning, match="fewer complete stencils"):
        model = jaxext.fit(y, 4)
    with pytest.warns(RuntimeWarning, match="coefficients are not finite"):
        assert np.isnan(jaxext.extend(y, (0, 40), model).values).all()


def test_each_failure_marks_its_own_signal():
    y, weights = np.tile(SINE[:60], (7, 1)), np.ones((7, 60))
    p, mu, alpha = np.tile([-1, 1.9], (7, 1)), np.ones(7), np.ones(7)

    def run():
        model = Model1D(p, q=[0.01, 0, 0], variation=jaxext.Rational(alpha))
        return jaxext.extend(y, (0, 40), model, Smooth(mu), weights=weights)

    healthy = np.array(run().values)
    y[1], y[2, 5], weights[3, 9], mu[4], p[5, 0], alpha[6] = np.nan, np.inf, -1, -1, np.nan, -80.5
    with pytest.warns(
        RuntimeWarning, match="(?s)no sample.*infinite.*weight is negative.*mu.*not finite.*pole"
    ):
        result = run()
    assert result.status.tolist() == [0, 1, 2, 3, 4, 5, 6]
    assert np.isnan(result.values[1:]).all()
    np.testing.assert_array_equal(result.values[0], healthy[0])

    def shared(scale):
        return jnp.nansum(jaxext.extend(y, (0, 40), Model1D(p), Smooth(scale * mu), weights=weights).values)

    assert np.isfinite(jax.jit(jax.grad(shared))(1.0))


def test_fit_and_pad_name_the_cause_of_a_failure():
    y = np.tile(SINE[:60], (3, 1))
    y[1], y[2, 5] = np.nan, np.inf
    with pytest.warns(RuntimeWarning, match="(?s)no sample.*infinite"):
        assert np.isnan(jaxext.fit(y, 2).p).any(axis=1).tolist() == [False, True, True]
    with pytest.warns(RuntimeWarning, match="(?s)no sample.*infinite"):
        got = by_pad(y)
    np.testing.assert_array_equal(got[:, :60], y)
    assert np.isnan(got[1:, 60:]).all()
    assert dense.error(got[0], SINE) < 1e-9
    with pytest.warns(RuntimeWarning, match="pole"):
        jaxext.fit(y[0], 2, variation=jaxext.Rational(-0.5))


@pytest.mark.slow
def test_pad_is_finite_for_every_short_length():
    y = dense.random(np.random.default_rng(0), 40)
    for size in (1, 2):
        assert np.abs(jaxext.pad(y[:size], 10)).max() < 20
    # Leading gaps shorten the record without a new compilation.
    records = np.where(INDEX[:40] >= 39 - INDEX[:40, None], y, np.nan)
    got = jaxext.pad(records, 10)
    assert np.isfinite(got).all()
    assert np.abs(got[:, -10:]).max() < 20


def test_the_stated_minimum_length_is_the_true_one():
    with pytest.raises(ValueError, match="at least 18 samples, but y has 17"):
        jaxext.fit(SINE[:17], 3, 5)
    with pytest.raises(ValueError, match="at least 18 samples"):
        jaxext.pad(SINE[:17], 1, order=3, stride=5)
    y = dense.noisy(SINE[:18])
    assert jaxext.functionals.prediction_error(y, jaxext.fit(y, 3, 5)) < 1e-20


@pytest.mark.parametrize("widths", [(0, 0), (5, 0), (0, 5)])
def test_uneven_lengths_and_one_sided_pads(widths):
    y, p = dense.noisy(SINE[:47]), np.array([-0.9, 0.7])
    assert (
        dense.error(
            jaxext.extend(y, widths, Model1D(p, 4), Smooth(1.0)).values, dense.smooth(y, widths, p, 4, 1.0)
        )
        < 1e-9
    )


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.slow
def test_each_axis_of_a_batch_equals_a_loop(axis):
    y = dense.random(np.random.default_rng(1), (3, 50, 4))

    def run(y, axis=-1):
        return jaxext.extend(y, (1, 2), jaxext.fit(y, 1, axis=axis), axis=axis).values

    assert dense.error(run(y, axis), np.apply_along_axis(run, axis, y)) < 1e-10


def test_pad_along_a_middle_axis_equals_a_loop():
    y = dense.random(np.random.default_rng(2), (3, 60, 4))
    assert dense.error(jaxext.pad(y, (0, 40), axis=1, order=4), np.apply_along_axis(by_pad, 1, y)) < 1e-10


@ROUTES
def test_an_empty_batch(route):
    assert route(np.zeros((0, 60))).shape == (0, 100)


@pytest.mark.parametrize("method", [Smooth(), Prony(), Spline(), pytest.param(None, marks=pytest.mark.slow)])
def test_the_program_does_not_grow_with_the_horizon(method):
    def size(ahead):
        def run(y):
            return (
                jaxext.pad(y, (0, ahead))
                if method is None
                else jaxext.extend(y, (0, ahead), jaxext.fit(y, 4, 5), method).values
            )

        return str(jax.make_jaxpr(run)(SINE)).count(" = ")

    assert size(10_000) == pytest.approx(size(10), rel=0.1)


def test_no_warning_escapes_a_trace():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isnan(jax.jit(by_extend)(np.full(60, np.nan))).all()
