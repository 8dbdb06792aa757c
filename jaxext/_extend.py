"""`extend`: screening, batching and reporting around a method's solve of one signal."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from . import _grid
from ._batching import Layout, batch_shape, layout_of, map_signals
from ._extension import Extension
from ._grid import Axis, PadWidth, Widths
from ._linalg.cg import Report
from ._methods.base import Method, Problem, Solution
from ._methods.growth import check_growth
from ._methods.smooth import Smooth
from ._models.model import Model, dtype_with, stencil_of, taps_of
from ._status import Status, first_failure, flag, has_failed, nan_unless, screen, warn
from ._tracing import anywhere, compiled

# From this many signals on, a second solver for complete data repays its compilation.
_LARGE_BATCH = 32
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
    values and a status of its own, and outside `jit` a warning says why.

    Args:
        y: shape (..., n), or (..., rows, columns) for a 2-D model. NaN is missing.
        pad_width: as in `numpy.pad`, over the extended axes only.
        model: from `fit`, `blend`, `Model1D` or `Model2D`. Its leading axes broadcast against the batch.
        method: `Smooth`, `Prony` or `Spline`.
        axis: the extended axis or axes; by default the last. The others are a batch.
        weights: of the misfit: one for each sample of a signal, or broadcast to `y`. Zero is missing.

    >>> y = np.cos(0.2 * np.arange(100))
    >>> result = jaxext.extend(y, (0, 50), jaxext.fit(y, order=2))
    >>> bool(np.allclose(result.values, np.cos(0.2 * np.arange(150)), atol=1e-3))
    True
    """
    y = _grid.as_inexact(y, "y")
    axes = _grid.as_axes(axis, len(stencil_of(model)), y.shape)
    widths = _grid.as_widths(pad_width, len(axes))
    if not isinstance(method, Method):
        raise TypeError(f"method must be an instance such as Smooth(), Prony() or Spline(); got {method!r}.")
    values, status, report, curve, _ = _extend(
        y, _grid.as_weights(weights, y.shape, axes), model, method, widths, layout_of(y, axes)
    )
    result = Extension(values, status, *report, model.start, model.step, curve, axes, widths)
    if has_failed(status):
        warn("extend", result.explain())
    return result


@compiled("widths", "layout")
def _extend(
    y: Array, weights: Array | None, model: Model, method: Method, widths: Widths, layout: Layout
) -> Solution:
    ndim, dtype = len(widths), dtype_with(y, model)
    result_dtype = dtype if dtype.kind == "c" else y.dtype
    y = _grid.to_last(y, layout.axes).astype(dtype)
    shape = y.shape[-ndim:]
    footprint = method._footprint(model, shape, widths)
    count = math.prod(batch_shape([y, weights, model, method], ndim))
    shortcut = weights is None and count >= _LARGE_BATCH
    operator = None
    if shortcut and ndim == 1 and isinstance(method, Smooth) and not batch_shape([model, method], ndim):
        entries = shape[0] * _grid.padded_shape(shape, widths)[0]
        if count >= 2 * shape[0] and entries <= _LARGEST_OPERATOR:
            operator = _operator(model, method, shape[0], widths, dtype, footprint)
            footprint //= 8

    def one(
        y: Array, weights: Array | None, model: Model, method: Method, shared: list[Solution | None]
    ) -> Solution:
        samples = screen(y, weights)
        problem, bad_model = _pose(samples.values, samples.weight, model, widths)

        def solve_complete() -> Solution:
            if shared[0] is None:
                return method._solve(problem._replace(weight=None))
            return shared[0]._replace(values=problem.y @ shared[0].values)

        if shortcut:
            gaps = anywhere(jnp.any(samples.weight == 0))
            # The checkpoint keeps reverse mode from storing the factors of a branch that is not taken.
            solution = lax.cond(gaps, jax.checkpoint(lambda: method._solve(problem)), solve_complete)
        else:
            solution = method._solve(problem)
        values = (samples.scale * solution.values).astype(result_dtype)
        overflow = flag(~jnp.all(jnp.isfinite(values)), Status.OVERFLOW)
        status = first_failure(
            samples.status, bad_model, solution.status, overflow, check_growth(problem, solution)
        )
        curve = solution.curve
        if curve is not None:
            curve = dataclasses.replace(
                curve, coefficients=nan_unless(status == 0, samples.scale * curve.coefficients)
            )
        return Solution(nan_unless(status == 0, values), status, solution.report, curve=curve)

    solution = map_signals(one, [y, weights, model, method, [operator]], layout, footprint)
    return solution._replace(values=_grid.from_last(solution.values, layout.axes))


def _pose(y: Array, weight: Array | None, model: Model, widths: Widths) -> tuple[Problem, Array]:
    taps, status = taps_of(model, -widths[0][0], _grid.padded_shape(y.shape, widths)[0], y.dtype)
    return Problem(y, weight, widths, taps, model.stride, not jnp.iscomplexobj(model.p)), status


def _operator(
    model: Model, method: Method, size: int, widths: Widths, dtype: np.dtype, footprint: int
) -> Solution:
    """The extensions of the unit vectors, whose combinations are all the others, under their worst report."""
    rows = map_signals(
        lambda y: method._solve(_pose(y, None, model, widths)[0]),
        [jnp.eye(size, dtype=dtype)],
        Layout((-1,)),
        footprint,
    )
    gains = jnp.linalg.norm(lax.stop_gradient(rows.values[:, widths[0][0] + size :]), axis=0)
    report = Report(*map(jnp.max, rows.report))
    return Solution(rows.values, jnp.max(rows.status), report, gain=jnp.max(gains, initial=0))
