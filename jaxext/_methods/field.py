"""`Smooth` in 2-D: conjugate gradients among the fields that obey the model."""

import math

import jax.numpy as jnp
from jax import Array, lax

from .._grid import Shape, check_limit, check_memory
from . import multigrid
from .base import Solution
from .energy import Energy, Stopping
from .phases import PhaseSpace, freedom, kinds_of, null_space

# Both bound a dense factorisation, whose time grows as their cube.
MAX_PHASE_POINTS = 4096
MAX_DENSE_UNKNOWNS = 6144
_REMEDY = "Raise the stride, pad less, work in tiles, or use jaxext.pad, which has no such limit."


def space_footprint(shape: Shape, stencil: Shape, stride: int) -> tuple[int, int]:
    """The working numbers of a `PhaseSpace` for the model, and its dimension."""
    kinds = kinds_of(shape, stride)
    points = math.prod(kinds[0].shape)
    check_limit(points, MAX_PHASE_POINTS, "points in one phase (the padded grid's, over stride^2)", _REMEDY)
    return 4 * len(kinds) * points**2, sum(
        math.prod(kind.layout) * freedom(kind.shape, stencil) for kind in kinds
    )


def dense_footprint(unknowns: int) -> int:
    check_limit(unknowns, MAX_DENSE_UNKNOWNS, "unknowns in the directly solved system", _REMEDY)
    return 4 * unknowns**2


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


def smooth_footprint(shape: Shape, stencil: Shape, stride: int, penalised: bool) -> int:
    numbers = space_footprint(shape, stencil, stride)[0]
    numbers += dense_footprint(_coarsest(shape, stencil, stride, penalised)[1])
    phase = kinds_of(shape, stride)[0].shape
    block = math.prod(phase) if penalised else freedom(phase, stencil)
    numbers += stride**2 * block * (math.prod(phase) + 5 * block) + 4 * sum(size**2 for size in shape)
    return check_memory(numbers + 32 * math.prod(shape), _REMEDY)


def smooth(energy: Energy, stopping: Stopping) -> Solution:
    problem, frozen, penalised = energy.problem, energy.frozen(), energy.model_weight is not None

    def basis_of(shape: Shape) -> Array:
        return (
            jnp.eye(math.prod(shape), dtype=problem.y.dtype) if penalised else null_space(problem.taps, shape)
        )

    space = PhaseSpace.of(problem.shape, problem.stride, basis_of)
    frozen_space = space._replace(bases=lax.stop_gradient(space.bases))
    shifts = _coarsest(problem.shape, problem.taps.shape, problem.stride, penalised)[0]
    if shifts == problem.stride:
        precondition = multigrid.direct_solver(frozen_space, frozen.hessian)
    else:
        precondition = multigrid.v_cycle(
            frozen, frozen_space, shifts, lambda shape: lax.stop_gradient(basis_of(shape))
        )
    w, status, report = energy.minimise(space.expand, space.reduce, precondition, stopping)
    return Solution(space.expand(w), status, report)
