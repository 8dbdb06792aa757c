"""Averaging forecasts by their back-tested errors, without those that explode."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..._core.floats import epsilon, smooth_step, squared
from ..._core.status import nan_unless
from ..._models.recurrence import as_taps, ceiling
from ..backtest import log_error, weights_for

# A forecast with less weight than this has no say in how much growth is credible.
_NEGLIGIBLE = 1e-3
# A forecast fades out as it goes from the first to the second multiple of the credible size.
_FADE = (1.5, 3.0)
# An error at one lead is judged by those up to it, which keeps the join smooth, and by those up to
# multiples of it, which are more and so steadier.
_LEAD_SPANS = (1, 4, 16)
# Roots past this radius count as growing. A mean over at least so many points of its circle finds them.
_RADIUS, _CIRCLE_POINTS = 1.03, 64
# Growth that the record does not show multiplies a model's error over this many steps.
GROWTH_STEPS = 32


class Scores(NamedTuple):
    errors: Array  # (candidates, leads): the mean squared error up to each lead
    sharpness: Array | float
    log_prior: ArrayLike = 0.0

    def at(self, leads: Array) -> "Scores":
        tested = self.errors.shape[1]
        if tested == 1:
            return self
        logs = (
            log_error(self.errors[:, jnp.minimum(span * (leads + 1), tested) - 1]) for span in _LEAD_SPANS
        )
        return self._replace(errors=jnp.exp(sum(logs) / len(_LEAD_SPANS)))


class Tally(NamedTuple):
    """What `consensus` keeps of earlier leads, so that a forecast can be averaged block by block."""

    peak: Array  # of the data
    reached: Array  # each candidate's largest value, and at least the peak
    dissent: Array  # each candidate's summed squared distance from the consensus

    @classmethod
    def start(cls, data: Array, candidates: int) -> "Tally":
        peak = jnp.maximum(jnp.max(jnp.abs(data)), epsilon(data))
        return cls(peak, jnp.full(candidates, peak), jnp.zeros(candidates, peak.dtype))


def consensus(forecasts: Array, leads: Array, scores: Scores, tally: Tally) -> tuple[Array, Tally]:
    """Combine forecasts (*points, candidates, leads), whose scores are those at these leads.

    A forecast fades out as it outgrows the credible size. A second round adds to each error the candidate's
    distance from the first round's average, which catches a model that tested well but went astray when it
    was fitted again.
    """
    (errors, sharpness, log_prior), points = scores, tuple(range(forecasts.ndim - 2))
    sizes = _running_max(jnp.max(jnp.abs(forecasts), axis=points), tally.reached)
    credible = _credible_size(sizes, weights_for(log_error(errors), sharpness, log_prior))

    excess = jnp.log(sizes) - jnp.log(_FADE[0] * credible)
    trust = smooth_step(1 - excess / math.log(_FADE[1] / _FADE[0]))
    log_trust = jnp.where(trust > 0, jnp.log(jnp.where(trust > 0, trust, 1)), -jnp.inf)
    kept = jnp.where(trust > 0, forecasts, 0)

    def mean(errors: Array) -> Array:
        return jnp.sum(weights_for(log_error(errors), sharpness, log_trust + log_prior) * kept, axis=-2)

    apart = (kept - mean(errors)[..., None, :]) * (tally.peak / credible)
    dissent = tally.dissent[:, None] + jnp.cumsum(jnp.mean(squared(apart), axis=points), axis=1)
    values = mean(errors + dissent / (leads + 1).astype(errors.dtype))
    in_range = credible < ceiling(credible) / _FADE[1]
    return nan_unless(in_range, values), Tally(tally.peak, sizes[:, -1], dissent[:, -1])


def growth_doubt(p: Array, x: Array, valid: Array, reach: Array, most: int, stride: int = 1) -> Array:
    """By how much the power of models, of orders up to `most`, outgrows the last `reach` of x in a step.

    The result is a logarithm, and at least zero. Least squares fits any smooth record to rounding, a chirp or
    a bump too, but with roots that explode. Jensen's formula sums their rates without finding them. A real
    oscillation takes two of them.
    """
    real, floor = p.real.dtype, epsilon(p) ** 1.5
    taps = as_taps(p)[:, ::-1] * (_RADIUS ** -np.arange(p.shape[1] + 1.0)).astype(real)
    gains = squared(jnp.fft.fft(taps, max(_CIRCLE_POINTS, 2 * most)))
    rates = jnp.mean(jnp.log(gains + epsilon(p) ** 2), axis=1)

    steps = squared(x[stride:] - x[:-stride])
    stretch = jnp.maximum(jnp.minimum((valid - stride) // 2, reach), 1)
    age = jnp.arange(len(steps))[::-1] // stretch
    late, early = (jnp.log(jnp.sum(steps * (age == k)) + floor) for k in (0, 1))
    shown = jnp.maximum(late - early, 0) * stride / stretch.astype(real)
    return jnp.maximum(rates - 2 * shown, 0)


def compounded(rates: Array, steps: Array | float) -> Array:
    """The factor that a `growth_doubt` puts on an error. It leaves room to multiply by that error."""
    return jnp.exp(jnp.minimum(rates * steps, math.log(ceiling(rates)) / 2))


def _credible_size(sizes: Array, weights: Array) -> Array:
    """A weighted harmonic mean, which the smallest rule.

    It follows growth only when the models that stay small have lost their weight, which is to say when
    the back-test proves the growth.
    """
    say = jnp.maximum(weights - _NEGLIGIBLE, 0)
    terms = jnp.log(jnp.where(say > 0, say, 1) / jnp.sum(say, axis=0)) - 2 * jnp.log(sizes)
    return jnp.exp(-jax.nn.logsumexp(terms, axis=0, where=say > 0) / 2)


def _running_max(sizes: Array, so_far: Array) -> Array:
    """Along the leads. Indexing has a far smaller derivative program than `cummax`."""
    sizes = jnp.maximum(sizes, so_far[:, None])
    frozen = lax.stop_gradient(sizes)
    records = jnp.where(frozen == lax.cummax(frozen, axis=1), jnp.arange(sizes.shape[1]), 0)
    return jnp.take_along_axis(sizes, lax.cummax(records, axis=1), axis=1)
