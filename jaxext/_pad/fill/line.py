"""Filling a line: each gap goes to the method that suits its width."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.runs import Runs, ends, straight_lines, window
from ..._core.skipping import only_if, sum_of_pieces
from ..._models.season import LEAST_CYCLES
from ..backtest import LONGEST_TEST, typical_length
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
# A test must leave most of its segment in view.
LONGEST_ASKED = SEGMENT // LONGEST_TEST


class Notes(NamedTuple):
    """What a fill learns on its way. Each has the shape of the line."""

    season: Array
    tested: Array  # the samples that were hidden to test it
    misses: Array  # its errors there


def highest_order(order: Order | None) -> int | None:
    """A fill works at stride 1, and both ways, which takes twice the roots."""
    return None if order is None else 2 * (order.lags + 1) * order.stride


def fill_line(
    x: Array, seen: Array, asked: Array | None, order: Order | None, room: Room | None
) -> tuple[Array, Notes]:
    """Fill x (n,) between its first and its last observed sample: from the narrowest gaps to the widest.

    With no `order`, the record's seasons take part in each, and its modes then have their say. The fill is
    tested on any samples that are `asked` for, in stretches of up to `LONGEST_ASKED`.
    """
    gaps, room, most = Gaps.of(seen), room or Room.for_any(len(x)), highest_order(order)
    # A test hides a stretch like a gap, and must not find it again in the season.
    missing = gaps.runs.marked
    like_a_test = missing if asked is None else jnp.where(jnp.any(missing), missing, asked)
    nearest = jnp.minimum(typical_length(like_a_test).astype(int), LONGEST_FLANK)
    cycles = Cycles.of(x, seen, nearest) if order is None else Cycles.none(x)
    tested, misses = jnp.zeros_like(seen), jnp.zeros_like(x)
    if room.narrow:
        fills, tested, misses = _by_segments(x, seen, asked, cycles, gaps, most)
        x = jnp.where(gaps.narrow, fills, x)
    if room.wide:
        fills = _wide_fills(x, seen | gaps.narrow, cycles, gaps, most, room)
        is_flank = seen & ~tested & (fills != 0)
        x = jnp.where(gaps.wide, fills, x)
        tested, misses = tested | is_flank, jnp.where(is_flank, fills, misses)
    if room.vast:
        x = jnp.where(gaps.vast, _bridges(x, seen, cycles, gaps, order, room), x)
    notes = Notes(Runs.spanning(seen).marked * cycles.values, tested, misses)
    return x if order is not None else blend_modes(x, seen), notes


def _by_segments(
    x: Array, seen: Array, asked: Array | None, cycles: Cycles, gaps: Gaps, most: int | None
) -> tuple[Array, ...]:
    """Segments are laid out from the first observed sample, and the last one ends on the last."""
    (first, last), size = ends(seen), min(len(x), SEGMENT)
    wanted = gaps.narrow if asked is None else gaps.narrow | asked & seen

    def fill_from(start: Array, is_needed: Array) -> tuple[Array, ...]:
        own, own_seen, own_asked = jax.tree.map(lambda array: window(array, start, size), (x, seen, asked))
        own_cycles, nothing = cycles.window(start, size), (own, jnp.zeros_like(own_seen), jnp.zeros_like(own))
        work = functools.partial(fill_segment, own, own_seen, own_asked, own_cycles, most)
        return only_if(is_needed, work, nothing, dear=len(x) > SEGMENT)

    if len(x) <= SEGMENT:
        return tuple(window(result, -first, size) for result in fill_from(first, jnp.any(wanted)))
    count, index = math.ceil((len(x) - SEGMENT) / _HOP) + 1, jnp.arange(len(x))
    latest = jnp.maximum(last + 1 - first - SEGMENT, 0)
    hop = jnp.where(jnp.max(gaps.narrow * gaps.runs.length) <= _SHORT_GAP, _LONG_HOP, _HOP)
    starts = first + jnp.minimum(hop * jnp.arange(count), latest)
    middle = index + (gaps.runs.ahead - gaps.runs.behind) // 2
    nearest = (middle - first - (SEGMENT - hop) // 2) // hop
    owner = jnp.clip(nearest, 0, jnp.argmax(starts))

    def fill_one(number: Array) -> tuple[Array, ...]:
        own_wanted, owners = (window(array, starts[number], size) for array in (wanted, owner))
        return fill_from(starts[number], jnp.any(own_wanted & (owners == number)))

    results = lax.map(jax.checkpoint(fill_one), jnp.arange(count))
    fills, tested, misses = (result[owner, index - starts[owner]] for result in results)
    return fills, seen & tested, seen * misses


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
