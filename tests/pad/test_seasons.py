"""`pad` on records with a cycle that no short model reaches across, and on spikes that are signal."""

import dense
import jax
import numpy as np
import pytest
import scipy.signal

import jaxext
from jaxext._pad.fill import seasonal
from jaxext._pad.fill.segment import fill_segment
from jaxext._pad.signal import Parts, drop_outliers

SIZE, AHEAD = 1000, 256
T = np.arange(SIZE + AHEAD)
RNG = np.random.default_rng


def padded(y):
    """Lengths from 513 to 1,024 share their programs."""
    return np.asarray(jaxext.pad(y, (0, AHEAD)))


def rms(misses):
    return np.sqrt(np.mean(np.abs(misses) ** 2))


def load(t, day):
    """Quiet at night, and quieter at weekends."""
    return 5 + np.where(t % (7 * day) < 5 * day, 3, 1) * np.sin(np.pi * t / day) ** 2


def red(rng, memory, size):
    return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=size))


def dropped(y):
    """Where the cleaning leaves no sample as it was."""
    return np.flatnonzero(jax.jit(drop_outliers)(Parts(y, 0 * y, np.zeros(len(y), bool))).rest != y).tolist()


def test_a_missing_weekend_is_not_filled_with_working_days():
    clean, missing = load(T, 36), (T % 252 >= 180) & (T // 252 == 1)
    got = padded(np.where(missing, np.nan, clean + 0.1 * red(RNG(0), 0.7, len(T)))[:SIZE])
    assert rms((got - clean)[missing]) < 0.15  # working days are off by 1.2
    assert rms((got - clean)[SIZE:]) < 0.15


@pytest.mark.parametrize("period", [61, 150, 320])
def test_a_spike_that_returns_is_forecast_and_the_others_are_not(period):
    for seed in range(3):
        rng, clean = RNG(seed), 40.0 * (T % period == 50)
        y, strays = clean[:SIZE] + rng.normal(size=SIZE), [80 + seed, 440, 458 - seed, 930]
        y[strays] += rng.uniform(30, 90, 4)
        assert dropped(y) == strays
        assert np.abs(padded(y) - clean)[SIZE:].max() < 8


def test_a_sale_that_was_seen_three_times_is_signal():
    for seed in range(5):
        y = np.full(SIZE, np.nan)
        y[-36:] = 100 + 30 * (T[:36] % 12 == 11) + RNG(seed).normal(size=36)
        assert set(dropped(y)) == set(range(SIZE - 36))
        assert jaxext.pad(y[-36:], (0, 12))[-1] == pytest.approx(130, abs=5)


def test_the_edges_of_a_square_wave_are_no_jumps():
    clean = 10.0 * (T % 97.3 < 30)
    misses = padded(dense.noisy(clean[:SIZE], size=0.3)) - clean
    assert np.quantile(np.abs(misses[SIZE:]), 0.95) < 0.5


def test_a_lone_outlier_is_mended_without_a_fill():
    clean = np.sin(0.3 * T[:SIZE]) + np.sin(0.11 * T[:SIZE])
    y = clean + 50 * (T[:SIZE] == 700)
    assert dense.error(jax.jit(drop_outliers)(Parts(y, 0 * y, np.zeros(SIZE, bool))).rest, clean) < 1e-6


def test_seasons_help_under_random_loss_and_are_left_out_under_regular_loss():
    clean, none = np.resize(RNG(0).normal(size=45), 128), np.zeros(1)
    without = seasonal.Cycles(0 * clean[None], np.zeros(128, bool), none, none, 0)
    exact = without._replace(each=clean[None], periods=none + 45, shares=none + 1)
    fill = jax.jit(lambda seen, cycles: fill_segment(seen * clean, seen, None, cycles, None)[0][4:-4])
    at_random, regular = RNG(1).random(128) < 0.6, T[:128] % 2 == 0
    assert rms(fill(at_random, exact) - clean[4:-4]) < 0.01
    np.testing.assert_array_equal(fill(regular, exact), fill(regular, without))


def test_a_swing_keeps_growing_with_the_level():
    clean = (1 + T / 300) * (1 + 0.5 * (T % 80 < 20))
    got = padded(dense.noisy(clean[:SIZE], size=0.05))
    assert rms((got - clean)[SIZE:]) < 0.1  # the last cycle's swing would be off by 0.13


def test_in_a_dry_record_bursts_are_neither_erased_nor_spread():
    for seed in range(3):
        rng, y = RNG(seed), np.zeros(SIZE)
        for start in rng.choice(SIZE - 10, 25):
            y[start : start + 4] = rng.gamma(0.8, 4, 4) * (np.arange(4) <= rng.integers(4))
        y[380:480] = 0
        y[400:406], y[450] = (2, 6, 9, 8, 5, 2), 9
        assert not dropped(y)
        y[402] = y[406:412] = y[425:440] = np.nan
        got = padded(y)
        assert 3 < got[402] < 12
        assert np.abs(got[406:412]).sum() < 5  # straight lines add 6
        assert np.abs(got[425:440]).max() < 0.1


def test_a_gross_outlier_in_a_dry_record_is_still_one():
    y = np.zeros(SIZE)
    y[[100, 310, 311, 640, 800]] = 3, 5, 1, 1e4, 2
    assert dropped(y) == [640]


def test_a_record_too_long_for_one_fit_has_seasons_throughout(monkeypatch):
    monkeypatch.setattr(seasonal, "LONGEST_RECORD", 200)
    clean, seen = np.resize([1.0, 0, -2, 0.5, 0.5], 520), (T[:520] > 8) & (T[:520] % 90 != 70)
    cycles = jax.jit(seasonal.Cycles.of)(dense.noisy(clean, size=0.1), seen)
    assert cycles.periods[0] == 5
    assert not cycles.unknown.any()
    assert np.abs(cycles.values - clean)[9:].max() < 0.15


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_cycles_run_through_wide_and_vast_gaps_and_past_the_end():
    """A day of 24, a sharp cycle of 3,000 that no autoregression reaches across, and red noise."""
    t = np.arange(18_400)
    clean = np.sin(2 * np.pi * t / 24) + 3 * np.exp(-(t % 3000) / 400)
    gaps = (t >= 3100) & (t < 3600), (t >= 6500) & (t < 10_700), t >= 17_900
    y = np.where(sum(gaps), np.nan, clean + 0.1 * red(RNG(0), 0.9, len(t)))
    misses = np.asarray(jaxext.pad(y, 0)) - clean
    assert max(rms(misses[gap]) for gap in gaps) < 0.2


@pytest.mark.slow
def test_a_long_season_does_not_widen_the_band():
    clean = 20.0 * (T % 200 < 5)
    y = clean + RNG(0).normal(size=len(T))
    draws = np.asarray(jaxext.sample(jax.random.key(0), y[:SIZE], (0, AHEAD), 200))[:, SIZE:]
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    assert np.mean((low < y[SIZE:]) & (y[SIZE:] < high)) > 0.8
    assert np.median(high - low) < 1.5 * 3.3  # the noise's own band
