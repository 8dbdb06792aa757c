"""Forecasts of one signal, which is centred, at unit size, and has no gaps between its ends."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ..._core.axes import Widths
from ..._core.runs import ends, mean_where, window
from ..._core.tracing import anywhere
from .candidates import THINNING, Candidates, search
from .consensus import Tally, consensus
from .estimates import REGRESSION_LENGTH, REGRESSION_ORDER
from .fixed import Fixed

# The models read this many of the latest samples, and the slow ones as many means of `THINNING`.
WINDOW = 4096
# A forecast runs in blocks of about a sixteenth of the record, within these bounds.
_BLOCK = (16, 1024)

_Carry = tuple[list[Array], Tally]


def _window(size: int, fixed: Fixed | None) -> int:
    return min(size, WINDOW if fixed is None else max(WINDOW, 8 * fixed.order * fixed.stride))


def line_footprint(size: int, count: int, fixed: Fixed | None) -> int:
    read = _window(size, fixed)
    searched = 8 * min(read, REGRESSION_LENGTH) * min(read // 2, REGRESSION_ORDER)
    return 16 * (size + count) + (searched if fixed is None else 6 * read * fixed.order)


def both_ways(
    x: Array, edges: Array, lengths: Array, needed: Array, count: int, fixed: Fixed | None
) -> Array:
    """Forecasts backward from `edges[0]` and forward from `edges[1]`, each from its length of samples.

    Shape (2, count), of which only those `needed` are sure to be computed.
    """
    size = _window(len(x), fixed) * (THINNING if fixed is None else 1)
    size = min(size, len(x))
    recent = jnp.stack([window(x, edges[0], size)[::-1], window(x, edges[1] + 1 - size, size)])

    def side(job: tuple[Array, Array, Array]) -> Array:
        wanted = anywhere(job[2] > 0)
        return lax.cond(wanted, lambda: _forecast(*job, count, fixed), lambda: jnp.zeros(count, x.dtype))

    return lax.map(side, (recent, jnp.clip(lengths, 1, size), needed))


def extend_line(
    x: Array, seen: Array, widths: Widths, wanted: ArrayLike | None, fixed: Fixed | None
) -> Array:
    """Forecast outward from the first and last observed samples, over the widths or their `wanted` part."""
    (before, after), (first, last) = widths[0], ends(seen)
    needed = jnp.asarray(widths[0] if wanted is None else wanted) + jnp.stack([first, len(x) - 1 - last])
    lengths = jnp.full(2, last - first + 1)
    back, ahead = both_ways(x, jnp.stack([first, last]), lengths, needed, len(x) + max(before, after), fixed)
    index = jnp.arange(-before, len(x) + after)
    beyond = jnp.where(index < first, back[first - 1 - index], ahead[index - last - 1])
    return jnp.where((index < first) | (index > last), beyond, jnp.pad(x, widths))


def is_read_whole(size: int, fixed: Fixed | None) -> bool:
    return fixed is not None and _window(size, fixed) == size


def extend_complete(x: Array, widths: Widths, fixed: Fixed) -> Array:
    """As `extend_line`, if no sample is missing and all are read. Then both ends can share one fit."""
    margins = []
    for history, count, (models, scores) in zip([x[::-1], x], widths[0], fixed.fit(x, len(x)), strict=True):
        forecasts = models.run(models.state(history, fixed.stride), max(count, 1))[1]
        leads = jnp.arange(max(count, 1))
        margins.append(consensus(forecasts, leads, scores, Tally.start(x, len(forecasts)))[0][:count])
    return jnp.concatenate([margins[0][::-1], x, margins[1]])


def bridge(
    x: Array, last: Array, first: Array, lengths: Array, size: Array, count: int, fixed: Fixed | None
) -> Array:
    """`size` of `count` samples that lead from sample `last` to sample `first`, by cross-fading."""
    back, ahead = both_ways(x, jnp.stack([first, last]), lengths[::-1], jnp.full(2, size), count, fixed)
    index = jnp.arange(count)
    share = cross_fade((index + 1).astype(x.real.dtype) / (size + 1))
    return (1 - share) * ahead + share * back[size - 1 - index]


def cross_fade(position: Array) -> Array:
    """The Beta(8, 8) distribution function: from 0 to 1, with seven derivatives that vanish at both ends."""
    u = jnp.clip(position, 0, 1)
    return u**8 * jnp.polyval(jnp.array([math.comb(7 + k, k) for k in range(7, -1, -1)], u.dtype), 1 - u)


def _forecast(x: Array, length: Array, needed: Array, count: int, fixed: Fixed | None) -> Array:
    """Continue the last `length` samples of x, by at least `needed` of `count` samples."""
    size, real = _window(len(x), fixed), x.real.dtype
    age, valid = jnp.arange(len(x))[::-1], jnp.minimum(length, size)
    level = mean_where(x, age < valid)
    x = (age < length) * (x - level)
    if fixed is None:
        candidates = search(x, length, size)
    else:
        models, scores = fixed.fit(x, valid)[1]
        candidates = Candidates([models], [models.state(x, fixed.stride)], scores)
    groups, states, scores, trends, doubt = candidates
    stride = math.lcm(*(state.shape[-2] for state in states))
    block = stride * math.ceil(min(max(count // 16, (count - len(x)) // 4, _BLOCK[0]), _BLOCK[1]) / stride)

    def advance(states: list[Array], tally: Tally, start: Array) -> tuple[_Carry, Array]:
        leads = start + jnp.arange(block)
        runs = [group.run(state, block) for group, state in zip(groups, states, strict=True)]
        forecasts = [values for _, values in runs] + ([] if trends is None else [trends.at(leads)[0]])
        untested = jnp.clip(2 * leads.astype(real) / valid - 0.5, 0, 1)
        expected = scores.at(leads)
        expected = expected._replace(errors=expected.errors * doubt**untested)
        values, tally = consensus(jnp.concatenate(forecasts), leads, expected, tally)
        return ([state for state, _ in runs], tally), level + values

    def advance_if_needed(carry: _Carry, start: Array) -> tuple[_Carry, Array]:
        idle = carry, jnp.zeros(block, x.dtype)
        return lax.cond(anywhere(start < needed), lambda: advance(*carry, start), lambda: idle)

    carry = states, Tally.start(x[-size:], len(scores.errors))
    return lax.scan(jax.checkpoint(advance_if_needed), carry, jnp.arange(0, count, block))[1].ravel()[:count]
