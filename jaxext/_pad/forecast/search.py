"""Fitting every candidate to a record, and scoring it on a tail that was hidden from its fit."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.floats import epsilon, squared
from ..._core.runs import window
from ..backtest import bounded, errors_by_lead, squared_error
from .candidates import CANDIDATES, HIDDEN_SHARES, Candidate, Family, History
from .consensus import Scores
from .forecaster import Autoregressions, Ensemble, Forecaster

# A longer back-test tells the models apart more surely, so this sharpness rises past `_SURE` samples.
_SHARPNESS, _SURE = 2.0, 128
# Noise damps a model the more, the shorter its reach. That is doubted by up to this factor.
_MAX_SHORTFALL = 4
# The test speaks for a model only as far as fitting it again left it alike. This share of the squared change
# in its forecast counts as an error, which is felt only where the last few samples rule the fit.
_UNTESTED = 1 / 64
# Up to this width, running a model with leading zeros costs less than compiling a loop of its own.
_JOINED_WIDTH = 215


def search(record: Array, length: Array) -> Ensemble:
    """The candidates for the last `length` samples of a centred record."""
    history = History(record, length)
    families = [
        _fitted(candidate, history) for candidate in CANDIDATES if len(record) > candidate.longer_than
    ]
    forecasters = _joined([family.forecaster for family in families])
    leads = math.ceil(len(history.x) * HIDDEN_SHARES[0])
    forecasts, trials = zip(*(each.trials(history.origins, leads) for each in forecasters), strict=True)

    errors = _tested_errors(jnp.concatenate(trials, axis=1), history)
    sharpness = _SHARPNESS * jnp.maximum(history.valid.astype(errors.dtype) / _SURE, 1) ** 0.25
    log_prior = jnp.concatenate([family.log_prior for family in families])[:, None]
    doubt = _doubt(forecasters, history)[:, None]

    def scores_at(leads: Array) -> Scores:
        """Doubt sets in past the tested leads, and is whole after twice as many again."""
        tested = HIDDEN_SHARES[0] * history.valid.astype(errors.dtype)
        share = jnp.clip((leads - tested) / (2 * tested), 0, 1)
        scores = Scores(errors, sharpness, log_prior).at(leads)
        return scores._replace(errors=doubt**share * scores.errors)

    return Ensemble(list(forecasts), len(errors), scores_at)


def _fitted(candidate: Candidate, history: History) -> Family:
    """With a prior for each member. The name labels its operations in a profile."""
    with jax.named_scope(candidate.name):
        forecaster, log_prior = candidate.fit(history)
    members = jnp.ones_like(forecaster.reach)
    log_prior = jnp.where(history.length > candidate.longer_than, log_prior, -jnp.inf)
    return Family(forecaster, log_prior * members)


def _joined(forecasters: list[Forecaster]) -> list[Forecaster]:
    """The same members in the same order, with neighbours joined where they can share a loop."""
    joined = forecasters[:1]
    for this in forecasters[1:]:
        last = joined[-1]
        if (
            isinstance(last, Autoregressions)
            and isinstance(this, Autoregressions)
            and last.record is this.record
            and last.stride == this.stride
            and max(last.width, this.width) <= _JOINED_WIDTH
        ):
            joined[-1] = last.joined(this)
        else:
            joined.append(this)
    return joined


def _tested_errors(trials: Array, history: History) -> Array:
    """From trials (origins, members, leads), each member's mean squared error up to each lead."""
    final, refitted, tested = trials[0], trials[1], trials[2:]
    leads = trials.shape[-1]
    truth = jax.vmap(window, (None, 0, None))(history.x, len(history.x) - history.hidden, leads)
    misses = squared_error(tested, truth[:, None])
    change = _UNTESTED * squared_error(final, bounded(refitted))
    horizons = jnp.append(history.hidden[0], history.hidden)
    return errors_by_lead(jnp.concatenate([change[None], misses]), jnp.arange(leads) < horizons[:, None])


def _doubt(forecasters: list[Forecaster], history: History) -> Array:
    """Far ahead, distrust a short reach, and any drift unless the record itself leaves its level.

    That is measured as by Kwiatkowski, Phillips, Schmidt and Shin (1992). White noise seldom passes 1/2.
    """
    x, count = history.x, history.valid.astype(history.x.real.dtype)
    reach = jnp.concatenate([forecaster.reach for forecaster in forecasters])
    pull = jnp.concatenate([forecaster.pull for forecaster in forecasters])
    # The longest of the fine models is the measure, so that slow ones change nothing where they do not count.
    longest = history.stable.orders[0, -1].astype(count.dtype)
    shortfall = jnp.clip(longest / reach, 1, _MAX_SHORTFALL)
    wander = jnp.sum(squared(jnp.cumsum(x))) / (count * jnp.sum(squared(x)) + epsilon(x))
    drifts = 1 / (1 + (count * pull) ** 2)
    return shortfall * (1 + drifts / (wander**2 + epsilon(x)))
