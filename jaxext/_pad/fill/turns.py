"""Turns of expectation-maximisation on a stretch of up to `SEGMENT` samples.

A turn fits a model to the present fill and to random draws of that fill's own uncertainty, and then minimises
the model's I over the missing samples. Without the draws the model would learn the fill, and confirm it.
"""

import enum
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import safe_sqrt, squared
from ..._core.runs import Runs, mean_where, straight_lines
from ..._core.skipping import only_if
from ..._models.burg import burg
from ..._models.recurrence import as_taps
from ..._models.regression import recent_lags, regress
from .relax import Errors, fitting, in_own_time

SEGMENT = 1024
# Draws at full size would also keep the errors of the early, poor models alive.
_DRAW_SIZE = 0.8
# Least squares on complete stencils alone needs this many of them for each coefficient.
_STENCILS_PER_TAP = 1.5
_ITERATIONS = 30
# A wave that vanishes on every observed sample, or a swing in a long gap, costs a model little, and no test
# sees it. So moving the whole stretch by the data's spread costs as much as this many typical errors.
_DAMPING = 10.0
# Fewer neighbouring samples than this say nothing of the record's roughness.
_LEAST_PAIRS = 6


class Estimator(enum.IntEnum):
    SMOOTHEST = 0  # second differences
    BURG = 1  # stable, and so safe while the fill is poor
    REGRESSION = 2  # sharper, once the fill is good
    COMPLETE = 3  # regression on the observed samples alone, which is exact on clean data


class Guess(NamedTuple):
    x: Array  # (n,): the samples and their fill, with zeros outside the stretch
    draws: Array  # (2, n): of that fill's error

    @classmethod
    def by_lines(cls, x: Array, seen: Array, inside: Runs) -> "Guess":
        return cls(inside.marked * straight_lines(x, seen), jnp.zeros((2, len(x)), x.dtype))

    def by_burg(self, inside: Runs, orders: Array, width: int) -> Array:
        """The coefficients (..., width) for the `orders`."""
        records = jnp.concatenate([self.x[None], self.draws * _DRAW_SIZE / math.sqrt(2)])
        return burg(records, inside, orders, width)[..., 0, :]


def take_turns(
    guess: Guess, seen: Array, inside: Runs, estimators: tuple[Estimator, ...], orders: Array, width: int
) -> tuple[Guess, Array]:
    """The last guess, and the fill (turns, n) after each turn. A turn of order 0 is passed over."""
    size, real = len(seen), guess.x.real.dtype
    span, free, complete = jnp.sum(inside.marked), inside.marked & ~seen, Runs.of(seen)
    noise = np.random.default_rng(0).standard_normal((SEGMENT, 2, 2))[:size].T.astype(real)
    is_rough = _is_rough(guess.x, seen)
    if Estimator.COMPLETE in estimators:
        supported = jnp.clip(_supported_order(complete, width), 1, orders)
        orders = jnp.where(np.array(estimators) == Estimator.COMPLETE, supported, orders)

    def model(guess: Guess, estimator: Array, order: Array) -> Array:
        def by_burg() -> Array:
            second_differences = np.pad([-1, 2], (width - 2, 0)).astype(real)
            return jnp.where(
                estimator == Estimator.SMOOTHEST, second_differences, guess.by_burg(inside, order, width)
            )

        def by_regression() -> Array:
            alone = estimator == Estimator.COMPLETE
            counted = in_own_time(jnp.where(alone, fitting(complete, order), fitting(inside, order)))
            onward, back = ~alone * _DRAW_SIZE * guess.draws
            records = guess.x, guess.x[::-1].conj(), onward, back[::-1].conj()
            lags = jnp.hstack([recent_lags(record, width) for record in records])
            return regress(lags[:-1], lags[-1], jnp.stack([counted, counted]), order, unit=0).p

        if max(estimators) <= Estimator.BURG:
            return by_burg()
        return lax.cond(estimator <= Estimator.BURG, by_burg, by_regression)

    def turn(guess: Guess, plan: tuple[Array, Array]) -> tuple[Guess, Array]:
        x, (estimator, order) = guess.x, plan
        errors = Errors.of(as_taps(model(guess, estimator, order)), fitting(inside, order)).by_loudness(
            x, seen
        )
        power = mean_where(squared(errors.whitened(x)), errors.weight > 0)
        errors = errors._replace(damping=(estimator != Estimator.COMPLETE) * (_DAMPING * power / span))
        precondition = errors.banded_solver(free)
        loads = jnp.concatenate([errors.whitened(x)[None], noise])
        changes = jax.vmap(lambda load: errors.cancel(load, free, precondition, _ITERATIONS))(loads)
        x = x + changes[0]
        freedom = jnp.maximum(jnp.sum(seen) - order, jnp.sum(seen) // 4 + 1).astype(real)
        draws = safe_sqrt(jnp.sum(squared(errors.whitened(x))) / freedom) * changes[1:]
        # Where neighbours are unlike, a smooth start would hide the fast tones. White noise does not.
        afresh = is_rough & (estimator == Estimator.SMOOTHEST)
        return Guess(jnp.where(afresh, seen * x, x), jnp.where(afresh, free * noise[0], draws)), x

    def turn_or_pass(guess: Guess, plan: tuple[Array, Array]) -> tuple[Guess, Array]:
        return only_if(plan[1] > 0, lambda: turn(guess, plan), (guess, guess.x))

    return lax.scan(jax.checkpoint(turn_or_pass), guess, (np.array(estimators), orders))


def _is_rough(x: Array, seen: Array) -> Array:
    pairs = seen[1:] & seen[:-1]
    is_unlike = mean_where(squared(jnp.diff(x)), pairs) > mean_where(squared(x), seen)
    return is_unlike & (jnp.sum(pairs) >= _LEAST_PAIRS)


def _supported_order(complete: Runs, width: int) -> Array:
    orders = jnp.arange(1, width + 1)
    stencils = jnp.sum(complete.behind > orders[:, None], axis=1)
    return jnp.sum(stencils > _STENCILS_PER_TAP * orders)
