"""`pad` on signals. Cases share a shape, and so a compiled program, wherever they can."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import jaxext

SIZE, WIDTHS = 120, (40, 600)
INDEX = np.arange(-WIDTHS[0], SIZE + WIDTHS[1])
DATA = slice(WIDTHS[0], WIDTHS[0] + SIZE)
CLEAN = {
    "line": 3 - 0.5 * INDEX,
    "parabola": (INDEX - 30.0) ** 2,
    "tones": np.sin(0.3 * INDEX) + 0.5 * np.cos(0.71 * INDEX) + 2,
    "growth": np.exp(0.05 * INDEX),
    "growing tone": np.exp(0.02 * INDEX) * np.sin(0.4 * INDEX),
    "decaying tone": np.exp(-0.03 * INDEX) * np.cos(0.4 * INDEX),
    "trend and tone": 0.1 * INDEX + np.sin(0.5 * INDEX),
}
ORDERS = pytest.mark.parametrize("order", [None, 16])


def padded(y, order=None, dtype=np.float64):
    result = jaxext.pad(y.astype(dtype), WIDTHS, order=order)
    assert result.dtype == dtype
    seen = ~np.isnan(y)
    np.testing.assert_array_equal(result[DATA][seen], y.astype(dtype)[seen])
    return np.asarray(result)


@ORDERS
@pytest.mark.parametrize("name", CLEAN)
def test_clean_signals_continue_however_far_they_go(name, order):
    got = padded(CLEAN[name][DATA], order)
    assert dense.error(got, CLEAN[name]) < 1e-7
    assert dense.error(got[: DATA.start], CLEAN[name][: DATA.start]) < 1e-7


@ORDERS
@pytest.mark.parametrize("name", CLEAN)
def test_clean_signals_in_single_precision(name, order):
    near = slice(20, DATA.stop + 60)
    assert dense.error(padded(CLEAN[name][DATA], order, np.float32)[near], CLEAN[name][near]) < 2e-3


@ORDERS
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.slow
def test_noise_and_spikes_stay_bounded_and_near_the_mean(order, dtype):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        spikes = (rng.random(SIZE) < 0.03) + 3.0 * (np.arange(SIZE) == SIZE - 1 - seed % 4)
        for y in (5 + rng.standard_normal(SIZE), spikes):
            ahead = padded(y, order, dtype)[DATA.stop :] - y.mean()
            assert np.abs(ahead).max() < 1.5 * np.abs(y - y.mean()).max()
            assert np.sqrt(np.mean(ahead**2)) < y.std()


def test_a_noisy_sine_holds_its_amplitude_for_ten_periods():
    for seed in range(10):
        y = np.sin(2 * np.pi * INDEX[DATA] / 12) + np.random.default_rng(seed).normal(0, 0.3, SIZE)
        tenth = padded(y)[DATA.stop + 108 : DATA.stop + 120]
        assert 0.6 < np.sqrt(2) * tenth.std() < 1.4


def test_noisy_growth_that_the_data_prove_is_continued():
    clean = CLEAN["growing tone"]
    ahead = slice(DATA.stop, DATA.stop + 150)
    assert dense.error(padded(dense.noisy(clean[DATA], size=0.03))[ahead], clean[ahead]) < 0.1


def test_the_join_of_a_smooth_random_signal_has_no_jump():
    for seed in range(10):
        y = scipy.signal.lfilter(
            *scipy.signal.butter(4, 0.08), np.random.default_rng(seed).standard_normal(400)
        )[-SIZE:]
        bends = np.abs(np.diff(padded(y)[: DATA.stop + 40], 2))
        assert bends.max() < 1.5 * np.abs(np.diff(y, 2)).max()


def test_filters_show_no_edge_artefact():
    y = np.cos(0.37 * INDEX[DATA] + 1)
    window = scipy.signal.windows.tukey(SIZE + 80, 0.4)
    envelope = np.abs(scipy.signal.hilbert(window * padded(y)[: SIZE + 80]))[DATA]
    assert np.abs(envelope - 1).max() < 0.01 < 0.2 < np.abs(np.abs(scipy.signal.hilbert(y)) - 1).max()
    taps = scipy.signal.firwin(61, 0.3)
    filtered = np.convolve(padded(y), taps, "same")[DATA]
    np.testing.assert_allclose(filtered, np.convolve(np.cos(0.37 * INDEX + 1), taps, "same")[DATA], atol=1e-9)


GAPS = {
    "first": np.s_[:9],
    "last": np.s_[-14:],
    "middle": np.s_[50:70],
    "half": np.s_[30:92],
    "late half": np.s_[58:],
}


@ORDERS
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-2)])
@pytest.mark.parametrize("gap", GAPS)
def test_gaps_are_filled_and_the_ends_continued(gap, dtype, tolerance, order):
    y = CLEAN["tones"][DATA].copy()
    y[GAPS[gap]] = np.nan
    assert dense.error(padded(y, order, dtype)[:240], CLEAN["tones"][:240]) < tolerance


@ORDERS
def test_gaps_that_leave_no_stencil_complete(order):
    y = CLEAN["tones"][DATA].copy()
    y[::5] = np.nan
    assert dense.error(padded(y, order)[:200], CLEAN["tones"][:200]) < 1e-3


@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_long_records_with_slow_tones_and_gaps():
    i = np.arange(12_000)
    clean = np.sin(2 * np.pi * i / 2500) + 0.5 * np.sin(0.21 * i)
    y = dense.noisy(clean[:9000], size=0.05)
    y[300:340] = y[4090:4110] = np.nan
    got = np.asarray(jaxext.pad(y, (0, 3000)))
    assert dense.error(got[9000:], clean[9000:]) < 0.1
    assert dense.error(got[:9000][np.isnan(y)], clean[:9000][np.isnan(y)]) < 0.05


@pytest.mark.parametrize("order", [None, 4])
@pytest.mark.slow
def test_a_complex_damped_tone(order):
    clean = np.exp((-0.02 + 0.5j) * np.arange(-10, 70))
    y = np.stack([clean, dense.noisy(clean), dense.noisy(clean).conj()])[:, 10:70]
    y[:, 20:24] = np.nan
    got = jaxext.pad(y, 10, order=order)
    assert dense.error(got[0], clean) < 1e-6
    assert dense.error(got[1], clean) < 0.4
    assert dense.error(got[2], got[1].conj()) < 1e-10


@ORDERS
def test_a_smooth_record_that_obeys_no_model_does_not_explode(order):
    t = INDEX[DATA] / SIZE
    for y in (np.sin(20 * t + 50 * t**2), np.exp(-(((t - 1) / 0.1) ** 2)), np.tanh((t - 0.97) / 0.05)):
        assert np.abs(padded(y, order)[: DATA.stop + 40]).max() < 10


def test_a_short_clean_record_with_a_flawed_start_does_not_explode():
    for rate in (0.4, 0.8, 1.2, 1.6):
        y = np.exp(-0.01 * INDEX[DATA]) * np.sin(rate * INDEX[DATA])
        y[1] += 1e-3
        assert np.abs(padded(np.where(INDEX[DATA] < 23, y, np.nan))[DATA]).max() < 10


def test_a_stride_lengthens_the_reach_of_a_fixed_order():
    clean = np.sin(0.02 * np.arange(900))
    y = dense.noisy(clean[:600], size=0.05)
    assert dense.error(jaxext.pad(y, (0, 300), order=4, stride=40), clean) < 0.1


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.slow
def test_derivatives_with_gaps(order):
    y = dense.noisy(np.sin(0.5 * np.arange(32)))
    y[[0, 11, 12]] = np.nan
    dense.check_derivatives(lambda y: jaxext.pad(y, (2, 5), order=order), [y], second=order is not None)


@ORDERS
@pytest.mark.slow
def test_gradients_are_finite_on_degenerate_signals_and_zero_at_gaps(order):
    y = np.stack(
        [np.zeros(SIZE), np.full(SIZE, 0.7), np.eye(SIZE)[-2], *(clean[DATA] for clean in CLEAN.values())]
    )
    y = np.concatenate([y, y]).astype(np.float32)
    y[10:, :3] = y[10:, 50:60] = y[10:, -1] = np.nan
    gradient = jax.grad(lambda y: jnp.sum(jnp.tanh(jaxext.pad(y, (5, 200), order=order))))(y)
    assert np.isfinite(gradient).all()
    assert not gradient[np.isnan(y)].any()


@pytest.mark.parametrize("before_the_end", [3, 12, 40])
@pytest.mark.parametrize("flip", [1, -1])
def test_a_jump_sets_a_new_level_and_is_not_repeated(before_the_end, flip):
    clean = np.sin(0.6 * INDEX[40:200]) + 80 * (INDEX[40:200] >= SIZE - before_the_end)
    got = padded(dense.noisy(clean[:SIZE], size=0.05)[::flip])
    ahead = got[DATA.stop : DATA.stop + 40] if flip > 0 else got[: DATA.start][::-1]
    assert np.abs(ahead - clean[SIZE:]).max() < 0.3


@pytest.mark.parametrize("place", [0, 1, 60, 117, 119])
def test_an_outlier_sways_neither_forecast(place):
    y = dense.noisy(CLEAN["tones"][DATA], size=0.05)
    y[place] = -300
    misses = np.abs(padded(y) - CLEAN["tones"])[:200]
    assert np.delete(misses, DATA.start + place).max() < 0.2


def test_spikes_that_recur_are_the_signals_own():
    clean = 1.0 * (INDEX % 20 == 5)
    assert dense.error(padded(dense.noisy(clean[DATA], size=0.01))[:220], clean[:220]) < 0.1


def test_fast_decay_continues_both_ways():
    clean = np.exp(-0.4 * INDEX[:200])
    np.testing.assert_allclose(padded(clean[DATA])[20:200], clean[20:], rtol=1e-3, atol=1e-8)


@ORDERS
def test_a_quickly_damped_tone_continues_backward_at_any_phase(order):
    for rate, frequency in [(0.22, 0.32), (0.42, 0.98), (0.44, 0.58), (0.45, 1.07)]:
        for phase in np.arange(6) / 2:
            clean = np.exp(-rate * INDEX) * np.sin(frequency * INDEX + phase)
            assert dense.error(padded(clean[DATA], order)[20:60], clean[20:60]) < 1e-3


def test_a_short_record_continues_its_season_and_trend():
    season, errors = np.array([3.0, -1, 0, -2]), []
    clean = 0.5 * np.arange(28) + np.tile(season, 7)
    for seed in range(10):
        y = clean[:20] + np.random.default_rng(seed).normal(0, 0.5, 20)
        errors.append(np.abs(jaxext.pad(y, (0, 8))[20:] - clean[20:]).mean())
    assert np.mean(errors) < 1  # repeating the last cycle is off by 3


@pytest.mark.slow
def test_new_lengths_and_widths_reuse_a_program_and_agree_with_jit(caplog):
    y = dense.noisy(CLEAN["trend and tone"][:300])
    jaxext.pad(y, (0, 50))
    with jax.log_compiles():
        results = [np.asarray(jaxext.pad(y[:size], (size % 7, size // 5))) for size in (60, 77, 290)]
    assert "Compiling" not in caplog.text
    assert dense.error(jax.jit(lambda y: jaxext.pad(y, (4, 12)))(y[:60]), results[0]) < 1e-9


def test_an_oversampled_smooth_record_does_not_explode_far_past_the_tested_leads():
    for start in np.arange(8) / 10:
        x = start + 0.02 * np.arange(350)
        y = 0.8**x - np.cos(x) + 2 * np.sin(2 * x) + 1 / (x + 1)
        assert np.abs(jaxext.pad(y, (0, 350))).max() < 3 * np.abs(y).max()
