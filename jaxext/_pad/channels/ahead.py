"""Past the ends of all channels, vector autoregressions compete with each channel's own forecast."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import Widths, crop
from ..._core.batching import Layout, map_signals
from ..._core.inputs import working_dtype
from ..._core.runs import Runs, ends, mean_where, window
from ..._core.status import nan_unless
from ..._core.tracing import anywhere, compiled
from ..._models.recurrence import held
from ..._models.regression import recent_lags, regress
from ..backtest import log_error, squared_error
from ..forecast.consensus import Scores, Tally, consensus
from ..stages import Standard

_ORDERS, _EQUATIONS_PER_TAP = (1, 2, 4, 8, 16, 24), 4
# The vector models read this many samples. They fade out over the second half of their horizon.
_WINDOW, _HORIZON = 2048, 512
# The test hides this share of the record, at each end that is continued.
_TESTED = 1 / 6
_SHARPNESS = 2.0


def _span(y: Array, widths: Widths) -> tuple[Array, Array, Array]:
    """The first and last instant with any sample, and how many instants are hidden at either end."""
    first, last = ends(~jnp.all(jnp.isnan(y), axis=0))
    continued = jnp.stack([first + widths[0][0], y.shape[1] - 1 - last + widths[0][1]]) > 0
    return first, last, continued * jnp.minimum((_TESTED * (last - first + 1)).astype(int), _HORIZON)


@compiled("widths", "layout")
def without_ends(y: Array, alone: Array, widths: Widths, layout: Layout) -> Array:
    """The filled data, less the ends on which the forecasts are tested."""

    def one(y: Array, alone: Array) -> Array:
        first, last, hidden = _span(y, widths)
        shown = Runs.between(first + hidden[0], last - hidden[1], y.shape[1]).marked
        return nan_unless(shown, crop(alone, widths)).astype(working_dtype(y))

    return map_signals(one, [y, alone], layout, math.prod(alone.shape[-2:]))


@compiled("widths", "layout")
def improve(y: Array, values: Array, trial: Array, widths: Widths, layout: Layout) -> Array:
    """Blend the vector models into the ends of `values`. `trial` is the padding of `without_ends`."""

    def one(y: Array, values: Array, trial: Array) -> Array:
        first, last, hidden = _span(y, widths)
        first, last, size = first + widths[0][0], last + widths[0][0], values.shape[1]
        inside = Runs.between(first, last, size).marked
        standard = jax.vmap(lambda y: Standard.of(y, inside & jnp.isfinite(y)))(
            values.astype(working_dtype(y))
        )
        unit = (standard.scale * standard.spread)[:, None]
        both = jnp.stack([values, trial])
        both = (jnp.where(jnp.isfinite(both), both, 0) - (standard.scale * standard.mean)[:, None]) / unit
        both *= jnp.any(standard.x != 0, axis=1)[:, None]

        length = last - first + 1

        def side(job: tuple[Array, Array, Array]) -> Array:
            (x, trial), last, hidden = job
            change = lax.cond(
                anywhere(hidden > 0),
                lambda: _correction(x, trial, last, length, hidden),
                lambda: jnp.zeros((len(x), min(size, _HORIZON)), x.dtype),
            )
            return (hidden > 0) * window(change, -last - 1, size)

        back, onward = lax.map(
            side, (jnp.stack([both[..., ::-1], both]), jnp.stack([size - 1 - first, last]), hidden)
        )
        return jnp.where(inside, values, values + (unit * (back[:, ::-1] + onward)).astype(values.dtype))

    channels, size = values.shape[-2:]
    return map_signals(
        one, [y, values, trial], layout, 8 * channels * (size + min(size, _WINDOW) * _ORDERS[-1])
    )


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

    blended = jax.vmap(blend)(
        x * (jnp.arange(x.shape[1]) <= last), jnp.concatenate([own[:, None], final], axis=1), logs
    )
    return (blended - own) * jnp.minimum(2 - 2 * leads.astype(logs.dtype) / _HORIZON, 1)
