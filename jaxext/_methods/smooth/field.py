"""`Smooth` in 2-D: conjugate gradients among the fields that obey the model."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ..._core.inputs import Shape
from ..._core.limits import MAX_NUMBERS, check_memory
from ..energy import Energy, Stopping
from ..phases import (
    GRID_REMEDY,
    MAX_DENSE_UNKNOWNS,
    MAX_PHASE_POINTS,
    PhaseSpace,
    dense_footprint,
    direct_solver,
    freedom,
    kinds_of,
    null_space,
    space_footprint,
)
from ..problem import Solution
from . import multigrid, spectral


def _coarsest(shape: Shape, stencil: Shape, stride: int, penalised: bool) -> tuple[int, int]:
    """The most knots to a stride whose level can be factored, and that level's dimension."""
    for shifts in range(min(stride, multigrid.COARSEST_SHIFTS), 0, -1):
        phase = shape if shifts == stride else multigrid.coarse_phase(shape, stride, shifts)
        if shifts == stride:
            unknowns = math.prod(shape) if penalised else space_footprint(shape, stencil, stride)[1]
        else:
            unknowns = shifts**2 * (math.prod(phase) if penalised else freedom(phase, stencil))
        if unknowns <= MAX_DENSE_UNKNOWNS:
            break
    return shifts, unknowns


def _is_spectral(shape: Shape, stencil: Shape, stride: int, penalised: bool) -> bool:
    """Dense factors take few iterations at any `model_weight`, so they are used while they are allowed."""
    return penalised and (
        math.prod(kinds_of(shape, stride)[0].shape) > MAX_PHASE_POINTS
        or _coarsest(shape, stencil, stride, penalised)[1] > MAX_DENSE_UNKNOWNS
        or _dense_footprint(shape, stencil, stride, penalised) > MAX_NUMBERS
    )


def smooth_footprint(shape: Shape, stencil: Shape, stride: int, penalised: bool) -> int:
    if _is_spectral(shape, stencil, stride, penalised):
        remedy = "Lower the order or the stride, work in tiles, or use jaxext.pad."
        return check_memory(spectral.footprint(shape, stencil, stride), remedy)
    return check_memory(_dense_footprint(shape, stencil, stride, penalised), GRID_REMEDY)


def _dense_footprint(shape: Shape, stencil: Shape, stride: int, penalised: bool) -> int:
    numbers = space_footprint(shape, stencil, stride)[0]
    numbers += dense_footprint(_coarsest(shape, stencil, stride, penalised)[1])
    phase = kinds_of(shape, stride)[0].shape
    block = math.prod(phase) if penalised else freedom(phase, stencil)
    numbers += stride**2 * block * (math.prod(phase) + 5 * block) + 4 * sum(size**2 for size in shape)
    return numbers + 32 * math.prod(shape)


def smooth(energy: Energy, stopping: Stopping) -> Solution:
    problem, frozen, penalised = energy.problem, energy.frozen(), energy.model_weight is not None
    if _is_spectral(problem.shape, problem.taps.shape, problem.stride, penalised):
        return Solution(*energy.minimise(lambda g: g, lambda g: g, spectral.preconditioner(frozen), stopping))

    def basis_of(shape: Shape) -> Array:
        return (
            jnp.eye(math.prod(shape), dtype=problem.y.dtype) if penalised else null_space(problem.taps, shape)
        )

    space = PhaseSpace.of(problem.shape, problem.stride, basis_of)
    frozen_space = space._replace(bases=lax.stop_gradient(space.bases))
    shifts = _coarsest(problem.shape, problem.taps.shape, problem.stride, penalised)[0]
    if shifts == problem.stride:
        precondition = direct_solver(frozen_space, frozen.hessian)
    else:
        precondition = multigrid.v_cycle(
            frozen, frozen_space, shifts, lambda shape: lax.stop_gradient(basis_of(shape))
        )
    w, status, report = energy.minimise(space.expand, space.reduce, precondition, stopping)
    return Solution(space.expand(w), status, report)
