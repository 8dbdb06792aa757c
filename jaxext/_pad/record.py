"""Channels as a vector model sees them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._core.runs import ends, window
from .._core.standard import Standard, observed


class Record(NamedTuple):
    """Real columns (n, columns) at unit size, from the first instant with any sample.

    A complex channel is two columns. One that is constant or has no data is zero, and never missing.
    """

    standard: Standard  # of each column
    varies: Array  # (columns,)
    first: Array
    length: Array  # to the last instant with any sample
    is_complex: bool

    @classmethod
    def of(cls, y: Array, rest: Array) -> "Record":
        """For data y (channels, n), of which the model is to see the `rest`: a glitch must not spread."""
        seen = jax.vmap(observed)(y)[1] & jnp.isfinite(rest)
        is_complex, (first, last) = jnp.iscomplexobj(y), ends(jnp.any(seen, axis=0))
        standard = jax.vmap(Standard.of)(in_parts(rest), jnp.tile(seen, (1 + is_complex, 1)))
        return cls(standard, jnp.any(standard.x != 0, axis=1), first, last - first + 1, is_complex)

    @property
    def size(self) -> int:
        return self.standard.x.shape[1]

    @property
    def units(self) -> Array:
        return self.varies * self.standard.unit

    @property
    def channel_units(self) -> Array:
        return jnp.mean(self.standard.unit.reshape(1 + self.is_complex, -1), axis=0)

    def columns(self, values: Array, before: Array | int = 0, size: int | None = None) -> Array:
        """Of values (channels, any length), in which the data come after `before` others."""
        x = jax.vmap(Standard.apply)(self.standard, in_parts(values))
        return self.varies * window(x, self.first + before, size or self.size).T

    def scaled(self, amounts: Array) -> Array:
        """The same for amounts (channels, n) that have no level, such as a season."""
        return self.varies * window(in_parts(amounts), self.first, self.size).T / self.standard.unit

    def marks(self, marked: Array) -> Array:
        """The same for a mask (channels, n), within the record."""
        columns = window(jnp.tile(marked, (1 + self.is_complex, 1)), self.first, self.size).T
        return columns & self.varies & (jnp.arange(self.size)[:, None] < self.length)

    def restored(self, amounts: Array, before: Array | int = 0, size: int | None = None) -> Array:
        """The inverse of `scaled`, onto `size` samples of which `before` precede the amounts' start."""
        parts = window((self.units * amounts).T, -self.first - before, size or self.size)
        return jax.lax.complex(*jnp.split(parts, 2)) if self.is_complex else parts


def in_parts(values: Array) -> Array:
    """The real parts of the channels, and then any imaginary ones."""
    return jnp.concatenate([values.real, values.imag]) if jnp.iscomplexobj(values) else values
