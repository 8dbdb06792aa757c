"""Averaging forecasts by their back-tested errors, without those that explode."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..._core.floats import epsilon, smooth_step, squared
from ..._core.runs import running_max
from ..._core.status import nan_unless
from ..._models.recurrence import ceiling
from ..backtest import log_error, log_weight, weights_for

# A forecast with less weight than this has no say in how much growth is credible.
_NEGLIGIBLE = 1e-3
# A forecast fades out as it goes from the first to the second multiple of the credible size.
_FADE_FROM, _FADE_TO = 1.5, 3.0
# Belief in a forecast has halved once its spread is three tenths of its size.
_SCEPTICISM = 8
# An error at one lead is judged by those up to it, which keeps the join smooth, and by those up to
# multiples of it, which are more and so steadier.
LEAD_SPANS = (1, 4, 16)


class Scores(NamedTuple):
    errors: Array  # (candidates, leads): the mean squared error up to each lead
    sharpness: Array | float
    log_prior: ArrayLike = 0.0

    def at(self, leads: Array) -> "Scores":
        tested = self.errors.shape[1]
        if tested == 1:
            return self
        logs = (log_error(self.errors[:, jnp.minimum(span * (leads + 1), tested) - 1]) for span in LEAD_SPANS)
        return self._replace(errors=jnp.exp(sum(logs) / len(LEAD_SPANS)))


class Tally(NamedTuple):
    """What `consensus` keeps of earlier leads, so that a forecast can be averaged block by block."""

    peak: Array  # of the data
    reached: Array  # each candidate's largest value, and at least the peak
    doubt: Array  # each candidate's largest squared spread, over the square of what it had reached
    dissent: Array  # each candidate's summed squared distance from the consensus

    @classmethod
    def start(cls, data: Array, candidates: int) -> "Tally":
        peak = jnp.maximum(jnp.max(jnp.abs(data)), epsilon(data))
        nothing = jnp.zeros(candidates, peak.dtype)
        return cls(peak, nothing + peak, nothing, nothing)


class Consensus(NamedTuple):
    values: Array
    tally: Tally
    weights: Array  # (candidates, leads)


def consensus(
    forecasts: Array, leads: Array, scores: Scores, tally: Tally, spreads: Array | None = None
) -> Consensus:
    """Combine forecasts (*points, candidates, leads), whose scores are those at these leads.

    A forecast keeps any head start only as far as its `spread` is small beside it, and once it outgrows the
    data, the credit of its back-test too. It fades out as it outgrows the credible size. A second round adds
    to each error the candidate's distance from the first round's average, which catches a model that tested
    well but went astray when it was fitted again.
    """
    (errors, sharpness, log_prior), points = scores, tuple(range(forecasts.ndim - 2))
    sizes = running_max(jnp.maximum(jnp.max(jnp.abs(forecasts), axis=points), tally.reached[:, None]))
    doubt = tally.doubt[:, None]
    if spreads is not None:
        shares = jnp.minimum(jnp.abs(spreads), sizes) / sizes
        doubt = running_max(jnp.maximum(shares**2, doubt))
        head_start = jnp.maximum(log_prior, 0)
        log_prior += head_start * ((1 - doubt) ** _SCEPTICISM - 1)
        log_prior += sharpness * _log_belief(doubt, jnp.log(sizes) - jnp.log(tally.peak))
    credible = _credible_size(sizes, weights_for(log_error(errors), sharpness, log_prior))

    excess = jnp.log(sizes) - jnp.log(_FADE_FROM * credible)
    trust = smooth_step(1 - excess / math.log(_FADE_TO / _FADE_FROM))
    log_trust = log_weight(trust)
    kept = jnp.where(trust > 0, forecasts, 0)

    def mean(errors: Array) -> tuple[Array, Array]:
        weights = weights_for(log_error(errors), sharpness, log_trust + log_prior)
        return jnp.sum(weights * kept, axis=-2), weights

    apart = (kept - mean(errors)[0][..., None, :]) * (tally.peak / credible)
    dissent = tally.dissent[:, None] + jnp.cumsum(jnp.mean(squared(apart), axis=points), axis=1)
    values, weights = mean(errors + dissent / (leads + 1).astype(errors.dtype))
    in_range = credible < ceiling(credible) / _FADE_TO
    later = Tally(tally.peak, sizes[:, -1], doubt[:, -1], dissent[:, -1])
    return Consensus(nan_unless(in_range, values), later, weights)


def _log_belief(doubt: Array, log_growth: Array) -> Array:
    """In a forecast that has grown so far past the data's peak. Each factor of e must be believed anew.

    Doubt counts by the share of the forecast that lies past the peak. Within it, a miss does little harm.
    """
    beyond = -jnp.expm1(-log_growth)
    belief = 1 + epsilon(doubt) - doubt * beyond
    return _SCEPTICISM * jnp.log(belief) * jnp.maximum(log_growth, 1)


def _credible_size(sizes: Array, weights: Array) -> Array:
    """A weighted harmonic mean, which the smallest rule.

    It follows growth only when the models that stay small have lost their weight, which is to say when
    the back-test proves the growth.
    """
    say = jnp.maximum(weights - _NEGLIGIBLE, 0)
    shares = jnp.where(say > 0, say, 1) / jnp.sum(say, axis=0)
    terms = jnp.log(shares) - 2 * jnp.log(sizes)
    return jnp.exp(-jax.nn.logsumexp(terms, axis=0, where=say > 0) / 2)
