"""Fitting every candidate to a record, and scoring it on a tail that was hidden from its fit."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.floats import epsilon, faintest_power, squared
from ..backtest import SHARPNESS, bounded, errors_by_lead, squared_error, with_blind_spots
from .candidates import CANDIDATES, HIDDEN_SHARES, Candidate, Family, History
from .consensus import LEAD_SPANS, Scores
from .forecaster import Autoregressions, Ensemble, Evidence, Forecaster, trial_misses

# A longer back-test tells the models apart more surely, so the sharpness rises between these lengths. Past
# them it gains only leads, from no more origins.
_SURE = (128, 512)
# Noise damps a model the more, the shorter its reach. That is doubted by up to this factor.
_MAX_SHORTFALL = 4
# The test speaks for a model only as far as fitting it again left it alike. This share of the squared change
# in its forecast counts as an error, which is felt only where the last few samples rule the fit.
_UNTESTED = 1 / 64
# Up to this width, running a model with leading zeros costs less than compiling a loop of its own.
_JOINED_WIDTH = 215


def search(record: Array, length: Array, needed: Array) -> Ensemble:
    """The candidates for the last `length` samples of a centred record, scored for the `needed` leads."""
    history = History(record, length, max(LEAD_SPANS) * needed)
    candidates = [candidate for candidate in CANDIDATES if len(record) > candidate.longer_than]
    families = [_fitted(candidate, history) for candidate in candidates]
    forecasters = _joined([family.forecaster for family in families])
    leads = math.ceil(len(history.x) * HIDDEN_SHARES[0])
    forecasts, each_trials = zip(*(each.trials(history.origins, leads) for each in forecasters), strict=True)

    trials = jnp.concatenate(each_trials, axis=1)
    errors = _tested_errors(trials, history)
    sharpness = SHARPNESS * (jnp.clip(history.valid, *_SURE).astype(errors.dtype) / _SURE[0]) ** 0.25
    log_prior = jnp.concatenate([family.log_prior for family in families])[:, None]
    drifts = _drifts(forecasters, history)
    doubt = _doubt(forecasters, drifts, history)[:, None]
    # A test that starts at rest cannot show that a model would make a burst last.
    rest, returns = history.resting
    variance = jnp.sum(squared(history.x)) / history.valid + faintest_power(record)

    seasonal = _last_member(families, candidates, "seasonal")
    # A mean over the phases hides a miss at one of them, and a test shorter than the period misses some.
    of_any, of_long = history.seasons.share_beyond(0), history.seasons.share_beyond(history.hidden[0])

    def scores_at(leads: Array, values: Array) -> Scores:
        """Doubt sets in past the tested leads, and is whole after twice as many again."""
        tested = HIDDEN_SHARES[0] * history.valid.astype(errors.dtype)
        share = jnp.clip((leads - tested) / (2 * tested), 0, 1)
        scores = Scores(errors, sharpness, log_prior).at(leads)
        doubted = doubt**share * scores.errors
        doubted *= 1 + returns * drifts[:, None] * squared_error(values, rest) / variance
        blindness = (1 - share) * of_any + share * of_long
        return scores._replace(errors=with_blind_spots(doubted, values, seasonal, blindness))

    def evidence() -> Evidence:
        misses = trial_misses(trials[2:], history.x, history.hidden)
        tested = jnp.minimum(history.hidden, history.horizon)
        return Evidence([each.innovations() for each in forecasters], misses, tested, history.hidden[0])

    return Ensemble(list(forecasts), len(errors), scores_at, evidence)


def _fitted(candidate: Candidate, history: History) -> Family:
    """With a prior for each member. The name labels its operations in a profile."""
    with jax.named_scope(candidate.name):
        forecaster, log_prior = candidate.fit(history)
    members = jnp.ones_like(forecaster.reach)
    log_prior = jnp.where(history.length > candidate.longer_than, log_prior, -jnp.inf)
    return Family(forecaster, log_prior * members)


def _last_member(families: list[Family], candidates: list[Candidate], name: str) -> int:
    """Its place among all members."""
    count = [candidate.name for candidate in candidates].index(name) + 1
    return sum(len(family.log_prior) for family in families[:count]) - 1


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
    misses = squared(trial_misses(tested, history.x, history.hidden))
    change = _UNTESTED * squared_error(final, bounded(refitted))
    horizons = jnp.append(history.hidden[0], history.hidden)
    return errors_by_lead(jnp.concatenate([change[None], misses]), jnp.arange(leads) < horizons[:, None])


def _drifts(forecasters: list[Forecaster], history: History) -> Array:
    """From 0 to 1, how far each member would keep an offset for the length of the record."""
    pull = jnp.concatenate([forecaster.pull for forecaster in forecasters])
    return 1 / (1 + (history.valid.astype(pull.dtype) * pull) ** 2)


def _doubt(forecasters: list[Forecaster], drifts: Array, history: History) -> Array:
    """Far ahead, distrust a short reach, and any drift unless the record itself leaves its level.

    That is measured as by Kwiatkowski, Phillips, Schmidt and Shin (1992). White noise seldom passes 1/2.
    """
    x, count = history.x, history.valid.astype(history.x.real.dtype)
    reach = jnp.concatenate([forecaster.reach for forecaster in forecasters])
    longest = history.stable.orders[0, -1].astype(count.dtype)
    shortfall = jnp.clip(longest / reach, 1, _MAX_SHORTFALL)
    wander = jnp.sum(squared(jnp.cumsum(x))) / (count * jnp.sum(squared(x)) + epsilon(x))
    return shortfall * (1 + drifts / (wander**2 + epsilon(x)))
