"""Draws: their centre, their spread and their texture."""

import functools

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from scipy.ndimage import gaussian_filter

import jaxext

pytestmark = pytest.mark.slow
KEY, T = jax.random.key(0), np.arange(160)
NOISE = np.random.default_rng(0).standard_normal((40, 360))
PROCESS = scipy.signal.lfilter([1], [1, -0.9], NOISE)[:, 200:]
GAP = slice(60, 72)


def coverage(draws, truth):
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return np.mean((low <= truth) & (truth <= high))


@pytest.fixture
def drawn(optimised):
    return draw_once()


@functools.cache
def draw_once():
    y = PROCESS[:, :128].copy()
    y[:, GAP] = np.nan
    y[0, :128] = np.sin(0.3 * T[:128]) + 0 * y[0]
    return y, np.asarray(jaxext.sample(KEY, y, (0, 32), 200))


def test_draws_keep_the_observed_samples(drawn):
    y, draws = drawn
    assert draws.shape == (200, 40, 160)
    assert np.all(draws[..., :128][:, ~np.isnan(y)] == y[~np.isnan(y)])


def test_draws_are_centred_on_pad(drawn):
    y, draws = drawn
    distance = (draws.mean(0)[1] - jaxext.pad(y[1], (0, 32)))[128:] / draws.std(0)[1, 128:]
    assert np.abs(distance).max() < 4 / np.sqrt(200)


@pytest.mark.parametrize("part", [GAP, slice(128, None)])
def test_the_central_band_covers_what_it_says(drawn, part):
    assert 0.8 < coverage(drawn[1][:, 1:, part], PROCESS[1:, part]) < 0.97


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("missing", [T % 2 > 0, abs(T - 64) < 42], ids=["one in two", "most"])
def test_draws_of_clean_records_stay_near_their_range(missing):
    rates = np.linspace(0.1, 1.5, 20)[:, None]
    y = np.concatenate([np.sin(rates * T) + np.sin(2.9 * T), np.exp(-0.03 * T) * np.sin(rates * T)])
    draws = jaxext.sample(KEY, np.where(missing, np.nan, y)[:, :128], (0, 32), 200)
    assert np.max(np.std(draws, axis=(0, 2))) < 5


def test_the_band_widens_with_distance_and_is_narrow_on_a_clean_tone(drawn):
    spread = drawn[1].std(0)
    assert spread[0].max() < 1e-4
    typical = np.median(spread[1:], axis=0)
    assert typical[128] < 0.7 * typical[-1]
    assert typical[60] < 0.8 * typical[66]


def test_draws_have_the_texture_of_the_signal(drawn):
    steps = np.median(np.diff(drawn[1][:, 1:, 128:]).std(-1))
    assert steps == pytest.approx(np.diff(PROCESS).std(), rel=0.35)


@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(
    ("truth", "ideal"),
    [(NOISE[:, :160].cumsum(1), np.sqrt(np.arange(1, 33))), (0.05 * T + NOISE[:, :160], np.ones(32))],
    ids=["random walk", "noisy line"],
)
def test_the_band_ahead_grows_as_the_ideal_one_does(truth, ideal):
    draws = np.asarray(jaxext.sample(KEY, truth[:, :128], (0, 32), 200))[..., 128:]
    ratios = np.median(np.diff(np.quantile(draws, [0.05, 0.95], axis=0), axis=0)[0], axis=0) / (3.29 * ideal)
    assert 0.85 < ratios.min() <= ratios.max() < 1.4
    assert 0.85 < coverage(draws, truth[:, 128:]) < 0.97


@pytest.mark.usefixtures("optimised")
def test_the_band_covers_under_regular_loss_where_a_fill_is_too_smooth():
    missing = (T[:128] % 2 > 0) & (T[:128] < 127)
    draws = np.asarray(jaxext.sample(KEY, np.where(missing, np.nan, PROCESS[:, :128]), (0, 32), 200))
    assert 0.83 < coverage(draws[..., :128][..., missing], PROCESS[:, :128][:, missing]) < 0.97


@pytest.mark.usefixtures("optimised")
def test_a_wide_gap_is_calibrated_by_its_flanks():
    """The tones are too close for the model that draws, but not for the fill."""
    t = np.arange(4000)
    truth = np.sin(np.outer(t, 0.1 + 0.02 * np.arange(12))).sum(1) + 0.1 * NOISE.ravel()[:4000]
    gap = abs(t - 2000) < 150
    draws = np.asarray(jaxext.sample(KEY, np.where(gap, np.nan, truth), 0, 64, order=400))[:, gap]
    assert coverage(draws, truth[gap]) > 0.8
    assert draws.std(0).mean() < 0.3


def test_a_hole_and_a_margin_of_a_complex_field():
    rng = np.random.default_rng(1)
    clean = gaussian_filter(dense.random(rng, (4, 44, 40), complex), (0, 1.2, 1.2)).astype(np.complex64)
    z, hole = clean[:, :40].copy(), np.s_[..., 14:24, 14:24]
    z[hole] = np.nan
    draws = np.asarray(jaxext.sample(KEY, z, ((0, 4), (0, 0)), 64, axis=(1, 2)))
    assert draws.dtype == np.complex64
    for part in (hole, np.s_[..., 40:, :]):
        assert 0.75 < coverage(draws[part].real, clean[part].real) < 0.99
        assert 0.75 < coverage(draws[part].imag, clean[part].imag) < 0.99


def test_a_failed_signal_warns_and_leaves_the_others(drawn):
    y = drawn[0].copy()
    y[1] = np.nan
    with pytest.warns(RuntimeWarning, match="no sample is observed"):
        draws = np.asarray(jaxext.sample(KEY, y, (0, 32), 200))
    assert np.isnan(draws[:, 1]).all()
    assert dense.error(draws[:, 2:], drawn[1][:, 2:]) < 1e-9


def test_derivatives_for_a_fixed_key():
    y = dense.noisy(np.sin(0.5 * T[:36]))
    y[15:17] = np.nan
    dense.check_gradient(lambda y: jaxext.sample(KEY, y, (0, 4), 3, order=2), y)


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((9, 8, 7), {"axis": (0, 1, 2)}, (5, 11, 10, 9)),
        ((0, 20), {"order": 2}, (5, 0, 22)),
        ((0, 2, 20), {"order": 2, "channel_axis": 1}, (5, 0, 2, 22)),
        ((40, 3), {"axis": 0, "channel_axis": 1, "order": 2, "periodic": True}, (5, 42, 3)),
    ],
)
def test_pads_keywords_are_taken(shape, options, expected):
    result = jax.eval_shape(lambda y: jaxext.sample(KEY, y, 1, 5, **options), jnp.zeros(shape, np.float32))
    assert (result.shape, result.dtype) == (expected, np.float32)


@pytest.mark.parametrize("gap", [slice(19, 41), slice(5, 55), slice(2, 40)])
def test_draws_have_spread_around_a_gap_that_leaves_little_to_test(gap):
    y = dense.noisy(np.sin(0.3 * T[:60]))
    y[gap] = np.nan
    spread = np.std(jaxext.sample(KEY, y, 10, 32), axis=0)
    assert spread[np.isnan(np.pad(y, 10, constant_values=np.nan))].min() > 0.02


def test_draws_have_spread_in_a_hole_that_fills_most_of_a_field():
    z = dense.noisy(np.sin(0.2 * T[:24, None] + 0.3 * T[:24]))
    z[5:19, 5:19] = np.nan
    spread = np.std(jaxext.sample(KEY, z, 4, 16, axis=(0, 1)), axis=0)
    assert spread[np.isnan(np.pad(z, 4, constant_values=np.nan))].min() > 0.02


def test_complete_data_pass_under_debug_nans():
    y = dense.noisy(np.sin(0.3 * T[:60]))
    with jax.debug_nans(True):
        assert np.isfinite(jaxext.sample(KEY, y, 10, 32)).all()


def test_channels_draws_are_correlated_past_the_end_and_in_a_shared_gap():
    truth = np.stack([PROCESS[0], -3 * PROCESS[0] + 0.3 * PROCESS[1], PROCESS[2]])
    y = truth.copy()
    y[:, GAP] = y[0, 100:120] = np.nan
    draws = np.asarray(jaxext.sample(KEY, y, (0, 1), 400, order=2, channel_axis=0))
    for instant in (66, -1):
        correlation = np.corrcoef(draws[..., instant].T)[0]
        assert correlation[1] < -0.6
        assert abs(correlation[2]) < 0.3
    # Where the second channel is seen, it says most of what the first does.
    assert draws[:, 0, 110].std() < 0.5 * draws[:, 0, 66].std()
