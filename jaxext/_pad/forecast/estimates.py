"""Models of the end of a record, at five orders each, by Burg's method and by least squares.

A record here has a fixed length, of which only the last `valid` samples count.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import epsilon, squared
from ..._core.runs import Runs, mean_where, window
from ..._linalg.fourier import Fourier, fast_size
from ..._models.burg import burg
from ..._models.recurrence import Recurrence, as_taps
from ..._models.regression import recent_lags, regress

# The largest order, in percent of the record, that leaves about three equations for each coefficient.
_REACH = 42
_ORDER_SHARES = (1 / 12, 1 / 4, 1 / 2, 3 / 4, 1)
# Least squares costs length x order^2, so it reads less and reaches less far than Burg's method.
REGRESSION_LENGTH, REGRESSION_ORDER = 1024, 160
# An equation counts by the errors around it, over this share of the record, plus this share of their mean.
_NEIGHBOURHOOD, _STEADINESS = 1 / 25, 0.5


class Models(NamedTuple):
    recurrence: Recurrence
    orders: Array


def _orders(valid: Array, most: int) -> Array:
    top = jnp.clip(valid * _REACH // 100, 1, most)
    return jnp.ceil(top * np.array(_ORDER_SHARES, np.float32)).astype(int)


def _width(size: int) -> int:
    return max(1, size * _REACH // 100)


def stable_models(x: Array, valid: Array, tapered: bool = True) -> Models:
    runs, width = Runs.between(len(x) - valid, len(x) - 1, len(x)), _width(len(x))
    mean, orders = mean_where(x, runs.marked), _orders(valid, width)
    p = burg(runs.marked * (x - mean), runs, orders, width, tapered=tapered)
    return Models(Recurrence.around(p, mean), orders)


def exact_models(x: Array, valid: Array, pilot: Recurrence | None = None, stride: int = 1) -> Models:
    """Forward-backward least squares, first with a root held at 1 and then with none.

    As in the Dickey-Fuller regression, each step is fitted by a drift and the steps before it, and then also
    by the level that it starts from. One factorisation so serves both kinds. The errors of the `pilot`, a
    stable model of low order, set the weights; without one, the steps themselves do.
    """
    x = x[-REGRESSION_LENGTH:]
    valid, width = jnp.minimum(valid, len(x)), min(_width(len(x) // stride), REGRESSION_ORDER)
    orders, count = _orders(valid // stride, width), max(1, len(x) - width * stride)
    both = x, window(x[::-1].conj(), valid - len(x), len(x))
    lags = jnp.hstack([recent_lags(record, width, stride, count) for record in both])
    steps, counted = jnp.diff(lags, axis=0), jnp.arange(count)[::-1] < valid - orders[-1] * stride
    errors = squared(steps[-1] if pilot is None else pilot.constant + as_taps(pilot.p[-width:]) @ lags)
    weight = _precision(errors.reshape(2, count), counted, valid).ravel()

    predictors = jnp.vstack([steps[:-1], np.repeat([1, -1], count).astype(x.dtype)])
    targets = jnp.stack([steps[-1], lags[-2]])[:, None]
    p, constant = regress(predictors, targets, weight, orders)
    step_left, level_left = targets - p @ predictors - constant[..., None]
    power = jnp.sum(weight * squared(level_left), axis=-1) + epsilon(x) ** 1.5 * (jnp.sum(weight) + 1)
    pull = jnp.sum(weight * level_left.conj() * step_left, axis=-1) / power * np.array([[False], [True]])
    p, constant = p[0] - pull[..., None] * p[1], constant[0] - pull * constant[1]
    # Summing the steps turns their taps into those of the record.
    summed = pull[..., None] * (jnp.arange(width) == width - 1) - jnp.diff(as_taps(p[..., :-1]), prepend=0)
    return Models(Recurrence(summed.reshape(-1, width), (constant + p[..., -1]).ravel()), jnp.tile(orders, 2))


def _precision(errors: Array, counted: Array, valid: Array) -> Array:
    """Weights for equations with these squared errors, so that a loud stretch does not rule the fit."""
    size = fast_size(2 * len(counted))
    fourier, lags = Fourier((size,), False), np.abs(np.fft.fftfreq(size, 1 / size)).astype(errors.dtype)
    near = jnp.maximum(1 - lags / (1 + _NEIGHBOURHOOD * valid.astype(errors.dtype)), 0)
    typical = mean_where(errors, counted) + epsilon(errors)
    relative = counted * jnp.concatenate([errors / typical, jnp.ones_like(errors[:1])])
    sums = fourier.filter(fourier.forward(near), relative)[:, : len(counted)]
    return counted / (jnp.maximum(sums[:-1], 0) / jnp.maximum(sums[-1], 1) + _STEADINESS)
