"""`Smooth` in 1-D.

A model of stride n splits the grid into n interleaved phases, each of which obeys it alone. With an
orthonormal basis Z_j for phase j, the solution is g[t n + j] = Z_j[t] . w[:, j]. Differences couple
only nearby phases, and the last to the first, so the system for w is block-banded on a ring.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import crop
from ..._core.floats import squared
from ..._core.limits import check_memory
from ..._linalg.banded import Penalty, band_block, penalised_solver, ring_solver
from ..._linalg.dense import adjoint
from ..._linalg.implicit import Map
from ..._linalg.nullspace import banded_null_space
from ..._linalg.stencil import by_phase, gram_bands
from ..energy import Energy, Stopping
from ..growth import gain_at_peak
from ..problem import Solution
from . import uniform


def footprint(size: int, order: int, stride: int, diff_order: int, penalised: bool) -> int:
    if penalised:
        numbers = 10 * size * band_block(max(order * stride, diff_order), size)
        return check_memory(numbers, "With model_weight, memory grows as length x order x stride. Lower one.")
    numbers = (size + stride) * (6 * order + 16) + 12 * min(2 * diff_order, stride) * stride * order**2
    return check_memory(numbers, "Lower the order or the stride, or extend only the end of the record.")


def smooth(energy: Energy, stopping: Stopping) -> Solution:
    if energy.model_weight is not None:
        frozen = energy.frozen()
        model = Penalty(frozen.problem.taps, jnp.asarray(frozen.model_weight), frozen.problem.stride)
        solve = penalised_solver([model, _roughness(frozen)], frozen.mass).solve
        g, status, report = energy.minimise(lambda g: g, lambda g: g, solve, stopping)
        return Solution(g, status, report, gain=_gain(energy, g, solve))
    problem = energy.problem
    (size,), stride = problem.shape, problem.stride
    basis, frozen = phase_basis(problem.taps, size, stride), energy.frozen()
    if problem.regular:
        basis, masses = uniform.aligned(frozen, basis)
        precondition = uniform.solver(frozen, lax.stop_gradient(basis), masses)
        least = uniform.least_eigenvalue(frozen, masses)
    else:
        precondition, least = _general_solver(frozen, lax.stop_gradient(basis)), None

    def expand(w: Array) -> Array:
        return (basis @ w if basis.ndim == 2 else jnp.sum(basis * w.T, axis=-1)).ravel()[:size]

    def reduce(g: Array) -> Array:
        phases = by_phase(g, stride)
        if basis.ndim == 2:
            return adjoint(basis) @ phases
        return jnp.sum(basis.conj() * phases[..., None], axis=0).T

    w, status, report = energy.minimise(expand, reduce, precondition, stopping, least)
    g = expand(w)
    return Solution(g, status, report, gain=_gain(energy, g, lambda b: expand(precondition(reduce(b)))))


def _gain(energy: Energy, g: Array, solve: Map) -> Array:
    frozen = energy.frozen()

    def from_row_of_inverse(sample: Array) -> Array:
        row = crop(solve((jnp.arange(len(g)) == sample).astype(g.dtype)), frozen.problem.widths)
        return frozen.mu * jnp.sqrt(jnp.sum(frozen.problem.weights * squared(row)))

    return gain_at_peak(energy.problem, g, from_row_of_inverse)


def phase_basis(taps: Array, size: int, stride: int) -> Array:
    """Z: shape (length, order) if the phases share it, and (length, stride, order) if the model varies.

    The grid is filled up to whole strides. The extra samples follow a constant model, and are zero
    under a varying one, which is not defined there.
    """
    length = math.ceil(size / stride)
    order = taps.shape[-1] - 1
    if taps.ndim == 1 or length <= order:
        return banded_null_space(taps, length)
    rows = (
        jnp.zeros(((length - order) * stride, order + 1), taps.dtype)
        .at[:, -1]
        .set(1)
        .at[: len(taps)]
        .set(taps)
    )
    return jax.vmap(lambda taps: banded_null_space(taps, length), 1, 1)(rows.reshape(-1, stride, order + 1))


def _general_solver(energy: Energy, basis: Array) -> Map:
    """Assemble Z^H H Z band by band, and factor it."""
    stride, p = energy.problem.stride, energy.diff_order
    length, order = len(basis), basis.shape[-1]
    phases = jnp.broadcast_to(basis.reshape(length, -1, order), (length, stride, order))
    rows = jnp.pad(phases.reshape(-1, order), ((0, p), (0, 0)))
    bands = gram_bands(*_roughness(energy)[:2], energy.problem.shape[0])
    entries = by_phase(bands.at[:, 0].add(energy.mass), stride)

    def band(offset: int) -> Array:
        ahead = rows[offset : offset + length * stride].reshape(phases.shape)
        return jnp.einsum("tja,tjb->jab", phases.conj() * entries[..., offset, None], ahead)

    solve = ring_solver(jnp.stack([band(offset) for offset in range(p + 1)]), noise=4.0**p)
    return lambda rhs: solve(rhs.T).T


def _roughness(energy: Energy) -> Penalty:
    return Penalty.of_differences(energy.diff_order, jnp.ones_like(energy.mu))
