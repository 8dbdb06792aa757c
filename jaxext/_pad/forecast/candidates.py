"""The families of forecasts that are tried on a record. To add one, add an entry to `CANDIDATES`."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import faintest_power, squared
from ..._core.runs import moving_sum, window
from ..._models.recurrence import Recurrence
from .estimates import Models, exact_models, least_error, onward_model, stable_models
from .forecaster import Autoregressions, Forecaster
from .modes import fit_modes
from .trend import fit_trends

# The models read this many of the latest samples.
WINDOW = 4096
# Slow models read as many means of this many samples, and so reach that much further back.
THINNING = 8
# The back-test hides the last quarter from the fits, and forecasts from each of these shares before the end.
HIDDEN_SHARES = (4 / 16, 3 / 16, 2 / 16, 1 / 16)
# The trends' prior weight, over a model's, is r / (1 + 1 / r^2) for r = this length over the record's.
# On a long record they would win only where the hidden tail happens to defeat every model.
_SHORT_RECORD = 224
# Past this length a record's end may be unlike its middle, and least squares no longer reaches far enough.
LONG, _LONG_STRIDE = 512, 2
# No backward equations restrain a fit that runs onward alone, so it counts only if it tests clearly best.
_ONWARD_LOG_PRIOR = -3.0


class History:
    """A centred record, of which the last `length` samples count and the others are zero."""

    def __init__(self, record: Array, length: Array) -> None:
        self.record, self.length = record, length
        self.x, self.valid = record[-WINDOW:], jnp.minimum(length, WINDOW)
        hidden = jnp.ceil(self.valid * np.array(HIDDEN_SHARES, np.float32)).astype(int)
        self.hidden = jnp.minimum(hidden, self.valid - 1)
        # How far before the end each trial starts. Both fits forecast from the end itself.
        self.origins = jnp.pad(self.hidden, (2, 0))
        self.folds = _folds(self.x, self.valid, self.hidden[0])
        # The whole record sets the floor, or a fold that is flat would have its rounding modelled.
        self.noise = faintest_power(record) * jnp.sum(squared(self.x)) / self.valid

    def by_burg(self, folds: tuple[Array, Array], tapered: bool = True) -> Models:
        return jax.vmap(lambda x, valid: stable_models(x, valid, self.noise, tapered))(*folds)

    def by_least_squares(self, pilots: Recurrence | None, stride: int = 1) -> Models:
        def fit(x: Array, valid: Array, error: Array, pilot: Recurrence | None) -> Models:
            return exact_models(x, valid, self.noise, error, pilot, stride)

        return jax.vmap(fit)(*self.folds, self.least_errors, pilots)

    @functools.cached_property
    def stable(self) -> Models:
        """Burg's models of both folds, which also guide least squares."""
        return self.by_burg(self.folds)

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


def _running_on(record: Array, models: Models, stride: int = 1) -> Autoregressions:
    return Autoregressions(models.recurrence, models.orders[0], record, stride)


def _tapered_burg(history: History) -> Family:
    return Family(_running_on(history.x, history.stable))


def _least_squares(history: History) -> Family:
    models = history.by_least_squares(history.stable.recurrence.pick(np.s_[:, 0]))
    return Family(_running_on(history.x, models))


def _onward(history: History, stride: int = 1) -> Family:
    fit = jax.vmap(functools.partial(onward_model, stride=stride), (0, 0, None, 0))
    models = fit(*history.folds, history.noise, history.least_errors)
    return Family(_running_on(history.x, models, stride), _ONWARD_LOG_PRIOR)


def _plain_burg(history: History) -> Family:
    models = history.by_burg(history.folds, tapered=False)
    return Family(_running_on(history.x, models))


def _strided_least_squares(history: History) -> Family:
    models = history.by_least_squares(None, _LONG_STRIDE)
    return Family(_running_on(history.x, models, _LONG_STRIDE))


def _slow_burg(history: History) -> Family:
    """A moving mean obeys every recurrence that the record obeys."""
    means = moving_sum(history.record, THINNING) / THINNING
    latest = window(means, len(means) - WINDOW * THINNING, WINDOW * THINNING)
    thinned = latest[THINNING - 1 :: THINNING]
    folds = _folds(thinned, history.length // THINNING, history.hidden[0] // THINNING)
    return Family(_running_on(means, history.by_burg(folds), THINNING))


def _trends(history: History) -> Family:
    shortness = _SHORT_RECORD / history.valid.astype(history.x.real.dtype)
    log_prior = jnp.log(shortness / (1 + shortness**-2))
    return Family(fit_trends(history.x, history.valid, history.origins), log_prior)


def _modes(history: History) -> Family:
    return Family(*fit_modes(history.x, history.valid, history.hidden))


CANDIDATES = (
    Candidate("tapered_burg", _tapered_burg),
    Candidate("least_squares", _least_squares),
    Candidate("onward", _onward),
    Candidate("plain_burg", _plain_burg, longer_than=LONG),
    Candidate("strided_least_squares", _strided_least_squares, longer_than=LONG),
    Candidate("strided_onward", functools.partial(_onward, stride=_LONG_STRIDE), longer_than=LONG),
    Candidate("slow_burg", _slow_burg, longer_than=WINDOW),
    Candidate("trends", _trends),
    Candidate("modes", _modes),
)
