import dense
import numpy as np
import pytest

import jaxext

X = np.linspace(0, 1, 120)


def slope_by_fft(ring, axis=-1):
    ring = np.moveaxis(np.asarray(ring), axis, -1)
    slope = np.fft.ifft(2j * np.pi * np.fft.fftfreq(ring.shape[-1]) * np.fft.fft(ring)).real
    return np.moveaxis(slope, -1, axis)


@pytest.mark.parametrize("order", [None, 16])
@pytest.mark.parametrize("gap", [slice(0), slice(50, 58)])
def test_the_spectral_derivative_is_accurate(order, gap):
    y = np.sin(19 * X) + X**2
    y[gap] = np.nan
    slope = slope_by_fft(jaxext.pad(y, (20, 40), periodic=True, order=order))[20:140]
    assert dense.error(slope / X[1], 19 * np.cos(19 * X) + 2 * X) < 1e-6


@pytest.mark.parametrize("clean", [5 * X, np.exp(6 * X), np.sin(30 * X), 0 * X])
def test_noisy_and_trending_data_close_with_no_jump_or_swing(clean):
    y = dense.noisy(clean, size=0.05)
    ring = np.asarray(jaxext.pad(y, (20, 40), periodic=True))
    np.testing.assert_array_equal(ring[20:140], y)
    steps = np.abs(ring - np.roll(ring, 1))
    assert max(steps[20], steps[140]) < 1.5 * np.abs(np.diff(y)).max()
    assert steps.max() < max(0.2 * np.ptp(y), 1.5 * np.abs(np.diff(y)).max())
    assert y.min() - np.ptp(y) <= ring.min() <= ring.max() <= y.max() + np.ptp(y)


def test_a_field_wraps_along_both_axes():
    x, y = np.ogrid[:30, :26]
    ring = jaxext.pad(np.sin(0.3 * x + 0.2 * y), ((0, 30), (0, 30)), periodic=True, order=3)
    for axis, rate in enumerate((0.3, 0.2)):
        assert dense.error(slope_by_fft(ring, axis)[:30, :26], rate * np.cos(0.3 * x + 0.2 * y)) < 1e-4


@pytest.mark.slow
def test_derivatives_where_the_swing_is_held_back():
    y = dense.noisy(np.exp(4 * X[::4]))
    dense.check_gradient(lambda y: jaxext.pad(y, 12, order=2, periodic=True), y)
