"""Stencils on a regular grid of any dimension."""

import jax
import jax.numpy as jnp
from jax import Array, lax


def placements(shape: tuple[int, ...], stencil: tuple[int, ...], stride: int) -> tuple[int, ...]:
    """Along each axis, in how many places the stencil fits on the grid."""
    return tuple(max(0, size - (points - 1) * stride) for size, points in zip(shape, stencil, strict=True))


def lagged(grid: Array, stencil: tuple[int, ...], stride: int = 1) -> Array:
    """The sample under each point of the stencil, wherever it fits: shape (points, *placements)."""
    corners = stride * jnp.indices(stencil, dtype=jnp.int32).reshape(len(stencil), -1).T
    size = placements(grid.shape, stencil, stride)
    return jax.vmap(lambda corner: lax.dynamic_slice(grid, tuple(corner), size))(corners)
