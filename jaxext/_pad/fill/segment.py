"""Filling a stretch of up to `SEGMENT` samples by expectation-maximisation.

A turn fits a model to the present fill and to random draws of that fill's own uncertainty, and then minimises
the model's I over the missing samples. Without the draws the model would learn the fill, and confirm it.
"""

import enum
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, safe_sqrt, squared
from ..._core.runs import Runs, ends, mean_where, straight_lines
from ..._models.burg import burg
from ..._models.recurrence import as_taps
from ..._models.regression import recent_lags, regress
from ..backtest import LONGEST_TEST, caution, hide_like_gaps, local_log_errors, squared_error, weights_for
from .relax import Errors, fitting, in_own_time

SEGMENT = 1024
# The highest order is this share of the stretch, up to a cap: a turn costs length x order^2.
_REACH_PERCENT, _MAX_ORDER = 30, 192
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
# The log prior against the extreme candidates, where no two neighbouring samples were observed.
_EXTREME_DOUBT = 3.0
_CELLS, _SHARPNESS = 8, 2.0
# An excursion from the data's range counts twice as sharply as a tested error.
_RANGE_DOUBT = 2 * _SHARPNESS


class _Estimator(enum.IntEnum):
    SMOOTHEST = 0  # second differences
    BURG = 1  # stable, and so safe while the fill is poor
    REGRESSION = 2  # sharper, once the fill is good
    COMPLETE = 3  # regression on the observed samples alone, which is exact on clean data


# Each turn's estimator, and the smaller of a number and a share of the highest order. Low orders give
# the next ones their start, and settle which alias of a regularly sampled tone is meant.
_TURNS = (
    (_Estimator.SMOOTHEST, 2, 1.0),
    *((_Estimator.BURG, order, 0.42) for order in (2, 4, 8, 16, 32)),
    *((_Estimator.BURG, _MAX_ORDER, share) for share in (0.42, 0.65, 1.0)),
    *((_Estimator.REGRESSION, _MAX_ORDER, share) for share in (0.65, 1.0, 1.0)),
    (_Estimator.COMPLETE, _MAX_ORDER, 1.0),
)
_PLAIN = 2  # the straight lines and the smoothest fill


def width_for(size: int, most: int | None) -> int:
    return max(2, min(size * _REACH_PERCENT // 100, most or _MAX_ORDER, _MAX_ORDER))


def fill_segment(x: Array, seen: Array, most: int | None) -> Array:
    """Fill between the first and the last observed sample, at orders up to `most`."""
    first, last = ends(seen)
    level = mean_where(x, seen)
    spread = safe_sqrt(mean_where(squared(x - level), seen)) + epsilon(x)
    x = seen * (x - level) / spread
    inside = Runs.between(first, last, len(x))
    span, missing = last - first + 1, inside.marked & ~seen
    hidden = hide_like_gaps(seen, missing)
    fills, trials = lax.map(
        lambda seen: _candidates(x, seen, inside, most), jnp.stack([seen, seen & ~hidden])
    )
    real = x.real.dtype
    position = (jnp.arange(len(x)) - first).astype(real) / span
    scores = local_log_errors(squared_error(trials, x), hidden, [position], _CELLS)
    prior = caution(len(fills), _PLAIN, jnp.sum(hidden, dtype=real))
    # Without neighbouring samples a tone and its alias test alike, and regression drifts between the two.
    pairs = jnp.sum(seen[1:] & seen[:-1], dtype=real) * span / jnp.maximum(jnp.sum(seen, dtype=real), 1) ** 2
    regresses = np.array([False] + [estimator >= _Estimator.REGRESSION for estimator, _, _ in _TURNS])
    prior += regresses * jnp.log(jnp.clip(pairs, epsilon(x), 1))
    # The test then doubles the gaps, which flatters straight lines. And it says nothing of the samples in
    # between, where the highest orders are unsafe.
    unseen = jnp.maximum(1 - 2 * pairs, 0)
    sharpness = _SHARPNESS * (1 - unseen / 2)
    prior -= _EXTREME_DOUBT * unseen * np.array([True] + [order == _MAX_ORDER for _, order, _ in _TURNS])
    # In a gap that is longer than any test, only a near-exact model may leave the data's range.
    untested = Runs.of(missing).length * LONGEST_TEST > span
    beyond = jnp.maximum(jnp.abs(fills) - jnp.max(jnp.abs(x)), 0)
    prior -= _RANGE_DOUBT * jnp.log1p(mean_where(beyond**2, untested, axis=1))
    return level + spread * jnp.sum(weights_for(scores, sharpness, prior[:, None]) * fills, axis=0)


def _candidates(x: Array, seen: Array, inside: Runs, most: int | None) -> Array:
    """The straight lines, and the fill after each turn."""
    size, width, real = len(x), width_for(len(x), most), x.real.dtype
    span, free = jnp.sum(inside.marked), inside.marked & ~seen
    top = jnp.clip(span * _REACH_PERCENT // 100, 1, width)
    complete = Runs.of(seen)
    orders = jnp.arange(1, width + 1)
    supported = jnp.sum(jnp.sum(complete.behind > orders[:, None], axis=1) > _STENCILS_PER_TAP * orders)
    noise = np.random.default_rng(0).standard_normal((SEGMENT, 2, 2))[:size].T.astype(real)
    # Where neighbours are unlike, a smooth start would hide the fast tones. White noise does not.
    pairs = seen[1:] & seen[:-1]
    rough = mean_where(squared(jnp.diff(x)), pairs) > mean_where(squared(x), seen)
    rough &= jnp.sum(pairs) >= _LEAST_PAIRS

    def turn(state: tuple[Array, Array], plan: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (x, draws), (estimator, order) = state, plan
        alone = estimator == _Estimator.COMPLETE

        def by_burg() -> Array:
            p = burg(jnp.concatenate([x[None], draws * _DRAW_SIZE / math.sqrt(2)]), inside, order, width)[0]
            return jnp.where(
                estimator == _Estimator.SMOOTHEST, np.pad([-1, 2], (width - 2, 0)).astype(real), p
            )

        def by_regression() -> Array:
            counted = in_own_time(jnp.where(alone, fitting(complete, order), fitting(inside, order)))
            onward, back = ~alone * _DRAW_SIZE * draws
            records = x, x[::-1].conj(), onward, back[::-1].conj()
            lags = jnp.hstack([recent_lags(record, width) for record in records])
            return regress(lags[:-1], lags[-1], jnp.stack([counted, counted]), order, unit=0).p

        p = lax.cond(estimator <= _Estimator.BURG, by_burg, by_regression)
        errors = Errors.of(as_taps(p), fitting(inside, order)).by_loudness(x, seen)
        power = mean_where(squared(errors.whitened(x)), errors.weight > 0)
        errors = errors._replace(damping=~alone * (_DAMPING * power / span))
        precondition = errors.banded_solver(free)
        loads = jnp.concatenate([errors.whitened(x)[None], noise])
        changes = jax.vmap(lambda load: errors.cancel(load, free, precondition, _ITERATIONS))(loads)
        x = x + changes[0]
        freedom = jnp.maximum(jnp.sum(seen) - order, jnp.sum(seen) // 4 + 1).astype(real)
        draws = safe_sqrt(jnp.sum(squared(errors.whitened(x))) / freedom) * changes[1:]
        afresh = rough & (estimator == _Estimator.SMOOTHEST)
        return (jnp.where(afresh, seen * x, x), jnp.where(afresh, free * noise[0], draws)), x

    estimators, counts, shares = map(np.array, zip(*_TURNS, strict=True))
    planned = jnp.minimum(counts, jnp.ceil(top * shares.astype(np.float32)).astype(int))
    planned = jnp.where(estimators == _Estimator.COMPLETE, jnp.clip(supported, 1, top), planned).at[0].set(2)
    lines = inside.marked * straight_lines(x, seen)
    fills = lax.scan(jax.checkpoint(turn), (lines, jnp.zeros((2, size), x.dtype)), (estimators, planned))[1]
    return jnp.concatenate([lines[None], fills])
