"""Averaging forecasts by their back-tested errors, without those that explode."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._linalg.dense import epsilon, squared

# A weight is the mean squared error to the power of minus this. Picking the best alone is too noisy.
_SHARPNESS = 2.0
# A forecast with less weight than this has no say in how much growth is credible.
_NEGLIGIBLE = 1e-3
# A forecast fades out as it goes from the first to the second multiple of the credible size.
_FADE = (1.5, 3.0)
_HOPELESS = 1e6


def ceiling(like: Array) -> float:
    """Where a recurrence is held, so that an explosion puts no inf or NaN into sums and gradients."""
    return float(jnp.finfo(like.dtype).max) * 1e-8


def held(values: Array) -> Array:
    return jnp.where(jnp.abs(values) < ceiling(values), values, ceiling(values))


def squared_error(forecast: Array, truth: Array) -> Array:
    return squared(jnp.where(jnp.abs(forecast) < _HOPELESS, forecast, _HOPELESS) - truth)


def errors_by_lead(errors: Array, valid: Array) -> Array:
    """From squared errors (trials, models, leads), each model's mean up to four times each lead.

    Near the data this favours what predicts well nearby, so the join has no jump.
    """
    totals = jnp.cumsum(jnp.sum(errors * valid[:, None], axis=0), axis=-1)
    counts = jnp.cumsum(jnp.sum(valid, axis=0, dtype=errors.dtype))
    upto = jnp.minimum(4 * jnp.arange(len(counts)) + 3, len(counts) - 1)
    return (totals / jnp.maximum(counts, 1))[:, upto]


def average(forecasts: Array, errors: Array, reached: Array) -> tuple[Array, Array]:
    """Combine forecasts (models, leads, ...) whose mean squared errors are (models, leads).

    `reached` is each model's largest value so far, at least the data's, and is returned brought up to
    date. The credible size is a weighted harmonic mean of these. It follows growth only when the
    models that stay small have lost their weight, which is to say when the back-test proves the growth.
    """
    weights = jax.nn.softmax(-_SHARPNESS * jnp.log(errors + (4 * epsilon(errors)) ** 2), axis=0)
    sizes = jnp.max(jnp.abs(forecasts).reshape(*errors.shape, -1), axis=-1)
    sizes = _running_max(jnp.maximum(sizes, reached[:, None]))
    say = jnp.maximum(weights - _NEGLIGIBLE, 0)
    logs = jnp.log(sizes)
    credible = (
        -jax.nn.logsumexp(
            -2 * logs + jnp.log(jnp.where(say > 0, say, 1) / jnp.sum(say, axis=0)), axis=0, where=say > 0
        )
        / 2
    )
    fade = jnp.clip((logs - credible - jnp.log(_FADE[0])) / jnp.log(_FADE[1] / _FADE[0]), 0, 1)
    weights = weights * (1 - fade**2 * (3 - 2 * fade))
    weights = (weights / jnp.sum(weights, axis=0)).reshape(errors.shape + (1,) * (forecasts.ndim - 2))
    mean = jnp.sum(weights * jnp.where(weights > 0, forecasts, 0), axis=0)
    overflowed = jnp.any((weights > _NEGLIGIBLE) & (jnp.abs(forecasts) >= ceiling(forecasts)), axis=0)
    return jnp.where(overflowed, jnp.nan, mean), sizes[:, -1]


def _running_max(sizes: Array) -> Array:
    """Along the leads. Indexing has a far smaller derivative program than `cummax`."""
    frozen = lax.stop_gradient(sizes)
    records = jnp.where(frozen == lax.cummax(frozen, axis=1), jnp.arange(sizes.shape[1]), 0)
    return jnp.take_along_axis(sizes, lax.cummax(records, axis=1), axis=1)
