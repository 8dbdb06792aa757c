"""Uniform cubic B-splines along one axis, with a knot on the first sample of the data."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Knots(NamedTuple):
    """B-splines `first` to `first + size - 1`; number j is centred on sample j stride / shifts."""

    stride: int
    shifts: int
    first: int
    size: int

    @classmethod
    def covering(cls, begin: int, end: int, stride: int, shifts: int) -> "Knots":
        """The B-splines that do not vanish on samples `begin` to `end - 1`."""
        first, last = begin * shifts // stride - 1, -(-(end - 1) * shifts // stride) + 1
        return cls(stride, shifts, first, last - first + 1)

    def at_samples(self, begin: int, end: int, dtype: np.dtype) -> tuple[Array, Array]:
        """As `at`, in integer arithmetic, which stays exact on long records."""
        period, phase = jnp.divmod(jnp.arange(begin, end), self.stride)
        cell, rest = jnp.divmod(phase * self.shifts, self.stride)
        return self._pieces(period * self.shifts + cell, rest.astype(jnp.finfo(dtype).dtype) / self.stride)

    def at(self, index: Array) -> tuple[Array, Array]:
        """The four B-splines over each position: their numbers and values, each (points, 4).

        The values are NaN beyond the knots, give or take the rounding of the position.
        """
        position = index * self.shifts / self.stride
        lowest, highest = self.first + 1, self.first + self.size - 2
        slack = 1e-3 + 8 * jnp.finfo(index.dtype).eps * jnp.abs(position)
        inside = (position >= lowest - slack) & (position <= highest + slack)
        cell = jnp.clip(jnp.floor(position), lowest, max(lowest, highest - 1))
        return self._pieces(cell.astype(int), jnp.where(inside, position - cell, jnp.nan))

    def _pieces(self, cell: Array, t: Array) -> tuple[Array, Array]:
        s = 1 - t
        values = jnp.stack([s**3, 4 - 3 * t**2 * (1 + s), 4 - 3 * s**2 * (1 + t), t**3], axis=-1) / 6
        return jnp.minimum(cell[:, None] + jnp.arange(-1, 3) - self.first, self.size - 1), values

    def matrix(self, begin: int, end: int, dtype: np.dtype) -> Array:
        """The B-splines on samples `begin` to `end - 1`, one in each column."""
        numbers, values = self.at_samples(begin, end, dtype)
        return jnp.sum(values[..., None] * (numbers[..., None] == jnp.arange(self.size)), axis=1)
