"""The quantities that `fit` and `Smooth` minimise, as differentiable expressions.

Signals lie along the last axis, and fields along the last two. NaN in `y` is missing.
"""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ._core.axes import PadWidth, Widths, as_axes, as_weights, as_widths, crop, padded_shape
from ._core.batching import Layout, layout_of, map_signals
from ._core.compiling import compiled
from ._core.floats import squared
from ._core.inputs import Scalar, as_count, as_diff_order, as_inexact, as_scalar, working_dtype
from ._core.limits import check_memory
from ._core.status import nan_unless
from ._linalg.differences import differences
from ._linalg.stencil import UNROLLED_POINTS, equation_count, equation_weights, residuals
from ._models.model import Model, dtype_with, is_varying, stencil_of, taps_of

__all__ = ["bending", "misfit", "objective", "prediction_error", "roughness"]


def prediction_error(y: ArrayLike, model: Model, *, weights: ArrayLike | None = None) -> Array:
    """I_1 or I_2: the sum of squared prediction errors over the complete stencils, one for each signal.

    `y` has shape (..., n) or (..., rows, columns), and its first sample lies at the model's `start`.
    With `weights`, each stencil counts by its smallest.

    >>> float(jaxext.functionals.prediction_error([1.0, 2.0, 5.0], jaxext.Model1D([2.0])))
    1.0
    """
    y, stencil = as_inexact(y, "y"), stencil_of(model)
    axes = as_axes(None, len(stencil), y.shape)
    if not equation_count(y.shape[-len(axes) :], stencil, model.stride):
        span = tuple((points - 1) * model.stride + 1 for points in stencil)
        raise ValueError(
            f"The model's stencil spans {span} samples, more than y of shape {y.shape}. Give more."
        )
    return _prediction_error(y, as_weights(weights, y.shape, axes), model, layout_of(y, axes))


@compiled("layout")
def _prediction_error(y: Array, weights: Array | None, model: Model, layout: Layout) -> Array:
    def one(y: Array, weights: Array | None, model: Model) -> Array:
        taps, status = taps_of(model, 0, len(y), y.dtype)
        values, weight = _observed(y, weights)
        errors = squared(residuals(values, taps.high, model.stride))
        return nan_unless(
            status == 0, jnp.sum(equation_weights(weight, stencil_of(model), model.stride) * errors)
        )

    shape, stencil = y.shape[-len(layout.axes) :], stencil_of(model)
    lags = equation_count(shape, stencil, model.stride) * math.prod(stencil)
    copies = 3 if is_varying(model) else 2 * (math.prod(stencil) > UNROLLED_POINTS)
    footprint = check_memory(4 * math.prod(shape) + copies * lags, "Take the record a part at a time.")
    return map_signals(one, [y.astype(dtype_with(y, model)), weights, model], layout, footprint)


def _observed(y: Array, weights: Array | None) -> tuple[Array, Array]:
    """Values and weights, both zero where a sample is missing. A negative weight is NaN."""
    weight = jnp.where(jnp.isnan(y), 0, 1 if weights is None else weights).astype(y.real.dtype)
    return jnp.where(weight == 0, 0, y), nan_unless(weight >= 0, weight)


def misfit(y: ArrayLike, g: ArrayLike, *, weights: ArrayLike | None = None, ndim: int = 1) -> Array:
    """E: the weighted sum of |g - y|^2 over the observed samples.

    `y` and `g` have shape (..., n), and the result has shape (...). Pass `ndim=2` for fields.

    >>> float(jaxext.functionals.misfit([1.0, np.nan, 3.0], [1.0, 7.0, 5.0]))
    4.0
    """
    y, g = as_inexact(y, "y"), as_inexact(g, "g")
    axes = as_axes(None, as_count(ndim, "ndim"), y.shape)
    if y.shape[-ndim:] != g.shape[-ndim:]:
        raise ValueError(f"y has shape {y.shape} and g has {g.shape}. Crop g to the samples over the data.")
    return _misfit(y, g, as_weights(weights, y.shape, axes), ndim)


@compiled("ndim")
def _misfit(y: Array, g: Array, weights: Array | None, ndim: int) -> Array:
    values, weight = _observed(_widened(y), weights)
    return jnp.sum(weight * squared(g - values), axis=tuple(range(-ndim, 0)))


def roughness(g: ArrayLike, diff_order: int = 2) -> Array:
    """S_p: the sum of squared differences of order p, for `g` of shape (..., n). Has shape (...).

    >>> float(jaxext.functionals.roughness([0.0, 1.0, 4.0, 9.0]))
    8.0
    """
    g = as_inexact(g, "g")
    as_axes(None, 1, g.shape)
    return jnp.sum(_local_roughness(g, 1, as_count(diff_order, "diff_order")), axis=-1)


def bending(g: ArrayLike) -> Array:
    """Q at each interior point of `g`: shape (..., rows - 2, columns - 2). Its sum is the 2-D S.

    Q is the two squared second differences, plus the mean of the four adjacent squared mixed ones.

    >>> jaxext.functionals.bending(np.outer([0.0, 1.0, 2.0], [0.0, 2.0, 4.0])).tolist()
    [[4.0]]
    """
    g = as_inexact(g, "g")
    as_axes(None, 2, g.shape)
    return _local_roughness(g, 2, 2)


@compiled("ndim", "diff_order")
def _local_roughness(g: Array, ndim: int, diff_order: int) -> Array:
    return jnp.sum(jnp.stack([squared(d) for d in differences(_widened(g), ndim, diff_order)]), axis=0)


def _widened(array: Array) -> Array:
    return array.astype(working_dtype(array))


def objective(
    g: ArrayLike,
    y: ArrayLike,
    pad_width: PadWidth,
    mu: Scalar,
    diff_order: int = 2,
    *,
    weights: ArrayLike | None = None,
) -> Array:
    """F = S + mu E for one signal or one field `y`, where `g` covers `y` padded by `pad_width`.

    >>> float(jaxext.functionals.objective([0.0, 1.0, 4.0], [0.0, 2.0], (0, 1), mu=10.0))
    14.0
    """
    g, y = as_inexact(g, "g"), as_inexact(y, "y")
    if y.ndim not in (1, 2):
        raise ValueError(
            f"objective takes one signal or one field, got y of shape {y.shape}. Batch it with vmap."
        )
    widths = as_widths(pad_width, y.ndim)
    if g.shape != (shape := padded_shape(y.shape, widths)):
        raise ValueError(f"g must have the padded shape {shape}, got {g.shape}. Check pad_width.")
    diff_order = as_diff_order(diff_order, y.ndim)
    weights = as_weights(weights, y.shape, as_axes(None, y.ndim, y.shape))
    return _objective(g, y, weights, as_scalar(mu, "mu"), widths, diff_order)


@compiled("widths", "diff_order")
def _objective(
    g: Array, y: Array, weights: Array | None, mu: Scalar, widths: Widths, diff_order: int
) -> Array:
    error = _misfit(y, crop(g, widths), weights, y.ndim)
    return jnp.sum(_local_roughness(g, y.ndim, diff_order)) + jnp.asarray(mu, error.dtype) * error
