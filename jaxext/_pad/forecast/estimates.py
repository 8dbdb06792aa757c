"""Models of the end of a record, at up to five orders each, by Burg's method and by least squares.

A record here has a fixed length, of which only the last `valid` samples count.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import epsilon, squared
from ..._core.runs import Runs, latest, mean_where, window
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
# The ridge holds eps to this power of a stable model's error. With more, fast growth is no longer exact.
_ERROR_POWER = 0.4


class Models(NamedTuple):
    recurrence: Recurrence
    orders: Array


def _orders(valid: Array, most: int) -> Array:
    top = jnp.clip(valid * _REACH // 100, 1, most)
    return jnp.ceil(top * np.array(_ORDER_SHARES, np.float32)).astype(int)


def _width(size: int) -> int:
    return max(1, size * _REACH // 100)


def stable_models(x: Array, valid: Array, noise: Array) -> Models:
    """By Burg's method about the mean, for a record with white noise of at least this variance."""
    runs, width = _valid_run(x, valid), _width(len(x))
    mean, orders = mean_where(x, runs.marked), _orders(valid, width)
    total_noise = noise * valid.astype(noise.dtype)
    p = burg(runs.marked * (x - mean), runs, orders, width, noise=total_noise)
    return Models(Recurrence.around(p, mean), orders)


def least_error(x: Array, valid: Array, stable: Models) -> Array:
    """The mean squared error, one step ahead, of the longest of the `stable_models`."""
    p, constant = stable.recurrence.pick(-1)
    fourier = Fourier((fast_size(len(x) + 1),), jnp.iscomplexobj(x))
    gain = fourier.forward(as_taps(p)[::-1])
    errors = constant + fourier.filter(gain, x)[: len(x)]
    return mean_where(squared(errors), _valid_run(x, valid).behind > stable.orders[-1])


class _Equations(NamedTuple):
    """The part of a record that least squares reads."""

    x: Array
    valid: Array
    orders: Array
    width: int
    counted: Array  # (equations,): whose stencil, at the highest order, lies within the valid samples

    @classmethod
    def of(cls, x: Array, valid: Array, stride: int) -> "_Equations":
        x, valid = x[-REGRESSION_LENGTH:], jnp.minimum(valid, REGRESSION_LENGTH)
        width = min(_width(len(x) // stride), REGRESSION_ORDER)
        orders, count = _orders(valid // stride, width), max(1, len(x) - width * stride)
        return cls(x, valid, orders, width, latest(count, valid - orders[-1] * stride))


def _ridge(noise: Array, error: Array, weight: Array) -> Array:
    """White `noise` in each equation, and a share of the `least_error`, so no rounding can explain a miss."""
    return noise * jnp.sum(weight) + epsilon(error) ** _ERROR_POWER * error


def exact_models(
    x: Array, valid: Array, noise: Array, error: Array, pilot: Recurrence | None = None, stride: int = 1
) -> Models:
    """Forward-backward least squares, first with a root held at 1 and then with none.

    As in the Dickey-Fuller regression, with d[t] = x[t] - x[t - 1],

        d[t] = constant + drift + sum over k of c[k] d[t - k] + pull x[t - 1].

    The first kind has no pull. The second regresses what is left of the step on what is left of the level, so
    one factorisation serves both. The errors of the `pilot`, a stable model of low order, set the weights;
    without one, the steps themselves do.
    """
    x, valid, orders, width, counted = _Equations.of(x, valid, stride)
    mirrored = window(x[::-1].conj(), valid - len(x), len(x))
    count = len(counted)
    lags = jnp.hstack([recent_lags(record, width, stride, count) for record in (x, mirrored)])
    steps = jnp.diff(lags, axis=0)
    misses = steps[-1] if pilot is None else pilot.constant + as_taps(pilot.p[-width:]) @ lags
    weight = precision(squared(misses).reshape(2, count), counted, valid).ravel()
    ridge = _ridge(noise, error, weight)

    direction = np.repeat([1, -1], count).astype(x.dtype)  # a drift changes its sign when time does
    predictors = jnp.vstack([steps[:-1], direction])
    targets = jnp.stack([steps[-1], lags[-2]])[:, None]
    fits = regress(predictors, targets, weight, orders, ridge=ridge)
    step_left, level_left = targets - fits.p @ predictors - fits.constant[..., None]
    of_step, of_level = fits.pick(0), fits.pick(1)

    overlap = jnp.sum(weight * level_left.conj() * step_left, axis=-1)
    power = jnp.sum(weight * squared(level_left), axis=-1)
    gain = 1 + jnp.sum(squared(of_level.p), axis=-1)  # of white noise, into what is left of the level
    penalty = ridge * gain + epsilon(x) ** 2
    pull = jnp.stack([jnp.zeros_like(overlap), overlap / (power + penalty)])
    c = of_step.p - pull[..., None] * of_level.p
    constant = of_step.constant - pull * of_level.constant + c[..., -1]
    # Summing the steps turns their taps into those of the record.
    is_newest = jnp.arange(width) == width - 1
    of_steps = as_taps(c[..., :-1])
    p = pull[..., None] * is_newest - jnp.diff(of_steps, prepend=0)
    return Models(Recurrence(p.reshape(-1, width), constant.ravel()), jnp.tile(orders, 2))


def onward_model(x: Array, valid: Array, noise: Array, error: Array) -> Models:
    """The paper's own fit, at the highest order: least squares, forward in time alone.

    A decay needs no mirror image here, so this follows a clean smooth record furthest.
    """
    x, _, orders, width, counted = _Equations.of(x, valid, stride=1)
    lags, highest = recent_lags(x, width, count=len(counted)), orders[-1:]
    return Models(
        regress(lags[:-1], lags[-1], counted, highest, ridge=_ridge(noise, error, counted)), highest
    )


def _valid_run(x: Array, valid: Array) -> Runs:
    return Runs.between(len(x) - valid, len(x) - 1, len(x))


def precision(errors: Array, counted: Array, valid: Array) -> Array:
    """Weights for equations with these squared errors, so that a loud stretch does not rule the fit."""
    size = fast_size(2 * len(counted))
    fourier, lags = Fourier((size,), False), np.abs(np.fft.fftfreq(size, 1 / size)).astype(errors.dtype)
    near = jnp.maximum(1 - lags / (1 + _NEIGHBOURHOOD * valid.astype(errors.dtype)), 0)
    typical = mean_where(errors, counted) + epsilon(errors)
    relative = counted * jnp.concatenate([errors / typical, jnp.ones_like(errors[:1])])
    sums = fourier.filter(fourier.forward(near), relative)[:, : len(counted)]
    loudness, count = jnp.maximum(sums[:-1], 0), jnp.maximum(sums[-1], 1)
    return counted / (loudness / count + _STEADINESS)
