"""A record as sequences that each obey a model at stride 1.

The samples one stride apart do, and so do the means of blocks that lie one stride apart. Means have less
noise, and are fewer. Under varying coefficients they obey a slightly different recurrence.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import squared
from ..._core.runs import neighbours, straight_lines
from ..._core.skipping import only_if


class Sequences(NamedTuple):
    """Each array has the shape (sequences, length)."""

    values: Array
    weight: Array  # zero where a value is only a guess
    u: Array | None  # the variation

    def mean(self) -> Array:
        """Of each sequence, shape (sequences, 1)."""
        total = jnp.sum(self.weight, axis=1, keepdims=True)
        return jnp.sum(self.weight * self.values, axis=1, keepdims=True) / (total + (total == 0))

    def explained(self, misfit: Array) -> Array:
        """How far a fit with this weighted sum of squares lowers the variance."""
        return (jnp.sum(self.weight * squared(self.values - self.mean())) - misfit) / jnp.sum(self.weight)


class Blocks(NamedTuple):
    """Each array has the shape (sequences, length)."""

    values: Array  # the means, with gaps bridged by straight lines
    variance: Array  # of each mean, where that of the best sample is 1
    gap: Array  # the longest that reaches into the block, in blocks
    u: Array | None  # the mean of the variation

    @classmethod
    def of(cls, y: Array, weight: Array, u: Array | None) -> "Blocks":
        """Blocks of one sample, from screened records y (..., n) and u (n,)."""
        y, weight = (array.reshape(-1, y.shape[-1]) for array in (y, weight))
        seen, best = weight > 0, lax.stop_gradient(jnp.max(weight))
        y, gap = only_if(~jnp.all(seen), lambda: jax.vmap(_bridged)(y, seen), (y, jnp.zeros_like(weight)))
        u = None if u is None else jnp.broadcast_to(u, y.shape)
        return cls(y, best / jnp.where(seen, weight, best), gap, u)

    def sequences(self) -> Sequences:
        """A mean is a guess if one straight line stands for over half of its block."""
        return Sequences(self.values, (self.gap <= 1 / 2) / self.variance, self.u)

    def at_stride(self, stride: int, phases: int = 1, length: int | None = None) -> "Blocks":
        """Cut each stride into `phases` blocks, each of which joins a sequence of its own.

        The strides are counted back from the end, so the first may lack samples. Missing blocks follow the
        last, up to `length`.
        """
        size, width = self.values.shape[1], stride // phases
        length = length or math.ceil(size / stride)
        before = -size % stride
        margins = (0, 0, 0), (before, length * stride - size - before, 0)

        def cut(array: Array, reduce: Callable[..., Array], outside: Array | float) -> Array:
            strides = lax.pad(array, jnp.asarray(outside, array.dtype), margins).reshape(-1, length, stride)
            blocks = strides[..., stride - phases * width :].reshape(-1, length, phases, width)
            return reduce(blocks, axis=3).mT.reshape(-1, length)

        if length == size and stride == 1:
            return self
        return Blocks(
            cut(self.values, jnp.mean, self.values[0, 0]),
            cut(self.variance, jnp.mean, 1) / width,
            cut(self.gap, jnp.max, math.inf) / width,
            None if self.u is None else cut(self.u, jnp.mean, self.u[0, 0]),
        )


def _bridged(y: Array, seen: Array) -> tuple[Array, Array]:
    """With straight lines across its gaps, and the length of each. Those at the ends have no bridge."""
    before, after = neighbours(seen)
    is_inside = (before >= 0) & (after < len(y))
    gap = jnp.where(is_inside, jnp.maximum(after - before - 1, 0), math.inf)
    return straight_lines(y, seen), gap.astype(y.real.dtype)
