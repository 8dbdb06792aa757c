"""The families of forecasts that are tried on a record. To add one, add an entry to `CANDIDATES`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import faintest_power, squared
from ..._core.runs import Runs, latest, mean_where, resting, window
from ..._models.recurrence import Recurrence
from ..._models.season import Reading, Seasons
from ..backtest import log_weight
from .estimates import Models, exact_models, least_error, onward_model, stable_models
from .forecaster import Autoregressions, Forecaster
from .memory import long_memory_models
from .modes import fit_modes
from .seasonal import Seasonal
from .trend import fit_trends

# The models read this many of the latest samples, and the seasons all of them.
WINDOW = 4096
# The back-test hides the last quarter from the fits, and forecasts from each of these shares before the end.
HIDDEN_SHARES = (4 / 16, 3 / 16, 2 / 16, 1 / 16)
# The trends' prior weight, over a model's, is r / (1 + 1 / r^2) for r = this length over the record's.
# On a long record they would win only where the hidden tail happens to defeat every model.
_SHORT_RECORD = 224
# A few cycles may agree by chance, while with many the seasonal models have far the fewest coefficients. The
# prior weight of each is (cycles / the first number)^1.5, up to about that of all the other models together.
_MANY_CYCLES, _MOST_SEASONAL_PRIOR = 16, 32
# Past this length least squares no longer reaches far enough, so it also runs at a stride.
LONG, _LONG_STRIDE = 512, 2
# No backward equations restrain a fit that runs onward alone, so it counts only if it tests clearly best.
_ONWARD_LOG_PRIOR = -3.0


def hidden_tails(valid: Array) -> Array:
    """How far before the end of a record each test starts."""
    return jnp.minimum(jnp.ceil(valid * np.array(HIDDEN_SHARES, np.float32)).astype(int), valid - 1)


class History:
    """A centred record, of which the last `length` samples count and the others are zero."""

    def __init__(self, record: Array, length: Array, horizon: Array) -> None:
        self.record, self.length = record, length
        self.x, self.valid = record[-WINDOW:], jnp.minimum(length, WINDOW)
        self.is_valid = latest(len(self.x), self.valid)
        self.hidden = hidden_tails(self.valid)
        # How far before the end each trial starts. Both fits forecast from the end itself.
        self.origins = jnp.pad(self.hidden, (2, 0))
        self.horizon = jnp.minimum(horizon, self.hidden[0])  # of the trials
        self.folds = _folds(self.x, self.valid, self.hidden[0])
        # The whole record sets the floor, or a fold that is flat would have its rounding modelled.
        self.noise = faintest_power(record) * jnp.sum(squared(self.x)) / self.valid

    def by_least_squares(self, pilots: Recurrence | None, stride: int = 1) -> Models:
        def fit(x: Array, valid: Array, error: Array, pilot: Recurrence | None) -> Models:
            return exact_models(x, valid, self.noise, error, pilot, stride)

        return jax.vmap(fit)(*self.folds, self.least_errors, pilots)

    def running(self, models: Models, stride: int = 1, on_rest: bool = False) -> Autoregressions:
        record = self.rest if on_rest else self.x
        return Autoregressions(models.recurrence, models.orders[0], record, stride, self.horizon)

    def in_season(self, of_rest: Forecaster) -> Seasonal:
        return Seasonal(of_rest, self.seasons, len(self.record))

    @functools.cached_property
    def seasons(self) -> Seasons:
        size = len(self.record)
        reading = Reading(tested_from=size - self.hidden[0])
        return Seasons.of(self.record, latest(size, self.length), reading)

    @functools.cached_property
    def rest(self) -> Array:
        """x without the seasons."""
        return self.x - self.is_valid * self.seasons.values[-WINDOW:]

    @functools.cached_property
    def resting(self) -> tuple[Array, Array]:
        """The value that x rests at, and whether it returns there. A burst longer than all others may not."""
        at_rest = resting(self.x, self.is_valid)
        bursts = Runs.of(self.is_valid & ~at_rest).length
        longest = jnp.max(Runs.spanning(at_rest).marked * bursts)
        return mean_where(self.x, at_rest), (longest > 0) & (bursts[-1] <= longest)

    @functools.cached_property
    def stable(self) -> Models:
        """Burg's models of both folds, which also guide least squares."""
        return jax.vmap(stable_models, (0, 0, None))(*self.folds, self.noise)

    @functools.cached_property
    def least_errors(self) -> Array:
        return jax.vmap(least_error)(*self.folds, self.stable)


class Family(NamedTuple):
    forecaster: Forecaster
    log_prior: Any = 0.0  # a number, or one for each member


class Candidate(NamedTuple):
    name: str
    fit: Callable[[History], Family]
    longer_than: int = 0  # it has no weight on other records


def _folds(x: Array, valid: Array, hidden: Array) -> tuple[Array, Array]:
    """The record and its valid length: whole, and without the tail."""
    return jnp.stack([x, window(x, -hidden, len(x))]), jnp.stack([valid, valid - hidden])


def _burg(history: History) -> Family:
    return Family(history.running(history.stable))


def _least_squares(history: History) -> Family:
    models = history.by_least_squares(history.stable.recurrence.pick(np.s_[:, 0]))
    return Family(history.running(models))


def _onward(history: History) -> Family:
    models = jax.vmap(onward_model, (0, 0, None, 0))(*history.folds, history.noise, history.least_errors)
    return Family(history.running(models), _ONWARD_LOG_PRIOR)


def _strided_least_squares(history: History) -> Family:
    models = history.by_least_squares(None, _LONG_STRIDE)
    return Family(history.running(models, _LONG_STRIDE))


def _seasonal(history: History) -> Family:
    folds = _folds(history.rest, history.valid, history.hidden[0])
    models = jax.vmap(long_memory_models, (0, 0, None))(*folds, history.noise)
    period = history.seasons.each.period[0]
    cycles = (period > 0) * history.length.astype(period.dtype) / jnp.maximum(period, 1)
    prior = jnp.minimum((cycles / _MANY_CYCLES) ** 1.5, _MOST_SEASONAL_PRIOR)
    return Family(history.in_season(history.running(models, on_rest=True)), log_weight(prior))


def _trends(history: History) -> Family:
    shortness = _SHORT_RECORD / history.valid.astype(history.x.real.dtype)
    log_prior = jnp.log(shortness / (1 + shortness**-2))
    return Family(history.in_season(fit_trends(history.rest, history.valid, history.origins)), log_prior)


def _modes(history: History) -> Family:
    """No mode bursts and then rests again, though a step may fit a few late bursts."""
    modes, log_prior = fit_modes(history.x, history.valid, history.hidden)
    return Family(modes, jnp.where(history.resting[1], -jnp.inf, log_prior))


CANDIDATES = (
    Candidate("burg", _burg),
    Candidate("least_squares", _least_squares),
    Candidate("onward", _onward),
    Candidate("strided_least_squares", _strided_least_squares, longer_than=LONG),
    Candidate("seasonal", _seasonal),
    Candidate("trends", _trends),
    Candidate("modes", _modes),
)
