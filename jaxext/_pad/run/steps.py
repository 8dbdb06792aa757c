"""For each step of the definitions: what it costs, and when it is the identity."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core.limits import BRIEF_SAMPLES
from ..._core.standard import observed
from ..._core.tracing import on_cpu
from .. import channels, draws, periodic, signal
from ..anomalies import has_abrupt_steps
from ..channels import trials
from ..draws.lots import LOT
from ..settings import Margins, Order
from . import footprints, windows
from .job import Job

Step = Callable[..., Any]

# A line's fill and forecast cost far more for each sample than the library's other work does.
_BRIEF_LINE = BRIEF_SAMPLES // 8
# Draws are made fewer at a time if a lot would need more working numbers than this.
_LOT_NUMBERS = 2**25


class Variant(NamedTuple):
    """A step, fitted to the data in a way that changes its cost alone."""

    footprint: int
    settings: tuple[tuple[str, Any], ...] = ()
    step: Step | None = None  # in place of the definition's
    apart: bool = False  # as in `map_batch`


class Handling(NamedTuple):
    """`is_needed` and `measure` take the step's own arguments, for one signal."""

    variant: Callable[[list[int] | None], Variant]  # from the largest measures in the batch, if known
    is_needed: Callable[..., Array] | None = None  # where it is false, the step returns its first argument
    measure: Callable[..., Array] | None = None
    brief: int = BRIEF_SAMPLES  # with up to so many samples in all, the step is not worth optimising
    usual: Variant | None = None  # for measures of zero. Where the data cannot be read, it is tried first


def handlings(job: Job) -> dict[Step, Handling]:
    """Of the steps that this job may run."""
    light, cleaning = _costing(footprints.of_a_pass(job)), _costing(footprints.of_cleaning(job))
    brief = _BRIEF_LINE if job.is_line else BRIEF_SAMPLES
    table: dict[Step, Handling] = {
        signal.screen: Handling(cleaning),
        signal.drop_outliers: Handling(_costing(footprints.of_outliers(job)), _has_abrupt_steps),
        signal.take_out_jumps: Handling(cleaning, _has_jumps),
        signal.fill: Handling(
            functools.partial(_fill, job),
            signal.has_work,
            windows.measure_gaps if job.is_line else None,
            brief,
        ),
        signal.forecast: _forecast(job, brief if max(map(max, job.widths)) <= _BRIEF_LINE else 0),
        signal.reassemble: Handling(light),
        periodic.close: Handling(light),
    }
    if job.channels or (job.draws and job.is_line):
        table[signal.blanks] = Handling(light)
    if job.channels:
        passes = _costing(job.channels * footprints.of_a_pass(job))
        table[channels.with_plain_jumps] = Handling(passes)
        table[trials.like_the_gaps] = table[trials.without_ends] = Handling(passes)
        table[channels.fill_together] = Handling(
            _costing(footprints.of_fill_together(job)), _has_lost, brief=0
        )
        table[channels.forecast_together] = Handling(
            _costing(footprints.of_forecast_together(job)), _is_continued, brief=0
        )
    if job.draws:
        table[signal.moved] = table[periodic.fold] = Handling(
            _costing(job.draws * 2 * job.padded_points), brief=0
        )
    if job.draws and job.is_line:
        table[draws.noise_past_ends] = Handling(_in_lots(job, footprints.of_noise_past_ends), brief=0)
        table[draws.with_noise_in_gaps] = Handling(
            _in_lots(job, footprints.of_noise_in_gaps), _has_gaps_to_draw, brief=0
        )
    elif job.draws:
        table[draws.hide_samples] = Handling(cleaning)
        table[draws.noise_of_field] = Handling(_in_lots(job, footprints.of_noise_of_field), brief=0)
    return table


def _costing(footprint: int) -> Callable[[list[int] | None], Variant]:
    return lambda _: Variant(footprint)


def _fill(job: Job, measures: list[int] | None) -> Variant:
    room = windows.room_for(job.shape[0], measures, job.least_span)
    footprint = footprints.of_fill(job, room)
    if not job.is_line:
        return Variant(footprint)
    return Variant(footprint, (("room", room),), windows.fill_within_span, _searches(job))


def _forecast(job: Job, brief: int) -> Handling:
    general = Variant(footprints.of_forecast(job), apart=_searches(job))
    if on_cpu() or not job.is_line:
        return Handling(lambda _: general, None if job.has_margins else _has_missing_ends, brief=brief)
    # An accelerator skips no end and no lead at run time, so margins that suffice have their own program.
    general = general._replace(footprint=2 * general.footprint)
    if not job.has_margins:
        return Handling(lambda _: general, _has_missing_ends)
    ends = sum(map(bool, job.widths[0]))
    usual = Variant(ends * footprints.of_forecast(job), step=_forecast_within_margins)

    def variant(measures: list[int] | None) -> Variant:
        return usual if measures == [0] else general

    return Handling(variant, measure=_outruns_margins, usual=usual)


def _forecast_within_margins(given: signal.Completion, margins: Margins, order: Order | None) -> Any:
    return signal.forecast(given, dataclasses.replace(margins, suffice=True), order)


def _searches(job: Job) -> bool:
    """Whether seasons and modes are sought, which takes each signal a time of its own."""
    return job.is_line and job.order is None


def _in_lots(job: Job, footprint: Callable[[Job, int], int]) -> Callable[[list[int] | None], Variant]:
    lot = LOT
    while lot > 1 and footprint(job, lot) - footprint(job, 0) > _LOT_NUMBERS:
        lot //= 2
    return lambda _: Variant(footprint(job, lot), (("lot", lot),))


def _has_abrupt_steps(parts: signal.Parts) -> Array:
    return has_abrupt_steps(*observed(lax.stop_gradient(parts.rest)))


def _has_jumps(parts: signal.Parts) -> Array:
    assert parts.jumps is not None
    return jnp.any(parts.jumps)


def _has_missing_ends(given: signal.Completion, margins: Margins, order: Order | None) -> Array:
    seen = ~jnp.isnan(given.values)
    return jnp.any(margins.beyond(seen) > 0) if seen.ndim == 1 else jnp.array(False)


def _outruns_margins(given: signal.Completion, margins: Margins, order: Order | None) -> Array:
    wanted = margins.beyond(~jnp.isnan(given.values))
    return jnp.sum(wanted > jnp.array(margins.widths[0]), keepdims=True)


def _has_lost(alone: signal.Completion, y: Array, *_: Any, **__: Any) -> Array:
    return jnp.any(trials.lost(y))


def _is_continued(values: Array, y: Array, *_: Array, margins: Margins) -> Array:
    return jnp.any(trials.tested_leads(y, margins) > 0)


def _has_gaps_to_draw(noise: Array, y: Array, *_: Any, **__: Any) -> Array:
    return jnp.any(trials.lost(jnp.atleast_2d(y)))
