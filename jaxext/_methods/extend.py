"""`extend`: screening, batching and reporting around a method's solve of one signal."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.axes import (
    Axis,
    PadWidth,
    Widths,
    as_margins,
    as_weights,
    crop,
    from_last,
    padded_shape,
    to_last,
)
from .._core.batching import Layout, batch_shape, layout_of, map_signals, may_reach
from .._core.compiling import compiled
from .._core.floats import epsilon
from .._core.inputs import as_samples
from .._core.limits import BRIEF_NUMBERS, BRIEF_SAMPLES
from .._core.precision import footprint_in_double, in_double
from .._core.signals import on_device
from .._core.skipping import anywhere
from .._core.status import Status, first_failure, flag, nan_unless, screen, warn
from .._linalg.cg import Report
from .._models.model import Model, dtype_with, stencil_of, taps_of
from .abandonment import check_abandonment
from .growth import check_growth
from .misfit import measure_misfit
from .problem import Method, Problem, Solution
from .result import Extension
from .smooth import Smooth

# From this many signals or samples on, a second, quicker solver repays its compilation.
_LARGE_BATCH, _LONG_RECORD = 32, 2**16
# Up to this many entries, the matrix of the whole extension is faster to apply than its factors.
_LARGEST_OPERATOR = 2**21


def extend(
    y: ArrayLike,
    pad_width: PadWidth,
    model: Model,
    method: Method = Smooth(),  # noqa: B008 (it is frozen)
    *,
    axis: Axis = None,
    weights: ArrayLike | None = None,
) -> Extension:
    """Approximate the data by a sequence or field that obeys the model, and continue it over the padding.

    The result is denoised on the data, not copied from it. A signal that fails numerically gets NaN
    values and a status of its own, and outside `jit` a warning says why. So it does if a result misses
    its data by more than noise can explain.

    Args:
        y: shape (..., n), or (..., rows, columns) for a 2-D model. NaN is missing.
        pad_width: as in `numpy.pad`, for the extended axes or for every axis.
        model: from `fit`, `blend`, `Model1D` or `Model2D`. Its leading axes broadcast against the batch.
        method: `Smooth`, `Prony` or `Spline`.
        axis: the extended axis or axes; the others are a batch. By default the last, or those to which
            `pad_width` gives a width, if it is a dict or has a pair for every axis.
        weights: of the misfit: one for each sample of a signal, or broadcast to `y`. Zero is missing.

    >>> y = np.cos(0.2 * np.arange(100))
    >>> result = jaxext.extend(y, (0, 50), jaxext.fit(y, order=2))
    >>> bool(np.allclose(result.values, np.cos(0.2 * np.arange(150)), atol=1e-3))
    True
    """
    ndim = len(stencil_of(model))
    samples = as_samples(y, "y")
    axes, widths = as_margins(pad_width, axis, ndim, samples.shape, y)
    y = on_device(samples, axes)
    if not isinstance(method, Method):
        raise TypeError(f"method must be an instance such as Smooth(), Prony() or Spline(); got {method!r}.")
    (values, status, report, curve, _), (misfit, missed) = _extend(
        y, as_weights(weights, y.shape, axes), model, method, widths, layout_of(y, axes, model, method)
    )
    result = Extension(values, status, *report, misfit, missed, model.start, model.step, curve, axes, widths)
    if result._needs_a_warning():
        warn("extend", result.explain())
    return result


def _is_brief(y: Array, weights: Any, model: Model, method: Method, widths: Widths, layout: Layout) -> bool:
    shape = tuple(y.shape[axis] for axis in layout.axes)
    count = y.size // math.prod(shape) * math.prod(batch_shape([model, method], 0))
    return y.size <= BRIEF_SAMPLES and count * method._footprint(model, shape, widths) <= BRIEF_NUMBERS


@compiled("widths", "layout", brief=_is_brief)
def _extend(
    y: Array, weights: Array | None, model: Model, method: Method, widths: Widths, layout: Layout
) -> tuple[Solution, tuple[Array, ...]]:
    ndim, dtype = len(widths), dtype_with(y, model)
    result_dtype = dtype if dtype.kind == "c" else y.dtype
    y = to_last(y, layout.axes).astype(dtype)
    shape = y.shape[-ndim:]
    footprint = footprint_in_double(method._footprint(model, shape, widths), dtype)
    count = math.prod(batch_shape([y, weights, model, method], ndim))
    shortcut = weights is None and (may_reach(count, _LARGE_BATCH) or math.prod(shape) >= _LONG_RECORD)
    operator = None
    if shortcut and ndim == 1 and isinstance(method, Smooth) and not batch_shape([model, method], ndim):
        entries = shape[0] * padded_shape(shape, widths)[0]
        # An exported program may serve one signal at a time, which would not repay it.
        if not jax.export.is_symbolic_dim(count) and count >= 2 * shape[0] and entries <= _LARGEST_OPERATOR:
            operator = _operator(model, method, shape[0], widths, dtype, footprint)
            footprint //= 8

    def one(
        y: Array, weights: Array | None, model: Model, method: Method, shared: list[Solution | None]
    ) -> tuple[Solution, tuple[Array, ...]]:
        samples = screen(y, weights)
        problem, bad_model = _pose(samples.values, samples.weight, model, widths)
        solution = _solve_quickly(method, problem, shared[0]) if shortcut else _solve(method, problem)
        values = (samples.scale * solution.values).astype(result_dtype)
        overflow = flag(~jnp.all(jnp.isfinite(values)), Status.OVERFLOW)
        checks = check_abandonment(method, problem, solution.values), check_growth(problem, solution)
        status = first_failure(samples.status, bad_model, solution.status, overflow, *checks)
        curve = solution.curve
        if curve is not None:
            curve = curve.with_coefficients(nan_unless(status == 0, samples.scale * curve.coefficients))
        fitted = jnp.where(status == 0, crop(solution.values, widths), 0)
        misfit = nan_unless(status == 0, measure_misfit(problem.y, problem.weights, fitted))
        return Solution(nan_unless(status == 0, values), status, solution.report, curve=curve), tuple(misfit)

    solution, misfit = map_signals(one, [y, weights, model, method, [operator]], layout, footprint)
    return solution._replace(values=from_last(solution.values, layout.axes)), misfit


def _solve(method: Method, problem: Problem) -> Solution:
    def solve(method: Method, problem: Problem) -> Solution:
        return method._solve(problem._replace(taps=problem.taps + lax.stop_gradient(problem.low), low=0.0))

    return in_double(solve, problem.y.dtype, method, problem)


def _solve_quickly(method: Method, problem: Problem, operator: Solution | None) -> Solution:
    """A chunk of a large batch takes a quicker solver if that suits all of its signals."""
    suits = method._is_regular(problem) if operator is None else jnp.all(problem.weights > 0)
    if suits is None:
        return _solve(method, problem)

    def quickly() -> Solution:
        if operator is None:
            return _solve(method, problem._replace(regular=True))
        return operator._replace(values=problem.y @ operator.values)

    # The checkpoint keeps reverse mode from storing the factors of a branch that is not taken.
    return lax.cond(anywhere(~suits), jax.checkpoint(lambda: _solve(method, problem)), quickly)


def _pose(y: Array, weight: Array, model: Model, widths: Widths) -> tuple[Problem, Array]:
    (taps, low), status = taps_of(model, -widths[0][0], padded_shape(y.shape, widths)[0], y.dtype)
    is_real = not jnp.iscomplexobj(model.p)
    return Problem(y, weight, widths, taps, model.stride, is_real, epsilon(y), low=low), status


def _operator(
    model: Model, method: Method, size: int, widths: Widths, dtype: np.dtype, footprint: int
) -> Solution:
    """The extensions of the unit vectors, whose combinations are all the others, under their worst report."""

    def solve(y: Array) -> Solution:
        problem = _pose(y, jnp.ones(size, y.real.dtype), model, widths)[0]
        return _solve(method, problem._replace(regular=method._is_regular(problem) is not None))

    rows = map_signals(solve, [jnp.eye(size, dtype=dtype)], Layout((-1,)), footprint)
    gains = jnp.linalg.norm(lax.stop_gradient(rows.values), axis=0)
    report = Report(*map(jnp.max, rows.report))
    return Solution(rows.values, jnp.max(rows.status), report, gain=jnp.max(gains, initial=0))
