"""Turns of expectation-maximisation on a stretch of up to `SEGMENT` samples.

A turn fits a model to the present fill and to random draws of that fill's own uncertainty, and then minimises
the model's I over the missing samples. Without the draws the model would learn the fill, and confirm it.
"""

import enum
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import safe_sqrt, squared
from ..._core.runs import Runs, mean_where, straight_lines
from ..._core.skipping import choose, only_if
from ..._core.tracing import on_cpu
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
    orders, is_rough = _within_support(orders, estimators, seen, width), _is_rough(guess.x, seen)
    # A CPU branches between the kinds of model in one loop. An accelerator has a loop for each.
    regressing = sum(estimator >= Estimator.REGRESSION for estimator in estimators)
    first_regression = 0 if on_cpu() else len(estimators) - regressing
    fills = []
    for part in (np.s_[:first_regression], np.s_[first_regression:]):
        if kinds := estimators[part]:
            turn = functools.partial(_turn_or_pass, _Setting(seen, inside, is_rough, kinds, width))
            guess, own = lax.scan(jax.checkpoint(turn), guess, (np.array(kinds), orders[part]))
            fills.append(own)
    return guess, jnp.concatenate(fills)


class _Setting(NamedTuple):
    """What the turns of one loop share."""

    seen: Array
    inside: Runs
    is_rough: Array
    estimators: tuple[Estimator, ...]
    width: int


def _turn_or_pass(setting: _Setting, guess: Guess, plan: tuple[Array, Array]) -> tuple[Guess, Array]:
    estimator, order = plan
    return only_if(order > 0, lambda: _turn(setting, guess, estimator, order), (guess, guess.x))


def _turn(setting: _Setting, guess: Guess, estimator: Array, order: Array) -> tuple[Guess, Array]:
    """With C the model's whitened stencil, the fill minimises |C x|^2 and a draw |C d + noise|^2."""
    seen, inside, x = setting.seen, setting.inside, guess.x
    free, real = inside.marked & ~seen, x.real.dtype
    taps = as_taps(_model(setting, guess, estimator, order))
    errors = Errors.of(taps, fitting(inside, order)).by_loudness(x, seen)
    whitened = errors.whitened(x)
    damping = _DAMPING * mean_where(squared(whitened), errors.weight > 0) / jnp.sum(inside.marked)
    errors = errors._replace(damping=(estimator != Estimator.COMPLETE) * damping)

    noise = np.random.default_rng(0).standard_normal((SEGMENT, 2, 2))[: len(x)].T.astype(real)
    precondition, loads = errors.banded_solver(free), jnp.concatenate([whitened[None], noise])
    changes = jax.vmap(lambda load: errors.cancel(load, free, precondition, _ITERATIONS))(loads)
    x = x + changes[0]

    count = jnp.sum(seen)
    freedom = jnp.maximum(count - order, count // 4 + 1).astype(real)
    deviation = safe_sqrt(jnp.sum(squared(errors.whitened(x))) / freedom)
    # Where neighbours are unlike, a smooth start would hide the fast tones. White noise does not.
    afresh = setting.is_rough & (estimator == Estimator.SMOOTHEST)
    white = Guess(seen * x, (free * noise[0]).astype(x.dtype))
    return choose(afresh, white, Guess(x, deviation * changes[1:])), x


def _model(setting: _Setting, guess: Guess, estimator: Array, order: Array) -> Array:
    """Its coefficients (width,)."""
    inside, width = setting.inside, setting.width

    def by_burg() -> Array:
        second_differences = np.pad([-1, 2], (width - 2, 0)).astype(guess.x.real.dtype)
        is_smoothest = estimator == Estimator.SMOOTHEST
        return jnp.where(is_smoothest, second_differences, guess.by_burg(inside, order, width))

    def by_regression() -> Array:
        alone = estimator == Estimator.COMPLETE
        counted = in_own_time(jnp.where(alone, fitting(Runs.of(setting.seen), order), fitting(inside, order)))
        onward, back = ~alone * _DRAW_SIZE * guess.draws
        records = guess.x, guess.x[::-1].conj(), onward, back[::-1].conj()
        lags = jnp.hstack([recent_lags(record, width) for record in records])
        return regress(lags[:-1], lags[-1], jnp.stack([counted, counted]), order, unit=0).p

    if max(setting.estimators) <= Estimator.BURG:
        return by_burg()
    if min(setting.estimators) > Estimator.BURG:
        return by_regression()
    return lax.cond(estimator <= Estimator.BURG, by_burg, by_regression)


def _is_rough(x: Array, seen: Array) -> Array:
    pairs = seen[1:] & seen[:-1]
    is_unlike = mean_where(squared(jnp.diff(x)), pairs) > mean_where(squared(x), seen)
    return is_unlike & (jnp.sum(pairs) >= _LEAST_PAIRS)


def _within_support(orders: Array, estimators: tuple[Estimator, ...], seen: Array, width: int) -> Array:
    """Lower the order of a `COMPLETE` turn to what the stencils without a gap can settle."""
    if Estimator.COMPLETE not in estimators:
        return orders
    tried = jnp.arange(1, width + 1)
    stencils = jnp.sum(Runs.of(seen).behind > tried[:, None], axis=1)
    supported = jnp.sum(stencils > _STENCILS_PER_TAP * tried)
    return jnp.where(np.array(estimators) == Estimator.COMPLETE, jnp.clip(supported, 1, orders), orders)
