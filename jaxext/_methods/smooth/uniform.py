"""A faster factorisation for `Smooth` in 1-D, when every phase sees the same data.

Then the reduced matrix is T (x) I + I (x) W, with T = D^T D across the phases and W = Z^H diag(mass) Z,
plus the differences that wrap from the last phases to the first. Both factors diagonalise on the inner
phases. What remains is a small dense system for the p phases at either end.

That solves complete data at once. With short gaps it is a preconditioner, and takes about ten steps.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import crop
from ..._core.batching import kept
from ..._core.floats import epsilon
from ..._core.runs import window
from ..._core.skipping import anywhere
from ..._linalg.dense import adjoint, apply_inverse, one_at_a_time, whiten, with_least_shift
from ..._linalg.implicit import Map
from ..energy import Energy
from ..problem import Problem

# The transform across the phases is dense, and past this stride costs more than elimination.
_LONGEST_STRIDE = 256
# With a smaller share of a stretch observed, the steps would cost more than elimination.
_LEAST_SHARE = 1 / 3


def applies(problem: Problem, diff_order: int) -> bool:
    whole_strides = all(count % problem.stride == 0 for count in (len(problem.y), *problem.widths[0]))
    in_range = 2 * diff_order < problem.stride <= _LONGEST_STRIDE
    return problem.y.ndim == problem.taps.ndim == 1 and whole_strides and in_range


def has_short_gaps(problem: Problem, mu: Array, diff_order: int) -> Array:
    """Whether every stretch as long as the shortest wave that survives the smoothing is seen well enough.

    The roughness then ties the missing samples to the others, so they change the matrix by a small factor.
    """
    size, seen = len(problem.y), problem.weights > 0

    def count() -> Array:
        wave = jnp.clip(2 * np.pi * mu ** (-0.5 / diff_order), 1, size).astype(int)
        so_far = jnp.cumsum(jnp.pad(seen, (1, 0)), dtype=jnp.int32)
        enough = window(so_far, wave, size + 1) - so_far >= _LEAST_SHARE * wave
        return jnp.all(enough | (jnp.arange(size + 1) + wave > size))

    return lax.cond(anywhere(~seen), count, lambda: jnp.array(True))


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


def aligned(energy: Energy, basis: Array) -> tuple[Array, Array]:
    """The basis, turned so that W is diagonal, and that diagonal. The energy is frozen."""
    stride = energy.problem.stride
    margins = tuple((before // stride, after // stride) for before, after in energy.problem.widths)
    on_data = crop(lax.stop_gradient(basis).T, margins).T
    masses, rotation = map(kept, _eigh(energy.mu * adjoint(on_data) @ on_data))
    return basis @ rotation, jnp.maximum(masses, 0)


def least_eigenvalue(energy: Energy, masses: Array) -> Array:
    """A lower bound. Roughness only adds to W, while a gap takes from it by an unknown amount."""
    rounding = len(masses) * epsilon(masses) * energy.mu
    return jnp.all(energy.problem.weights > 0) * jnp.maximum(jnp.min(masses) - rounding, 0)


def solver(energy: Energy, basis: Array, masses: Array) -> Map:
    """For w (order, stride) in an `aligned` basis. With the phases last, a batch shares each product."""
    stride, p, order = energy.problem.stride, energy.diff_order, basis.shape[1]
    spectrum, modes, coupling, corner, wrap = (jnp.asarray(t, energy.mu.dtype) for t in _tables(stride, p))
    masses = masses[:, None]
    inner = 1 / (spectrum + masses)

    # A wrapping difference takes its last phases from one row of Z and its first from the next.
    sides = jnp.concatenate([basis[:-1], basis[1:]], axis=1)
    overlap = (adjoint(sides) @ sides).reshape(2, 1, order, 2, 1, order)
    across = (wrap.reshape(2, p, 1, 2, p, 1) * overlap).reshape(2 * p, order, 2 * p, order)
    eliminated = inner @ (coupling[:, :, None] * coupling[:, None]).reshape(len(coupling), -1)
    within = corner.ravel() + masses * np.eye(2 * p, dtype=masses.dtype).ravel() - eliminated
    within = within.T.reshape(2 * p, 1, 2 * p, order) * np.eye(order, dtype=masses.dtype)[:, None]
    schur = (across + within).reshape(2 * p * order, -1)
    identity, lift = jnp.eye(len(schur), dtype=schur.dtype), 4.0**p + jnp.diagonal(schur).real
    factor = kept(with_least_shift(lambda shift: whiten(schur + identity * shift * lift, identity), schur))

    def solve(rhs: Array) -> Array:
        middle = inner * (rhs[:, p:-p] @ modes)
        ends = jnp.hstack([rhs[:, -p:], rhs[:, :p]]) - middle @ coupling
        ends = apply_inverse(factor, ends.T.ravel()).reshape(2 * p, order).T
        middle = (middle - inner * (ends @ coupling.T)) @ modes.T
        return jnp.hstack([ends[:, p:], middle, ends[:, :p]])

    return solve
