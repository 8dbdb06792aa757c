"""Sending each gap of a signal to the method that suits its width, so that work follows the gaps."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.limits import size_class
from ..._core.runs import Runs, ends, straight_lines, window
from ..._core.tracing import anywhere
from ..forecast.fixed import Fixed
from ..forecast.line import bridge
from .segment import SEGMENT, fill_segment
from .wide import CONTEXT, WIDEST, fill_wide

# Segments advance by this much, and each fills the gaps whose middle is nearest its own.
_HOP = 640
# In a record longer than a segment, a gap is wide from the first width on, or from the second if it has a
# segment's length of unbroken data on both sides.
_WIDE, _WIDE_IF_ALONE = 256, 64


class Gaps(NamedTuple):
    """The missing samples between a record's ends, by the kind of their gap."""

    runs: Runs
    narrow: Array
    wide: Array
    vast: Array

    @classmethod
    def of(cls, seen: Array) -> "Gaps":
        first, last = ends(seen)
        index = jnp.arange(len(seen))
        runs = Runs.of(~seen & (index > first) & (index < last))
        if len(seen) <= SEGMENT:
            return cls(runs, runs.marked, jnp.zeros_like(seen), jnp.zeros_like(seen))
        data = Runs.of(seen).length
        alone = jnp.minimum(data[index - runs.behind], data[index + runs.ahead]) >= SEGMENT
        wide = (last - first >= SEGMENT) & (runs.length >= jnp.where(alone, _WIDE_IF_ALONE, _WIDE))
        vast = runs.length > WIDEST
        return cls(runs, runs.marked & ~wide, wide & ~vast, vast)

    def census(self) -> Array:
        """The numbers from which `Work.just` plans."""
        counts = [jnp.sum(kind & (self.runs.behind == 1)) for kind in self[1:]]
        return jnp.stack([*counts, jnp.max(self.wide * self.runs.length)])

    def each(
        self, kind: Array, slots: int, capacity: int, fill: Callable[[Array, Array], Array], x: Array
    ) -> Array:
        """Put `fill(start, size)` into each gap of one kind."""
        begins = kind & (self.runs.behind == 1)

        def job(start: Array) -> Array:
            size = jnp.where(start < 0, 1, self.runs.ahead[start])
            return lax.cond(
                anywhere(start >= 0), lambda: fill(start, size), lambda: jnp.zeros(capacity, x.dtype)
            )

        fills = lax.map(jax.checkpoint(job), jnp.flatnonzero(begins, size=slots, fill_value=-1))
        return jnp.where(kind, fills[jnp.cumsum(begins) - 1, self.runs.behind - 1], x)


class Work(NamedTuple):
    """What the program has room for. More room changes no result."""

    narrow: bool
    wide: int
    vast: int
    widest: int

    @classmethod
    def any(cls, size: int) -> "Work":
        return cls(True, (size > SEGMENT) * size // (_WIDE + 1), size // (WIDEST + 2), min(size, WIDEST))

    @classmethod
    def just(cls, narrow: int, wide: int, vast: int, widest: int) -> "Work":
        """Rounded up, so that similar records share a program."""
        return cls(
            narrow > 0,
            wide and size_class(wide, 16),
            vast and size_class(vast, 4),
            widest and size_class(widest, 512, 2),
        )


def most_for(fixed: Fixed | None) -> int | None:
    """The highest order of a fill. It works at stride 1, and both ways, which takes twice the roots."""
    return None if fixed is None else 2 * (fixed.order + 1) * fixed.stride


def fill_line(x: Array, seen: Array, work: Work, fixed: Fixed | None) -> Array:
    """Fill between the first and the last observed sample."""
    gaps, (first, last) = Gaps.of(seen), ends(seen)
    most = most_for(fixed)
    if len(x) > SEGMENT:
        x = straight_lines(x, seen)
    if work.narrow:
        x = jnp.where(gaps.narrow, _by_segments(x, seen, gaps, most), x)
    known = seen | gaps.narrow

    def wide(start: Array, size: Array) -> Array:
        context = min(len(x), CONTEXT)
        own, marks = (window(array, start - context, 2 * context + work.widest) for array in (x, known))
        return fill_wide(own, marks, size, context, most)

    def vast(start: Array, size: Array) -> Array:
        stretches = Runs.of(Runs.between(first, last, len(x)).marked & ~gaps.vast).length
        return bridge(
            x, start - 1, start + size, stretches[jnp.stack([start - 1, start + size])], size, len(x), fixed
        )

    if work.wide:
        x = gaps.each(gaps.wide, work.wide, work.widest, wide, x)
    return gaps.each(gaps.vast, work.vast, len(x), vast, x) if work.vast else x


def _by_segments(x: Array, seen: Array, gaps: Gaps, most: int | None) -> Array:
    first, last = ends(seen)
    if len(x) <= SEGMENT:
        return window(
            fill_segment(window(x, first, len(x)), window(seen, first, len(x)), most), -first, len(x)
        )
    count, index = math.ceil((len(x) - SEGMENT) / _HOP) + 1, jnp.arange(len(x))
    starts = first + jnp.minimum(_HOP * jnp.arange(count), jnp.maximum(last + 1 - first - SEGMENT, 0))
    middle = index + (gaps.runs.ahead - gaps.runs.behind) // 2
    owner = jnp.clip((middle - first - (SEGMENT - _HOP) // 2) // _HOP, 0, jnp.argmax(starts))

    owners = jnp.where(gaps.narrow, owner + 1, 0)

    def job(number: Array) -> Array:
        own, marks, mine = (window(a, starts[number], SEGMENT) for a in (x, seen, owners))
        return lax.cond(
            anywhere(jnp.any(mine == number + 1)), lambda: fill_segment(own, marks, most), lambda: own
        )

    return lax.map(jax.checkpoint(job), jnp.arange(count))[owner, index - starts[owner]]
