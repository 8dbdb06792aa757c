"""Least-squares models of many orders at once. Unlike Burg's, they are exact on clean data and can grow."""

import jax.numpy as jnp
from jax import Array

from .._core.floats import safe_sqrt
from .._core.runs import window
from .._linalg.lstsq import least_squares
from .._linalg.stencil import lagged
from .recurrence import Recurrence


def recent_lags(x: Array, width: int, stride: int = 1, count: int | None = None) -> Array:
    """For each of the last `count` samples of the record, its `width` predictors and then itself.

    The shape is (width + 1, count). Before the record there are zeros.
    """
    size = (count or len(x)) + width * stride
    return lagged(window(x, len(x) - size, size), (width + 1,), stride)


def regress(
    predictors: Array, targets: Array, weight: Array, orders: Array, unit: Array | float = 1.0
) -> Recurrence:
    """Fit the targets (..., equations) with the last `order` rows of the predictors, for each of `orders`.

    `unit` is what the constant multiplies in each equation.
    """
    root = safe_sqrt(weight.astype(predictors.real.dtype)).ravel()
    # The solver nests models by their leading rows, so here alone the newest sample comes first.
    newest_first = predictors[::-1] * (jnp.arange(len(predictors)) < jnp.max(orders))[:, None]
    a = jnp.concatenate([(root * unit)[None], root * newest_first])
    x = least_squares(a, root * targets, sizes=orders + 1)[0]
    return Recurrence(x[..., :0:-1], x[..., 0])
