"""Filling a line: each gap goes to the method that suits its width."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.runs import Runs, ends, straight_lines, window
from ..._core.skipping import only_if, sum_of_pieces
from ..._models.season import LEAST_CYCLES
from ..backtest import typical_length
from ..forecast.line import BRIDGE_READS, bridge
from ..settings import Order
from .gaps import Gaps, Room
from .modes import blend_modes
from .seasonal import Cycles
from .segment import fill_segment
from .turns import SEGMENT
from .wide import CONTEXT, LONGEST_FLANK, fill_wide

# Segments advance by this much, and each fills the gaps whose middle is nearest its own.
_HOP = 640
# Gaps of up to this length need less overlap.
_SHORT_GAP, _LONG_HOP = 32, 768


class Notes(NamedTuple):
    """What a fill learns on its way. Each has the shape of the line."""

    season: Array
    misses: Array  # the size of the error on each sample that tested the fill, and zero on the others


def highest_order(order: Order | None) -> int | None:
    """A fill works at stride 1, and both ways, which takes twice the roots."""
    return None if order is None else 2 * (order.lags + 1) * order.stride


def fill_line(x: Array, seen: Array, order: Order | None, room: Room | None) -> tuple[Array, Notes]:
    """Fill x (n,) between its first and its last observed sample: from the narrowest gaps to the widest.

    With no `order`, the record's seasons take part in each, and its modes then have their say.
    """
    gaps, room, most = Gaps.of(seen), room or Room.for_any(len(x)), highest_order(order)
    # A test hides a stretch like a gap, and must not find it again in the season.
    nearest = jnp.minimum(typical_length(gaps.runs.marked).astype(int), LONGEST_FLANK)
    cycles = Cycles.of(x, seen, nearest) if order is None else Cycles.none(x)
    misses = jnp.zeros_like(x.real)
    if room.narrow:
        fills, misses = _by_segments(x, seen, cycles, gaps, most)
        x, misses = jnp.where(gaps.narrow, fills, x), jnp.any(gaps.narrow) * misses
    if room.wide:
        fills = _wide_fills(x, seen | gaps.narrow, cycles, gaps, most, room)
        x, misses = jnp.where(gaps.wide, fills, x), jnp.where(seen & (fills != 0), fills.real, misses)
    if room.vast:
        x = jnp.where(gaps.vast, _bridges(x, seen, cycles, gaps, order, room), x)
    notes = Notes(Runs.spanning(seen).marked * cycles.values, misses)
    return x if order is not None else blend_modes(x, seen), notes


def _by_segments(x: Array, seen: Array, cycles: Cycles, gaps: Gaps, most: int | None) -> tuple[Array, Array]:
    """Segments are laid out from the first observed sample, and the last one ends on the last."""
    first, last = ends(seen)
    if len(x) <= SEGMENT:
        filled, misses = fill_segment(
            window(x, first, len(x)), window(seen, first, len(x)), cycles.window(first, len(x)), most
        )
        return window(filled, -first, len(x)), window(misses, -first, len(x))
    count, index = math.ceil((len(x) - SEGMENT) / _HOP) + 1, jnp.arange(len(x))
    latest = jnp.maximum(last + 1 - first - SEGMENT, 0)
    hop = jnp.where(jnp.max(gaps.narrow * gaps.runs.length) <= _SHORT_GAP, _LONG_HOP, _HOP)
    starts = first + jnp.minimum(hop * jnp.arange(count), latest)
    middle = index + (gaps.runs.ahead - gaps.runs.behind) // 2
    nearest = (middle - first - (SEGMENT - hop) // 2) // hop
    owner = jnp.clip(nearest, 0, jnp.argmax(starts))

    def fill_one(number: Array) -> tuple[Array, Array]:
        own, own_seen, narrow, owners = (
            window(array, starts[number], SEGMENT) for array in (x, seen, gaps.narrow, owner)
        )
        own_cycles, is_needed = cycles.window(starts[number], SEGMENT), jnp.any(narrow & (owners == number))
        return only_if(is_needed, lambda: fill_segment(own, own_seen, own_cycles, most), (own, 0 * own.real))

    segments, misses = lax.map(jax.checkpoint(fill_one), jnp.arange(count))
    place = owner, index - starts[owner]
    return segments[place], seen * misses[place]


def _wide_fills(x: Array, known: Array, cycles: Cycles, gaps: Gaps, most: int | None, room: Room) -> Array:
    """The fills, with the misses on their flanks."""
    lines, context = straight_lines(x, known), min(len(x), CONTEXT)
    flank = min(context, LONGEST_FLANK)
    blank = jnp.zeros(room.widest + 2 * flank, x.dtype)

    def fill_one(start: Array) -> Array:
        size, length = gaps.runs.ahead[start], 2 * context + room.widest
        own, own_known = (window(array, start - context, length) for array in (lines, known))
        own_cycles = cycles.window(start - context, length)
        return window(fill_wide(own, own_known, own_cycles, size, context, most), context - flank, len(blank))

    return sum_of_pieces(fill_one, jnp.pad(gaps.starts(gaps.wide), (0, flank)), room.wide, blank)[flank:]


def _bridges(x: Array, seen: Array, cycles: Cycles, gaps: Gaps, order: Order | None, room: Room) -> Array:
    """Forecasts from both sides, each from the stretch that reaches to the next vast gap.

    A season that is too long for them to find is taken out first.
    """
    stretches = Runs.of(Runs.spanning(seen).marked & ~gaps.vast).length

    def fill_one(start: Array) -> Array:
        size = gaps.runs.ahead[start]
        last, first = start - 1, start + size
        lengths = stretches[jnp.stack([last, first])]
        slow = cycles.longer_than(jnp.minimum(jnp.min(lengths), BRIDGE_READS) / LEAST_CYCLES)
        return _cut(bridge(x - slow, last, first, lengths, order) + window(slow, start, len(x)), size)

    return sum_of_pieces(fill_one, gaps.starts(gaps.vast), room.vast, jnp.zeros_like(x))


def _cut(piece: Array, size: Array) -> Array:
    return jnp.where(jnp.arange(len(piece)) < size, piece, 0)
