"""How far a forecast may be off, by the members that made it.

A member whose errors one step ahead have variance s^2, and carry on as the response r, misses at lead h by

    s^2 (sum |r|^2 + |sum r|^2 / n) + its standard error^2,    summed over the leads up to h.

The first term is the errors to come, so it grows without end on a unit root. The others are the doubt about
the fit: about its level or drift, from n samples, and about its modes. The members' variances are averaged,
scaled by how the consensus fared in the back-test, and raised by how far the members disagree.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import magnitude, safe_sqrt, squared
from ..._core.inputs import Shape
from ..._core.runs import mean_where, window
from ..backtest import bounded, log_error, log_weight, weights_for
from .forecaster import Evidence, Innovations, advance_all
from .trend import MEMORY

# s^2 is a geometric mean, in which the errors on the hidden tail have the tail's share of the record.
_HELD_OUT = 0.25
# A member that forecasts well may still be wrong about its errors, as the mean is on a random walk. So it
# counts also by this power of its likelihood, on the latest samples, which even the trends have read.
_TEMPER, _LIKELIHOOD_SAMPLES = 0.4, MEMORY
# The back-test is a few overlapping trials, which also chose the weights. So it has less than half the say.
_TRUST = 0.4
# Choosing among models flatters them by about so many fitted numbers.
_CHOICE = 10
# From n samples, log s is known with a variance of this over n. That allows for heavy tails.
_SIZE_DOUBT = 12
# The size of the errors may change again as it did in the tail, with this multiple of that change's square.
_FURTHER_CHANGE = 2
# Draws are filtered by FFT, where a larger response would bury the first leads in rounding.
_LARGEST_RESPONSE = 1e3


class Spread(NamedTuple):
    """By lead. With white noise w, and numbers z and u of unit variance, a draw of the error is

    exp(doubt u) (rough (response * w) + smooth z).
    """

    response: Array
    rough: Array
    smooth: Array
    doubt: Array

    @classmethod
    def blank(cls, shape: Shape, dtype: np.dtype) -> "Spread":
        nothing = jnp.zeros(shape, dtype)
        return cls(nothing, nothing.real, nothing.real, nothing.real)

    def times(self, unit: Array) -> "Spread":
        return self._replace(rough=unit * self.rough, smooth=unit * self.smooth)


class Reading(NamedTuple):
    """Averages over the members. Each starts with an axis of leads."""

    response: Array
    log_variance: Array
    share_to_come: Array  # of that variance
    discord: Array  # the mean square of the log variances' differences, between members and over time
    apart: Array  # the standard deviation of their forecasts
    misses: Array  # (leads, tests): squared, of the consensus of their trials


class _Sums(NamedTuple):
    states: list[Any]
    power: Array  # (members,): of the response so far
    total: Array


class Gauge(NamedTuple):
    """Reads the spread block by block, beside the `consensus`."""

    evidence: Evidence
    log_variances: Array  # (members,): log s^2
    changes: Array  # in that, from the whole record to its hidden tail
    recent: Array  # log s^2 on the samples of the likelihood
    samples: Array

    @classmethod
    def of(cls, evidence: Evidence, valid: Array) -> "Gauge":
        def logs_on(count: Array | int) -> tuple[Array, Array]:
            each = [_log_variances(family, valid, evidence.hidden, count) for family in evidence.innovations]
            within, held_out = jnp.hstack(each)
            return within + _HELD_OUT * (held_out - within), held_out - within

        logs, changes = logs_on(valid)
        return cls(evidence, logs, changes, logs_on(_LIKELIHOOD_SAMPLES)[0], valid.astype(logs.dtype))

    @property
    def tested_leads(self) -> Array:
        return jnp.max(self.evidence.tested)

    @property
    def start(self) -> _Sums:
        nothing = jnp.zeros_like(self.evidence.misses[0, :, 0])
        return _Sums([each.response.state for each in self.evidence.innovations], nothing.real, nothing)

    def blank(self, leads: int) -> Reading:
        misses = self.evidence.misses
        nothing = jnp.zeros(leads, misses.dtype)
        real = nothing.real
        return Reading(nothing, real, real, real, real, jnp.zeros((leads, len(misses)), real.dtype))

    def read(self, sums: _Sums, leads: Array, forecasts: Array, weights: Array) -> tuple[_Sums, Reading]:
        """From the members' forecasts and their weights, both (members, leads)."""
        responses = [each.response for each in self.evidence.innovations]
        states, response, errors = advance_all(responses, sums.states, leads)
        response, variances = bounded(response), jnp.exp(self.log_variances)[:, None]
        power = sums.power[:, None] + jnp.cumsum(squared(response), axis=1)
        total = sums.total[:, None] + jnp.cumsum(response, axis=1)
        growth = power + squared(total) / self.samples
        logs = jnp.log(variances * growth + squared(bounded(errors)))

        sharpness = _TEMPER * jnp.minimum(self.samples, _LIKELIHOOD_SAMPLES) / 2
        say = weights_for(self.recent[:, None], sharpness, log_weight(weights))
        log_variance = jnp.sum(say * logs, axis=0)
        log_share = jnp.sum(say * (jnp.log(variances * power) - logs), axis=0)
        misses = jnp.sum(weights * window(self.evidence.misses, leads[0], len(leads)), axis=1)
        discords = (logs - log_variance) ** 2 + _FURTHER_CHANGE * self.changes[:, None] ** 2
        reading = Reading(
            response=jnp.sum(say * response, axis=0),
            log_variance=log_variance,
            share_to_come=jnp.exp(log_share),
            discord=jnp.sum(say * discords, axis=0),
            apart=_deviation(forecasts, weights),
            misses=squared(misses).T,
        )
        return _Sums(states, power[:, -1], total[:, -1]), reading

    def spread(self, readings: Reading) -> Spread:
        """From the readings at all leads."""
        leads, tested = self.evidence.misses.shape[-1], self.evidence.tested
        ratios = (readings.misses.T * jnp.exp(-readings.log_variance))[:, :leads]
        counts = jnp.arange(leads) < tested[:, None]
        log_ratios = (tested > 0) * log_error(mean_where(ratios, counts, axis=1))
        log_scale = _TRUST * jnp.mean(log_ratios) + jnp.log1p(_CHOICE / self.samples)
        size = jnp.exp((readings.log_variance + log_scale) / 2)

        excess = safe_sqrt(jnp.maximum(squared(readings.response) / _LARGEST_RESPONSE**2, 1))
        response = readings.response / excess
        rough = size * safe_sqrt(readings.share_to_come / jnp.cumsum(squared(response)))
        of_fit = size * safe_sqrt(1 - readings.share_to_come)
        # These are variances of a log variance, which is twice the log of a size.
        doubt = _SIZE_DOUBT / self.samples + (jnp.var(log_ratios) + readings.discord) / 4
        smooth = _norms(jnp.stack([of_fit, readings.apart]))
        return Spread(response, rough, smooth, jnp.sqrt(jnp.minimum(doubt, 1)))


def _log_variances(innovations: Innovations, valid: Array, hidden: Array, count: Array | int) -> Array:
    """Of the last `count` samples: Akaike's final prediction error, and the error on the hidden tail."""
    (fitted, tested), terms = squared(bounded(innovations.errors)), innovations.terms
    age = jnp.arange(fitted.shape[-1])[::-1]
    has_error = age < jnp.clip(valid - innovations.lead_in, 1, count)[:, None]
    flattery = (valid + terms).astype(fitted.dtype) / jnp.maximum(valid - terms, 1)
    within = log_error(flattery * mean_where(fitted, has_error, axis=1))
    held_out = log_error(mean_where(tested, has_error & (age < hidden), axis=1))
    return jnp.stack([within, held_out])


def _deviation(forecasts: Array, weights: Array) -> Array:
    """The weighted standard deviation over the members."""
    kept = jnp.where(weights > 0, forecasts, 0)
    return _norms(safe_sqrt(weights) * (kept - jnp.sum(weights * kept, axis=0)))


def _norms(parts: Array) -> Array:
    """Of each column, with no square that could overflow."""
    unit = jax.vmap(magnitude, 1)(lax.stop_gradient(parts))
    return unit * safe_sqrt(jnp.sum(squared(parts / unit), axis=0))
