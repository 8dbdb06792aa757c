"""Past the ends of all channels, vector autoregressions compete with each channel's own forecast."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.runs import Runs, ends, mean_where, window
from ..._core.skipping import only_if
from ..._core.standard import Standard, observed
from ..._core.status import nan_unless
from ..._models.recurrence import held
from ..._models.regression import recent_lags, regress
from ..backtest import log_error, squared_error
from ..forecast.consensus import Scores, Tally, consensus
from ..settings import Margins
from .dropouts import REACH

_ORDERS, _EQUATIONS_PER_TAP = (1, 2, 4, 8, 16, 24), 4
# The vector models read this many samples. They fade out over the second half of their horizon.
_WINDOW, _HORIZON = 2048, 512
# The test hides the record's length over this, at each end that is continued.
_TESTED = 6
_SHARPNESS = 2.0


def tested_ends(y: Array, margins: Margins) -> tuple[Array, Array]:
    """The instants from the first with any sample to the last, and how many are hidden at either end."""
    span = Runs.spanning(jnp.any(jax.vmap(observed)(y)[1], axis=0)).marked
    hidden = jnp.minimum(jnp.sum(span) // _TESTED, _HORIZON)
    return span, (margins.beyond(span) > 0) * hidden


def without_ends(y: Array, filled: Array, margins: Margins) -> tuple[Array, Array]:
    """The filled data without their start, and without their end. All NaN if that end is not continued."""
    span, hidden = tested_ends(y, margins)
    runs = Runs.spanning(span)
    without_start, without_end = (
        nan_unless((hidden[side] > 0) & (distance > hidden[side]), filled)
        for side, distance in enumerate([runs.behind, runs.ahead])
    )
    return without_start, without_end


def improve(values: Array, y: Array, back: Array, onward: Array, margins: Margins) -> Array:
    """Blend the vector models into the ends of `values`, given the completions of `without_ends`."""
    span, hidden = tested_ends(y, margins)
    inside = jnp.pad(span, margins.widths)
    (first, last), size = ends(inside), len(inside)
    standard = jax.vmap(Standard.of)(values, inside & jnp.isfinite(values))
    varies = jnp.any(standard.x != 0, axis=1, keepdims=True)
    x, back, onward = (
        varies * jax.vmap(Standard.apply)(standard, array)
        for array in (values, back[:, REACH:-REACH], onward[:, REACH:-REACH])
    )

    def side(job: tuple[Array, Array, Array, Array]) -> Array:
        x, trial, edge, hidden = job
        nothing = jnp.zeros((len(x), min(size, _HORIZON)), x.dtype)
        return only_if(hidden > 0, lambda: _correction(x, trial, edge, last - first + 1, hidden), nothing)

    records, trials = jnp.stack([x[:, ::-1], x]), jnp.stack([back[:, ::-1], onward])
    before, after = lax.map(side, (records, trials, jnp.stack([size - 1 - first, last]), hidden))
    change = window(before[:, ::-1], before.shape[1] - first, size) + window(after, -last - 1, size)
    return jnp.where(inside, values, values + (standard.unit[:, None] * change).astype(values.dtype))


def _correction(x: Array, trial: Array, last: Array, length: Array, hidden: Array) -> Array:
    """What to add to the forecasts that follow `last` in x (channels, n)."""
    channels, size, horizon = len(x), min(x.shape[1], _WINDOW), min(x.shape[1], _HORIZON)
    width = max(1, min(_ORDERS[-1], size // (_EQUATIONS_PER_TAP * channels)))

    def forecast(back: Array) -> Array:
        recent, valid = window(x, last + 1 - back - size, size), jnp.minimum(length - back, size)
        orders = jnp.minimum(jnp.array(_ORDERS), jnp.clip(valid // (_EQUATIONS_PER_TAP * channels), 1, width))
        lags = jax.vmap(recent_lags, (0, None), 1)(recent, width).reshape(-1, size)
        counted = jnp.arange(size) >= size - valid + orders[-1]
        p, constant = regress(lags[:-channels], lags[-channels:, None], counted, channels * orders)

        def step(state: Array, _: None) -> tuple[Array, Array]:
            new = held(constant.T + jnp.einsum("cmk,mk->mc", p, state))
            return jnp.concatenate([state[:, channels:], new], axis=1), new

        return lax.scan(step, jnp.tile(lags[channels:, -1], (len(_ORDERS), 1)), length=horizon)[1].T

    final, tested = lax.map(forecast, hidden * jnp.arange(2))
    own, leads = window(x, last + 1, horizon), jnp.arange(horizon)
    guesses = jnp.concatenate([window(trial, last + 1 - hidden, horizon)[:, None], tested], axis=1)
    errors = squared_error(guesses, window(x, last + 1 - hidden, horizon)[:, None])
    logs = log_error(mean_where(errors, leads < hidden, axis=-1))
    # One trial is noisy, so a channel's verdict is pooled half and half with that of all.
    against_own = logs - logs[:, :1]
    logs = logs[:, :1] + (against_own + jnp.median(against_own, axis=0)) / 2
    log_prior = np.log([len(_ORDERS), *[1] * len(_ORDERS)]).astype(logs.dtype)[:, None]

    def blend(x: Array, forecasts: Array, logs: Array) -> Array:
        scores = Scores(jnp.exp(logs)[:, None], _SHARPNESS, log_prior).at(leads)
        return consensus(forecasts, leads, scores, Tally.start(x, len(logs)))[0]

    record = x * Runs.between(last + 1 - length, last, x.shape[1]).marked
    blended = jax.vmap(blend)(record, jnp.concatenate([own[:, None], final], axis=1), logs)
    return (blended - own) * jnp.minimum(2 - 2 * leads.astype(logs.dtype) / _HORIZON, 1)
