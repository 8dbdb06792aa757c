"""Model-splines: cubic B-splines whose coefficients obey the model, and so obey it everywhere."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, padded_shape
from ..._core.batching import Layout, map_signals
from ..._core.compiling import compiled
from ..._core.inputs import Shape, as_count, as_counts, working_dtype
from ..._core.limits import MAX_TERMS, check_limit, check_memory
from ..._core.precision import in_double
from ..._core.status import nan_unless
from ..._core.tracing import assign, pytree
from ..._models.model import Model, require_constant, stencil_of, taps_of
from ..energy import Stopping, as_stopping
from ..phases import dense_footprint, space_footprint
from ..problem import Method, Problem, Solution, softness_of_knots
from .curve import SplineCurve as SplineCurve  # pickles of the first release name it here
from .fitting import field_coefficients, fit_field, fit_line, line_coefficients, sample_splines
from .knots import Knots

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
            shifts=as_count(self.shifts, "shifts"),
            **as_stopping(self.tolerance, self.max_iterations),
        )

    def _footprint(self, model: Model, shape: Shape, widths: Widths) -> int:
        points = math.prod(padded_shape(shape, widths))
        numbers, dimension = _space_footprint(model, _knots(shape, widths, model.stride, self.shifts))
        numbers += 5 * points * dimension if len(shape) == 1 else dense_footprint(dimension) + 32 * points
        return check_memory(numbers, "Lower the order or the shifts, or extend less data at once.")

    def _softness(self, problem: Problem) -> tuple[Array, int]:
        return softness_of_knots(problem, problem.stride / self.shifts)

    def _is_regular(self, problem: Problem) -> Array | None:
        knots = _knots(problem.y.shape, problem.widths, problem.stride, self.shifts)
        return jnp.all(problem.weights > 0) if len(knots) == 1 and knots[0].size <= _FEW_KNOTS else None

    def _solve(self, problem: Problem) -> Solution:
        knots = _knots(problem.y.shape, problem.widths, problem.stride, self.shifts)
        if problem.y.ndim == 2:
            return fit_field(problem, knots, Stopping.of(self.tolerance, self.max_iterations, problem.eps))
        return fit_line(problem, knots[0])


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
        return space_footprint(tuple(axis.size for axis in knots), stencil, shifts)
    dimension = (stencil[0] - 1) * shifts
    check_limit(dimension, MAX_TERMS, "model-splines (order x shifts)", "Lower the order or the shifts.")
    return 4 * knots[0].size * dimension, dimension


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
    ndim, shape = len(stencil_of(model)), as_counts(shape, "shape")
    if len(shape) != ndim:
        raise ValueError(f"A {ndim}-D model needs a shape with {ndim} entries, got {shape}.")
    knots = _knots(shape, ((0, 0),) * ndim, model.stride, as_count(shifts, "shifts"))
    numbers, dimension = _space_footprint(model, knots)
    footprint = check_memory(numbers + 4 * dimension * math.prod(shape), "Ask for a smaller grid.")
    return _spline_basis(model, shape, knots, footprint)


@compiled("shape", "knots", "footprint")
def _spline_basis(model: Model, shape: Shape, knots: tuple[Knots, ...], footprint: int) -> Array:
    def sampled(taps: Array) -> Array:
        if len(shape) == 1:
            splines = line_coefficients(taps, knots[0])
        else:
            space = field_coefficients(taps, knots)
            splines = jax.vmap(space.expand, out_axes=-1)(jnp.eye(sum(space.sizes), dtype=taps.dtype))
        for axis, size in zip(knots, shape, strict=True):
            splines = jnp.moveaxis(sample_splines(splines, axis, size), 0, -1)
        return splines

    def one(model: Model) -> Array:
        taps, status = taps_of(model, 0, shape[0], working_dtype(model.p))
        return nan_unless(status == 0, in_double(sampled, taps.high.dtype, taps))

    return map_signals(one, [model], Layout(tuple(range(-len(shape), 0))), footprint)
