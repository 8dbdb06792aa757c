"""Forecasts of one signal, which is centred, at unit size, and has no gaps between its ends."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.axes import Widths
from ..._core.runs import ends, latest, mean_where, window
from ..._core.skipping import only_if, scan_blocks, side_by_side
from ..._models.season import LONGEST_RECORD
from ..settings import Margins, Order
from .candidates import WINDOW
from .consensus import Tally, consensus
from .fixed import at_order
from .forecaster import advance_all
from .search import search
from .spread import Gauge, Reading, Spread

# A forecast runs in blocks of about a sixteenth of the record, within these bounds.
_BLOCK = (16, 1024)
# At a given order, the fit reads at least this many times the model's reach.
_REACHES = 8
# A record may have many vast gaps, so the forecasts into one read no more than this.
BRIDGE_READS = 8 * WINDOW

_State = tuple[list[Any], Tally, Any]


class _Leads(NamedTuple):
    """Bounds on a forecast, which fix the shapes of its program."""

    size: int  # of its result
    most: tuple[int, int]  # that can be needed, backward and forward


def samples_read(size: int, order: Order | None) -> int:
    """How many of the latest samples the models are fitted to."""
    return min(size, WINDOW if order is None else max(WINDOW, _REACHES * order.lags * order.stride))


def extend_line(
    x: Array, seen: Array, margins: Margins, order: Order | None, has_spread: bool
) -> tuple[Array, Spread | None]:
    """x (n,) on the padded grid, forecast outward from its first and its last observed sample."""
    (first, last), widths = ends(seen), margins.widths[0]
    edges, lengths = jnp.stack([first, last]), jnp.full(2, last - first + 1)
    count, read = len(x) + max(widths), min(len(x), LONGEST_RECORD)
    leads = _Leads(count, widths if margins.suffice and not has_spread else (count, count))
    forecasts, spread = _both_ways(x, edges, lengths, read, margins.beyond(seen), leads, order, has_spread)
    return around(x, seen, forecasts, margins.widths), spread


def around(x: Array, seen: Array, by_lead: Array, widths: Widths) -> Array:
    """x on the padded grid, with values (2, leads) outward from its first and its last observed sample."""
    (before, after), (first, last), (back, ahead) = widths[0], ends(seen), by_lead
    index = jnp.arange(-before, len(x) + after)
    earlier, later = back[first - 1 - index], ahead[index - last - 1]
    return jnp.where(index < first, earlier, jnp.where(index > last, later, jnp.pad(x, widths)))


def bridge(x: Array, last: Array, first: Array, lengths: Array, order: Order | None) -> Array:
    """An array like x that starts with the samples between `last` and `first`: two forecasts, cross-faded.

    `lengths` counts the samples that may be read up to `last`, and from `first` on.
    """
    size, index = first - last - 1, jnp.arange(len(x))
    edges, read = jnp.stack([first, last]), min(len(x), BRIDGE_READS)
    leads = _Leads(len(x), (len(x), len(x)))
    back, ahead = _both_ways(x, edges, lengths[::-1], read, jnp.full(2, size), leads, order)[0]
    share = cross_fade((index + 1).astype(x.real.dtype) / (size + 1))
    return (1 - share) * ahead + share * back[size - 1 - index]


def cross_fade(position: Array) -> Array:
    """The Beta(8, 8) distribution function: from 0 to 1, with seven derivatives that vanish at both ends."""
    u = jnp.clip(position, 0, 1)
    coefficients = [math.comb(7 + k, k) for k in reversed(range(8))]
    return u**8 * jnp.polyval(jnp.array(coefficients, u.dtype), 1 - u)


def _both_ways(
    x: Array,
    edges: Array,
    lengths: Array,
    read: int,
    needed: Array,
    leads: _Leads,
    order: Order | None,
    has_spread: bool = False,
) -> tuple[Array, Spread | None]:
    """Forecasts (2, count): backward from `edges[0]` and forward from `edges[1]`.

    Each reads its length of samples, up to `read`, and holds as many leads as are `needed`.
    """
    size, most = read if order is None else samples_read(len(x), order), max(leads.most)
    backward = window(x, edges[0], size)[::-1]
    forward = window(x, edges[1] + 1 - size, size)
    jobs = jnp.stack([backward, forward]), jnp.clip(lengths, 1, size), needed
    nothing = jnp.zeros(most, x.dtype), Spread.blank((most,), x.dtype) if has_spread else None

    def side(job: tuple[Array, Array, Array]) -> tuple[Array, Spread | None]:
        return only_if(job[2] > 0, lambda: _forecast(*job, most, order, has_spread), nothing)

    if all(leads.most):
        values, spread = side_by_side(side, jobs)
    else:
        values, spread = side(jax.tree.map(lambda both: both[np.argmax(leads.most)], jobs))
    return jnp.broadcast_to(window(values, 0, leads.size), (2, leads.size)), spread


def _forecast(
    x: Array, length: Array, needed: Array, count: int, order: Order | None, has_spread: bool
) -> tuple[Array, Spread | None]:
    """Continue the last `length` samples of x by the `needed` of `count` leads: the `consensus` of models."""
    size = samples_read(len(x), order)
    valid = jnp.minimum(length, size)
    level = mean_where(x, latest(len(x), valid))
    x = latest(len(x), length) * (x - level)
    ensemble = search(x, length, needed) if order is None else at_order(x, valid, order)
    forecasts = ensemble.forecasts
    block = _block_size(len(x), count, math.lcm(*(forecast.stride for forecast in forecasts)))
    gauge = Gauge.of(ensemble.evidence(), valid) if has_spread else None

    def advance(state: _State, start: Array) -> tuple[_State, tuple[Array, Reading | None]]:
        (states, tally, sums), leads = state, start + jnp.arange(block)
        states, guesses, spreads = advance_all(forecasts, states, leads)
        mean, tally, weights = consensus(guesses, leads, ensemble.scores_at(leads, guesses), tally, spreads)
        sums, reading = gauge.read(sums, leads, guesses, weights) if gauge else (None, None)
        return (states, tally, sums), (level + mean, reading)

    states = [forecast.state for forecast in forecasts]
    start = states, Tally.start(x[-size:], ensemble.members), gauge and gauge.start
    blank = jnp.zeros(block, x.dtype), gauge and gauge.blank(block)
    end = jnp.maximum(needed, gauge.tested_leads) if gauge else needed
    _, blocks = scan_blocks(advance, start, jnp.arange(0, count, block), end, blank, dear=count > WINDOW)
    values, readings = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:])[:count], blocks)
    return values, gauge and gauge.spread(readings)


def _block_size(size: int, count: int, stride: int) -> int:
    """It changes the cost alone."""
    least, most = _BLOCK
    block = min(max(count // 16, (count - size) // 4, least), most)
    return stride * math.ceil(block / stride)
