"""A V-cycle for F on a 2-D grid, whose coarse levels are model-splines.

A spline whose coefficients obey the model obeys it too, so each level lies inside the finest. Levels have
3, 6, 12, ... knots to a stride, and are nested. Each is smoothed by exact solves within single phases,
and the coarsest is factored.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.inputs import Shape
from ..._linalg.dense import adjoint, inverse_factor, with_least_shift
from ..._linalg.differences import bending_factors
from ..._linalg.implicit import Map
from ..energy import Energy
from ..phases import PhaseSpace, constraint_matrix, direct_solver
from ..spline.knots import Knots
from ..spline.surface import SplineLevel, separable

COARSEST_SHIFTS = 3
# Row sums bound the bending from above. Any factor under 2 on them keeps the smoother convergent.
_OVERRELAXATION = 1.8


def level_shifts(stride: int, coarsest: int) -> list[int]:
    """Knots to a stride on each spline level, from the finest, which has one every 2 to 4 samples."""
    shifts = [coarsest]
    while 4 * shifts[0] <= stride:
        shifts.insert(0, 2 * shifts[0])
    return shifts


def coarse_phase(shape: Shape, stride: int, coarsest: int) -> Shape:
    """One shape of phase that is large enough on every spline level, so that they share a basis."""
    return tuple(math.ceil(Knots.covering(0, size, stride, coarsest).size / coarsest) for size in shape)


def _smoother(energy: Energy, space: PhaseSpace, axes: list[Array]) -> Map:
    """Block Jacobi for w, on a diagonal that bounds the level's bending and misfit."""
    rows, columns = (jnp.sum(jnp.abs(bending_factors(axis)), axis=-1) for axis in axes)
    diagonal = rows.T @ columns[::-1] / _OVERRELAXATION + separable([axis.T for axis in axes], energy.mass)
    # Coefficients beyond the grid, and corners that no difference holds, have no stiffness of their own.
    diagonal = jnp.maximum(diagonal, 1e-4 * jnp.max(rows.T @ columns[::-1]))
    cell_area = (energy.problem.stride / space.stride) ** 2

    def inverses(shape: Shape, basis: Array, diagonals: Array) -> Array:
        blocks = adjoint(basis) @ (diagonals[..., None] * basis)
        if energy.model_weight is not None:
            constraints = constraint_matrix(energy.problem.taps, shape)
            blocks += energy.model_weight * cell_area * adjoint(constraints) @ constraints
        factors = with_least_shift(
            lambda shift: jax.vmap(inverse_factor, (0, None))(blocks, 16 * shift), blocks
        )
        return adjoint(factors) @ factors

    each = zip(space.kinds, space.bases, space.split(diagonal), strict=True)
    blocks = [inverses(kind.shape, basis, part) for kind, basis, part in each]

    def smooth(residual: Array) -> Array:
        pairs = zip(blocks, space.by_kind(residual), strict=True)
        return jnp.concatenate([jnp.einsum("jab,jb->ja", *pair).ravel() for pair in pairs])

    return smooth


class _Cycle:
    """Smooth, correct on the coarser level, and smooth again."""

    def __init__(self, space: PhaseSpace, operator: Map, smooth: Map, up: list[Array], coarser: Map) -> None:
        self.space, self.operator, self.smooth, self.coarser = space, operator, smooth, coarser
        # Transposed inside the solver's loop, they would get a slower product.
        self.up, self.down = up, [axis.T for axis in up]

    def on_grid(self, residual: Array) -> Array:
        x, last = self._steps(residual, self.space.reduce(residual))
        return x + self.space.expand(last)

    def reduced(self, residual: Array) -> Array:
        x, last = self._steps(self.space.expand(residual), residual)
        return self.space.reduce(x) + last

    def _steps(self, residual: Array, reduced: Array) -> tuple[Array, Array]:
        """The first two as a grid and the last as a w, so that neither caller converts one twice."""
        x = self.space.expand(self.smooth(reduced))
        x += separable(self.up, self.coarser(separable(self.down, residual - self.operator(x))))
        return x, self.smooth(reduced - self.space.reduce(self.operator(x)))


def _subdivision(fine: int, coarse: int, like: Array) -> Array:
    """Cubic B-splines in terms of those at half the spacing. Both levels start from number -1."""
    offset = jnp.abs(jnp.arange(fine)[:, None] + 1 - 2 * jnp.arange(coarse))
    return jnp.select([offset == 0, offset == 1, offset == 2], [6 / 8, 4 / 8, 1 / 8]).astype(like.dtype)


def v_cycle(energy: Energy, space: PhaseSpace, coarsest: int, basis_of: Callable[[Shape], Array]) -> Map:
    """An approximate inverse of Z^H H Z, symmetric and positive. Everything given is frozen."""
    shape, stride, dtype = space.shape, space.stride, energy.mu.dtype
    phase = coarse_phase(shape, stride, coarsest)
    basis = basis_of(phase)

    def level(shifts: int) -> SplineLevel:
        counts = tuple(shifts * length for length in phase)
        axes = [
            Knots(stride, shifts, -1, count).matrix(0, size, dtype)
            for count, size in zip(counts, shape, strict=True)
        ]
        return SplineLevel(energy, PhaseSpace.of(counts, shifts, lambda _: basis), axes)

    *levels, last = map(level, level_shifts(stride, coarsest))
    solve_last = direct_solver(last.space, last.operator())
    coarser, cycle = last, lambda residual: last.space.expand(solve_last(last.space.reduce(residual)))
    for finer in reversed(levels):
        transfer = [
            _subdivision(*sizes, energy.mu)
            for sizes in zip(finer.space.shape, coarser.space.shape, strict=True)
        ]
        smooth = _smoother(energy, finer.space, finer.axes)
        coarser, cycle = finer, _Cycle(finer.space, finer.operator(), smooth, transfer, cycle).on_grid
    smooth = _smoother(energy, space, [jnp.eye(size, dtype=dtype) for size in shape])
    return _Cycle(space, energy.hessian, smooth, coarser.axes, cycle).reduced
