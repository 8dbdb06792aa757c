"""Model-splines: cubic B-splines whose coefficients obey the model, and so obey it everywhere."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .. import _grid
from .._batching import Layout, map_signals
from .._grid import Shape, Widths
from .._linalg.nullspace import banded_null_space
from .._models.model import Model, require_constant, stencil_of, taps_of
from .._status import nan_unless
from .._tracing import assign, compiled, pytree
from . import field
from .base import Curve, Method, Problem, Solution
from .bspline import Knots
from .energy import Energy, Stopping, as_stopping
from .expansion import fit_expansion, solve_expansion
from .multigrid import SplineLevel, direct_solver
from .phases import PhaseSpace, null_space

# Up to this many B-splines, a dense matrix of their samples is cheap.
_FEW_KNOTS = 64


@pytree()
@dataclass(frozen=True)
class Spline(Method):
    """Fit the data with cubic splines that obey the model. There is no mu to choose.

    In 1-D this is plain least squares. In 2-D the data leave part of the extension open, and a small
    fixed weight on the bending settles it. `Extension.at` evaluates the result between samples. The
    model must have constant coefficients.

    Args:
        shifts: the number of knots to a stride, from 1 to the stride. More follow finer detail.
        tolerance, max_iterations: for the 2-D solve, as in `Smooth`.

    >>> y = np.sin(0.05 * np.arange(200))
    >>> result = jaxext.extend(y, (0, 100), jaxext.fit(y, 2, stride=10), jaxext.Spline())
    >>> bool(np.isclose(result.at(250.5), np.sin(0.05 * 250.5), atol=1e-3))
    True
    """

    shifts: int = 1
    _: KW_ONLY
    tolerance: float | None = None
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        assign(
            self,
            shifts=_grid.as_count(self.shifts, "shifts"),
            **as_stopping(self.tolerance, self.max_iterations),
        )

    def _footprint(self, model: Model, shape: Shape, widths: Widths) -> int:
        points = math.prod(_grid.padded_shape(shape, widths))
        numbers, dimension = _space_footprint(model, _knots(shape, widths, model.stride, self.shifts))
        numbers += (
            5 * points * dimension if len(shape) == 1 else field.dense_footprint(dimension) + 32 * points
        )
        return _grid.check_memory(numbers, "Lower the order or the shifts, or extend less data at once.")

    def _solve(self, problem: Problem) -> Solution:
        knots = _knots(problem.y.shape, problem.widths, problem.stride, self.shifts)
        if problem.y.ndim == 2:
            return _fit_field(
                problem, knots, Stopping.of(self.tolerance, self.max_iterations, problem.y.dtype)
            )
        return _fit_line(problem, knots[0])


@pytree(coefficients=1)
@dataclass(frozen=True, eq=False)
class SplineCurve(Curve):
    coefficients: Array  # flat
    knots: tuple[Knots, ...]

    def __call__(self, *index: Array) -> Array:
        pieces = [knots.at(position) for knots, position in zip(self.knots, index, strict=True)]
        if len(pieces) == 1:
            numbers, values = pieces[0]
            return jnp.sum(self.coefficients[numbers] * values, axis=1)
        (rows, across), (columns, along) = pieces
        patches = self.coefficients[rows[:, :, None] * self.knots[1].size + columns[:, None]]
        return jnp.sum(patches * across[:, :, None] * along[:, None], axis=(1, 2))


def _knots(shape: Shape, widths: Widths, stride: int, shifts: int) -> tuple[Knots, ...]:
    if shifts > stride:
        raise ValueError(
            f"shifts={shifts} puts more knots than samples in a stride of {stride}. Use at most {stride}."
        )
    pairs = zip(shape, widths, strict=True)
    return tuple(Knots.covering(-before, size + after, stride, shifts) for size, (before, after) in pairs)


def _space_footprint(model: Model, knots: tuple[Knots, ...]) -> tuple[int, int]:
    """The working numbers of the space of coefficients, and its dimension."""
    require_constant(model, "Spline")
    stencil, shifts = stencil_of(model), knots[0].shifts
    if len(knots) == 2:
        return field.space_footprint(tuple(axis.size for axis in knots), stencil, shifts)
    dimension = (stencil[0] - 1) * shifts
    _grid.check_limit(
        dimension, _grid.MAX_TERMS, "model-splines (order x shifts)", "Lower the order or the shifts."
    )
    return 4 * knots[0].size * dimension, dimension


def _line_coefficients(taps: Array, knots: Knots) -> Array:
    """A basis for the coefficient sequences, one in each column: each shift is a phase of its own."""
    basis = banded_null_space(taps, math.ceil(knots.size / knots.shifts))
    return jnp.kron(basis, jnp.eye(knots.shifts, dtype=basis.dtype))[: knots.size, : knots.size]


def _sample(coefficients: Array, knots: Knots, size: int, before: int = 0) -> Array:
    """The splines with these coefficients along the first axis, on `size` samples from `-before`."""
    numbers, values = knots.at_samples(-before, size - before, coefficients.dtype)
    values = values.reshape(*values.shape, *[1] * (coefficients.ndim - 1))
    return jnp.sum(jnp.stack([coefficients[numbers[:, k]] * values[:, k] for k in range(4)]), axis=0)


def _fit_line(problem: Problem, knots: Knots) -> Solution:
    splines, (size,), (before, _) = _line_coefficients(problem.taps, knots), problem.shape, problem.widths[0]
    if problem.weight is None and knots.size <= _FEW_KNOTS:
        # A batch shares one QR of the B-splines, which leaves each signal an equation for each knot.
        sampled = knots.matrix(-before, size - before, problem.y.dtype)
        q, r = jnp.linalg.qr(sampled[before : before + len(problem.y)])
        amounts, solution = solve_expansion(
            problem, r @ splines, problem.y @ q, lambda x: sampled @ (splines @ x)
        )
    else:
        amounts, solution = fit_expansion(problem, _sample(splines, knots, size, before))
    return solution._replace(curve=SplineCurve(splines @ amounts, (knots,)))


def _field_coefficients(taps: Array, knots: tuple[Knots, ...]) -> PhaseSpace:
    return PhaseSpace.of(
        tuple(axis.size for axis in knots), knots[0].shifts, lambda shape: null_space(taps, shape)
    )


def _fit_field(problem: Problem, knots: tuple[Knots, ...], stopping: Stopping) -> Solution:
    # Bending to misfit is 1 : 100 at knots 5 samples apart. The power makes the rule independent of
    # how finely the field is sampled, and the division of how its weights are scaled.
    weight = 100 * (5 * knots[0].shifts / problem.stride) ** 4
    typical = jnp.sum(problem.weights) / jnp.sum(problem.weights > 0, dtype=problem.weights.dtype)
    energy = Energy(problem, weight / typical, diff_order=2)
    each = zip(knots, problem.shape, problem.widths, strict=True)
    axes = [axis.matrix(-before, size - before, problem.y.dtype) for axis, size, (before, _) in each]
    space = _field_coefficients(problem.taps, knots)
    level = SplineLevel(energy.frozen(), space._replace(bases=lax.stop_gradient(space.bases)), axes)
    w, status, report = energy.minimise(
        lambda w: level.evaluate(space.expand(w)),
        lambda g: space.reduce(level.restrict(g)),
        direct_solver(level.space, level.operator()),
        stopping,
    )
    coefficients = space.expand(w)
    return Solution(level.evaluate(coefficients), status, report, SplineCurve(coefficients.ravel(), knots))


def spline_basis(model: Model, shape: Any, shifts: int = 1) -> Array:
    """The model-splines sampled on a grid, one on each leading index.

    Their B-spline coefficients are orthonormal, so growth and decay do not spoil the basis. It is one
    of many bases of the same space: differentiate only what depends on the space.

    Args:
        model: a model with constant coefficients.
        shape: the number of samples, or (rows, columns). A knot lies on the first sample.
        shifts: the number of knots to a stride.

    Returns:
        Shape (count, *shape), after any batch axes of the model. In 1-D the count is order x shifts.

    >>> jaxext.spline_basis(jaxext.Model1D([-1.0, 1.8], stride=10), 100, shifts=2).shape
    (4, 100)
    """
    ndim, shape = len(stencil_of(model)), _grid.as_counts(shape, "shape")
    if len(shape) != ndim:
        raise ValueError(f"A {ndim}-D model needs a shape with {ndim} entries, got {shape}.")
    knots = _knots(shape, ((0, 0),) * ndim, model.stride, _grid.as_count(shifts, "shifts"))
    numbers, dimension = _space_footprint(model, knots)
    footprint = _grid.check_memory(numbers + 4 * dimension * math.prod(shape), "Ask for a smaller grid.")
    return _spline_basis(model, shape, knots, footprint)


@compiled("shape", "knots", "footprint")
def _spline_basis(model: Model, shape: Shape, knots: tuple[Knots, ...], footprint: int) -> Array:
    def one(model: Model) -> Array:
        taps, status = taps_of(model, 0, shape[0], _grid.working_dtype(model.p))
        if len(shape) == 1:
            splines = _line_coefficients(taps, knots[0])
        else:
            space = _field_coefficients(taps, knots)
            splines = jax.vmap(space.expand, out_axes=-1)(jnp.eye(sum(space.sizes), dtype=taps.dtype))
        for axis, size in zip(knots, shape, strict=True):
            splines = jnp.moveaxis(_sample(splines, axis, size), 0, -1)
        return nan_unless(status == 0, splines)

    return map_signals(one, [model], Layout(tuple(range(-len(shape), 0))), footprint)
