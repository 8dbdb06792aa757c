"""Bringing a signal to zero mean and unit spread, which is how every model sees it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .floats import magnitude, squared
from .inputs import working_dtype
from .runs import mean_where
from .status import nan_unless


def observed(y: Array) -> tuple[Array, Array]:
    """The samples in working precision, and which there are. A signal with an infinite one has none."""
    seen = ~jnp.isnan(y) & ~jnp.any(jnp.isinf(y))
    return jnp.where(seen, y, 0).astype(working_dtype(y)), seen


class Standard(NamedTuple):
    """y = scale (mean + spread x). The scale is a power of two, which keeps squares from overflowing."""

    x: Array  # zero where a sample is not kept
    scale: Array
    mean: Array
    spread: Array

    @classmethod
    def of(cls, y: Array, kept: Array) -> "Standard":
        y = jnp.where(kept, y, 0).astype(working_dtype(y))
        scale = magnitude(lax.stop_gradient(y))
        scaled = y / scale
        # Measured from one of its own samples, a constant has no spread at all, however its sum is rounded.
        origin = lax.stop_gradient(scaled.ravel()[jnp.argmax(kept)])
        offset = mean_where(scaled - origin, kept)
        centred = kept * (scaled - origin - offset)
        variance = mean_where(squared(centred), kept)
        spread = jnp.sqrt(jnp.where(variance > 0, variance, 1))
        return cls(centred / spread, scale, origin + offset, spread)

    @property
    def unit(self) -> Array:
        return self.scale * self.spread

    @property
    def extent(self) -> Array:
        """The unit, or zero for a constant."""
        return self.unit * jnp.any(self.x != 0)

    def apply(self, y: Array) -> Array:
        """x for any other samples. Those that are not finite give zero."""
        finite = jnp.isfinite(y)
        return finite * (jnp.where(finite, y, 0) / self.scale - self.mean) / self.spread

    def restore(self, x: Array) -> Array:
        """y. A NaN is kept out of the product, where it would reach the gradient."""
        finite = jnp.isfinite(x)
        return nan_unless(finite, self.scale * (self.mean + self.spread * jnp.where(finite, x, 0)))
