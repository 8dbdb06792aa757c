"""Filling a line: each gap goes to the method that suits its width."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.runs import Runs, ends, straight_lines, window
from ..._core.skipping import only_if, sum_of_pieces
from ..forecast.line import bridge
from ..settings import Order
from .gaps import Gaps, Room
from .modes import blend_modes
from .segment import SEGMENT, fill_segment
from .wide import CONTEXT, fill_wide

# Segments advance by this much, and each fills the gaps whose middle is nearest its own.
_HOP = 640


def highest_order(order: Order | None) -> int | None:
    """A fill works at stride 1, and both ways, which takes twice the roots."""
    return None if order is None else 2 * (order.lags + 1) * order.stride


def fill_line(x: Array, seen: Array, order: Order | None, room: Room | None) -> Array:
    """Fill x (n,) between its first and its last observed sample: from the narrowest gaps to the widest.

    With no `order`, the record's modes then have their say.
    """
    gaps, room, most = Gaps.of(seen), room or Room.for_any(len(x)), highest_order(order)
    if room.narrow:
        x = jnp.where(gaps.narrow, _by_segments(x, seen, gaps, most), x)
    if room.wide:
        x = jnp.where(gaps.wide, _wide_fills(x, seen | gaps.narrow, gaps, most, room), x)
    if room.vast:
        x = jnp.where(gaps.vast, _bridges(x, seen, gaps, order, room), x)
    return x if order is not None else blend_modes(x, seen)


def _by_segments(x: Array, seen: Array, gaps: Gaps, most: int | None) -> Array:
    """Segments are laid out from the first observed sample, and the last one ends on the last."""
    first, last = ends(seen)
    if len(x) <= SEGMENT:
        filled = fill_segment(window(x, first, len(x)), window(seen, first, len(x)), most)
        return window(filled, -first, len(x))
    count, index = math.ceil((len(x) - SEGMENT) / _HOP) + 1, jnp.arange(len(x))
    latest = jnp.maximum(last + 1 - first - SEGMENT, 0)
    starts = first + jnp.minimum(_HOP * jnp.arange(count), latest)
    middle = index + (gaps.runs.ahead - gaps.runs.behind) // 2
    nearest = (middle - first - (SEGMENT - _HOP) // 2) // _HOP
    owner = jnp.clip(nearest, 0, jnp.argmax(starts))

    def fill_one(number: Array) -> Array:
        own, own_seen, narrow, owners = (
            window(array, starts[number], SEGMENT) for array in (x, seen, gaps.narrow, owner)
        )
        return only_if(jnp.any(narrow & (owners == number)), lambda: fill_segment(own, own_seen, most), own)

    segments = lax.map(jax.checkpoint(fill_one), jnp.arange(count))
    return segments[owner, index - starts[owner]]


def _wide_fills(x: Array, known: Array, gaps: Gaps, most: int | None, room: Room) -> Array:
    lines, context = straight_lines(x, known), min(len(x), CONTEXT)

    def fill_one(start: Array) -> Array:
        size, length = gaps.runs.ahead[start], 2 * context + room.widest
        own, own_known = (window(array, start - context, length) for array in (lines, known))
        return _cut(fill_wide(own, own_known, size, context, most), size)

    return sum_of_pieces(fill_one, gaps.starts(gaps.wide), room.wide, jnp.zeros(room.widest, x.dtype))


def _bridges(x: Array, seen: Array, gaps: Gaps, order: Order | None, room: Room) -> Array:
    """Forecasts from both sides, each from the stretch that reaches to the next vast gap."""
    stretches = Runs.of(Runs.spanning(seen).marked & ~gaps.vast).length

    def fill_one(start: Array) -> Array:
        size = gaps.runs.ahead[start]
        last, first = start - 1, start + size
        return _cut(bridge(x, last, first, stretches[jnp.stack([last, first])], order), size)

    return sum_of_pieces(fill_one, gaps.starts(gaps.vast), room.vast, jnp.zeros_like(x))


def _cut(piece: Array, size: Array) -> Array:
    return jnp.where(jnp.arange(len(piece)) < size, piece, 0)
