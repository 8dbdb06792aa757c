"""The inverse of a convolution's normal matrix, without forming that matrix."""

import functools

import jax.numpy as jnp
from jax import Array, lax

from .._core.floats import epsilon
from .dense import apply_inverse
from .implicit import Map


def toeplitz_solver(taps: Array, size: Array, capacity: int) -> Map:
    """Solve with C^H C, where C convolves `size` of `capacity` unknowns with frozen `taps`.

    Levinson's recursion would start from the taps' autocorrelation, and so square the condition number.
    This lattice orthogonalises the columns of C themselves, which single precision survives.
    """
    root_ridge = epsilon(taps) ** 0.75 * jnp.linalg.norm(taps)
    # A vector holds a combination of the columns of C, stacked on those of the ridge: its coefficients.
    column = jnp.concatenate([jnp.pad(taps, (0, capacity)), root_ridge * (jnp.arange(capacity) == 0)])

    def step(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        forward, backward, rows = state
        power = jnp.vdot(backward, backward).real
        coefficients = backward[-capacity:] / root_ridge
        rows = lax.dynamic_update_index_in_dim(rows, coefficients.conj() * lax.rsqrt(power), k, 0)
        backward = jnp.pad(backward[:-1], (1, 0))
        reflection = jnp.vdot(backward, forward) / power
        return forward - reflection * backward, backward - reflection.conj() * forward, rows

    rows = lax.fori_loop(0, size, step, (column, column, jnp.zeros((capacity, capacity), taps.dtype)))[2]
    return functools.partial(apply_inverse, rows)
