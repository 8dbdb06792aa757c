"""Stencils on a regular grid: the matrix C with one row for each place where a stencil fits."""

import functools
import itertools
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.inputs import Shape
from .dense import adjoint_of

# Up to this many points, shifted slices fuse into one pass. Past it they would only slow compilation.
UNROLLED_POINTS = 36
# Stacking them gains less than summing them does.
_STACKED_POINTS = 16
# Past so many numbers, the rows of `lagged` cost more to store than to take in turn.
_CACHED_NUMBERS = 2**20


def placements(shape: Shape, stencil: Shape, stride: int) -> Shape:
    """Along each axis, in how many places the stencil fits on the grid."""
    return tuple(max(0, size - (points - 1) * stride) for size, points in zip(shape, stencil, strict=True))


def equation_count(shape: Shape, stencil: Shape, stride: int) -> int:
    return math.prod(placements(shape, stencil, stride))


def lagged(grid: Array, stencil: Shape, stride: int = 1) -> Array:
    """The sample under each point of the stencil, wherever it fits: shape (points, *placements)."""
    if math.prod(stencil) <= _STACKED_POINTS:
        # Under `vmap`, `stack` would put the batch second and cost a transposed copy.
        return jnp.concatenate([row[None] for row in _shifted(grid, stencil, stride)])
    size = placements(grid.shape, stencil, stride)
    return jax.vmap(lambda corner: lax.dynamic_slice(grid, tuple(corner), size))(_corners(stencil, stride))


def _corners(stencil: Shape, stride: int) -> Array:
    """Where each row of `lagged` starts: shape (points, axes)."""
    return stride * jnp.indices(stencil, dtype=jnp.int32).reshape(len(stencil), -1).T


def sampled_stencils(grid: Array, stencil: Shape, most: int, stride: int = 1) -> Array:
    """The samples under the stencil in up to `most` places, spread over the grid: shape (points, places)."""
    size = placements(grid.shape, stencil, stride)
    count = math.prod(size)
    places = (
        np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, False))
    )
    corners = np.ravel_multi_index(np.unravel_index(places, size), grid.shape)
    offsets = np.ravel_multi_index(tuple(stride * np.indices(stencil).reshape(grid.ndim, -1)), grid.shape)
    return grid.ravel()[jnp.asarray(corners) + np.reshape(offsets, (-1, 1))]


def _shifted(grid: Array, stencil: Shape, stride: int) -> Iterator[Array]:
    """The rows of `lagged`, as slices."""
    size = placements(grid.shape, stencil, stride)
    for corner in itertools.product(*map(range, stencil)):
        yield grid[tuple(slice(k * stride, k * stride + n) for k, n in zip(corner, size, strict=True))]


def equation_weights(weight: Array, stencil: Shape, stride: int) -> Array:
    """An equation is as trustworthy as its least trusted sample, so one gap removes it."""
    if math.prod(stencil) > UNROLLED_POINTS:
        return jnp.min(lagged(weight, stencil, stride), axis=0)
    return functools.reduce(jnp.minimum, _shifted(weight, stencil, stride))


def sums_under(grid: Array, weight: Array, stencil: Shape, stride: int = 1) -> Array:
    """For each point of the stencil, the sum of the samples under it, with one weight to a place."""
    if math.prod(stencil) * weight.size <= _CACHED_NUMBERS:
        return (lagged(grid, stencil, stride).reshape(-1, weight.size) @ weight.ravel()).reshape(stencil)

    def under(corner: Array) -> Array:
        return lax.dynamic_slice(grid, tuple(corner), weight.shape).ravel() @ weight.ravel()

    return lax.map(under, _corners(stencil, stride)).reshape(stencil)


def residuals(grid: Array, taps: Array, stride: int = 1) -> Array:
    """C g. `taps` has the stencil's shape; on a line it may instead have one row for each equation."""
    stencil = taps.shape[-grid.ndim :]
    size = placements(grid.shape, stencil, stride)
    total = jnp.zeros(size, grid.dtype)
    if 0 in size:
        return total
    taps = taps.T if taps.ndim > grid.ndim else taps.reshape(-1, *[1] * grid.ndim)
    if len(taps) > UNROLLED_POINTS:
        return jnp.sum(taps * lagged(grid, stencil, stride), axis=0)
    for point, samples in enumerate(_shifted(grid, stencil, stride)):
        total += taps[point] * samples
    return total


def gram_product(grid: Array, taps: Array, weight: Array, stride: int = 1) -> Array:
    """C^H diag(weight) C g."""
    errors = weight * residuals(grid, taps, stride)
    if taps.ndim > grid.ndim or not errors.size:
        return adjoint_of(lambda grid: residuals(grid, taps, stride), grid)(errors)
    # With constant taps the adjoint is the mirrored stencil, which is far faster than a scatter.
    return residuals(
        jnp.pad(errors, [((points - 1) * stride,) * 2 for points in taps.shape]),
        jnp.flip(taps).conj(),
        stride,
    )


def gram_bands(taps: Array, weight: Array, size: int, stride: int = 1) -> Array:
    """On a line of `size` samples, entry [i, i + d stride] of C^H diag(weight) C at [i, d]."""
    points = taps.shape[-1]
    reach, offsets = (points - 1) * stride, jnp.arange(points)
    rows = max(0, size - reach)

    def as_point_k(per_equation: Array) -> Array:
        """At [k, i], the entry of the equation in which sample i is point k."""
        return lagged(jnp.pad(per_equation, (reach, size - rows)), (points,), stride)[::-1]

    ahead = jnp.concatenate([taps, jnp.zeros_like(taps)], axis=-1)[..., offsets[:, None] + offsets]
    products = taps.conj()[..., None] * ahead
    weights = as_point_k(jnp.broadcast_to(weight, (rows,)))
    if taps.ndim == 1:
        return weights.T @ products
    equation = as_point_k(jnp.arange(rows))
    return jnp.sum(
        weights[..., None] * jnp.pad(products, ((0, 1), (0, 0), (0, 0)))[equation, offsets[:, None]], axis=0
    )


def by_phase(samples: Array, stride: int) -> Array:
    """The first axis as (whole strides, stride), filled up with zeros."""
    filled = jnp.pad(samples, [(0, -len(samples) % stride)] + [(0, 0)] * (samples.ndim - 1))
    return filled.reshape(-1, stride, *samples.shape[1:])
