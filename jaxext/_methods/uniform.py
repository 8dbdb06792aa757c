"""A faster factorisation for `Smooth` in 1-D, when every phase sees the same data.

Then the reduced matrix is T (x) I + I (x) W, with T = D^T D across the phases and W = Z^H diag(mass) Z,
plus the differences that wrap from the last phases to the first. Both factors diagonalise on the inner
phases. What remains is a small dense system for the p phases at either end.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._linalg.dense import adjoint, apply_inverse, one_at_a_time, whiten, with_least_shift
from .._linalg.implicit import Map
from .energy import Energy

# The transform across the phases is dense, and past this stride costs more than elimination.
_LONGEST_STRIDE = 256


def applies(energy: Energy) -> bool:
    problem = energy.problem
    whole_strides = all(count % problem.stride == 0 for count in (len(problem.y), *problem.widths[0]))
    in_range = 2 * energy.diff_order < problem.stride <= _LONGEST_STRIDE
    return problem.weight is None and problem.taps.ndim == 1 and whole_strides and in_range


@functools.cache
def _tables(stride: int, p: int) -> tuple[np.ndarray, ...]:
    """What depends on the stride alone. The ends are ordered across the wrap: last phases, then first."""
    difference = np.diff(np.eye(stride), p, axis=0)
    stiffness = difference.T @ difference
    ends = np.arange(-p, p)
    spectrum, modes = np.linalg.eigh(stiffness[p:-p, p:-p])
    wrap = np.diff(np.eye(2 * p), p, axis=0)
    return spectrum, modes, modes.T @ stiffness[p:-p, ends], stiffness[np.ix_(ends, ends)], wrap.T @ wrap


@one_at_a_time
def _eigh(matrix: Array) -> tuple[Array, Array]:
    return tuple(jnp.linalg.eigh(matrix, symmetrize_input=False))


def solver(energy: Energy, basis: Array) -> Map:
    stride, p, order = energy.problem.stride, energy.diff_order, basis.shape[1]
    spectrum, modes, coupling, corner, wrap = (jnp.asarray(t, energy.mu.dtype) for t in _tables(stride, p))
    masses, rotation = _eigh(adjoint(basis) @ (energy.mass[::stride, None] * basis))
    masses = jnp.maximum(masses, 0)
    inner = 1 / (spectrum[:, None] + masses)

    # A wrapping difference takes its last phases from one row of Z and its first from the next.
    rotated = basis @ rotation
    sides = jnp.concatenate([rotated[:-1], rotated[1:]], axis=1)
    overlap = (adjoint(sides) @ sides).reshape(2, 1, order, 2, 1, order)
    across = (wrap.reshape(2, p, 1, 2, p, 1) * overlap).reshape(2 * p, order, 2 * p, order)
    eliminated = (coupling[:, :, None] * coupling[:, None]).reshape(len(inner), -1).T @ inner
    within = (
        corner[..., None]
        + jnp.eye(2 * p, dtype=masses.dtype)[..., None] * masses
        - eliminated.reshape(2 * p, 2 * p, order)
    )
    schur = across + within[:, None] * jnp.eye(order, dtype=masses.dtype)[:, None]
    schur = schur.reshape(2 * p * order, -1)
    identity = jnp.eye(len(schur), dtype=schur.dtype)
    factor = with_least_shift(
        lambda shift: whiten(schur + identity * shift * (4.0**p + jnp.diagonal(schur).real), identity), schur
    )

    def solve(rhs: Array) -> Array:
        rhs = rhs @ rotation.conj()
        middle = inner * (modes.T @ rhs[p:-p])
        ends = jnp.concatenate([rhs[-p:], rhs[:p]]) - coupling.T @ middle
        ends = apply_inverse(factor, ends.ravel()).reshape(ends.shape)
        middle = modes @ (middle - inner * (coupling @ ends))
        return jnp.concatenate([ends[p:], middle, ends[:p]]) @ rotation.T

    return solve
