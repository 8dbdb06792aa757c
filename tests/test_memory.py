"""Footprints against the compiler's own analysis, and the bound on the programs that are kept."""

import gc
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from definition import Directly

import jaxext
from jaxext import Model1D, Model2D, Prony, Smooth, Spline, functionals
from jaxext._core import batching, compiling
from jaxext._models.nearest.candidates import Family
from jaxext._models.nearest.estimator import Structure
from jaxext._models.nearest.records import Placing
from jaxext._models.nearest.search import Plan, search
from jaxext._pad import channels, draws, periodic, signal
from jaxext._pad.run.job import Job
from jaxext._pad.run.steps import handlings
from jaxext._pad.settings import Margins, Order

slow = pytest.mark.slow
KEY, SECOND = jax.random.key(0), Order((3,), 1)


def single(*shape):
    return jax.ShapeDtypeStruct(shape, np.float32)


def numbers(function, *arguments):
    """The working numbers of a float32 program. Nothing is run or allocated."""
    with jax.enable_x64(False):
        return jax.jit(function).lower(*arguments).compile().memory_analysis().temp_size_in_bytes / 4


def steps_of(job):
    """Each step of the job's definition, with the shapes of its arguments and its settings."""
    run, leading = Directly(has_channels=job.channels > 0), (job.channels,) * (job.channels > 0)
    definition = channels.complete_together if job.channels else signal.complete

    def whole(y, seeds):
        margins = Margins(job.widths, job.widths)
        if not job.draws:
            return definition(y, margins, job.order, run)
        drawn = draws.values_and_noise(definition, y, seeds, margins, job.order, job.draws, run)
        return run.by_channel(signal.moved, *drawn)

    with jax.enable_x64(False):
        jax.eval_shape(whole, single(*leading, *job.shape), jax.ShapeDtypeStruct((*leading, 2), np.uint32))
    return run.steps


ALONE = {
    signal.screen,
    signal.drop_outliers,
    signal.take_out_jumps,
    signal.fill,
    signal.forecast,
    signal.reassemble,
}
JOBS = {
    "short line": Job((128,), ((0, 32),), None, 0, 0),
    "window of a line": Job((4096,), ((0, 32),), None, 0, 0),
    "long line": Job((4_000_000,), ((0, 10),), None, 0, 0),
    "high order": Job((1000,), ((0, 100_000),), Order((400,), 1), 0, 0),
    "wide field": Job((16, 40_000), ((0, 2), (0, 0)), None, 0, 0),
    "wide stencil": Job((3, 40_000), ((0, 1), (0, 0)), Order((2, 500), 1), 0, 0),
    "volume": Job((128,) * 3, ((0, 8), (0, 0), (0, 0)), None, 0, 0),
    "channels": Job((200_000,), ((0, 10),), SECOND, 32, 0),
    "one draw": Job((1_000_000,), ((0, 10),), SECOND, 0, 1),
    "short channels": Job((1000,), ((0, 10),), None, 6, 0),
    "draws of channels": Job((500,), ((0, 10),), SECOND, 2, 1000),
    "draws of a field": Job((512, 512), ((0, 8), (0, 0)), Order((2, 2), 1), 0, 1),
}


@slow
@pytest.mark.parametrize("name", JOBS)
def test_each_step_of_pad_and_sample_stays_within_its_footprint(name):
    job = JOBS[name]
    steps, table = steps_of(job), handlings(job)
    assert set(table) - set(steps) <= {
        periodic.close,
        periodic.fold,
        signal.drop_outliers,
        signal.take_out_jumps,
        channels.with_plain_jumps,
    }
    # A line's draws have a fill and a forecast of their own, which take notes.
    is_new = not job.channels and (job.is_line or not job.draws)
    for step in steps if is_new else set(steps) - ALONE:
        (shapes, settings), variant = steps[step], table[step].variant(None)
        settings = settings | dict(variant.settings)
        traced = {"margins": Margins(job.widths, job.widths)} if settings.pop("margins", None) else {}

        def program(arrays, traced, step=variant.step or step, settings=settings):
            return step(*arrays, **settings, **traced)

        assert numbers(program, shapes, traced) <= variant.footprint, step.__name__


def extended(model, method):
    return lambda y: jaxext.extend(y, 32, model, method).values


def table(y):
    structures = tuple(Structure(order, varies=order < 4) for order in range(1, 9))
    plan = Plan(1, 1, (Family((1, 3), structures),), pooled=False)
    return search(y, None, Placing(jaxext.Linear(), 0.0, 1.0), plan, batching.Layout((-1,)))


LINE, FIELD = Model1D(np.ones(6, np.float32), 10), Model2D(np.ones((4, 4), np.float32), 8)
OTHERS = {
    "fit": (lambda y: jaxext.fit(y, 200).p, 10**6),
    "fit in 2-D": (lambda y: jaxext.fit(y, (8, 8)).p, 1000, 1000),
    "refine": (lambda y: jaxext.refine(y, LINE).p, 10**5),
    "refine, varying": (lambda y: jaxext.refine(y, jaxext.blend(LINE, LINE, (0, 9))).p, 10**5),
    "a table of models": (table, 1000),
    "modes": (lambda y: jaxext.modes(y), 10**5),
    "many modes": (lambda y: jaxext.modes(y, most=64), 1000),
    "Smooth": (extended(LINE, Smooth()), 60_000),
    "model_weight": (extended(LINE, Smooth(model_weight=1.0)), 60_000),
    "Prony": (extended(LINE, Prony()), 60_000),
    "Spline": (extended(LINE, Spline()), 60_000),
    "Smooth in 2-D": (extended(FIELD, Smooth()), 192, 192),
    "Spline in 2-D": (extended(FIELD, Spline()), 192, 192),
    "at": (lambda x: jaxext.extend(x[:1000], 0, Model1D(x[:100]), Prony()).at(x), 10**7),
    "prediction_error": (lambda y: functionals.prediction_error(y, Model1D(y[:100])), 10**6),
}


@slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_other_entry_points_stay_within_their_footprints(name, monkeypatch):
    footprints, map_batch = [], batching.map_batch

    def noting(function, mapped, shared, batch_ndim, layout, footprint):
        footprints.append(footprint)
        return map_batch(function, mapped, shared, batch_ndim, layout, footprint)

    monkeypatch.setattr(batching, "map_batch", noting)
    function, *shape = OTHERS[name]
    assert numbers(function, single(*shape)) <= max(footprints)


@slow
def test_the_memory_of_a_batchs_draws_grows_as_a_few_copies_of_it():
    def working(count):
        return numbers(lambda y: jaxext.sample(KEY, y, (0, 10), 1, order=2), single(count, 1000))

    assert working(6000) - working(3000) < 24 * 3000 * 1000


def test_draws_of_new_lengths_compile_nothing(caplog):
    y = np.random.default_rng(0).normal(size=120)
    jaxext.sample(KEY, y[:100], (0, 10), 4, order=2)
    with jax.log_compiles():
        for size in (101, 77, 120):
            assert jaxext.sample(KEY, y[:size], (size % 3, 10), 4, order=2).shape == (4, size % 3 + size + 10)
    assert "Compiling" not in caplog.text


@slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_old_programs_give_back_their_memory_maps(monkeypatch):
    def maps_after(size):
        jaxext.fit(np.sin(np.arange(size)), 2)
        gc.collect()
        return Path("/proc/self/maps").read_text().count("\n")

    monkeypatch.setattr(compiling, "_PROGRAMS", compiling._Programs())
    first, second = maps_after(201), maps_after(202)
    monkeypatch.setattr(compiling, "MAX_MAPS", 0)
    later = [maps_after(size) for size in range(203, 207)]
    assert later[-1] - later[0] < second - first
