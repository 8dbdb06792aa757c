"""`pad` on kinds of record that the modes serve. Each kind is drawn anew several times."""

import dense
import numpy as np
import pytest
import scipy.optimize
import scipy.signal
import scipy.special

import jaxext

SIZE, DRAWS = 200, 8
T = np.arange(3 * SIZE)


@pytest.fixture(autouse=True)
def _optimise_the_shared_program(request):
    """Each slow test has a program of its own, which it runs too seldom for that to pay."""
    if not request.node.get_closest_marker("slow"):
        request.getfixturevalue("optimised")


def between(rng, low, high):
    return rng.uniform(low, high, (DRAWS, 1))


def ahead(y, count):
    """All widths share one program."""
    return np.asarray(jaxext.pad(y, (0, 2 * SIZE)))[:, y.shape[1] :][:, :count]


def rms(misses):
    return np.sqrt(np.mean(misses**2, axis=-1))


def fitted(function, y, starts, t):
    """By least squares that is told the formula, and starts at the truth."""
    fits = (
        scipy.optimize.curve_fit(function, T[:SIZE], one, start, nan_policy="omit")[0]
        for one, start in zip(y, starts, strict=True)
    )
    return np.array([function(t, *fit) for fit in fits])


def assert_near_a_curve_fit(function, truths, noise, count, factor):
    clean = function(T[: SIZE + count], *truths)
    y = clean[:, :SIZE] + noise
    ours, ideal = ahead(y, count), fitted(function, y, np.hstack(truths), T[SIZE : SIZE + count])
    errors, least = rms(ours - clean[:, SIZE:]), rms(ideal - clean[:, SIZE:])
    assert np.median(errors) < factor * np.median(least)
    assert errors.max() < 2 * factor * least.max()


def test_a_noisy_approach_to_a_level():
    def approach(t, level, step, time, ripple, turn, phase):
        return level - step * np.exp(-t / time) + ripple * np.sin(turn * t + phase)

    rng = np.random.default_rng(0)
    ranges = (-50, 100), (30, 80), (50, 120), (0.2, 0.4), (0.4, 2), (0, 6)
    truths = [between(rng, *pair) for pair in ranges]
    assert_near_a_curve_fit(approach, truths, rng.normal(0, 0.2, (DRAWS, SIZE)), 400, factor=2)


def test_an_s_curve_past_its_middle():
    def s_curve(t, level, height, middle, width):
        return level + height * scipy.special.expit((t - middle) / width)

    rng = np.random.default_rng(1)
    truths = between(rng, -5, 5), between(rng, 1, 3), between(rng, 110, 170), between(rng, 12, 30)
    assert_near_a_curve_fit(s_curve, truths, rng.normal(0, 0.01, (DRAWS, SIZE)), 200, factor=2)


S_CURVES = {
    "Gompertz's": lambda z: np.exp(-np.exp(-z)),
    "the normal": scipy.special.ndtr,
    "Cauchy's": lambda z: np.arctan(2 * z) / np.pi,
}


@pytest.mark.parametrize("name", S_CURVES)
def test_s_curves_of_other_shapes_level_off(name):
    """Each rises by 1. The median draw counts, since a slow wave fits some of them as well."""
    rng = np.random.default_rng(8)
    clean = S_CURVES[name]((T[:400] - between(rng, 110, 150)) / between(rng, 15, 25))
    got = ahead(clean[:, :SIZE] + rng.normal(0, 0.01, (DRAWS, SIZE)), 200)
    assert np.median(rms(got - clean[:, SIZE:])) < 0.04


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-3), (0.01, 0.1), (0.05, 0.2)])
def test_percentage_growth_after_a_long_flat_start(noise, tolerance):
    rng = np.random.default_rng(2)
    clean = 100 * between(rng, 1.02, 1.05) ** np.maximum(T[:230] - between(rng, 120, 160), 0)
    y = clean[:, :SIZE] * (1 + noise * rng.standard_normal((DRAWS, SIZE)))
    assert np.abs(ahead(y, 30) / clean[:, SIZE:] - 1).max() < tolerance


def test_growth_under_percentage_noise_is_fitted_as_in_logarithms():
    rng = np.random.default_rng(9)
    logs = between(rng, 0.015, 0.025) * T[:240]
    y = np.exp(logs[:, :SIZE] + rng.normal(0, 0.05, (DRAWS, SIZE)))
    ideal = np.polynomial.polynomial.polyval(T[SIZE:240], np.polyfit(T[:SIZE], np.log(y.T), 1)[::-1])
    errors, least = (rms(guess - logs[:, SIZE:]) for guess in (np.log(ahead(y, 40)), ideal))
    assert np.median(errors) < 2.5 * np.median(least)


def test_a_noisy_parabola_under_a_tone():
    def bowl(t, level, curvature, middle, height, turn, phase):
        return level + curvature * ((t - middle) / 100) ** 2 + height * np.sin(turn * t + phase)

    rng = np.random.default_rng(10)
    ranges = (-5, 5), (1, 3), (0, 150), (0.2, 0.5), (0.1, 1), (0, 6)
    truths = [between(rng, *pair) for pair in ranges]
    assert_near_a_curve_fit(bowl, truths, rng.normal(0, 0.02, (DRAWS, SIZE)), 100, factor=1.5)


def tones(t, *numbers):
    """Each has a rate, a turn, and a sine and a cosine at sample 0."""
    rates, turns, sines, cosines = np.reshape(numbers, (4, -1, *np.shape(numbers[0])))
    waves = zip(rates, turns, sines, cosines, strict=True)
    return sum(np.exp(a * t) * (s * np.sin(w * t) + c * np.cos(w * t)) for a, w, s, c in waves)


def test_noisy_quickly_damped_tones_continue_backward():
    rng = np.random.default_rng(11)
    ranges = [(-0.3, -0.1)] * 2 + [(0.3, 1), (1.5, 2.5)] + [(0.5, 1)] * 4
    truths = [between(rng, *pair) for pair in ranges]
    y, lost = tones(T[:SIZE], *truths) + rng.normal(0, 1e-3, (DRAWS, SIZE)), np.arange(-6, 0)
    guesses = (
        np.asarray(jaxext.pad(y, (2 * SIZE, 0)))[:, 2 * SIZE + lost],
        fitted(tones, y, np.hstack(truths), lost),
    )
    errors, least = (rms(guess - tones(lost, *truths)) for guess in guesses)
    assert np.median(errors) < 2 * np.median(least)
    assert errors.max() < 4 * least.max()


@pytest.mark.slow
def test_complex_damped_tones_regain_their_first_samples():
    rng = np.random.default_rng(12)
    turns = np.array([-2.5, -0.8, 0.5, 1.9]) + rng.uniform(0, 0.4, (DRAWS, 1, 4))
    clean = np.sum(np.exp(T[:SIZE, None] * (1j * turns - rng.uniform(0.05, 0.25, turns.shape))), axis=-1)
    y = clean + 1e-3 * dense.random(rng, clean.shape, complex)
    y[:, :5] = np.nan
    assert np.abs(np.asarray(jaxext.pad(y, 0)) - clean)[:, :5].max() < 0.05


def test_several_like_tones_do_not_hide_each_other():
    rng = np.random.default_rng(13)
    ranges = [(-0.005, 0)] * 6 + [(w, w + 0.2) for w in 0.2 + 0.45 * np.arange(6)] + [(0.6, 0.8)] * 12
    truths = [between(rng, *pair) for pair in ranges]
    assert_near_a_curve_fit(tones, truths, rng.normal(0, 0.1, (DRAWS, SIZE)), 60, factor=1.5)


def test_noisy_growing_and_decaying_tones():
    def about_the_middle(t, *numbers):
        return tones(t - 100, *numbers)

    rng = np.random.default_rng(3)
    ranges = [(0.005, 0.015), (-0.01, 0), (0.1, 0.7), (0.8, 1.5), *[(0.5, 1)] * 4]
    truths = [between(rng, *pair) for pair in ranges]
    assert_near_a_curve_fit(about_the_middle, truths, rng.normal(0, 0.2, (DRAWS, SIZE)), 60, factor=1.5)


@pytest.mark.slow
def test_a_gap_in_a_noisy_growing_tone():
    def tone(t, rate, turn, phase, height):
        return height * np.exp(rate * (t - 100)) * np.sin(turn * t + phase)

    rng = np.random.default_rng(4)
    truths = between(rng, 0.005, 0.02), between(rng, 0.1, 1.5), between(rng, 0, 6), between(rng, 1, 2)
    clean = tone(T[:SIZE], *truths)
    y = clean + rng.normal(0, 0.3, clean.shape)
    y[:, 90:160] = np.nan
    fills = np.asarray(jaxext.pad(y, 0)), fitted(tone, y, np.hstack(truths), T[:SIZE])
    errors, least = (rms((fill - clean)[:, 90:160]) for fill in fills)
    assert np.median(errors) < 1.5 * np.median(least)


def test_the_papers_functions_with_nothing_set():
    """Returning zeros would score 1."""
    x = 7 * np.arange(2 * SIZE) / SIZE
    for function, clean_bound, noisy_bound in [(dense.f1, 0.07, 0.9), (dense.f2, 0.45, 0.8)]:
        seen, truth = np.split(function(x), 2)
        y = np.vstack([seen, dense.noisy(np.tile(seen, (DRAWS - 1, 1)))])
        errors = rms(ahead(y, SIZE) - truth) / rms(truth)
        assert errors[0] < clean_bound
        assert np.median(errors[1:]) < noisy_bound


def test_a_noisy_chirp_is_followed_and_does_not_explode():
    rng, x = np.random.default_rng(5), T / SIZE
    clean = np.sin(between(rng, 10, 40) * x + between(rng, 5, 25) * x**2 + between(rng, 0, 6))
    got = ahead(clean[:, :SIZE] + rng.normal(0, 0.02, (DRAWS, SIZE)), 2 * SIZE)
    assert rms((got - clean[:, SIZE:])[:, :50]).max() < 0.1
    assert np.abs(got).max() < 2


def test_chance_tones_in_coloured_noise_are_not_continued():
    """The best forecast of such a record soon falls to zero."""
    white = np.random.default_rng(6).standard_normal((DRAWS, 3 * SIZE))
    y = scipy.signal.lfilter([1], [1, -1.6 * np.cos(0.5), 0.64], white)[:, -SIZE:]
    assert np.median(rms(ahead(y, 200)[:, 50:]) / rms(y)) < 0.25


@pytest.mark.parametrize(
    ("dtype", "tolerance"), [(np.float64, 1e-6), pytest.param(np.float32, 1e-2, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("size", [3, 4, 5, 6, 8, 11])
def test_a_clean_ramp_of_a_handful_of_samples(size, dtype, tolerance):
    rng = np.random.default_rng(7)
    ramps = between(rng, -9, 9) + between(rng, -3, 3) * np.arange(-4, size + 4)
    got = np.asarray(jaxext.pad(ramps[:, 4:-4].astype(dtype), (2 * SIZE, 4)))[:, 2 * SIZE - 4 :]
    assert np.max(np.abs(got - ramps) / np.ptp(ramps, axis=1, keepdims=True)) < tolerance
