"""The estimator of seasons. Records have NaN before them, so that all share one program."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

from jaxext._models.season import Reading, Seasons
from jaxext._models.season.combs import Combs
from jaxext._models.season.events import is_usual_time
from jaxext._models.season.profile import fit_season
from jaxext._models.season.wave import wave_period

SIZE = 4000
T = np.arange(SIZE)
FIT = jax.jit(lambda x, seen: Seasons.of(x, seen, Reading()))


def found(y):
    """The periods, and the sum of the seasons."""
    longer = np.r_[np.full(SIZE - len(y), np.nan), y - np.nanmean(y)] / np.nanstd(y)
    seasons = FIT(np.nan_to_num(longer), ~np.isnan(longer))
    periods = np.asarray(seasons.each.period)
    return periods[periods > 0].tolist(), np.nanstd(y) * np.asarray(seasons.values)[-len(y) :]


def red(seed, memory, size=SIZE):
    white = np.random.default_rng(seed).normal(size=size)
    return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)


@pytest.mark.parametrize("reading", [Reading(), Reading(9), Reading(tested_from=30)])
@pytest.mark.parametrize("period", [7.0, 6.3])
def test_combs_match_a_sum_over_the_other_cycles(period, reading):
    x = dense.random(np.random.default_rng(0), 40, complex)
    got = Combs.of(x, jnp.array(period), 40, (1.0, 0.5), reading).sums(x)[:, :40]
    nearest, expected = max(np.ceil(reading.nearest / period), 1), np.zeros((2, 40), complex)
    for row, discount in zip(expected, (1.0, 0.5), strict=True):
        for k in range(-8, 9):
            is_read = T[:40] < (40 if k < 0 or reading.tested_from is None else 30 * (discount == 1))
            source = np.pad(x * is_read, 1)
            shifted = np.interp(T[:40] + k * period, np.arange(-1, 41), source)
            row += (abs(k) >= nearest) * discount ** (abs(k) - nearest) * shifted
    assert dense.error(got, expected) < 1e-12


def test_the_longest_season_does_not_wrap_round_its_ring():
    """Unseen samples after a record make the ring roomy, and must change nothing."""
    size, period = 616, 256
    x, seen = (T[:size] % period > 100) + 0.3 * red(0, 0, size), np.ones(size, bool)
    fit = jax.jit(lambda x, seen: fit_season(x, seen, jnp.array(float(period)), Reading()).profile)
    tight, roomy = fit(x, seen), fit(np.pad(x, (0, size)), np.pad(seen, (0, size)))
    np.testing.assert_allclose(tight[: size + period], roomy[: size + period], atol=1e-9)


def test_a_day_within_a_week():
    clean = 3 * (T % 24 > 8) + 1.0 * (T % 168 >= 120) * (T % 24 > 8)
    periods, values = found(clean + 0.5 * red(0, 0.3))
    assert periods in ([24, 168], [168])
    assert np.std(values - clean) < 0.15


def test_a_faint_spike_in_a_long_cycle():
    clean = 10.0 * (T % 900 == 70)
    periods, values = found(clean + red(6, 0))
    assert periods[0] == 900
    assert np.all(values[70::900] > 7)


@pytest.mark.parametrize("period", [52.18, 365.25, 97.37])
def test_a_period_that_is_not_whole(period):
    clean = 20 * np.exp(-(((T % period - 20) / 5) ** 2))
    periods, values = found(clean + 0.3 * red(1, 0.5))
    turns = round(periods[0] / period)
    assert abs(periods[0] / turns - period) * SIZE / period < 1  # samples, over the whole record
    assert np.std(values - clean) < 0.2


def test_a_profile_that_drifts_is_followed():
    rng = np.random.default_rng(2)
    profiles = rng.normal(size=40) + 0.1 * rng.normal(size=(100, 40)).cumsum(0)
    clean = (profiles - profiles.mean(1, keepdims=True)).ravel()
    periods, values = found(clean + rng.normal(0, 0.2, SIZE))
    assert periods[0] == 40
    assert np.std(values - clean) < 0.4 * np.std(profiles - profiles.mean(0))


def test_a_swing_that_grows_with_the_level_is_carried_across_a_gap():
    level, shape = np.linspace(1, 5, 240), np.random.default_rng(3).normal(0, 0.2, 12)
    clean, missing = level * np.tile(shape - shape.mean(), 20), (T[:240] > 150) & (T[:240] < 225)
    periods, values = found(np.where(missing, np.nan, dense.noisy(level + clean, size=0.03)))
    assert periods[0] == 12
    assert dense.error(values[missing], clean[missing]) < 0.1


@pytest.mark.parametrize("size", [50, 400, SIZE])
@pytest.mark.parametrize("kind", [np.asarray, np.cumsum], ids=["white", "walk"])
def test_noise_is_seldom_given_a_season_and_then_a_faint_one(kind, size):
    records = [kind(noise) for noise in np.random.default_rng(4).normal(size=(100, size))]
    shares = np.array([np.var(found(y)[1]) / np.var(y) for y in records])
    assert np.mean(shares > 0) <= 0.05
    assert shares.mean() < 0.01


def test_a_slow_wave_in_red_noise_with_a_cycle_missing():
    for seed in range(5):
        y = np.cos(2 * np.pi * T / 1300 + seed) + 0.4 * red(seed, 0.95)
        seen = abs(T - 2000) > 650
        assert wave_period(y * seen, seen) == pytest.approx(1300, rel=0.04)


@pytest.mark.parametrize("period", [3.6, 4.3, 4.7])
def test_a_tone_that_beats_with_the_blocks_is_no_slow_wave(period):
    y = np.cos(2 * np.pi * T / period) + 0.1 * red(0, 0)
    assert wave_period(y, np.ones(SIZE, bool)) == 0


@pytest.mark.parametrize("times", [range(100, 900, 300), range(30, 900, 41)], ids=["three", "many"])
def test_events_that_return_are_usual_and_the_others_are_not(times):
    strays, rng = [217, 555, 811], np.random.default_rng(5)
    strength = np.where(np.isin(T[:900], [*times, *strays]), 1, rng.uniform(0, 0.3, 900))
    usual = jax.jit(is_usual_time)(strength, np.ones(900, bool))
    assert usual[np.array(times)].all()
    assert not usual[np.array(strays)].any()


@pytest.mark.slow
def test_derivatives():
    level, shape = 1 + T[:60] / 30, np.tile([0.5, -0.2, 0.1, -0.6, 0.2], 12)
    x, seen = dense.noisy(level * (1 + shape), size=0.05), T[:60] % 17 != 3

    def forecast(x):
        seasons = Seasons.of(x, seen, Reading(tested_from=45))
        return jnp.append(seasons.values, seasons.restored(jnp.full(7, 3.0), 60, jnp.arange(7)))

    assert np.std(forecast(x)[:60] - level * shape) < 0.1
    dense.check_derivatives(forecast, [x])


def test_one_odd_cycle_hardly_moves_the_profile():
    clean, is_odd = np.sin(T[:600] / 30 * np.pi) ** 5, (T[:600] >= 310) & (T[:600] < 320)
    periods, values = found(clean + 0.1 * red(7, 0, 600) + 1.5 * is_odd)
    assert periods[0] == 60
    same_phase = np.isin(T[:600] % 60, T[:600][is_odd] % 60)
    assert abs(np.mean((values - clean)[same_phase & ~is_odd])) < 0.05  # a plain mean is off by 0.14


def test_two_events_around_a_gap_seldom_put_a_third_in_it():
    events = np.where(abs(T[:900] - 450) < 30, np.nan, 12 * (abs(T[:900] % 500 - 200) < 4))
    heights = np.array([found(events + red(seed, 0, 900))[1][450] for seed in range(100)])
    assert np.mean(heights > 3) < 0.2  # by all multiples of the period alike, 0.45


def test_a_phase_that_no_cycle_shows_is_not_counted_twice():
    clean, is_night = np.sin(T / 12 * np.pi) + 0.3 * (T % 168 >= 120), T % 24 < 6
    _, values = found(np.where(is_night, np.nan, clean + 0.1 * red(8, 0)))
    assert np.abs(values[is_night]).max() < 1.5
