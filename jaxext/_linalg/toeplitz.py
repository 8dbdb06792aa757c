"""The inverse of a convolution's normal matrix, without forming that matrix."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from .._core.floats import epsilon, squared
from .dense import apply_inverse
from .implicit import Map


def toeplitz_solver(taps: Array, size: Array, capacity: int) -> Map:
    """Solve with C^H C, where C convolves `size` of `capacity` unknowns with frozen `taps`.

    Levinson's recursion would start from the taps' autocorrelation, and so square the condition number.
    This lattice orthogonalises the columns of C themselves, which single precision survives.
    """
    first = (jnp.arange(capacity) == 0).astype(taps.dtype)
    # Each vector holds a combination of the columns, followed by its coefficients.
    split = len(taps) + capacity
    column = jnp.concatenate([jnp.pad(taps, (0, capacity)), first])
    floor = epsilon(taps) ** 1.5 * jnp.sum(squared(taps))

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        forward, backward, rows = state
        power = jnp.sum(squared(backward[:split])) + floor * jnp.sum(squared(backward[split:]))
        rows = lax.dynamic_update_index_in_dim(rows, backward[split:].conj() * lax.rsqrt(power), k, 0)
        backward = jnp.pad(backward[:-1], (1, 0))
        overlap = backward.conj() * forward
        reflection = (jnp.sum(overlap[:split]) + floor * jnp.sum(overlap[split:])) / power
        return forward - reflection * backward, backward - reflection.conj() * forward, rows

    rows = lax.fori_loop(0, size, step, (column, column, jnp.zeros((capacity, capacity), taps.dtype)))[2]
    return functools.partial(apply_inverse, rows)
