"""The least-squares equations of a model on one signal, which are formed only where they are used."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.inputs import Shape
from .._core.tracing import on_cpu
from .._linalg import qr
from .._linalg.stencil import lagged

# On a CPU a long line is factored in blocks of about so many numbers, which its cache holds.
_BLOCK_NUMBERS = 2**13
# A block has at least so many equations for each unknown, so its triangle is far smaller than it.
_LEAST_DEPTH = 32
# Up to so many are not worth a loop.
_FEW_BLOCKS = 32


class Equations(NamedTuple):
    """c a = b, with one column for each place of the stencil."""

    values: Array  # the samples, at unit size
    root: Array  # (equations,): the square root of each one's weight
    u: Array | None  # (equations,): the variation, if there is one
    stencil: Shape
    stride: int

    @property
    def rows(self) -> Array:
        """Those of a, and then b. Shape (unknowns + 1, equations)."""
        lags = lagged(self.values, self.stencil, self.stride).reshape(-1, len(self.root)) * self.root
        if self.u is None:
            return lags
        return jnp.concatenate([lags[:-1], lags.at[-1].multiply(-1) * self.u, lags[-1:]])

    def gradient(self, c: Array, s: Array) -> Array:
        """Half that of |c a - s b|^2. A derivative keeps the samples, and not their many copies in a."""

        @jax.checkpoint
        def at(c: Array, s: Array, values: Array, root: Array, u: Array | None) -> Array:
            rows = self._replace(values=values, root=root, u=u).rows
            return rows[:-1].conj() @ (jnp.append(c, -s) @ rows)

        return at(c, s, self.values, self.root, self.u)

    def condensed(self) -> Array:
        """Once frozen, `rows` with the same solution. A long line's are the triangles of its blocks."""
        values, root, u = self.values, self.root, self.u
        points = math.prod(self.stencil) * (1 if u is None else 2)
        size = max(_BLOCK_NUMBERS // points, _LEAST_DEPTH * points)
        if values.ndim > 1 or len(root) <= _FEW_BLOCKS * size or not on_cpu():
            return self.rows
        reach = len(values) - len(root)

        def triangle(start: Array) -> Array:
            # The last block is moved back to fit, so it leaves out what the one before it has.
            first = jnp.minimum(start, len(root) - size)
            is_new = jnp.arange(size) >= start - first
            block = self._replace(
                values=lax.dynamic_slice_in_dim(values, first, size + reach),
                root=is_new * lax.dynamic_slice_in_dim(root, first, size),
                u=None if u is None else lax.dynamic_slice_in_dim(u, first, size),
            )
            return qr.triangle(block.rows)

        triangles = lax.map(triangle, jnp.arange(0, len(root), size))
        return jnp.moveaxis(triangles, 0, 1).reshape(triangles.shape[1], -1)
