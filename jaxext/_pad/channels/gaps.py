"""Filling channels together: turns of expectation-maximisation as in `fill.turns`, with a vector model."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import Widths
from ..._core.floats import faintest_power, safe_sqrt
from ..._core.runs import mean_where
from ..._models.vector import VectorModel
from ..backtest import bounded, caution, log_error, squared_error, weights_for
from ..fill.vector import cancel, completeness, inputs_from, loudness, supported, widest
from ..record import Record
from ..settings import Order
from ..signal import Completion
from ..white import fixed_noise
from .trials import log_prior, lost, pooled

# The order of each turn. Each fill is a candidate, and the start of the next turn.
ORDERS = (1, 2, 2, 4, 4, 8, 8, 16)
# The first turns do without the seasons, which may not be what the channels share.
_PLAIN_TURNS = 2
_DRAWS = 2
# The channel alone is the safe choice, so it has these odds against all the turns before they are tested.
_ODDS_ALONE, _SHARPNESS = 2.5, 6.0
# A loud stretch counts for less, but a quiet one for no more than twice a typical one.
_STEADINESS = 1.0


class _Guess(NamedTuple):
    x: Array  # (n, columns): the samples and their fill
    draws: Array  # (draws, n, columns): of that fill's error
    loudness: Array  # (n,)


def fill_together(
    alone: Completion, y: Array, trial: Array, unseen: Array, widths: Widths, order: Order | None
) -> Completion:
    """Move each channel's gaps from its fill `alone` towards the turns that do better on hidden samples.

    `trial` is its completion without the `unseen` samples.
    """
    assert alone.notes is not None
    record, before, missing = Record.of(y), widths[0][0], lost(y)
    x, x_of_trial = (bounded(record.columns(values, before)) for values in (alone.values, trial))
    free, hidden = record.marks(missing), record.marks(unseen & ~missing)
    seasons = record.scaled(alone.notes.season) if order is None else x[:, :0]
    tested = jnp.sum(hidden, axis=0, dtype=x.dtype)
    doubt = jax.vmap(caution, (None, None, 0), 1)(1 + len(ORDERS), 1, tested)
    prior = log_prior(len(ORDERS), x.dtype, _ODDS_ALONE) + doubt

    def score(fill: Array) -> Array:
        """By the mean size of the misses, which one loud event rules less than it does their power."""
        sizes = jnp.sqrt(squared_error(fill, x) + faintest_power(x))
        return log_error(mean_where(sizes, hidden, axis=0) ** 2)

    def climb(state: tuple[Array, Array], is_trial: Array) -> tuple[tuple[Array, Array], Array]:
        """The trial comes first, so that the real turns can be summed as they come."""
        unknown = free | is_trial & hidden
        start = jnp.where(is_trial & unknown, x_of_trial, x)
        change, scores = _take_turns(start, unknown, seasons, record.length, state[0][1:], score)
        scores = jnp.vstack([score(start), scores])
        weights = weights_for(pooled(scores, tested > 0), _SHARPNESS, prior)
        return (weights, change), jnp.sum(weights * scores, axis=0)

    blank = jnp.zeros_like(prior), jnp.zeros_like(x)
    (_, change), scores = lax.scan(climb, blank, np.array([True, False]))
    values = alone.values + record.restored(change, before, alone.values.shape[1]).astype(y.dtype)
    values = jnp.where(jnp.pad(missing, ((0, 0), *widths)), values, alone.values)
    misses = record.sizes(hidden * jnp.exp(scores[0] / 2))
    return Completion(values, alone.notes._replace(misses=misses))


def _take_turns(
    start: Array, free: Array, seasons: Array, length: Array, weights: Array, score: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """From x = `start`, the turns' changes, summed by the weights (turns, columns), and each turn's score."""
    size, columns = start.shape
    width, (inputs, ridges) = widest(size, columns, ORDERS[-1]), inputs_from(seasons)
    seen, shares = ~free & (jnp.arange(size)[:, None] < length), completeness(free, start.dtype)
    white = fixed_noise(seen * start, _DRAWS)

    def turn(state: tuple[_Guess, Array], plan: tuple[Array, ...]) -> tuple[tuple[_Guess, Array], Array]:
        (guess, total), (order, has_seasons, weight) = state, plan
        given = jnp.where(has_seasons | (ridges == 0), inputs, 0)
        records = jnp.concatenate([guess.x[None], guess.draws / math.sqrt(_DRAWS)])
        model = VectorModel.fit(records, given, ridges, shares / guess.loudness, length, order, width)
        errors = model.errors(guess.x) + model.driven(given)
        power = loudness(errors, seen, _STEADINESS)
        loads = jnp.concatenate([(errors / safe_sqrt(power)[:, None])[None], white])
        changes = cancel(model, 1 / power, loads, free, length)
        x = bounded(guess.x + changes[0])
        return (_Guess(x, changes[1:], power), total + weight * (x - start)), score(x)

    guess = _Guess(start, jnp.zeros_like(white), jnp.ones_like(shares))
    orders = supported(np.array(ORDERS), length, columns, width)
    plans = orders, np.arange(len(ORDERS)) >= _PLAIN_TURNS, weights
    (_, total), scores = lax.scan(jax.checkpoint(turn), (guess, jnp.zeros_like(start)), plans)
    return total, scores
