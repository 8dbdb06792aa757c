"""The differences whose squares measure roughness: the one definition for functionals and solvers."""

import jax.numpy as jnp
from jax import Array

from ._linalg.dense import adjoint_of


def differences(g: Array, ndim: int, diff_order: int) -> list[Array]:
    """D g, such that S is the sum of all their squares: along the last axis, or the last two."""
    if ndim == 1:
        return [jnp.diff(g, diff_order)]
    twist = jnp.diff(jnp.diff(g, axis=-1), axis=-2) / 2
    sides = (slice(None, -1), slice(1, None))
    return [
        jnp.diff(g[..., 1:-1], 2, axis=-2),
        jnp.diff(g[..., 1:-1, :], 2, axis=-1),
        *(twist[..., rows, columns] for rows in sides for columns in sides),
    ]


def stiffness(g: Array, diff_order: int) -> Array:
    """D^T D g for one signal. Taken in two steps, its rounding error is as smooth as the result."""

    def apply(g: Array) -> list[Array]:
        return differences(g, g.ndim, diff_order)

    return adjoint_of(apply, g)(apply(g))


def bending_factors(along: Array) -> Array:
    """For the columns of `along` on one axis, matrices F such that the 2-D S is sum_t F[t] (x) F'[2 - t]."""
    slope = jnp.diff(along, axis=0)
    curvature, inner = jnp.diff(slope, axis=0), along[1:-1]
    twist = (slope[:-1].T @ slope[:-1] + slope[1:].T @ slope[1:]) / 2
    return jnp.stack([curvature.T @ curvature, twist, inner.T @ inner])
