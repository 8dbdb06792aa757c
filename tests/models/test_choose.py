"""`fit` with no order. A choice is judged by the extension that it gives, against the noise-free function."""

import dense
import jax
import numpy as np
import pytest
import scipy.optimize
from scipy import special

import jaxext
from jaxext import Linear, Rational, fit

SIZE = 120
T = np.arange(SIZE + 40.0)
X = T / SIZE
TONES = np.sin(0.15 * T) + 0.5 * np.cos(0.7 * T)
BESSEL = special.j0(5 + 20 * X)


def observed(clean, noise=0.0, size=SIZE):
    y = clean[..., :size]
    return y + noise * dense.random(np.random.default_rng(0), y.shape, y.dtype)


def error(y, clean, model, **options):
    """The largest, on the data and past them. The solve is dense, so it compiles nothing."""
    stored = model.arrays()
    u = (
        None
        if model.q is None
        else np.asarray(model.variation(model.start + model.step * np.arange(len(clean))))
    )
    widths = ((0, len(clean) - len(y)),)
    mu = (10 / model.stride) ** 4
    values = dense.smooth(y, widths, stored["p"], model.stride, mu, q=stored.get("q"), u=u, **options)
    return np.abs(values - clean).max()


@pytest.mark.parametrize(
    ("clean", "order"),
    [
        (np.sin(0.3 * T), 2),
        (np.sin(3 * T), 2),
        (3 + X, 2),
        (np.exp(2 * X), 1),
        (1000 + np.sin(0.1 * T), 3),
        (TONES, 4),
        (X + np.sin(2 * T), 4),
        (np.exp(-T / 90) * (TONES + np.sin(1.6 * T) + np.sin(0.4 * T)), 8),
    ],
    ids=["tone", "fast tone", "line", "growth", "offset", "two tones", "fast tone on a line", "four tones"],
)
def test_a_sum_of_exponentials_gets_its_own_order(clean, order):
    for noise, tolerance in ((0, 0.003), (0.02, 0.08)):
        y = observed(clean, noise)
        model = fit(y)
        assert (model.order, model.variation) == (order, None)
        assert error(y, clean, model) < tolerance


def test_the_coefficients_are_those_of_least_misfit():
    y = observed(np.sin(1.2 * T) + 0.98**T * np.cos(2.1 * T), 0.1)
    y[50:55], weights = np.nan, np.random.default_rng(1).uniform(0.5, 2, SIZE)
    root = np.sqrt(weights * ~np.isnan(y))

    def residuals(p):
        basis = root[:, None] * dense.solutions(dense.line_constraints(p, 1, SIZE))
        return basis @ np.linalg.lstsq(basis, root * np.nan_to_num(y))[0] - root * np.nan_to_num(y)

    true = dense.from_roots(np.exp([1.2j, -1.2j, 2.1j - 0.02, -2.1j - 0.02])).real
    model = fit(y, weights=weights)
    assert (model.order, model.stride) == (4, 1)
    assert dense.error(model.p, scipy.optimize.least_squares(residuals, true, xtol=1e-12).x) < 1e-4


@pytest.mark.parametrize(
    "clean",
    [BESSEL, np.sqrt(0.2 + X), 5 + special.sici(3 + 18 * X)[0], np.cos(30 * np.sqrt(X + 0.5))],
    ids=["Bessel", "root", "sine integral", "falling tone"],
)
def test_other_smooth_functions_get_varying_coefficients(clean):
    y = observed(clean, 0.002 * clean.std())
    model = fit(y)
    assert model.variation == Linear()
    assert error(y, clean, model) < 0.05 * clean.std()


@pytest.mark.parametrize(("start", "step"), [(2000.0, 1 / 12), (1.7e9, 60.0), (5.0, -0.01)])
def test_the_coordinates_change_no_extension(start, step):
    y = observed(BESSEL, 0.001)
    assert error(y, BESSEL, fit(y, start=start, step=step)) == pytest.approx(
        error(y, BESSEL, fit(y)), rel=1e-3
    )


@pytest.mark.parametrize("level", [0.0, 7.0])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_noise_and_constants_get_the_constant_model(level, noise):
    model = fit(observed(level + 0 * T, noise))
    assert (model.p.tolist(), model.stride, model.variation) == ([1.0], 1, None)


def test_four_samples_tell_a_line_from_noise():
    assert fit([1.0, 2.0, 3.0, 4.0]).p.tolist() == pytest.approx([-1, 2])
    assert fit([1.0, 1.3, 0.8, 1.1]).p.tolist() == [1.0]


@pytest.mark.parametrize(
    "missing",
    [
        np.random.default_rng(2).random(SIZE) < 0.4,
        abs(T[:SIZE] - 60) < 15,
        abs(T[:SIZE] - 60) > 45,
        T[:SIZE] % 4 == 0,
    ],
    ids=["scattered", "hole", "ends", "no complete stencil"],
)
def test_gaps(missing):
    y = np.where(missing, np.nan, observed(TONES, 0.01))
    assert error(y, TONES, fit(y)) < 0.05


@pytest.mark.parametrize(
    "weights",
    [np.where(T[:SIZE] % 7 == 3, 1e-6, 1.0), np.geomspace(1e-5, 1, SIZE)],
    ids=["outliers", "falling noise"],
)
def test_weights_discount_bad_samples(weights):
    y = observed(TONES) + observed(0 * T, 0.005) / np.sqrt(weights)
    assert error(y, TONES, fit(y, weights=weights), weights=weights) < 0.05


def test_random_walks_are_not_continued_wildly_at_either_end():
    def swing(y):
        model = fit(y)
        u = None if model.q is None else np.arange(-12, SIZE + 60)
        values = dense.smooth(y, ((12, 60),), model.p, model.stride, (10 / model.stride) ** 4, q=model.q, u=u)
        return np.abs(values - y.mean()).max() / np.abs(y - y.mean()).max()

    swings = np.sort([swing(y) for y in np.random.default_rng(3).normal(size=(100, SIZE)).cumsum(axis=1)])
    assert swings[94] < 3
    assert swings[-1] < 12


@pytest.mark.parametrize(
    ("clean", "order", "variation"),
    [
        (np.exp(0.3j * T) + 0.5 * np.exp((-0.01 - 1j) * T), 2, None),
        (np.exp(15j * X + 3j * X**2), 1, Linear()),
    ],
    ids=["tones", "chirp"],
)
def test_complex_data(clean, order, variation):
    y = observed(clean, 0.005)
    model = fit(y)
    assert (model.order, model.variation) == (order, variation)
    assert error(y, clean, model) < 0.05


def test_a_mixed_batch_shares_one_structure_that_serves_each_signal_at_both_ends():
    t = np.arange(-30.0, SIZE + 30)
    clean = np.stack([np.sin(0.15 * t) + np.cos(0.7 * t), np.sin(0.4 * t), 0 * t, 2 + 0 * t, t, t])
    y = observed(clean[:, 30:], 0.01)
    y[4], y[5, 1:] = np.nan, np.nan
    with pytest.warns(RuntimeWarning, match=r"(?s)at \[4\]: no sample.*at \[5\]: the gaps"):
        model = fit(y.T, axis=0)
    assert model.p.shape == (6, 4)
    assert np.isnan(model.p[4:]).all()
    values = jaxext.extend(y[:4], 30, jaxext.Model1D(model.p[:4], model.stride)).values
    np.testing.assert_allclose(values, clean[:4], atol=0.02)


@pytest.mark.parametrize("count", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_pooling_finds_one_model(count):
    phases = np.random.default_rng(4).uniform(0, 6, (count, 1))
    model = fit(observed(np.sin(0.4 * T + phases), 0.5), pooled=True)
    assert model.p.shape == (2,)
    # Four times the Cramer-Rao bound.
    assert abs(2 * np.pi * model.frequencies().max() - 0.4) < 4 * 0.5 * np.sqrt(24 / SIZE**3 / count)


def test_a_given_stride_is_kept():
    y = observed(BESSEL, 0.002)
    model = fit(y, stride=7)
    assert (model.stride, model.variation) == (7, Linear())
    assert error(y, BESSEL, model) < 0.01


def test_a_given_variation_is_kept_and_its_pole_reported():
    clean = special.j0(10 + 0.5 * T)
    y = observed(clean, 0.001)
    model = fit(y, variation=Rational(20.0))
    assert model.variation == Rational(20.0)
    assert error(y, clean, model) < 0.005
    with pytest.warns(RuntimeWarning, match="pole"):
        assert np.isnan(fit(y, variation=Rational(-20.5)).p).all()


@pytest.mark.usefixtures("single_precision")
def test_single_precision():
    clean = 100 + X + np.sin(0.05 * T)
    y = observed(clean).astype(np.float32)
    model = fit(y)
    assert model.p.dtype == np.float32
    assert error(y.astype(float), clean, model) < 0.005
    # Such coordinates could not carry a variation.
    assert fit(observed(BESSEL).astype(np.float32), start=1.7e9, step=60.0).variation is None


@pytest.mark.slow
def test_a_sharded_batch_gets_the_same_model():
    y = observed(np.sin(0.2 * T + np.arange(8)[:, None]), 0.1)
    for kind in (jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit):
        sharding = jax.NamedSharding(jax.make_mesh((4,), ("signals",), (kind,)), jax.P("signals"))
        for pooled in (False, True):
            got = fit(jax.device_put(y, sharding), pooled=pooled)
            np.testing.assert_allclose(got.p, fit(y, pooled=pooled).p, atol=1e-9)


@pytest.mark.slow
def test_the_program_of_an_accelerator_chooses_alike(request):
    y = observed(np.stack([BESSEL, -BESSEL]), 0.002)
    y[0, 40:44] = np.nan
    expected = fit(y)
    request.getfixturevalue("as_on_an_accelerator")
    assert dense.error(fit(y).q, expected.q) < 1e-6


LONG = np.arange(22_000.0)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(
    ("clean", "noise", "tolerance"),
    [
        (special.j0(4 + LONG / 800), 0.01, 0.005),
        (np.sin(0.1 * LONG) + 0.5 * np.sin(0.27 * LONG) + 1, 0.3, 0.1),
        (np.exp(-LONG / 300) * np.sin(0.4 * LONG), 0.01, 0.01),
        (np.sin(2 * LONG) + LONG / 20_000, 0.1, 0.02),
        (special.j0(4 + LONG / 800) + 0.005 * np.sin(0.5 * LONG), 0.001, 0.01),
    ],
    ids=["slow", "tones", "ring-down", "fast tone on a trend", "faint ripple"],
)
def test_a_long_record_is_followed_from_end_to_end(clean, noise, tolerance):
    y = observed(clean, noise, 20_000)
    y[7000:7010] = np.nan
    assert np.abs(jaxext.extend(y, (0, 2000), fit(y)).values - clean).max() < tolerance


def test_printing_shows_the_structure():
    assert str(fit(observed(BESSEL, 0.002))).startswith(
        "Model1D(order=2, stride=3, variation=Linear(), start="
    )
    assert repr(jaxext.Model2D(np.ones((2, 3)), 4)).startswith("Model2D(order=(2, 3), stride=4, start=")
    placeholders = repr(jax.tree.map(lambda _: object(), jaxext.Model1D([1.0])))
    assert "p=None" not in placeholders
    assert placeholders.startswith("Model1D(stride=1, variation=None")
