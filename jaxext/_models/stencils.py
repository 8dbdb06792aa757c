"""The prediction equations: one for each place where a model's stencil fits on a grid."""

import math

import jax.numpy as jnp
from jax import Array

from .._grid import Shape
from .._linalg.stencil import lagged, placements


def residuals(grid: Array, taps: Array, stride: int) -> Array:
    """C g: by how much the grid misses each equation. `taps` is as `taps_of` gives it."""
    stencil = taps.shape[-grid.ndim :]
    if 0 in (size := placements(grid.shape, stencil, stride)):
        return jnp.zeros(size, grid.dtype)
    lags = lagged(grid, stencil, stride)
    return jnp.sum(lags * (taps.T if taps.ndim > grid.ndim else taps.reshape(-1, *[1] * grid.ndim)), axis=0)


def equation_weights(weight: Array, stencil: Shape, stride: int) -> Array:
    """An equation is as trustworthy as its least trusted sample, so one gap removes it."""
    return jnp.min(lagged(weight, stencil, stride), axis=0)


def equation_count(shape: Shape, stencil: Shape, stride: int) -> int:
    return math.prod(placements(shape, stencil, stride))
