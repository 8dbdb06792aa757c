"""Filling one wide gap in a long record, at orders in the thousands.

Burg's method fits both sides at once, and is fitted again to the filled record (compare Janssen, Veldhuis and
Vries, 1986). Over a single gap I's matrix is Toeplitz, so nothing here costs length x order^2.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.runs import Runs, mean_where, window
from ..._core.skipping import only_if
from ..._linalg.toeplitz import toeplitz_solver
from ..._models.burg import burg
from ..._models.recurrence import as_taps, continuation
from ..backtest import log_error, squared_error, weights_for
from .relax import Errors, fitting
from .seasonal import Cycles

CONTEXT = 4096
WIDEST = 4096
# Of the longer side. The lowest order is for records that change, and the rest resolve close partials.
_ORDER_SHARES = (1 / 64, 1 / 8, 1 / 4, 7 / 16, 5 / 8)
# The straight line, then each order. Two tests are too few to overrule this without a wide margin.
_PRIOR, _SHARPNESS = (0.05, 0.1, 1.0, 1.0, 1.0, 1.0), 1.5
# The test hides up to this share of each side, next to the gap.
_FLANK = 8
LONGEST_FLANK = CONTEXT // _FLANK
# Of the model that fills what the seasons leave.
_REST_ORDER = 64
_ITERATIONS = 40


def fill_wide(x: Array, known: Array, cycles: Cycles, size: Array, context: int, most: int | None) -> Array:
    """Like x, with the fill of the gap of `size` samples that follows the `context`.

    `x` holds a straight line there. On the flanks that were hidden comes the typical size of the miss, and
    elsewhere zero.
    """
    capacity, index, real = len(x) - 2 * context, jnp.arange(len(x)), x.real.dtype
    known &= index < context + size + CONTEXT
    runs, level = Runs.of(known), mean_where(x, known)
    start, stop = context, context + size
    before, after = runs.behind[start - 1], runs.ahead[stop]
    sides, joined = jnp.stack([before, after]), Runs.between(start - before, stop + after - 1, len(x))
    free, x = joined.marked & ~known, (known | joined.marked) * (x - level)
    width = min(math.ceil(context * _ORDER_SHARES[-1]), most or context)
    orders = jnp.minimum(jnp.ceil(jnp.max(sides) * np.array(_ORDER_SHARES, np.float32)).astype(int), width)
    flanks = jnp.minimum((size + 1) // 2, sides // _FLANK)
    is_near = (index >= start - flanks[0]) & (index < stop + flanks[1])
    shown = known & ~is_near

    def solve(x: Array, p: Array, order: Array, uneven: Array) -> Array:
        errors = Errors.of(as_taps(p), fitting(joined, order))
        errors = errors._replace(weight=jnp.where(uneven, errors.by_loudness(x, known).weight, errors.weight))
        toeplitz = toeplitz_solver(lax.stop_gradient(errors.taps[::-1]), size, capacity)

        def precondition(r: Array) -> Array:
            return jnp.pad(toeplitz(r[context:-context]), context)

        return x + errors.cancel(errors.whitened(x), free, precondition, _ITERATIONS)

    def misses(p: Array, x: Array, edge: Array, flank: Array) -> Array:
        """Forecast the hidden flank from its side, with the last value or the models."""
        leads = min(capacity // 2, context // _FLANK) + 1
        history = window(x, edge - flank - width, width)
        guesses = jnp.concatenate([jnp.full((1, leads), history[-1]), continuation(p, history, leads)])
        errors = squared_error(guesses, window(x, edge - flank, leads))
        return log_error(mean_where(errors, jnp.arange(leads) < flank, axis=1))

    def test(p: Array, x: Array) -> Array:
        edges = jnp.stack([jnp.full_like(size, context), len(x) - context - size])
        both_sides = jax.vmap(misses, (None, 0, 0, 0))(p, jnp.stack([x, x[::-1].conj()]), edges, flanks)
        return jnp.mean(both_sides, axis=0)

    # The last model fills what the seasons leave. It is a short one, and has the prior of the lowest order.
    season = joined.marked * (cycles.values + mean_where(x - cycles.values, known & joined.marked))
    rest = joined.marked * (x - season)
    rest_order = jnp.minimum(cycles.highest_order, jnp.minimum(orders[-1], _REST_ORDER))
    of_rest = burg(rest, Runs.of(shown & joined.marked), rest_order[None], min(width, _REST_ORDER))
    of_rest = window(of_rest, of_rest.shape[1] - width, width)
    bases = jnp.pad(season[None], ((len(orders), 0), (0, 0)))
    priors = jnp.broadcast_to(np.log(_PRIOR).astype(real)[:, None], (len(_PRIOR), len(x)))
    priors = jnp.vstack([priors, priors[1] + cycles.log_prior])

    def turn(state: tuple[Array, Array], again: Array) -> tuple[tuple[Array, Array], None]:
        """Only the first turn's models have not seen the flanks, so their test counts for both."""
        filled, scores = state
        p = burg(filled, Runs.of(jnp.where(again, known | free, shown)), orders, width)
        scores = jnp.where(again, scores, jnp.append(test(p, x), test(of_rest, rest)[1]))

        def fill(job: tuple[Array, Array, Array, Array]) -> Array:
            p, order, base, is_needed = job
            return only_if(is_needed, lambda: base + solve(filled - base, p, order, again), filled)

        is_needed = jnp.append(np.ones(len(orders), bool), cycles.exist)
        fills = lax.map(fill, (jnp.vstack([p, of_rest]), jnp.append(orders, rest_order), bases, is_needed))
        fills = jnp.vstack([x, fills])
        weights = weights_for(cycles.corrected(scores[:, None], fills, orders[-1]), _SHARPNESS, priors)
        return (jnp.sum(weights * fills, axis=0), scores), None

    unfilled = x, jnp.zeros(len(priors), real)
    (filled, scores), _ = lax.scan(jax.checkpoint(turn), unfilled, jnp.array([False, True]))
    miss = jnp.exp(weights_for(scores, _SHARPNESS, priors[:, context]) @ scores / 2)
    return jnp.where(free, level + filled, (known & ~shown) * miss)
