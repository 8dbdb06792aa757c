"""The result of `extend`."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.axes import Widths
from .._core.batching import Layout, map_signals
from .._core.compiling import compiled
from .._core.inputs import Scalar, Shape, as_scalar
from .._core.status import Status, describe, has_failed, is_ok
from .._core.tracing import assign, is_traced, pytree
from .._models.model import coordinates, warn_if_unresolved
from .misfit import describe_misses
from .problem import Curve
from .smooth.curve import sampled_curve

# `at` takes this many points at a time, so that its memory does not grow as points x order.
_POINTS_AT_ONCE = 2**13


@pytree(values=0, status=0, residual=0, iterations=0, misfit=0, _missed=0, _start=0, _step=0, _curve=0)
@dataclass(frozen=True, eq=False)
class Extension:
    """What `extend` returns. Not built by hand.

    Attributes:
        values: the shape of `y`, padded along the extended axes. NaN for a signal that failed.
        status: an integer for each signal, 0 if it succeeded. `explain` puts it into words.
        residual: for each signal, the solver's estimate of its relative error. For `Prony` and the
            1-D `Spline`, the relative residual of the normal equations.
        iterations: for each signal, the solver's steps, 0 for `Prony` and the 1-D `Spline`.
        misfit: for each signal, the RMS distance from the data over the data's spread. Near 0 the result
            follows them, and near 1 it explains none of them. `explain` says if noise is not the reason.

    >>> result = jaxext.extend([1.0, 2.0, 3.0], (1, 1), jaxext.Model1D([-1.0, 2.0], step=0.5))
    >>> np.round(np.asarray(result.values)).astype(int).tolist(), result.x.tolist(), bool(result.ok)
    ([0, 1, 2, 3, 4], [-0.5, 0.0, 0.5, 1.0, 1.5], True)
    """

    values: Array
    status: Array
    residual: Array
    iterations: Array
    misfit: Array
    _missed: Array = field(repr=False)
    _start: Scalar = field(repr=False)
    _step: Scalar = field(repr=False)
    _curve: Curve | None = field(repr=False)
    _axes: Shape = field(repr=False)
    _widths: Widths = field(repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release stored no misfit."""
        unknown = np.full(np.shape(state["status"]), np.nan, np.float32)
        assign(self, **({"misfit": unknown, "_missed": unknown} | state))

    @property
    def ok(self) -> Array:
        """Whether each signal succeeded, with the shape of the batch."""
        return is_ok(self.status)

    @property
    def x(self) -> Array | tuple[Array, ...]:
        """The coordinates of `values` along the extended axis, or in 2-D a pair of them."""
        warn_if_unresolved("Extension.x", self._start, self._step, self.residual.dtype)
        each = zip(self._axes, self._widths, strict=True)
        axes = tuple(
            _coordinates(self._start, self._step, -before, self.values.shape[axis], self.residual.dtype)
            for axis, (before, _) in each
        )
        return axes[0] if len(axes) == 1 else axes

    def at(self, x: ArrayLike, y: ArrayLike | None = None) -> Array:
        """Evaluate the result at coordinates x, or at points (x, y) of a field.

        The result has the batch's shape, followed by the broadcast shape of x and y. `Prony` has a value
        anywhere. A spline is NaN beyond the knots that cover the padded grid. The values of `Smooth` are
        joined by local polynomials, and are NaN beyond that grid.

        >>> result = jaxext.extend([1.0, 4.0, 16.0], 0, jaxext.Model1D([4.0]), jaxext.Prony())
        >>> round(float(result.at(1.5)), 3)
        8.0
        """
        points = [as_scalar(given, "x") for given in (x, y) if given is not None]
        if len(points) != len(self._axes):
            raise ValueError(
                f"This is a {len(self._axes)}-D extension: call at({', '.join('xy'[: len(self._axes)])})."
            )
        warn_if_unresolved("Extension.at", self._start, self._step, jnp.result_type(*points))
        curve = self._curve or sampled_curve(self.values, self._axes, self._widths)
        return _evaluate(curve, self._start, self._step, points, self.values.dtype)

    def explain(self) -> str:
        """The cause and remedy of each kind of failure or large misfit in the batch. Call it outside `jit`.

        >>> jaxext.extend([1.0, 2.0, 3.0], 1, jaxext.Model1D([-1.0, 2.0])).explain()
        'Every signal was extended.'
        """
        if is_traced(self.status):
            raise TypeError(
                "explain() needs concrete values. Return the Extension from jit, and call it there."
            )
        findings = describe(self.status), describe_misses(self.misfit, self._missed)
        text = "\n".join(filter(None, findings)) or "Every signal was extended."
        stalled = jax.device_get(self.status) == Status.NOT_CONVERGED
        if stalled.any():
            residual, iterations = (
                jax.device_get(array)[stalled].max() for array in (self.residual, self.iterations)
            )
            text += f"\nThe residual was {residual:.2e} after {iterations} iterations."
        return text

    def _needs_a_warning(self) -> bool:
        return has_failed(self.status) or bool(describe_misses(self.misfit, self._missed))


_coordinates = compiled("first", "count", "dtype")(coordinates)


@compiled("dtype")
def _evaluate(curve: Curve, start: Scalar, step: Scalar, given: list[Scalar], dtype: np.dtype) -> Array:
    real = curve.coefficients.real.dtype
    points = jnp.broadcast_arrays(*given)
    shape = points[0].shape
    count = math.prod(shape)
    lot = max(1, min(count, _POINTS_AT_ONCE))

    def one(curve: Curve, start: Array, step: Array, points: list[Array]) -> Array:
        indices = [((axis.ravel() - start) / step).astype(real) for axis in points]
        if count <= lot:
            return curve(*indices).reshape(shape)
        lots = [jnp.pad(index, (0, -count % lot), "edge").reshape(-1, lot) for index in indices]
        return lax.map(jax.checkpoint(lambda index: curve(*index)), lots).ravel()[:count].reshape(shape)

    footprint = 8 * count + lot * curve.numbers_at_a_point
    return map_signals(one, [curve, start, step, points], Layout(()), footprint).astype(dtype)
