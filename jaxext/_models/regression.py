"""Least-squares models of many orders at once. Unlike Burg's, they are exact on clean data and can grow."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.floats import safe_sqrt, squared
from .._core.runs import window
from .._linalg.lstsq import Factored, least_squares, shrinkage
from .._linalg.stencil import lagged
from .recurrence import Recurrence


def recent_lags(x: Array, width: int, stride: int = 1, count: int | None = None) -> Array:
    """For each of the last `count` samples of the record, its `width` predictors and then itself.

    The shape is (width + 1, count). Before the record there are zeros.
    """
    size = (count or len(x)) + width * stride
    return lagged(window(x, len(x) - size, size), (width + 1,), stride)


def regress(
    predictors: Array,
    targets: Array,
    weight: Array,
    orders: Array,
    unit: Array | float = 1.0,
    ridge: Array | float = 0.0,
) -> Recurrence:
    """Fit the targets (..., equations) with the last `order` rows of the predictors, for each of `orders`.

    `unit` is what the constant multiplies in each equation. `ridge` weighs the coefficients' squares.
    """
    a, b = _equations(predictors, targets, weight, orders, unit)
    return _as_recurrence(least_squares(a, b, ridge, orders + 1)[0])


def regress_smoothly(
    predictors: Array, targets: Array, weight: Array, order: Array, ridge: Array
) -> Recurrence:
    """As `regress` at one order, but smooth in the data even where they leave coefficients open.

    There, a plain fit explains a large miss by a huge multiple of a faint predictor. So a second fit adds the
    first one's cost for each equation to its ridge, as a standard normal prior would, and is shrunk twice: a
    direction of singular value s keeps (s^2 / (s^2 + ridge))^2 of its coefficient. Clean data stay exact.
    """
    a, b = _equations(predictors, targets, weight, order, 1.0)
    equations = jnp.maximum(jnp.sum(weight, dtype=ridge.dtype), 1)

    def fit(penalty: Array, _: None) -> tuple[Array, tuple[Array, Array, Factored]]:
        x, factored = least_squares(a, b, penalty, order + 1)
        cost = jnp.sum(squared(x @ a - b)) + penalty * jnp.sum(squared(x))
        return ridge + cost / equations, (x, penalty, factored)

    x, penalty, factored = jax.tree.map(lambda both: both[-1], lax.scan(fit, ridge, length=2)[1])
    return _as_recurrence(x - shrinkage(a, x, penalty, factored))


def _equations(
    predictors: Array, targets: Array, weight: Array, orders: Array, unit: Array | float
) -> tuple[Array, Array]:
    """The solver nests models by their leading rows, so here alone the newest sample comes first."""
    root = safe_sqrt(weight.astype(predictors.real.dtype)).ravel()
    newest_first = predictors[::-1] * (jnp.arange(len(predictors)) < jnp.max(orders))[:, None]
    return jnp.concatenate([(root * unit)[None], root * newest_first]), root * targets


def _as_recurrence(x: Array) -> Recurrence:
    return Recurrence(x[..., :0:-1], x[..., 0])
