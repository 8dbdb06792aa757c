"""Filling channels together: turns of expectation-maximisation as in `fill.turns`, with a vector model."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import Widths, crop
from ..._core.floats import safe_sqrt
from ..._core.runs import mean_where
from ..._models.vector import VectorModel
from ..backtest import bounded, count_tests, log_error, mean_size, squared_error, weights_for
from ..fill.line import Notes
from ..fill.vector import cancel, completeness, inputs_from, loudness, supported, widest
from ..record import Record
from ..settings import Order
from ..signal import Completion
from ..white import fixed_noise
from .trials import lost, pooled

# The order of each turn. Each fill is a candidate, and the start of the next turn.
ORDERS = (1, 2, 2, 4, 4, 8, 8, 16)
# The first turns do without the seasons, which may not be what the channels share.
_PLAIN_TURNS = 2
# The first so many turns have a loop of their own, at their own low width. That changes their cost alone.
_NARROW_TURNS = 5
_DRAWS = 2
# The channel alone is the safe choice, so it has these odds against the turns before they are tested.
_ODDS_ALONE = math.e
# Each test adds about a half to the sharpness, as an independent error would, but it never passes the first.
_MOST_SHARPNESS, _HALF_WAY = 12, 20
# A loud stretch counts for less, but a quiet one for no more than twice a typical one.
_STEADINESS = 1.0


class _Guess(NamedTuple):
    x: Array  # (n, columns): the samples and their fill
    draws: Array  # (draws, n, columns): of that fill's error
    loudness: Array  # (n,)


def fill_together(
    alone: Completion, y: Array, tests: Array, widths: Widths, order: Order | None
) -> Completion:
    """Move each channel's gaps from its fill `alone` towards the turns that do better on the `tests`."""
    assert alone.notes is not None
    assert alone.rest is not None
    record, before, missing = Record.of(y, crop(alone.rest, widths)), widths[0][0], lost(y)
    tests &= alone.notes.tested
    free, hidden = record.marks(missing), record.marks(tests)
    x, misses = bounded(record.columns(alone.rest, before)), hidden * record.scaled(alone.notes.misses)
    seasons = record.scaled(alone.notes.season) if order is None else x[:, :0]
    tests_of = jax.vmap(count_tests, 1)(hidden).astype(x.dtype)

    def score(fill: Array) -> Array:
        return log_error(mean_where(squared_error(fill, x), hidden, axis=0))

    def climb(state: tuple[Array, Array], is_trial: Array) -> tuple[tuple[Array, Array], Array]:
        """The trial comes first, so that the real turns can be summed as they come."""
        start, unknown = x + is_trial * misses, free | is_trial & hidden
        change, scores = _take_turns(start, unknown, seasons, record.length, state[0][1:], score)
        scores = jnp.vstack([score(start), scores])
        weights = _weights(scores, tests_of)
        return (weights, change), jnp.sum(weights * scores, axis=0)

    blank = jnp.zeros((1 + len(ORDERS), x.shape[1]), x.dtype), jnp.zeros_like(x)
    (_, change), (log_errors, _) = lax.scan(climb, blank, jnp.array([True, False]))
    typical_misses = hidden * mean_size(record.is_complex) * jnp.exp(log_errors / 2)
    notes = Notes(alone.notes.season, tests, record.restored(typical_misses))
    return alone._replace(notes=notes).moved_by(record.restored(free * change, before, alone.values.shape[1]))


def _weights(log_errors: Array, tests: Array) -> Array:
    """Of the channel alone and of each turn (1 + turns, columns). The turns face it as one candidate."""
    sharpness = _MOST_SHARPNESS * tests / (tests + _HALF_WAY)
    of_alone, of_turns = jnp.split(pooled(log_errors, tests > 0), [1])
    among_turns = weights_for(of_turns, sharpness)
    lead = of_alone - jnp.sum(among_turns * of_turns, axis=0)
    share = (tests > 0) * jax.nn.sigmoid(sharpness * lead - math.log(_ODDS_ALONE))
    return jnp.vstack([1 - share, share * among_turns])


def _take_turns(
    start: Array, free: Array, seasons: Array, length: Array, weights: Array, score: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """From x = `start`, the turns' changes, summed by the weights (turns, columns), and each turn's score."""
    size, columns = start.shape
    inputs, ridges = inputs_from(seasons)
    seen, shares = ~free & (jnp.arange(size)[:, None] < length), completeness(free, length, start.dtype)
    white = fixed_noise(seen * start, _DRAWS)

    def turn(
        width: int, state: tuple[_Guess, Array], plan: tuple[Array, ...]
    ) -> tuple[tuple[_Guess, Array], Array]:
        (guess, total), (order, has_seasons, weight) = state, plan
        order = supported(order, length, columns, width)
        given = jnp.where(has_seasons | (ridges == 0), inputs, 0)
        records = jnp.concatenate([guess.x[None], guess.draws / math.sqrt(_DRAWS)])
        model = VectorModel.fit(records, given, ridges, shares / guess.loudness, length, order, width)
        errors = model.errors(guess.x) + model.driven(given)
        power = loudness(errors, seen, _STEADINESS)
        loads = jnp.concatenate([(errors / safe_sqrt(power)[:, None])[None], white])
        changes = cancel(model, 1 / power, loads, free, length)
        changes = jnp.where(jnp.isfinite(changes), changes, 0)
        x = bounded(guess.x + changes[0])
        return (_Guess(x, changes[1:], power), total + weight * (x - start)), score(x)

    state = _Guess(start, jnp.zeros_like(white), jnp.ones_like(shares)), jnp.zeros_like(start)
    plans, scores = (jnp.array(ORDERS), jnp.arange(len(ORDERS)) >= _PLAIN_TURNS, weights), []
    for first, stop in ((0, _NARROW_TURNS), (_NARROW_TURNS, len(ORDERS))):
        at_width = functools.partial(turn, widest(size, columns, ORDERS[stop - 1]))
        state, own = lax.scan(jax.checkpoint(at_width), state, tuple(plan[first:stop] for plan in plans))
        scores.append(own)
    return state[1], jnp.concatenate(scores)
