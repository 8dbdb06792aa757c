"""The forecasts that are tried on a record, and their scores on a tail hidden from their fit."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import epsilon, squared
from ..._core.runs import moving_sum, window
from ..._models.recurrence import Recurrence
from ..backtest import bounded, errors_by_lead, squared_error
from .consensus import Scores, growth_doubt
from .estimates import ORDER_SHARES, REGRESSION_ORDER, exact_models, stable_models
from .trend import Trends, fit_trends

# The back-test hides the last quarter from the fits, and forecasts from each of these shares before the end.
_ORIGINS = (4 / 16, 3 / 16, 2 / 16, 1 / 16)
# The trends' prior weight, over a model's, is r / (1 + 1 / r^2) for r = this length over the record's.
# On a long record they would win only where the hidden tail happens to defeat every model.
_SHORT_RECORD = 224
# A longer back-test tells the models apart more surely, so this sharpness rises past `_SURE` samples.
_SHARPNESS, _SURE = 2.0, 128
# Past this length, Burg's method is also tried without its taper, for records whose end is unlike their
# middle, and least squares also at a stride, which lengthens its reach.
_LONG, _LONG_STRIDE = 512, 2
# Slow models read the means of this many samples, and so reach that much further back.
THINNING = 8
# Noise damps a model the more, the shorter its reach. That is doubted by up to this factor.
_MAX_SHORTFALL = 4
# The test speaks for a model only as far as fitting it again left it alike. This share of the squared change
# in its forecast counts as an error, which is felt only where the last few samples rule the fit.
_UNTESTED = 1 / 64


class Candidates(NamedTuple):
    groups: list[Recurrence]  # each stacks models of one width and stride
    states: list[Array]
    scores: Scores  # of the groups' models, and then of the trends
    trends: Trends | None = None
    doubt: Array | float = 1.0  # a factor on each error, past the leads that were tested


def search(record: Array, length: Array, size: int) -> Candidates:
    """The candidates for the last `size` of `length` samples, and slow ones if the record has room."""
    x, valid = record[-size:], jnp.minimum(length, size)
    hidden = jnp.minimum(jnp.ceil(valid * np.array(_ORIGINS, np.float32)).astype(int), valid - 1)
    leads, folds = math.ceil(size * _ORIGINS[0]), _folds(x, valid, hidden[0])
    stable = jax.vmap(stable_models)(*folds)
    exact = jax.vmap(exact_models)(*folds, _pick(stable, np.s_[:, 0]))
    groups = [_Group(_joined(stable, exact), x)]
    if size > _LONG:
        plain = jax.vmap(functools.partial(stable_models, tapered=False))(*folds)
        strided = jax.vmap(functools.partial(exact_models, stride=_LONG_STRIDE))(*folds)
        groups = [_Group(stable, x), _Group(exact, x)]
        groups += [_Group(plain, x, least=_LONG), _Group(strided, x, _LONG_STRIDE, _LONG)]
    if len(record) > size:
        # A moving mean obeys every recurrence that the record obeys.
        means = moving_sum(record, THINNING) / THINNING
        thinned = window(means, len(means) - size * THINNING, size * THINNING)[THINNING - 1 :: THINNING]
        slow = jax.vmap(stable_models)(*_folds(thinned, length // THINNING, hidden[0] // THINNING))
        groups.append(_Group(slow, means, THINNING, size))

    trends = fit_trends(x, valid, jnp.pad(hidden, (2, 0)))
    states, runs = zip(*(group.trials(hidden, leads) for group in groups), strict=True)
    trials = jnp.concatenate([*runs, trends.at(jnp.arange(leads))], axis=1)
    truth = jax.vmap(window, (None, 0, None))(x, size - hidden, leads)
    errors = squared_error(trials[2:], truth[:, None])
    errors = jnp.concatenate([_UNTESTED * squared_error(trials[0], bounded(trials[1]))[None], errors])
    errors = errors_by_lead(errors, jnp.arange(leads) < jnp.append(hidden[0], hidden)[:, None])

    count = valid.astype(errors.dtype)
    shortness = _SHORT_RECORD / count
    least = np.concatenate([np.full(group.folds.p.shape[1], group.least) for group in groups] + [[0, 0]])
    is_trend = np.arange(len(least)) >= len(least) - 2
    log_prior = jnp.where(length > least, is_trend * jnp.log(shortness / (1 + shortness**-2)), -jnp.inf)
    scores = Scores(errors, _SHARPNESS * jnp.maximum(count / _SURE, 1) ** 0.25, log_prior[:, None])
    final = [_pick(group.folds, 0) for group in groups]
    growth = growth_doubt(exact.p[0], x, valid, hidden[0], REGRESSION_ORDER)
    doubt = _doubt(final, list(states), x, count)
    doubt *= 1 + window(growth - 1, -len(ORDER_SHARES), len(doubt))  # the exact models follow the stable ones
    return Candidates(final, list(states), scores, trends, doubt[:, None])


def _doubt(groups: list[Recurrence], states: list[Array], x: Array, count: Array) -> Array:
    """Far ahead, distrust a short reach, and any drift unless the record itself leaves its level.

    That is measured as by Kwiatkowski, Phillips, Schmidt and Shin (1992). White noise seldom passes 1/2.
    """
    each = zip(groups, states, strict=True)
    reach = [state.shape[-2] * jnp.sum(group.p != 0, axis=1, dtype=count.dtype) for group, state in each]
    # The longest of the fine models is the measure, so that slow ones change nothing where they do not count.
    shortfall = jnp.clip(jnp.max(reach[0]) / jnp.maximum(jnp.concatenate(reach), 1), 1, _MAX_SHORTFALL)
    pulls = jnp.concatenate([jnp.abs(1 - jnp.sum(group.p, axis=1)) for group in groups])
    wander = jnp.sum(squared(jnp.cumsum(x))) / (count * jnp.sum(squared(x)) + epsilon(x))
    drifts = 1 / (1 + (count * jnp.pad(pulls, (0, 2))) ** 2)
    return jnp.pad(shortfall, (0, 2), constant_values=1) * (1 + drifts / (wander**2 + epsilon(x)))


def _folds(x: Array, valid: Array, hidden: Array) -> tuple[Array, Array]:
    """The record and its valid length: whole, and without the tail."""
    return jnp.stack([x, window(x, -hidden, len(x))]), jnp.stack([valid, valid - hidden])


class _Group(NamedTuple):
    """Models that run together, as fitted to everything and as fitted for the test."""

    folds: Recurrence
    record: Array
    stride: int = 1
    least: int = 0  # they count on records longer than this

    def trials(self, hidden: Array, leads: int) -> tuple[Array, Array]:
        """The final models' state, and forecasts (2 + origins, models, leads).

        The first is theirs. The others are the tested models', from the end and then from each origin.
        """
        reach = self.folds.p.shape[-1] * self.stride

        def forecast(models: Recurrence, back: Array) -> tuple[Array, Array]:
            state = models.state(window(self.record, len(self.record) - back - reach, reach), self.stride)
            return state, models.run(state[..., :leads], leads)[1]

        models = _pick(self.folds, np.minimum(np.arange(2 + len(hidden)), 1))
        states, forecasts = jax.vmap(forecast)(models, jnp.pad(hidden, (2, 0)))
        return states[0], forecasts


def _pick(models: Recurrence, index: Any) -> Recurrence:
    return Recurrence(models.p[index], models.constant[index])


def _joined(*parts: Recurrence) -> Recurrence:
    width = max(part.p.shape[-1] for part in parts)
    p = jnp.concatenate([window(part.p, part.p.shape[-1] - width, width) for part in parts], axis=-2)
    return Recurrence(p, jnp.concatenate([part.constant for part in parts], axis=-1))
