"""The working numbers of each step for one signal, which set its chunks and its limit.

The factors bound XLA's own analysis of the programs, as `tests/test_memory.py` checks.
"""

import math

from ..._linalg.banded import SMALLEST_BLOCK
from ..._models.season import LONGEST_RECORD
from ..._models.vector import STENCILS
from ..channels import ends
from ..channels.gaps import ORDERS
from ..channels.trials import HORIZON
from ..draws import gaps as draws_in_gaps
from ..draws.calibration import PROBES
from ..draws.field import TRIALS
from ..fill import field
from ..fill.gaps import Room
from ..fill.line import highest_order
from ..fill.segment import width_for
from ..fill.turns import SEGMENT
from ..fill.vector import piece_sizes, widest
from ..fill.wide import CONTEXT
from ..forecast.candidates import LONG
from ..forecast.estimates import REGRESSION_LENGTH, REGRESSION_ORDER
from ..forecast.field import EQUATIONS
from ..forecast.line import BRIDGE_READS, samples_read
from ..lasting import LONGEST
from .job import Job


def of_a_pass(job: Job) -> int:
    """Of a step that makes a few copies of its grid."""
    return 8 * job.padded_points


def of_cleaning(job: Job) -> int:
    return 56 * job.points


def of_outliers(job: Job) -> int:
    """Refining the period of spikes costs the same at any length."""
    return of_cleaning(job) + 2**16


def of_fill(job: Job, room: Room) -> int:
    if not job.is_line:
        stencils = 400 * min(job.points, field.EQUATIONS)
        return 48 * math.prod(field.field_grid(job.shape)) + stencils
    size = min(room.span, SEGMENT)
    narrow = 32 * size * max(width_for(size, highest_order(job.order)), SMALLEST_BLOCK)
    wide = 2 * room.widest**2 + 256 * min(room.span, CONTEXT)
    vast = of_forecast(job._replace(widths=((0, 0),)), BRIDGE_READS)
    lasting = _of_lasting(room.span) if job.order is None else 0
    return 48 * job.points + max(
        narrow * room.narrow, wide * bool(room.wide), vast * bool(room.vast), lasting
    )


def of_forecast(job: Job, most_read: int = LONGEST_RECORD) -> int:
    if not job.is_line:
        return _of_field_margins(job)
    read, grids = (
        samples_read(job.points, job.order),
        (24 if job.draws else 16) * (job.points + max(job.widths[0])),
    )
    if job.order is not None:
        return grids + 8 * read * (job.order.lags + 1)
    regression = min(read, REGRESSION_LENGTH) * min(read // 2, REGRESSION_ORDER)
    return (
        grids
        + _of_lasting(min(job.points, most_read))
        + (10 * regression if read <= LONG else 18 * regression + 384 * read)
    )


def _of_lasting(size: int) -> int:
    """The Jacobians and the Hessians of every plan for the modes, or the rings of the seasons."""
    return max(1024 * min(size, LONGEST) + 2**17, _of_seasons(size))


def _of_seasons(size: int) -> int:
    return 128 * min(size, LONGEST_RECORD)


def _of_field_margins(job: Job) -> int:
    """Each point of a slab has its own copy of the stencil."""
    taps = 64 if job.order is None else math.prod(job.order.stencil)
    extended = [size for size, pair in zip(job.padded, job.widths, strict=True) if any(pair)]
    slab = job.padded_points // min(extended, default=job.padded_points)
    grids = max(128 * job.padded_points, 32 * job.padded_points + 8 * taps * slab)
    return grids + 8 * taps * min(job.points, EQUATIONS)


def of_fill_together(job: Job) -> int:
    return 22 * job.channels * job.padded_points + _of_vector_model(
        job, widest(job.points, job.channels, ORDERS[-1]), 3
    )


def of_forecast_together(job: Job) -> int:
    taps = (ends.width_for(job.points, job.channels) + 1) * job.channels
    return 16 * job.channels * (job.padded_points + 8 * HORIZON) + 8 * taps * min(job.points, ends.READ)


def _of_vector_model(job: Job, width: int, records: int) -> int:
    """The stencils of its fit, and the bands of one piece."""
    channels = max(job.channels, 1)
    taps, reach = max((width + 1) * channels, SMALLEST_BLOCK), piece_sizes(job.points, channels)[1]
    stencils = 3 * records * (taps + 2 * channels) * min(job.points, STENCILS)
    return stencils + channels * reach * (10 * taps + 16 * records) + 16 * taps**2


def of_noise_past_ends(job: Job, lot: int) -> int:
    return max(job.channels, 1) * job.padded_points * (2 * (job.draws + lot) + 32 * lot + 24)


def of_noise_in_gaps(job: Job, lot: int) -> int:
    channels = max(job.channels, 1)
    solver = _of_vector_model(job, draws_in_gaps.width_for(job.points, channels), 2)
    return solver + channels * (_of_kept_draws(job, 1) + 24 * lot * job.points)


def of_noise_of_field(job: Job, lot: int) -> int:
    return _of_kept_draws(job, TRIALS) + 24 * lot * math.prod(field.field_grid(job.padded))


def _of_kept_draws(job: Job, trials: int) -> int:
    return 2 * (trials * PROBES + max(job.draws, PROBES)) * job.padded_points
