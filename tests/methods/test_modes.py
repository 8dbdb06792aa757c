"""`modes`, against the generating values and SciPy's least squares. Cases share a shape where they can."""

import pickle

import dense
import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.optimize
import scipy.signal

import jaxext

slow = pytest.mark.slow
SIZE, START, STEP = 128, 3.0, 0.01
TIME = STEP * np.arange(SIZE)
FIELDS, LINE = ("frequency", "growth_rate", "amplitude", "phase"), ("level", "slope")
# A row of the fields for each mode, strongest first; then the level and the slope.
RINGING = np.array([[7.0, -1.0, 3.0, 0.5], [21.0, 0.4, 0.8, -2.0], [33.0, -2.5, 1.0, 3.0]]), (5.0, -0.7)


def curve(table, line, t=TIME, part=np.real):
    frequency, rate, amplitude, phase = np.reshape(table, (-1, 4)).T[..., None]
    waves = amplitude * np.exp(rate * t + 1j * (2 * np.pi * frequency * t + phase))
    return line[0] + line[1] * t + part(waves.sum(0))


def measured(y):
    return jaxext.modes(y, start=START, step=STEP)


def table_of(found, count):
    return np.stack([getattr(found, name)[..., :count] for name in FIELDS], axis=-1)


def numbers_of(found, count):
    return np.append(table_of(found, count), [getattr(found, name) for name in LINE])


def noisy(clean, size, seed=0):
    return clean + size * dense.random(np.random.default_rng(seed), np.shape(clean))


def with_gaps(y):
    missing = np.random.default_rng(1).random(SIZE) < 0.2
    missing[:5] = missing[50:70] = missing[-3:] = True
    return np.where(missing, np.nan, y)


@pytest.mark.parametrize("gapped", [np.asarray, with_gaps])
def test_clean_modes_are_found_to_rounding_and_can_be_evaluated_anywhere(gapped):
    found, t = measured(gapped(curve(*RINGING))), np.linspace(-0.5, 2, 14).reshape(2, 7)
    assert (found.count, found.ok) == (3, True)
    np.testing.assert_allclose(numbers_of(found, 3), np.append(*RINGING), atol=1e-8)
    assert np.isnan([table_of(found, 8)[3:], table_of(found.errors, 8)[3:]]).all()
    np.testing.assert_allclose(found.at(START + t).ravel(), curve(*RINGING, t.ravel()), atol=1e-7)


@pytest.mark.parametrize("gapped", [np.asarray, with_gaps])
def test_noisy_modes_and_their_errors_are_those_of_least_squares(gapped):
    y = gapped(noisy(curve(*RINGING), 0.02))
    found, seen = measured(y), ~np.isnan(y)
    best, covariance = scipy.optimize.curve_fit(
        lambda t, *numbers: curve(numbers[:-2], numbers[-2:], t), TIME[seen], y[seen], np.append(*RINGING)
    )
    errors = np.sqrt(np.diag(covariance))
    assert found.count == 3
    assert np.abs((numbers_of(found, 3) - best) / errors).max() < 0.1  # the priors pull a little
    np.testing.assert_allclose(numbers_of(found.errors, 3), errors, rtol=0.01)
    assert found.noise == pytest.approx(np.sqrt(np.nanmean((y - found.at(START + TIME)) ** 2)))


def test_the_stated_errors_are_the_scatter_of_repeated_measurements():
    founds = [measured(noisy(curve(*RINGING), 0.1, seed)) for seed in range(100)]
    assert sum(found.count != 3 for found in founds) <= 2
    misses = np.array([numbers_of(found, 3) - np.append(*RINGING) for found in founds])
    misses[:, 11] = np.angle(np.exp(1j * misses[:, 11]))  # this phase lies near pi
    scaled = misses / [numbers_of(found.errors, 3) for found in founds]
    np.testing.assert_allclose(np.sqrt(np.mean(scaled**2, axis=0)), 1, atol=0.25)
    assert np.std([found.noise for found in founds]) == pytest.approx(founds[0].errors.noise, rel=0.25)


KINDS = {
    "growth and decay that do not oscillate": [[0, 2.0, 0.5, 0], [0, -9.0, 3.0, np.pi]],
    "the fastest tone": [[50.0, -1.0, 2.0, 0]],
    "tones closer than a periodogram resolves": [[10.0, 0, 2.0, 0.3], [10.4, 0, 1.0, 1.0]],
    "a tone that dies in a few samples": [[5.0, 0, 1.0, 0], [20.0, -40.0, 3.0, 1.0]],
    "a faint tone beside a loud one": [[5.0, 0, 1.0, 0], [30.0, 0, 1e-3, 1.0]],
    "growth by many orders": [[12.0, 12.0, 1e-6, 1.0]],
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_mode(kind):
    table = np.array(KINDS[kind])
    found = measured(noisy(curve(table, (1.0, 0.0)), 1e-6))
    assert found.count == len(table)
    misses = np.abs(table_of(found, len(table)) - table)
    assert (misses <= 5 * table_of(found.errors, len(table)) + 1e-12).all()
    assert misses.max() < 0.01


def test_many_like_tones_do_not_hide_each_other():
    rng = np.random.default_rng(2)
    for _ in range(5):
        hertz = 3 + 5.7 * np.arange(8) + rng.uniform(0, 3, 8)
        found = measured(
            noisy(curve(np.c_[hertz, -rng.random(8), np.ones(8), rng.uniform(0, 6, 8)], (0, 0)), 0.05)
        )
        np.testing.assert_allclose(np.sort(found.frequency), hertz, atol=0.05)


def test_a_gap_over_half_of_the_record_seldom_splits_a_tone():
    rng, wrong = np.random.default_rng(3), 0
    for seed in range(40):
        table = np.c_[rng.uniform([2, 16], [14, 30]), [-1, 0], [1, 1], rng.uniform(0, 6, 2)]
        y = noisy(curve(table, (0, 0)), 0.05, seed)
        y[30:99] = np.nan
        wrong += measured(y).count != 2
    assert wrong <= 4


@pytest.mark.parametrize("line", [(0, 0), (0.7, 0), (2, -3)])
def test_a_line_has_no_modes(line):
    found = measured(curve([], line))
    assert (found.count, found.ok) == (0, True)
    np.testing.assert_allclose([found.level, found.slope, found.noise], [*line, 0], atol=1e-9)


def test_white_noise_has_no_modes():
    assert sum(measured(noisy(np.zeros(SIZE), 1, seed)).count > 0 for seed in range(100)) <= 2


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_units_do_not_matter(scale):
    y = noisy(curve(*RINGING), 0.1)
    found, scaled = measured(y), measured(scale * y)
    for these, those in [(scaled, found), (scaled.errors, found.errors)]:
        np.testing.assert_allclose(table_of(these, 3) / [1, 1, scale, 1], table_of(those, 3), rtol=1e-6)


@pytest.mark.parametrize("stride", [1, 3])
def test_the_model_has_the_modes_roots_and_extends_the_data(stride):
    y, (frequency, rate) = curve(*RINGING), RINGING[0].T[:2]
    model = measured(y).model(stride)
    roots = np.exp(stride * STEP * (rate + 2j * np.pi * frequency))
    np.testing.assert_allclose(model.p, dense.from_roots([1, 1, *roots, *roots.conj()]), atol=1e-7)
    extended = jaxext.extend(y, (0, 32), model, jaxext.Smooth(1e9))
    assert dense.error(extended.values, curve(*RINGING, extended.x - START)) < 1e-5


def test_the_table_lists_the_modes_and_says_what_they_leave():
    lines = str(measured(noisy(curve(*RINGING), 0.02))).splitlines()
    assert lines[0] == "3 modes, strongest first"
    assert lines[1].split() == list(FIELDS)
    printed = np.array([line.split()[::3] for line in lines[2:5]], float)
    np.testing.assert_allclose(printed, RINGING[0], atol=0.1)
    assert len(lines) == 6

    white = noisy(np.zeros(SIZE), 1)
    assert "unexplained" in str(measured(np.sin(60 * TIME) + white))
    assert "not white" not in str(measured(np.sin(60 * TIME) + white))
    assert "not white" in str(measured(scipy.signal.lfilter([1, -2, 1], 1, white)))


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (np.full(SIZE, np.nan), "no sample is observed"),
        (np.where(TIME < 0.035, TIME, np.nan), "too few samples"),
        (np.where(TIME > 0, TIME, np.inf), "infinite"),
    ],
)
def test_a_signal_that_cannot_be_fitted_names_the_cause(y, cause):
    with pytest.warns(RuntimeWarning, match=cause):
        found = measured(y)
    assert (found.count, found.ok) == (0, False)
    assert np.isnan([found.level, found.noise, found.at(1.0), *found.frequency, *found.model().p]).all()
    assert cause in str(found)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (TIME[:4], {}, "Too few samples"),
        (TIME, {"most": 0}, "most"),
        (TIME, {"most": 1000}, "Lower `most`"),
        (TIME, {"step": 0}, "step"),
        (TIME, {"axis": 1}, "axis"),
    ],
)
def test_bad_settings_are_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        jaxext.modes(y, **options)


def test_a_result_can_be_pickled():
    found = measured(curve(*RINGING))
    assert pickle.loads(pickle.dumps(found)).at(4.5) == found.at(4.5)


def test_the_plot_shows_the_fit_its_parts_and_the_rest():
    clean = curve(*RINGING)
    y = noisy(clean, 1e-4)
    whole, parts, rest = jaxext.plot.modes(y, measured(y))
    plt.close(whole.figure)
    np.testing.assert_allclose(whole.lines[1].get_xydata(), np.c_[START + TIME, clean], atol=1e-3)
    expected = [curve([], RINGING[1]), *(curve(row, (0, 0)) for row in RINGING[0])]
    np.testing.assert_allclose(
        [line.get_ydata() for line in (whole.lines[2], *parts.lines)], expected, atol=1e-3
    )
    np.testing.assert_allclose(rest.lines[0].get_ydata(), y - whole.lines[1].get_ydata())
    with pytest.raises(ValueError, match="Pass one signal"):
        jaxext.plot.modes(np.stack([y, y]), measured(y))


@slow
def test_complex_modes_have_signed_frequencies():
    table, line = RINGING[0] * [[1, 1, 1, 1], [-1, 1, 1, 1], [1, 1, 1, 1]], (2 - 1j, 0.5j)
    clean = curve(table, line, part=np.asarray)
    found = measured(with_gaps(clean))
    assert found.count == 3
    np.testing.assert_allclose(numbers_of(found, 3), np.append(table, line), atol=1e-8)
    assert dense.error(found.at(START + TIME), clean) < 1e-8
    assert found.model().order == 5


@slow
def test_a_batch_in_single_precision_gives_each_signal_its_own_answer():
    y = np.float32([noisy(curve(RINGING[0][:count], RINGING[1]), 0.05, count) for count in (0, 1, 2, 3, 3)])
    y[3], y[4] = with_gaps(y[3]), np.nan
    call = jax.jit(lambda y: jaxext.modes(y.T, axis=0, most=2, step=STEP))
    with jax.enable_x64(False):
        batch, mapped = call(y), jax.vmap(call)(y)
    assert batch.count.tolist() == mapped.count.tolist() == [0, 1, 2, 2, 0]
    assert batch.ok.tolist() == [True] * 4 + [False]
    np.testing.assert_allclose(table_of(batch, 2), table_of(mapped, 2), atol=1e-3)
    assert np.all(np.abs(table_of(batch, 2)[2] - RINGING[0][:2]) < 4 * table_of(batch.errors, 2)[2])
    assert "Signal [3]: 2 modes" in str(batch)


@slow
@pytest.mark.parametrize("part", [np.real, np.asarray])
def test_derivatives_of_the_values_and_of_their_errors(part):
    y = noisy(curve(RINGING[0][:2], RINGING[1], TIME[:48], part), 0.05)
    y[[0, 11, 12]] = np.nan

    def everything(y):
        found = jaxext.modes(y, most=3, step=STEP)
        names = (*FIELDS, *LINE, "noise")
        fields = [jnp.ravel(getattr(each, name))[:2] for each in (found, found.errors) for name in names]
        return jnp.concatenate([*fields, found.at(np.array([-0.1, 0.6])), found.model().p])

    dense.check_derivatives(everything, [y], second=part is np.real)


@slow
def test_degenerate_and_failed_signals_leave_a_gradient_finite():
    tone = np.sin(0.5 * np.arange(32))
    y = np.float32([0 * tone, 0 * tone + 0.7, np.eye(32)[5], tone, dense.noisy(tone), np.nan * tone])
    y[3, 4:9] = np.nan

    def loss(y):
        found = jaxext.modes(y, most=2)
        return jnp.nansum(found.at(40.0)) + jnp.nansum(found.amplitude) + jnp.nansum(found.errors.frequency)

    gradient = jax.jit(jax.grad(loss))(y)
    assert np.isfinite(gradient).all()
    assert gradient[4].any()
    assert not gradient[np.isnan(y)].any()
