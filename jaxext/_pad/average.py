"""Averaging forecasts by their back-tested errors, without those that explode."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._linalg.dense import epsilon, squared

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


class Tally(NamedTuple):
    """What `average` keeps of earlier leads, so that a forecast can be averaged block by block."""

    peak: Array  # of the data
    leads: Array  # how many there were
    reached: Array  # each model's largest value, and at least the peak
    dissent: Array  # each model's summed squared distance from the consensus

    @classmethod
    def start(cls, data: Array, models: int) -> "Tally":
        peak = jnp.maximum(jnp.max(jnp.abs(data)), epsilon(data))
        return cls(peak, jnp.zeros_like(peak), jnp.full(models, peak), jnp.zeros(models, peak.dtype))


def average(forecasts: Array, errors: Array, sharpness: Array | float, tally: Tally) -> tuple[Array, Tally]:
    """Combine forecasts (models, leads, points) whose back-tested errors are (models, leads).

    A weight is the error to the power of minus `sharpness`: picking the best alone would be too noisy.
    A second round adds to each error the model's distance from the first round's average.
    """
    errors += (4 * epsilon(errors)) ** 2
    sizes = _running_max(jnp.maximum(jnp.max(jnp.abs(forecasts), axis=-1), tally.reached[:, None]))
    credible = _credible_size(sizes, jax.nn.softmax(-sharpness * jnp.log(errors), axis=0))
    fade = jnp.clip((jnp.log(sizes) - jnp.log(_FADE[0] * credible)) / jnp.log(_FADE[1] / _FADE[0]), 0, 1)
    trust = jnp.log(jnp.where(fade < 1, (1 - fade) ** 2 * (1 + 2 * fade), 1))
    kept = jnp.where(fade[..., None] < 1, forecasts, 0)

    def mean(errors: Array) -> Array:
        weights = jax.nn.softmax(trust - sharpness * jnp.log(errors), axis=0, where=fade < 1)
        return jnp.sum(weights[..., None] * kept, axis=0)

    distance = jnp.mean(squared((kept - mean(errors)) * (tally.peak / credible)[:, None]), axis=-1)
    dissent = tally.dissent[:, None] + jnp.cumsum(distance, axis=1)
    leads = tally.leads + jnp.arange(1, errors.shape[1] + 1, dtype=errors.dtype)
    values = jnp.where(
        credible[:, None] < ceiling(credible) / _FADE[1], mean(errors + dissent / leads), jnp.nan
    )
    return values, Tally(tally.peak, leads[-1], sizes[:, -1], dissent[:, -1])


def _credible_size(sizes: Array, weights: Array) -> Array:
    """A weighted harmonic mean, which the smallest rule.

    It follows growth only when the models that stay small have lost their weight, which is to say when
    the back-test proves the growth.
    """
    say = jnp.maximum(weights - _NEGLIGIBLE, 0)
    terms = jnp.log(jnp.where(say > 0, say, 1) / jnp.sum(say, axis=0)) - 2 * jnp.log(sizes)
    return jnp.exp(-jax.nn.logsumexp(terms, axis=0, where=say > 0) / 2)


def _running_max(sizes: Array) -> Array:
    """Along the leads. Indexing has a far smaller derivative program than `cummax`."""
    frozen = lax.stop_gradient(sizes)
    records = jnp.where(frozen == lax.cummax(frozen, axis=1), jnp.arange(sizes.shape[1]), 0)
    return jnp.take_along_axis(sizes, lax.cummax(records, axis=1), axis=1)
