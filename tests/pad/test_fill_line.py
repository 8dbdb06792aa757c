"""`pad` on the gaps of a signal. Patterns are stacked, so that they share a program."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from scipy.interpolate import CubicSpline

import jaxext
from jaxext._linalg.banded import free_solver
from jaxext._pad.fill.relax import Errors

T = np.arange(128)
TONES = np.sin(0.21 * T) + 0.6 * np.cos(0.47 * T + 1)
CHANCE = np.random.default_rng(0).random(128)
PATTERNS = {
    "gap": abs(T - 64) < 12,
    "bursts": T % 24 > 17,
    "30%": CHANCE < 0.3,
    "70%": CHANCE < 0.7,
    "one in two": T % 2 > 0,
    "one in four": T % 4 > 0,
}


def filled(clean, missing, order=None, dtype=None):
    y = np.where(missing, np.nan, clean).astype(dtype or clean.dtype)
    got = np.asarray(jaxext.pad(y, 0, order=order))
    assert got[~missing].tobytes() == y[~missing].tobytes()
    return got


def inner(missing):
    return missing & (T > 0) & (T[-1] > T)


def miss(got, clean, missing):
    return np.sqrt(np.mean(np.abs(got - clean)[missing] ** 2))


def straight(y, missing):
    return np.interp(T, T[~missing], y[~missing])


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_step_of_a_fill_matches_dense_least_squares(dtype):
    rng = np.random.default_rng(0)
    x, p, free = dense.random(rng, 50, dtype), dense.random(rng, 4, dtype) / 2, rng.random(50) < 0.4
    weight = rng.uniform(0.5, 2, (2, 50)) * [T[:50] >= 4, T[:50] < 46]

    @jax.jit
    def change(x):
        errors = Errors.of(jnp.append(p, -1), jnp.asarray(weight))
        return errors.cancel(errors.whitened(x), free, errors.banded_solver(jnp.asarray(free)), 5)

    forward = dense.line_constraints(p, 1, 50)
    matrix = np.sqrt(weight[weight > 0])[:, None] * np.vstack([forward, forward[::-1, ::-1].conj()])
    assert dense.error(change(x)[free], np.linalg.lstsq(matrix[:, free], -matrix @ x)[0]) < 1e-10


def test_the_free_samples_are_solved_exactly_however_many_each_signal_has():
    rng, size, width = np.random.default_rng(0), 70, 5
    bands = dense.random(rng, (size, width), complex)
    bands[:, 0] = 20
    upper = sum(np.diag(bands[: size - d, d], d) for d in range(width))
    matrix, rhs = upper + np.triu(upper, 1).conj().T, dense.random(rng, size, complex)
    masks = rng.random(size) < np.array([[0], [0.1], [0.6], [1]])
    solve = jax.jit(jax.vmap(lambda free: free_solver(jnp.asarray(bands), free)(jnp.asarray(rhs))))
    for free, got in [*zip(masks, solve(masks), strict=True), (masks[1], solve(masks[:2])[1])]:
        held = np.where(np.outer(free, free), matrix, np.eye(size))
        assert dense.error(got, np.linalg.solve(held, rhs)) < 1e-12


@pytest.mark.parametrize(
    ("order", "dtype"),
    [(None, np.float64), pytest.param(None, np.float32, marks=pytest.mark.slow), (8, np.float64)],
)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_noisy_tones_are_recovered_in_every_pattern(pattern, order, dtype):
    missing, y = inner(PATTERNS[pattern]), dense.noisy(TONES, size=0.02)
    spline = CubicSpline(T[~missing], y[~missing])(T)
    error = miss(filled(y, missing, order, dtype), TONES, missing)
    assert error < min(0.05, 1.1 * miss(spline, TONES, missing))


@pytest.mark.parametrize("order", [None, 8])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_random_walk_is_never_much_worse_than_straight_lines(pattern, order):
    missing = inner(PATTERNS[pattern])
    for seed in range(3):
        y = np.random.default_rng(seed).standard_normal(128).cumsum()
        assert miss(filled(y, missing, order), y, missing) < 2 * miss(straight(y, missing), y, missing)


@pytest.mark.parametrize("period", [4, 8, 12])
@pytest.mark.parametrize("missing", [T % 2 > 0, inner(T % 2 > 0)], ids=["regular", "one pair"])
def test_a_wave_that_vanishes_on_the_observed_samples_is_not_invented(period, missing):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        y = rng.standard_normal(period)[T % period] + 0.02 * rng.standard_normal(128).cumsum()
        assert miss(filled(y, missing), y, missing) < 2 * miss(straight(y, missing), y, missing)


def test_one_pair_of_neighbours_does_not_choose_the_alias():
    y, missing = dense.noisy(np.sin(np.pi / 4 * (T - 126.5)), size=0.01), inner(T % 2 > 0)
    assert miss(filled(y, missing), y, missing) < miss(straight(y, missing), y, missing)


@pytest.mark.parametrize("order", [None, 8])
def test_a_gap_longer_than_the_data_does_not_overshoot(order):
    missing, rng = abs(T - 64) < 44, np.random.default_rng(0)
    for y in (*rng.standard_normal((4, 128)), dense.noisy(TONES), np.sin(0.2 * T + 0.004 * T**2)):
        assert np.abs(filled(y, missing, order)).max() < 2 * np.abs(y).max()


@pytest.mark.slow
def test_complex_tones_with_three_quarters_missing():
    clean = np.exp((-0.01 + 0.9j) * T) + 0.7 * np.exp((-0.02 - 2.1j) * T)
    missing = inner(CHANCE < 0.75)
    assert miss(filled(clean, missing), clean, missing) < 0.05


@pytest.mark.parametrize("kept", [[0], [0, 127], [0, 50, 127], [0, 20, 90, 127]])
def test_almost_no_data_give_a_plain_fill(kept):
    missing = ~np.isin(T, kept)
    assert (
        np.abs(filled(TONES, missing) - straight(TONES, missing)).max() <= 0.5 * np.ptp(TONES[kept]) + 1e-12
    )


def test_a_gap_in_the_quiet_before_an_event_stays_quiet():
    rng = np.random.default_rng(1)
    ringing = scipy.signal.lfilter([1], [1, -1.4, 0.85], rng.standard_normal(128))
    y, missing = 0.01 * rng.standard_normal(128) + 4 * ringing * (T >= 80), (T >= 62) & (T < 76)
    assert miss(filled(y, missing), y, missing) < 0.01 * y[80:].std()


@pytest.mark.parametrize("place", [0, 30, 48, 77, 127])
def test_an_outlier_comes_back_as_it_is_and_sways_nothing(place):
    y, missing = dense.noisy(TONES, size=0.05) + 500 * (place == T), PATTERNS["gap"]
    assert miss(filled(y, missing), TONES, missing) < 0.1


def test_between_gaps_a_peak_is_kept_and_only_a_gross_outlier_is_not():
    missing, calm = inner(T % 4 != 0), 0.05 * np.sin(0.3 * T)
    peak = calm + np.exp(-(((T - 64) / 3) ** 2))
    assert abs(filled(peak, missing) - peak).max() < 0.15
    assert abs(filled(calm + 100 * (T == 64), missing) - calm)[missing].max() < 0.15


def test_a_gap_after_a_jump_is_filled_at_the_new_level():
    clean, missing = TONES + 50 * (T >= 45), PATTERNS["gap"]
    assert miss(filled(dense.noisy(clean, size=0.05), missing), clean, missing) < 0.3


@pytest.mark.parametrize("clean", [np.exp(0.06 * T), np.exp(-0.3 * T), np.sqrt(1.0 + T)])
@pytest.mark.parametrize("missing", [(T > 3) & (T < 12), PATTERNS["gap"], inner(CHANCE < 0.5)])
def test_a_rise_or_a_decay_is_kept(clean, missing):
    got = filled(clean, missing)
    assert np.min(np.diff(got) * np.sign(clean[-1] - clean[0])) > -1e-6 * np.ptp(clean)
    assert miss(got, clean, missing) < max(miss(straight(clean, missing), clean, missing), 1e-8)


@pytest.mark.slow
def test_a_fill_repeats_exactly_and_ignores_nan_before_the_record():
    y = np.where(PATTERNS["bursts"], np.nan, dense.noisy(TONES))[:100]
    got = jaxext.pad(y, (0, 20))
    np.testing.assert_array_equal(jaxext.pad(y, (0, 20)), got)
    for extra in (1, 200):
        longer = jaxext.pad(np.r_[np.full(extra, np.nan), y], (0, 20))
        assert dense.error(longer[extra:], got) < 1e-8


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_a_wide_gap_among_many_partials():
    rng, t = np.random.default_rng(2), np.arange(5000)
    clean = np.sin(rng.uniform(0.01, 1, (150, 1)) * t + rng.uniform(0, 6, (150, 1))).sum(0)
    missing = abs(t - 2500) < 150
    assert miss(filled(dense.noisy(clean, size=0.01), missing), clean, missing) < 0.05 * clean.std()


@pytest.mark.slow
def test_a_gap_too_vast_to_solve_is_bridged_by_forecasts():
    t = np.arange(7000)
    clean, missing = np.sin(0.1 * t) + 1e-3 * t, abs(t - 3500) < 2200
    assert miss(filled(clean, missing, order=4), clean, missing) < 1e-6


@pytest.mark.slow
def test_derivatives_across_a_wide_gap():
    t = np.arange(1100)
    y = np.where(abs(t - 550) < 130, np.nan, dense.noisy(np.sin(0.3 * t)))
    dense.check_gradient(lambda y: jaxext.pad(y, 0, order=3)[400:700], y)
