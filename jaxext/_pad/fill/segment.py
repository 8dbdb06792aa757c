"""Filling a stretch of up to `SEGMENT` samples: the back-tested average of three ladders of turns.

Short models fill the record, and what its seasons leave. Long ones follow, where they promise a gain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, safe_sqrt, smooth_step, squared
from ..._core.runs import Runs, ends, largest, mean_where, resting
from ..._core.skipping import or_zeros, side_by_side
from ..._models.recurrence import as_taps
from ..backtest import (
    LONGEST_TEST,
    SHARPNESS,
    bounded,
    caution,
    hide_like_gaps,
    local_log_errors,
    log_error,
    log_weight,
    squared_error,
    typical_length,
    weights_for,
)
from .relax import Errors, fitting
from .seasonal import Cycles
from .turns import Estimator, Guess, take_turns

# The highest order is this share of the stretch, up to a cap: a turn costs length x order^2.
_REACH_PERCENT, _MAX_ORDER = 30, 192
# Each short model gives the next its start. The first ones settle which alias of a sampled tone is meant.
_SHORT_ORDERS = (2, 4, 8, 16, 32)
# What the seasons leave is plainer, and needs fewer turns.
_REST_ORDERS = (2, 0, 8, 0, 32)
_SHORT = (Estimator.SMOOTHEST, *[Estimator.BURG] * len(_SHORT_ORDERS))
# The long models, each with its share of the highest order.
_LONG = (*[Estimator.BURG] * 3, *[Estimator.REGRESSION] * 3, Estimator.COMPLETE)
_LONG_SHARES = (0.42, 0.65, 1.0, 0.65, 1.0, 1.0, 1.0)
# They come in from the first to the second of each pair: of the log of their promised gain, of the typical
# gap, and of the log of a short model's error.
_PROMISE, _FAR_GAP, _CLEAN = (0.03, 0.08), (3.0, 4.0), (-6.0, -7.0)
# The candidates are the short ladder, the long one and the seasonal one. Straight lines start the short two.
_RUNGS = 1 + len(_SHORT)
# Of the seasonal ladder, those are the lines and the models that took a turn.
# JAX remembers an array's dtype from its first use, so this one must not depend on the x64 setting.
_REST_RUNGS = np.flatnonzero([1, 0, *_REST_ORDERS]).astype(np.int32)
_IS_LONG = np.pad(np.ones(len(_LONG), bool), (_RUNGS, len(_REST_RUNGS)))
_REGRESSES = np.pad(np.array(_LONG) >= Estimator.REGRESSION, (_RUNGS, len(_REST_RUNGS)))
_IS_SEASONAL = np.arange(len(_IS_LONG)) >= _RUNGS + len(_LONG)
_IS_LINES = np.isin(np.arange(len(_IS_LONG)), (0, _RUNGS + len(_LONG)))
_PLAIN = 2  # the straight lines and the smoothest fill
# The log prior against the extreme candidates, where no two neighbouring samples were observed.
_EXTREME_DOUBT = 3.0
# Under regular loss a test and a gap read a season from different cycles. It comes in between these `pairs`.
_SEASON_PAIRS = (0.25, 0.5)
# The most that a seasonal candidate gains in log prior.
_SEASON_LEAD = 2.0
# Straight lines are exact between bursts, which says nothing of the bursts. Smaller errors there all tie.
_AT_REST = 1e-4
_CELLS = 8
# An excursion from the data's range counts twice as sharply as a tested error.
_RANGE_DOUBT = 2 * SHARPNESS


class _Ladder(NamedTuple):
    fills: Array  # (candidates, n)
    trials: Array  # the same, with some more samples hidden


def width_for(size: int, most: int | None) -> int:
    return max(2, min(size * _REACH_PERCENT // 100, most or _MAX_ORDER, _MAX_ORDER))


class _Stretch(NamedTuple):
    x: Array  # (n,): standardised, and zero where it is not seen
    seen: Array
    hidden: Array  # for the test
    inside: Runs  # from the first observed sample to the last
    width: int  # which holds any order

    @property
    def missing(self) -> Array:
        return self.inside.marked & ~self.seen

    @property
    def masks(self) -> Array:
        """What the fill sees, and what its trial does."""
        return jnp.stack([self.seen, self.seen & ~self.hidden])

    @property
    def span(self) -> Array:
        return jnp.max(self.inside.behind)

    @property
    def long_orders(self) -> Array:
        top = jnp.clip(self.span * _REACH_PERCENT // 100, 1, self.width)
        return jnp.ceil(top * np.array(_LONG_SHARES, np.float32)).astype(int)

    @property
    def pairs(self) -> Array:
        """The observed pairs of neighbours, over those that a loss at random would leave."""
        count = jnp.maximum(jnp.sum(self.seen, dtype=self.x.real.dtype), 1)
        is_pair = self.seen[1:] & self.seen[:-1]
        return jnp.sum(is_pair, dtype=count.dtype) * self.span / count**2

    @property
    def regularity(self) -> Array:
        """1 if every pair is broken, and 0 from half of them down."""
        return jnp.maximum(1 - 2 * self.pairs, 0)

    def least_log_error(self, ladder: _Ladder) -> Array:
        errors = mean_where(squared_error(ladder.trials, self.x), self.hidden, axis=1)
        return -largest(-log_error(errors))


def fill_segment(
    x: Array, seen: Array, asked: Array | None, cycles: Cycles, most: int | None
) -> tuple[Array, Array, Array]:
    """Fill between the first and the last observed sample, at orders up to `most`.

    Also returns the samples that tested the fill, with any that were `asked` for, and its misses there.
    """
    # Between bursts a record returns to its resting value, and not to its mean.
    at_rest = resting(x, seen)
    level = mean_where(x, jnp.where(jnp.any(at_rest), at_rest, seen))
    spread = safe_sqrt(mean_where(squared(x - level), seen)) + epsilon(x)
    inside = Runs.between(*ends(seen), len(x))
    hidden, asked = _tests(seen, inside, asked)
    stretch = _Stretch(seen * (x - level) / spread, seen, hidden, inside, width_for(len(x), most))
    trust = _within(stretch.pairs, _SEASON_PAIRS)
    cycles = cycles._replace(each=cycles.each / spread, periods=(trust > 0) * cycles.periods)

    guesses, plain, seasonal = _short_ladders(stretch, cycles)
    lead = stretch.least_log_error(plain) - stretch.least_log_error(seasonal)
    gaps = jnp.where(jnp.any(stretch.missing), stretch.missing, asked)
    guess, lead = Guess(guesses.x[0], guesses.draws[0]), cycles.exist * jnp.maximum(lead, 0)
    need = _need_of_long(stretch, guess, typical_length(gaps), lead)
    long = _long_ladder(stretch, guesses, need > 0)

    fills, trials = (jnp.concatenate(parts) for parts in zip(plain, long, seasonal, strict=True))
    position = (inside.behind - 1).astype(need.dtype) / stretch.span
    misses = squared_error(trials, stretch.x) + _AT_REST * at_rest.astype(need.dtype)
    prior = _prior(stretch, fills) + jnp.where(_IS_LONG, log_weight(need), 0)
    prior = prior[:, None] + jnp.where(_IS_SEASONAL[:, None], cycles.log_prior + log_weight(trust), 0)
    sharpness = SHARPNESS * (1 - stretch.regularity / 2)

    def average(candidates: Array, tested: Array) -> Array:
        scores = local_log_errors(misses, tested, [position], _CELLS)
        scores = cycles.corrected(scores, fills, stretch.long_orders[-1], trust)
        return jnp.sum(weights_for(scores, sharpness, prior) * candidates, axis=0)

    # Tests flatter the weights that they chose, and weights from the other half of the tests do too badly.
    is_odd = jnp.cumsum(Runs.of(hidden).behind == 1) % 2 > 0
    choosers = jnp.stack([hidden, hidden & is_odd, hidden & ~is_odd])
    by_all, by_odd, by_even = jax.vmap(average, (None, 0))(bounded(trials), choosers)
    by_others = jnp.where(is_odd, by_even, by_odd)
    # The truth lies between. But a caller's test is a contest, where no side may have seen the answers.
    trial = jnp.where(asked, by_others, (by_all + by_others) / 2)
    return level + spread * average(fills, hidden), hidden, hidden * spread * (trial - stretch.x)


def _tests(seen: Array, inside: Runs, asked: Array | None) -> tuple[Array, Array]:
    """The samples to hide, and which of them were asked for. Those stand alone if they are enough."""
    missing = inside.marked & ~seen
    own = hide_like_gaps(seen, missing)
    if asked is None:
        return own, jnp.zeros_like(seen)
    asked &= seen & inside.interior
    are_too_few = 2 * jnp.sum(asked) < jnp.sum(own)
    return asked | (own & are_too_few & jnp.any(missing)), asked


def _short_ladders(stretch: _Stretch, cycles: Cycles) -> tuple[Guess, _Ladder, _Ladder]:
    """The record's last guess for each mask, and the ladders without the seasons and with them."""
    x, inside, top = stretch.x, stretch.inside, stretch.long_orders[0]
    season = cycles.values + mean_where(x - cycles.values, stretch.seen)

    def climb(job: tuple[Array, Array]) -> tuple[Guess, Array]:
        seen, is_seasonal = job
        base = is_seasonal * season
        of_rest = jnp.minimum(np.array(_REST_ORDERS), cycles.highest_order)
        planned = jnp.where(is_seasonal, of_rest, np.array(_SHORT_ORDERS))
        orders = jnp.append(2, jnp.minimum(planned, top))

        def work() -> tuple[Guess, Array]:
            start = Guess.by_lines(seen * (x - base), seen, inside)
            guess, fills = take_turns(
                start, seen, inside, _SHORT, orders, min(stretch.width, _SHORT_ORDERS[-1])
            )
            return guess, base + jnp.concatenate([start.x[None], fills])

        return or_zeros(cycles.exist | ~is_seasonal, work)

    guesses, fills = side_by_side(climb, (jnp.tile(stretch.masks, (2, 1)), np.repeat([False, True], 2)))
    plain, seasonal = _Ladder(*fills[:2]), _Ladder(*fills[2:, _REST_RUNGS])
    return Guess(guesses.x[:2], guesses.draws[:2]), plain, seasonal


def _long_ladder(stretch: _Stretch, guesses: Guess, is_needed: Array) -> _Ladder:
    def climb(job: tuple[Guess, Array]) -> Array:
        return take_turns(*job, stretch.inside, _LONG, stretch.long_orders, stretch.width)[1]

    return _Ladder(*or_zeros(is_needed, lambda: lax.map(climb, (guesses, stretch.masks))))


def _need_of_long(stretch: _Stretch, guess: Guess, gap: Array, lead_of_season: Array) -> Array:
    """From 0 to 1: how far the long models count. They take nine tenths of the time.

    In short gaps a model is as good as its next prediction, which Akaike's final prediction error foretells:
    v (n + p) / (n - p), for Burg's error v at order p. That says too little of longer gaps, of regular loss,
    and of a record so clean that only least squares does it justice.
    """
    of_burg = stretch.long_orders[: _LONG.count(Estimator.BURG)]
    orders = jnp.append(jnp.minimum(of_burg[0], _SHORT_ORDERS[-1]), of_burg)
    counted = stretch.seen & fitting(stretch.inside, orders[-1])

    def error(p: Array) -> Array:
        return mean_where(squared(Errors.of(as_taps(p), counted).at(guess.x)), counted)

    logs = log_error(jax.vmap(error)(guess.by_burg(stretch.inside, orders, stretch.width)))
    shares = orders.astype(logs.dtype) / jnp.maximum(stretch.span, 2 * orders[-1])
    final = logs + jnp.log((1 + shares) / (1 - shares))
    promise = largest(final[0] - final[1:]) - lead_of_season
    gap = gap.astype(logs.dtype)
    reasons = _within(promise, _PROMISE), _within(gap, _FAR_GAP), _within(logs[0], _CLEAN), stretch.regularity
    return largest(jnp.stack(reasons))


def _within(value: Array, bounds: tuple[float, float]) -> Array:
    start, end = bounds
    return smooth_step((value - start) / (end - start))


def _prior(stretch: _Stretch, fills: Array) -> Array:
    """Each candidate's log prior, against what the test cannot see."""
    x = stretch.x
    prior = caution(len(fills), _PLAIN, jnp.sum(stretch.hidden, dtype=x.real.dtype))
    # A season has had a test of its own, on the whole record, which counts where this one is small.
    prior += _SEASON_LEAD * jnp.minimum(-prior, 1) * _IS_SEASONAL
    # Without neighbouring samples a tone and its alias test alike. Regression drifts between the two.
    prior += _REGRESSES * jnp.log(jnp.clip(stretch.pairs, epsilon(x), 1))
    # The test then doubles the gaps, which flatters straight lines. And it says nothing of the samples in
    # between, where the highest orders are unsafe.
    prior -= _EXTREME_DOUBT * stretch.regularity * (_IS_LINES | _IS_LONG)
    # In a gap that is longer than any test, only a near-exact model may leave the data's range.
    untested = Runs.of(stretch.missing).length * LONGEST_TEST > stretch.span
    beyond = jnp.maximum(jnp.abs(fills) - jnp.max(jnp.abs(x)), 0)
    return prior - _RANGE_DOUBT * jnp.log1p(mean_where(beyond**2, untested, axis=1))
