"""Filling a line in no more room than its gaps need."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.limits import size_class
from ..._core.runs import Runs, ends, window
from ..fill.gaps import Gaps, Room
from ..settings import Order
from ..signal import Completion, fill

# The smallest classes of a span, of the numbers of wide and vast gaps, and of a wide gap's length.
_SPAN, _WIDE_GAPS, _VAST_GAPS, _WIDTH = 64, 16, 4, 512


def measure_gaps(given: Completion, order: Order | None) -> Array:
    """The exact `Room` of one line."""
    seen = ~jnp.isnan(given.values)
    gaps = Gaps.of(seen)
    counts = [jnp.sum(gaps.starts(kind)) for kind in (gaps.wide, gaps.vast)]
    span, widest = jnp.sum(Runs.spanning(seen).marked), jnp.max(gaps.wide * gaps.runs.length)
    is_asked = given.notes.tested if given.notes else False
    return jnp.stack([span, jnp.any(gaps.narrow | is_asked), *counts, widest])


def room_for(size: int, measures: list[int] | None, least_span: int) -> Room:
    """From the largest measures in a batch, rounded up so that similar records share a program."""
    if measures is None:
        return Room.for_any(size)
    span, narrow, wide, vast, widest = measures
    return Room(
        span=min(size, size_class(max(span, least_span), _SPAN, 2)),
        narrow=narrow > 0,
        wide=wide and size_class(wide, _WIDE_GAPS),
        vast=vast and size_class(vast, _VAST_GAPS),
        widest=widest and size_class(widest, _WIDTH, 2),
    )


def fill_within_span(given: Completion, order: Order | None, room: Room) -> Completion:
    """`fill`, on a window that holds every observed sample."""
    rest = given.values
    if room.span == len(rest):
        return fill(given, order, room)
    first, _ = ends(~jnp.isnan(rest))
    start = jnp.minimum(first, len(rest) - room.span)
    filled = fill(jax.tree.map(lambda whole: window(whole, start, room.span), given), order, room)
    return jax.tree.map(
        lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, start, 0), given, filled
    )
