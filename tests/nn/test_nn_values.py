"""What `nn.pad` computes: against a dense definition, analytic answers, and hard activations."""

import functools

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from jaxext import nn

T = np.arange(96.0)


def dense_forecast(lines, order, count, noise):
    """Burg's method on each order's own covariance matrix, to which the white noise adds a diagonal."""
    taps = np.ones(1)
    for lags in range(1, order + 1):
        stencils = sliding_window_view(lines, lags + 1, axis=1)
        place = np.arange(1, stencils.shape[1] + 1)
        weights = np.tile(place * place[::-1], len(lines))
        stencils = stencils.reshape(-1, lags + 1)
        covariance = np.cov(stencils.T, aweights=weights, ddof=0) + noise**2 * lines.var() * np.eye(lags + 1)
        forward, backward = np.r_[0, taps], np.r_[taps[::-1].conj(), 0]
        power = forward @ covariance @ forward.conj() + backward @ covariance @ backward.conj()
        taps = forward - 2 * (forward @ covariance @ backward.conj()) / power * backward
    constant = np.average(stencils @ taps, weights=weights)
    for _ in range(count):
        lines = np.c_[lines, constant - lines[:, -order:] @ taps[:-1]]
    return lines[:, -count:]


def dense_pad(lines, order, count, noise=0.01, depth=None):
    """Each end from its own `depth` samples."""
    start = dense_forecast(lines[:, :depth][:, ::-1], order, count, noise)[:, ::-1]
    return np.c_[start, lines, dense_forecast(lines[:, -(depth or 0) :], order, count, noise)]


def wavy(shape, dtype=float):
    rng = np.random.default_rng(1)
    return np.sin(0.1 * np.sum(np.indices(shape), axis=0)) + 0.1 * dense.random(rng, shape, dtype) + 2


@pytest.mark.parametrize(
    ("size", "order", "count", "depth", "dtype"),
    [(40, 6, 5, None, float), (40, 3, 20, None, complex), (200, 2, 3, 66, float)],
    ids=["one model", "complex, in blocks", "a model for each end"],
)
def test_a_line_matches_the_dense_definition(size, order, count, depth, dtype):
    y = wavy((1, size), dtype)
    got = nn.pad(y, count, order=order, noise=0.05)
    assert dense.error(got, dense_pad(y, order, count, 0.05, depth)) < 1e-11


def test_a_field_is_padded_in_turn_with_its_lines_pooled():
    z = wavy((12, 30))
    tall = dense_pad(z.T, 2, 1).T
    assert dense.error(nn.pad(z, 1, axis=(0, 1), order=2), dense_pad(tall, 2, 1, depth=8)) < 1e-11


KEPT = {
    "line": 3 - 0.2 * T,
    "tone": np.sin(0.4 * T + 1),
    "tone on a slope": np.sin(0.5 * T) + 0.05 * T,
    "two tones on a level": 100 + np.sin(0.3 * T) + np.cos(1.1 * T),
    "alternation": (-1) ** T,
}


@pytest.mark.parametrize("name", KEPT)
def test_trend_and_oscillation_go_on(name):
    truth = KEPT[name].astype(np.float32)
    got = nn.pad(truth[16:-16], 16)
    np.testing.assert_array_equal(got[16:-16], truth[16:-16])
    assert np.abs(got - truth).max() < 0.03 * np.ptp(truth)


def test_a_long_signal_goes_on_as_each_end_does():
    t = np.arange(-16, 2016)
    truth = np.where(t < 1000, np.sin(0.2 * t), 5 + np.sin(0.9 * t))
    assert np.abs(nn.pad(truth[16:-16], 16) - truth).max() < 0.02
    assert dense.error(nn.pad(truth[16:-16], (0, 16)), nn.pad(truth[16:-16], 16)[16:]) < 1e-12


def test_a_volume_of_plane_waves_goes_on_into_its_corners():
    truth = np.cos(np.tensordot([0.5, 0.7, -0.9], np.indices((14, 14, 14)), 1))
    assert np.abs(nn.pad(truth[1:-1, 1:-1, 1:-1], 1, axis=(0, 1, 2), order=2) - truth).max() < 0.02


def test_the_layout_and_the_spelling_of_the_axes_do_not_matter():
    z, noise = wavy((2, 3, 9, 10)), np.array([0.01, 0.1, 1.0])
    pad = functools.partial(nn.pad, order=2, noise=noise)
    first = pad(z, ((0, 0), (0, 0), (1, 2), (3, 0)))
    last = pad(z.transpose(0, 2, 3, 1), ((3, 0), (1, 2)), axis=(2, 1))
    assert first.shape == (2, 3, 12, 13)
    assert dense.error(last.transpose(0, 3, 1, 2), first) < 1e-12
    np.testing.assert_array_equal(pad(z, {-1: (3, 0), 2: (1, 2)}), first)
    assert dense.error(pad(z[1, 2], ((1, 2), (3, 0)), noise=1.0), first[1, 2]) < 1e-12


def test_no_width_and_no_signal():
    np.testing.assert_array_equal(nn.pad(T, 0), T)
    assert nn.pad(np.zeros((0, 3, 8)), 2).shape == (0, 3, 12)
    assert jax.eval_shape(lambda x: nn.pad(x, 1, axis=range(4)), np.ones((3,) * 4)).shape == (5,) * 4


@pytest.mark.parametrize("widths", [(0, 59), (20, 39)])
def test_a_periodic_margin_gives_the_spectral_derivative(widths):
    x = np.linspace(0, 1, 101)
    ring = np.roll(nn.pad(np.sin(31 * x) + 2 * x, widths, noise=0, periodic=True), -widths[0])
    slope = np.fft.irfft(2j * np.pi * np.fft.rfftfreq(160, x[1]) * np.fft.rfft(ring))
    assert dense.error(slope[:101], 31 * np.cos(31 * x) + 2) < 1e-4


def test_a_periodic_field_wraps_along_both_axes():
    x, y = np.ogrid[:30, :26]
    ring = np.asarray(nn.pad(np.sin(0.3 * x + 0.2 * y), (0, 30), axis=(0, 1), order=4, periodic=True))
    for axis, rate in enumerate((0.3, 0.2)):
        assert np.abs(ring - np.roll(ring, 1, axis)).max() < 1.5 * rate


def activations():
    """Eight of each kind, 64 long."""
    t, where = T[:64], np.linspace(-2, 66, 8)[:, None]
    tones = np.sin(where / 70 * t) + np.cos(0.4 * t + where)
    kinds = tones, np.maximum(tones, 0), np.maximum(t - where, 0), np.tanh((t - where) / 3), t > where
    rare = abs(t - where) < 0.5, np.sin(where * t**2 / 9000), 0.1 * where + 0 * t, 0 * (t + where)
    return np.concatenate([*kinds, *rare]).astype(np.float32)


@jax.jit
def value_and_pull(y, noise=0.01):
    """The gradient is for a unit cotangent on the margins."""
    values, pull = jax.vjp(lambda y: nn.pad(y, 16, noise=noise), y)
    cotangent = np.random.default_rng(2).normal(size=values.shape) * (abs(T - 47.5) > 32)
    return values, pull((cotangent / np.linalg.norm(cotangent, axis=1, keepdims=True)).astype(y.dtype))[0]


def test_margins_and_gradients_are_moderate_and_more_noise_calms_them():
    y, largest = activations(), []
    for noise in (0.0, 0.01, 0.1):
        values, gradient = value_and_pull(y, noise)
        assert np.all(np.abs(values).max(1) <= 3 * np.abs(y).max(1))
        largest.append(np.linalg.norm(gradient, axis=1).max())
    assert 500 > largest[0] > largest[1] > largest[2]
    assert largest[1] < 50


@pytest.mark.parametrize("exponent", [-100, -90, 100])
def test_the_units_do_not_matter(exponent):
    y, scale = activations(), 2.0**exponent
    (values, gradient), (scaled, same) = value_and_pull(y, 0.01), value_and_pull(scale * y, 0.01)
    assert dense.error(scaled / scale, values) < 1e-6
    assert np.isfinite(same).all()
    # Further down, the product of the data and the cotangent underflows on its way through the fit.
    assert exponent < -90 or dense.error(same, gradient) < 1e-3


def test_a_constant_stays_constant():
    y = activations()[-16:]
    np.testing.assert_allclose(value_and_pull(activations(), 0.01)[0][-16:], y[:, :1] + 0 * T, rtol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_finite_stays_in_its_signal_and_out_of_a_shared_gradient(bad):
    y = activations()
    spoilt = y.copy()
    spoilt[0, 30] = bad
    for got, want in zip(value_and_pull(spoilt, 0.01), value_and_pull(y, 0.01), strict=True):
        np.testing.assert_array_equal(got[1:], want[1:])
    assert np.isnan(value_and_pull(spoilt, 0.01)[0][0, -16:]).all()
    assert by_noise(0.01, spoilt) == by_noise(0.01, y) != 0


@jax.jit
@jax.grad
def by_noise(noise, y):
    return jnp.sum(nn.pad(y, 16, noise=noise)[1:] ** 2)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_a_length_under_the_order(size):
    y = np.stack([np.zeros(size), np.full(size, 0.3), wavy((size,)), T[:size]]).astype(np.float32)
    total = jax.value_and_grad(lambda y: (jnp.sum(values := nn.pad(y, 7)), values), has_aux=True)
    (_, values), gradient = jax.jit(total)(y)
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(values[:2], np.repeat(y[:2, :1], size + 14, 1), rtol=1e-6)
    if size != 2:
        np.testing.assert_allclose(values[3], np.arange(-7, size + 7) * (size > 1), atol=0.02)


@pytest.mark.parametrize("dtype", [jnp.bfloat16, jnp.float16])
def test_half_precision_is_summed_in_single_and_comes_back(dtype):
    # The squares of these overflow float16.
    y = (1000 * activations()[:8] / 2).astype(dtype)
    values, gradient = value_and_pull(y)
    assert values.dtype == gradient.dtype == dtype
    assert np.isfinite(gradient.astype(np.float32)).all()
    np.testing.assert_array_equal(values, nn.pad(y.astype(np.float32), 16).astype(dtype))


@pytest.mark.parametrize(
    ("given", "returned"), [(np.float32, np.float32), (np.complex64, np.complex64), (int, float)]
)
def test_the_data_set_the_dtype_even_under_strict_promotion(given, returned):
    def padded(x):
        return nn.pad(x, 2, axis=(0, 1), noise=np.float64(0.1) * np.ones(()), periodic=True)

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        assert jax.eval_shape(padded, np.ones((8, 8), given)).dtype == returned


@pytest.mark.parametrize(
    ("message", "width", "settings"),
    [
        ("pad_width must be at least 0", -1, {}),
        ("pad_width must be an integer", 1.5, {}),
        (r"pad_width \(1, 2, 3\) does not fit", (1, 2, 3), {}),
        ("pad_width .* widens an axis that is not extended", ((1, 1), (1, 1)), {"axis": 1}),
        ("axis=2 is out of range", 1, {"axis": 2}),
        ("axis must be one or more integers", 1, {"axis": 1.0}),
        ("names one axis twice", 1, {"axis": (1, -1)}),
        ("order must be at least 1", 1, {"order": 0}),
        ("order must be an integer", 1, {"order": (2, 2)}),
        ("noise must be finite and at least 0", 1, {"noise": -0.1}),
        ("noise must be finite and at least 0", 1, {"noise": np.nan}),
        ("noise must be real", 1, {"noise": 1j}),
        (r"noise of shape \(8,\) does not fit the batch \(3,\)", 1, {"noise": np.ones(8)}),
        (r"noise of shape \(1, 3\) does not fit", 1, {"noise": np.ones((1, 3))}),
        ("periodic must be True or False", 1, {"periodic": "yes"}),
    ],
)
def test_a_wrong_argument_is_named(message, width, settings):
    with pytest.raises((ValueError, TypeError), match=message):
        nn.pad(np.ones((3, 8)), width, **settings)


@pytest.mark.parametrize("name", ["pad_width", "axis", "order", "periodic"])
def test_a_traced_setting_is_named(name):
    with pytest.raises(TypeError, match=f"{name} .*static"):
        jax.jit(lambda value: nn.pad(np.ones((3, 8)), **{"pad_width": 1, name: value}))(1)


def test_an_order_is_capped_by_the_length_or_else_refused_before_it_is_allocated():
    def padded(size):
        return jax.eval_shape(lambda x: nn.pad(x, 1, order=10**5), jax.ShapeDtypeStruct((size,), np.float32))

    assert padded(64).shape == (66,)
    with pytest.raises(ValueError, match=r"Too large.*Lower the order"):
        padded(10**6)
