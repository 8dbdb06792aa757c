"""Past the ends of all channels, the vector model at each order competes with each channel's own forecast."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import crop
from ..._core.runs import latest, window
from ..._core.skipping import only_if
from ..._models.vector import VectorModel
from ..backtest import SHARPNESS, bounded, errors_by_lead, log_error, squared_error
from ..fill.vector import completeness, inputs_from, supported, widest
from ..forecast.consensus import Scores, Tally, consensus
from ..record import Record
from ..settings import Margins
from ..signal import moved
from .trials import HORIZON, lost, pooled, tested_leads

_ORDERS = (1, 2, 4, 8, 16, 24)
# The models read this many of the latest instants. With no band to solve, they can afford this many taps.
READ, _TAPS = 2048, 256


def width_for(size: int, columns: int) -> int:
    return widest(min(size, READ), columns, _ORDERS[-1], _TAPS)


def forecast_together(
    values: Array, y: Array, rest: Array, back: Array, ahead: Array, margins: Margins
) -> Array:
    """Blend the models into the ends of `values`, given the completions of their `rest` without each end."""
    record, before, size = Record.of(y, crop(rest, margins.widths)), margins.widths[0][0], values.shape[1]
    read, horizon = min(record.size, READ), min(size, HORIZON)
    length, start = jnp.minimum(record.length, read), record.first + before

    def outward(at_start: Array, at_end: Array, start: Array | int) -> Array:
        """Each end and its margin, from arrays (any length, columns) whose record begins at `start`."""
        backward = window(at_start.T, start - horizon, read + horizon)[:, ::-1]
        return jnp.stack([backward.T, window(at_end.T, start + record.length - read, read + horizon).T])

    x, *trials = (record.columns(array, -record.first, size) for array in (rest, back, ahead))
    free = record.marks(lost(y))

    def side(job: tuple[Array, ...]) -> Array:
        x, trial, free, hidden = job
        work = functools.partial(_change, x, trial, free[:read], length, hidden)
        return only_if(hidden > 0, work, jnp.zeros_like(x[read:]), dear=True)

    jobs = (
        outward(x, x, start),
        outward(trials[0], trials[1], start),
        outward(free, free, 0),
        tested_leads(y, margins),
    )
    earlier, later = lax.map(side, jobs)
    change = record.restored(earlier[::-1], before - horizon, size)
    return moved(values, change + record.restored(later, before + record.length, size))


def _change(x: Array, trial: Array, free: Array, length: Array, hidden: Array) -> Array:
    """What to add to the forecasts that follow the record in x (read + horizon, columns).

    The record is the last `length` instants that are read, and the test leaves out the last `hidden`.
    """
    (read, columns), horizon = free.shape, len(x) - len(free)
    width, leads = width_for(read, columns), jnp.arange(horizon)
    shares, (inputs, ridges) = completeness(free, length, x.dtype), inputs_from(x[:read, :0])

    def forecasts(count: Array, end: Array) -> Array:
        """By each order, from the `count` instants before `end`: (orders, horizon, columns)."""
        own, weight = bounded(window(x.T, end - count, read).T), window(shares, end - count, read)
        orders = supported(jnp.array(_ORDERS), count, columns, width)
        model = VectorModel.fit(own[None], inputs, ridges, weight, count, orders[-1], width)
        recent = window(own.T, count - width, width).T
        return jax.vmap(lambda order: model._replace(order=order).forecast(recent, inputs[0], horizon))(
            orders
        )

    counts, ends = (
        jnp.stack([length, length - hidden]),
        jnp.stack([jnp.full_like(hidden, read), read - hidden]),
    )
    final, tested = lax.map(lambda job: forecasts(*job), (counts, ends))
    truth, own_trial, is_free = (window(array.T, read - hidden, horizon) for array in (x, trial, free))
    errors = squared_error(jnp.concatenate([own_trial[None], tested.mT]), bounded(truth))
    counted = ~is_free & (leads < hidden)
    by_lead = jax.vmap(errors_by_lead, (2, 1), 1)(errors[None], counted[None])
    logs = pooled(log_error(by_lead), jnp.any(counted & (truth != 0), axis=1))
    # The channel alone weighs as much as all the orders.
    prior = np.log([len(_ORDERS), *[1] * len(_ORDERS)]).astype(x.dtype)[:, None]

    def blend(record: Array, forecasts: Array, logs: Array) -> Array:
        scores = Scores(jnp.exp(logs), SHARPNESS, prior).at(leads)
        return consensus(forecasts, leads, scores, Tally.start(record, len(logs))).values

    own, record = x[read:], x[:read] * latest(read, length)[:, None]
    blended = jax.vmap(blend, (1, 2, 1), 1)(record, jnp.concatenate([own[None], final]), logs)
    fade = jnp.minimum(2 - 2 * leads.astype(x.dtype) / HORIZON, 1)
    return fade[:, None] * (blended - own)
