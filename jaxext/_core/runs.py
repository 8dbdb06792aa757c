"""Stretches of a record as masks and counts, so that one program serves every length and pattern of gaps."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

# Steps of this size never fall into rhythm with the data.
GOLDEN = (math.sqrt(5) - 1) / 2


class Runs(NamedTuple):
    """For each marked sample, how far its run reaches either way, itself included. Zero elsewhere."""

    behind: Array
    ahead: Array

    @classmethod
    def of(cls, marked: Array) -> "Runs":
        index = jnp.arange(len(marked))
        before, after = neighbours(~marked)
        return cls(index - before, after - index)

    @classmethod
    def between(cls, first: Array | int, last: Array | int, size: int) -> "Runs":
        """A single run."""
        index = jnp.arange(size)
        inside = (index >= first) & (index <= last)
        return cls(inside * (index - first + 1), inside * (last - index + 1))

    @classmethod
    def spanning(cls, marked: Array) -> "Runs":
        """The run from the first marked sample to the last."""
        return cls.between(*ends(marked), len(marked))

    @property
    def marked(self) -> Array:
        return self.behind > 0

    @property
    def interior(self) -> Array:
        """The marked samples but for the ends of their runs."""
        return (self.behind > 1) & (self.ahead > 1)

    @property
    def length(self) -> Array:
        return jnp.maximum(self.behind + self.ahead - 1, 0)


def neighbours(marked: Array) -> tuple[Array, Array]:
    """The nearest marked index at or before each sample, and at or after it; just off the record if none."""
    size = len(marked)
    both = lax.cummax(jnp.where(jnp.stack([marked, marked[::-1]]), jnp.arange(size), -1), axis=1)
    return both[0], size - 1 - both[1, ::-1]


def ends(marked: Array) -> tuple[Array, Array]:
    """The first and the last marked index."""
    index = jnp.arange(len(marked))
    return jnp.min(jnp.where(marked, index, len(marked) - 1)), jnp.max(jnp.where(marked, index, 0))


def latest(size: int, count: Array | int) -> Array:
    """A mask of the last `count` of `size` samples."""
    return jnp.arange(size)[::-1] < count


def window(x: Array, start: Array | int, size: int) -> Array:
    """`size` samples of the last axis from `start`, with zeros wherever that leaves the record."""
    if isinstance(start, int):
        margins = [(0, 0, 0)] * (x.ndim - 1) + [(-start, start + size - x.shape[-1], 0)]
        return lax.pad(x, jnp.zeros((), x.dtype), margins)
    index = start + jnp.arange(size)
    return x.at[..., index].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def mean_where(x: Array, marked: Array, axis: int | None = None) -> Array:
    """Zero if nothing is marked."""
    count = jnp.sum(jnp.broadcast_to(marked, x.shape), axis, dtype=x.real.dtype)
    return jnp.sum(jnp.where(marked, x, 0), axis) / jnp.maximum(count, 1)


def resting(x: Array, seen: Array) -> Array:
    """The samples that share one value, if they are most of those seen, as in a record of rain."""
    median = jnp.sort(jnp.where(seen, lax.stop_gradient(x.real), jnp.inf))[jnp.sum(seen) // 2]
    at_median = seen & (x == x[jnp.argmax(seen & (x.real == median))])
    return at_median & (2 * jnp.sum(at_median) > jnp.sum(seen))


def straight_lines(x: Array, seen: Array) -> Array:
    """Join the observed samples, and hold the first and the last beyond them."""
    before, after = (jnp.clip(index, *ends(seen)) for index in neighbours(seen))
    share = (jnp.arange(len(x)) - before).astype(x.real.dtype) / jnp.maximum(after - before, 1)
    return x[before] + share * (x[after] - x[before])


def moving_sum(x: Array, count: int) -> Array:
    """Of each sample of the last axis and the `count - 1` before it."""
    ones = (1,) * (x.ndim - 1)
    return lax.reduce_window(
        x, 0.0, lax.add, (*ones, count), (*ones, 1), ((0, 0),) * len(ones) + ((count - 1, 0),)
    )


def running_max(x: Array) -> Array:
    """Along the last axis. Indexing has a far smaller derivative program than `cummax`."""
    frozen, last = lax.stop_gradient(x), x.ndim - 1
    records = jnp.where(frozen == lax.cummax(frozen, axis=last), jnp.arange(x.shape[last]), 0)
    return jnp.take_along_axis(x, lax.cummax(records, axis=last), axis=last)


def largest(x: Array) -> Array:
    """Along the last axis. The derivative of `max` is NaN where XLA computes x twice, with other rounding."""
    return jnp.take_along_axis(x, jnp.argmax(x, axis=-1, keepdims=True), axis=-1)[..., 0]


def interpolated(x: Array, places: Array, origin: Array | int = 0) -> Array:
    """The last axis at `origin + places`, by straight lines, and held beyond its ends.

    The origin is whole, and is kept apart so that a far one costs the places no digits.
    """
    whole = jnp.floor(places)
    index, share = origin + whole.astype(int), places - whole
    before, after = (x.at[..., jnp.clip(index + step, 0, x.shape[-1] - 1)].get() for step in (0, 1))
    return before + share * (after - before)


def sum_between(x: Array, start: Array, stop: Array, origin: Array | int = 0) -> Array:
    """The integral of x (n,) between those places. Each sample is a step of width 1 around its index."""
    sums = jnp.pad(jnp.cumsum(x), (1, 0))
    return interpolated(sums, stop + 0.5, origin) - interpolated(sums, start + 0.5, origin)
