"""The differences whose squares measure roughness: the one definition for functionals and solvers."""

import jax.numpy as jnp
import numpy as np
from jax import Array


def differences(g: Array, ndim: int, diff_order: int) -> list[Array]:
    """D g, such that S is the sum of all their squares: along the last axis, or the last two."""
    if ndim == 1:
        return [jnp.diff(g, diff_order)]
    twist = _mixed(g) / 2
    sides = (slice(None, -1), slice(1, None))
    return [
        jnp.diff(g[..., 1:-1], 2, axis=-2),
        jnp.diff(g[..., 1:-1, :], 2, axis=-1),
        *(twist[..., rows, columns] for rows in sides for columns in sides),
    ]


def stiffness(g: Array, diff_order: int) -> Array:
    """D^T D g for one signal. Taken in two steps, its rounding error is as smooth as the result."""
    if g.ndim == 1:
        wide = jnp.pad(jnp.diff(g, diff_order), diff_order)
        return (-1) ** diff_order * jnp.diff(wide, diff_order)[: len(g)]
    # On a padded grid the adjoints are differences too, and masks drop the terms that S does not have.
    # That fuses into one pass, where the adjoint of `differences` would pad each term in turn.
    wide = jnp.pad(g, 2)
    rows, columns = (
        np.isin(np.arange(-1, size + 1), range(1, size - 1)).astype(g.real.dtype) for size in g.shape
    )
    down = jnp.diff(rows[:, None] * jnp.diff(wide[:, 2:-2], 2, axis=0), 2, axis=0)
    across = jnp.diff(columns * jnp.diff(wide[2:-2], 2, axis=1), 2, axis=1)
    twist = (rows[:-1] + rows[1:])[:, None] / 4 * _mixed(wide[1:-1, 1:-1]) * (columns[:-1] + columns[1:])
    return down * columns[1:-1] + across * rows[1:-1, None] + _mixed(twist)


def _mixed(g: Array) -> Array:
    return jnp.diff(jnp.diff(g, axis=-1), axis=-2)


def bending_factors(along: Array) -> Array:
    """For the columns of `along` on one axis, matrices F such that the 2-D S is sum_t F[t] (x) F'[2 - t]."""
    slope = jnp.diff(along, axis=0)
    curvature, inner = jnp.diff(slope, axis=0), along[1:-1]
    twist = (slope[:-1].T @ slope[:-1] + slope[1:].T @ slope[1:]) / 2
    return jnp.stack([curvature.T @ curvature, twist, inner.T @ inner])
