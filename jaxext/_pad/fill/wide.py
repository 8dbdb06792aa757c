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
from ..._linalg.toeplitz import toeplitz_solver
from ..._models.burg import burg
from ..._models.recurrence import as_taps, continuation
from ..backtest import log_error, squared_error, weights_for
from .relax import Errors, fitting

CONTEXT = 4096
WIDEST = 4096
# Of the longer side. The lowest order is for records that change, and the rest resolve close partials.
_ORDER_SHARES = (1 / 64, 1 / 8, 1 / 4, 7 / 16, 5 / 8)
# The straight line, then each order. Two tests are too few to overrule this without a wide margin.
_PRIOR, _SHARPNESS = (0.05, 0.1, 1.0, 1.0, 1.0, 1.0), 1.5
# The test hides up to this share of each side, next to the gap.
_FLANK = 8
_ITERATIONS = 40


def fill_wide(x: Array, known: Array, size: Array, context: int, most: int | None) -> Array:
    """The gap of `size` samples that follows the `context`, and zeros up to the context at the other end.

    `x` holds a straight line there.
    """
    capacity, index, real = len(x) - 2 * context, jnp.arange(len(x)), x.real.dtype
    known &= index < context + size + CONTEXT
    runs, level = Runs.of(known), mean_where(x, known)
    sides = jnp.stack([runs.behind[context - 1], runs.ahead[context + size]])
    joined = Runs.between(context - sides[0], context + size + sides[1] - 1, len(x))
    free, x = joined.marked & ~known, (known | joined.marked) * (x - level)
    width = min(math.ceil(context * _ORDER_SHARES[-1]), most or context)
    orders = jnp.minimum(jnp.ceil(jnp.max(sides) * np.array(_ORDER_SHARES, np.float32)).astype(int), width)
    flanks = jnp.minimum((size + 1) // 2, sides // _FLANK)
    shown = known & ((index < context - flanks[0]) | (index >= context + size + flanks[1]))

    def solve(x: Array, p: Array, order: Array, uneven: Array) -> Array:
        errors = Errors.of(as_taps(p), fitting(joined, order))
        errors = errors._replace(weight=jnp.where(uneven, errors.by_loudness(x, known).weight, errors.weight))
        toeplitz = toeplitz_solver(lax.stop_gradient(errors.taps[::-1]), size, capacity)

        def precondition(r: Array) -> Array:
            return jnp.pad(toeplitz(r[context:-context]), context)

        return x + errors.cancel(errors.whitened(x), free, precondition, _ITERATIONS)

    def test(p: Array, x: Array, edge: Array, flank: Array) -> Array:
        """Forecast the hidden flank from its side, with the models or its last value."""
        leads = min(capacity // 2, context // _FLANK) + 1
        history = window(x, edge - flank - width, width)
        guesses = jnp.concatenate([jnp.full((1, leads), history[-1]), continuation(p, history, leads)])
        errors = squared_error(guesses, window(x, edge - flank, leads))
        return log_error(mean_where(errors, jnp.arange(leads) < flank, axis=1))

    def weigh(p: Array) -> Array:
        edges = jnp.stack([jnp.full_like(size, context), len(x) - context - size])
        scores = jax.vmap(test, (None, 0, 0, 0))(p, jnp.stack([x, x[::-1].conj()]), edges, flanks)
        return weights_for(jnp.mean(scores, axis=0), _SHARPNESS, np.log(_PRIOR).astype(real))

    def turn(state: tuple[Array, Array], again: Array) -> tuple[tuple[Array, Array], None]:
        """Only the first turn's models have not seen the flanks, so they set the weights for both."""
        filled, weights = state
        p = burg(filled, Runs.of(jnp.where(again, known | free, shown)), orders, width)
        weights = jnp.where(again, weights, weigh(p))
        fills = lax.map(lambda model: solve(filled, model[0], model[1], again), (p, orders))
        return (weights @ jnp.concatenate([x[None], fills]), weights), None

    filled = lax.scan(jax.checkpoint(turn), (x, jnp.zeros(len(_PRIOR), real)), jnp.array([False, True]))[0][0]
    return level + filled[context:-context]
