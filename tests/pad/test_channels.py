"""Channels that inform each other. Most cases share one shape."""

import dense
import numpy as np
import pytest
import scipy.signal

import jaxext

pytestmark = pytest.mark.slow
RNG, LOST = np.random.default_rng(0), slice(60, 80)
SOURCES = scipy.signal.lfilter([1], [1, -0.8], RNG.standard_normal((4, 140)))
# The first is a mixture of the next two, and the last repeats the second 4 samples later.
MIXED = np.stack([SOURCES[0] - 2 * SOURCES[1], SOURCES[0], SOURCES[1], np.roll(SOURCES[0], 4)])
MIXED += 0.02 * RNG.standard_normal(MIXED.shape)


def padded(clean, **options):
    y = clean[:, :128].copy()
    y[0, LOST] = np.nan
    got = np.asarray(jaxext.pad(y, (0, 4), **options))
    np.testing.assert_array_equal(got[:, :128][~np.isnan(y)], y[~np.isnan(y)])
    return got


def test_a_dropout_is_read_from_the_others_and_a_lagging_channel_from_its_leader():
    together, alone = padded(MIXED, channel_axis=0), padded(MIXED)
    assert (
        dense.error(together[0, LOST], MIXED[0, LOST])
        < 0.05
        < 0.5
        < dense.error(alone[0, LOST], MIXED[0, LOST])
    )
    ahead = np.s_[3, 128:132]
    assert dense.error(together[ahead], MIXED[ahead]) < 0.5 * dense.error(alone[ahead], MIXED[ahead])


def test_scaling_one_channel_scales_its_result_alone():
    scales = np.array([[1e9], [1], [1e-7], [-3]])
    assert dense.error(padded(scales * MIXED, channel_axis=0) / scales, padded(MIXED, channel_axis=0)) < 1e-6


def test_unrelated_channels_do_no_harm():
    clean = np.stack([np.sin(0.3 * np.arange(140)), *SOURCES[1:]])
    got = padded(dense.noisy(clean, size=0.05), channel_axis=0)
    assert np.abs(got[0] - clean[0, :132]).max() < 0.08


def test_noise_is_not_fitted_by_the_differences_of_clean_channels():
    t = np.arange(132)
    clean = np.stack([np.sin(0.3 * t), np.sin(0.3 * t + 1), np.cos(0.1 * t), np.exp(-t / 50)])
    y = clean[:, :128].copy()
    y[0] = np.where(t[:128] % 2, np.nan, dense.noisy(y[0], size=0.01))
    assert np.abs(jaxext.pad(y, (0, 4), channel_axis=0) - clean).max() < 0.05


@pytest.mark.parametrize("last", [MIXED[1], np.full(140, 7.0)], ids=["duplicated", "constant"])
def test_a_degenerate_channel_does_no_harm(last):
    got = padded(np.stack([*MIXED[:3], last]), channel_axis=0)
    assert dense.error(got[0, LOST], MIXED[0, LOST]) < 0.05
    assert np.abs(got[3] - last[:132]).max() < 3 * last.std() + 1e-12


def test_a_wholly_missing_channel_warns_and_does_no_harm():
    with pytest.warns(RuntimeWarning, match="no sample is observed"):
        got = padded(np.stack([*MIXED[:3], np.full(140, np.nan)]), channel_axis=0)
    assert np.isnan(got[3]).all()
    assert np.isfinite(got[:3]).all()
    assert dense.error(got[0, LOST], MIXED[0, LOST]) < 0.05


def test_derivatives():
    y = MIXED[:2, :40].T.copy()
    y[20:23, 0] = np.nan
    dense.check_gradient(lambda y: jaxext.pad(y, (0, 2), axis=0, channel_axis=1, order=2), y)


def test_channels_that_vanish_as_a_group_are_read_from_the_rest():
    clean = np.stack([SOURCES[0] + SOURCES[1], SOURCES[0] - SOURCES[1], SOURCES[0], SOURCES[1]])
    clean = dense.noisy(clean, size=0.02)
    y = clean[:, :128].copy()
    y[:2, LOST] = np.nan
    assert dense.error(jaxext.pad(y, (0, 4), channel_axis=0)[:2, LOST], clean[:2, LOST]) < 0.05


def test_scattered_loss_in_every_channel_and_a_ragged_end():
    missing = np.random.default_rng(1).random((4, 128)) < 0.2
    missing[0, -10:] = True
    y = np.where(missing, np.nan, MIXED[:, :128])
    together, alone = (np.asarray(jaxext.pad(y, (0, 4), channel_axis=axis))[:, :128] for axis in (0, None))
    for part in (missing, np.s_[0, -10:]):
        truth = MIXED[:, :128][part]
        assert dense.error(together[part], truth) < 0.6 * dense.error(alone[part], truth)


@pytest.mark.parametrize(
    "glitch", [100 * (np.arange(140) == 70), 100 * (np.arange(140) > 70)], ids=["spike", "jump"]
)
def test_a_glitch_in_a_source_does_not_spread_into_a_dropout(glitch):
    got = padded(MIXED + np.outer([0, 1, 0, 0], glitch), channel_axis=0)
    assert dense.error(got[0, LOST], MIXED[0, LOST]) < 0.5


def test_independent_walks_are_filled_as_well_as_alone():
    walks, together, alone = np.random.default_rng(2).normal(size=(24, 4, 140)).cumsum(-1), [], []
    for clean in walks:
        together.append((padded(clean, channel_axis=0) - clean[:, :132])[0, LOST])
        alone.append((padded(clean) - clean[:, :132])[0, LOST])
    assert np.linalg.norm(together) < 1.05 * np.linalg.norm(alone)


@pytest.mark.usefixtures("optimised")
def test_a_dropout_of_thousands_of_complex_samples_in_single_precision():
    a, b = scipy.signal.lfilter([1], [1, -0.99], dense.random(np.random.default_rng(3), (2, 8000), complex))
    clean = np.stack([1e9 * (a - 1j * b), a, b]).astype(np.complex64)
    for lost in (np.s_[0, 2500:7000], np.s_[0, 400:]):
        y = clean.copy()
        y[lost] = np.nan
        assert dense.error(jaxext.pad(y, 0, order=2, channel_axis=0)[lost], clean[lost]) < 0.01
