"""Two rigid forecasts for short records, Theta and a damped trend.

Both are exponential smoothers (Hyndman and Athanasopoulos, Forecasting: Principles and Practice, ch. 8).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import squared
from ..._core.runs import mean_where
from ..._core.tracing import sweep
from ..backtest import log_error, weights_for
from .forecaster import Forecast, Innovations

# They read no further back than this.
MEMORY = 192
# What is left of the damped trend's slope after one sample.
_DAMPING = 0.95
# The gains tried for the level, and for the slope. Theta has none for the slope, but a fixed drift.
_LEVEL_GAINS, _SLOPE_GAINS = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0), (0.0, 0.02, 0.1, 0.3)
# Theta drifts at this share of the record's slope. The classical half falls short on steady trends.
_DRIFT = 0.75
# A start, a slope and a gain.
_TERMS = 3

_Smoother = tuple[Array, Array, Array]


class Trends(NamedTuple):
    """A `Forecaster` with these two members."""

    level: Array  # (origins, 2), like the next two
    slope: Array  # which dies away
    drift: Array  # which does not
    errors: Array  # (2, samples): one step ahead
    gains: Array  # (2, 2): what such an error adds to each member's level, and to its slope

    @property
    def reach(self) -> Array:
        """Noise does not damp them, as it does a short model."""
        return jnp.full(2, jnp.inf, self.level.real.dtype)

    @property
    def pull(self) -> Array:
        return jnp.zeros(2, self.level.real.dtype)

    def trials(self, origins: Array, leads: int) -> tuple[Forecast, Array]:
        """From the origins that they were fitted for."""

        def advance(state: None, leads: Array) -> tuple[None, Array, Array]:
            values = self.at(leads)[0]
            return state, values, jnp.zeros_like(values)

        return Forecast(advance), self.at(jnp.arange(leads))

    def innovations(self) -> Innovations:
        """An error moves the later forecasts as the gains would, taken for a level and a slope."""
        level, slope = self.gains[:, None]
        moved = self._replace(level=level, slope=slope, drift=jnp.zeros_like(level))

        def advance(state: None, leads: Array) -> tuple[None, Array, Array]:
            values = jnp.where(leads == 0, 1, moved.at(leads - 1)[0]).astype(self.errors.dtype)
            return state, values, jnp.zeros_like(values)

        return Innovations(
            jnp.stack([self.errors] * 2), jnp.ones(2, int), jnp.full(2, _TERMS), Forecast(advance)
        )

    def at(self, leads: Array) -> Array:
        """Shape (origins, 2, leads), with lead 0 just after the origin."""
        steps = (leads + 1).astype(self.level.real.dtype)
        damped = _DAMPING * (1 - _DAMPING**steps) / (1 - _DAMPING)
        return self.level[..., None] + self.slope[..., None] * damped + self.drift[..., None] * steps


def fit_trends(x: Array, valid: Array, hidden: Array) -> Trends:
    """From the last `valid` samples of x. So few numbers are fitted that all origins can share them."""
    x, valid = x[-MEMORY:], jnp.minimum(valid, MEMORY)
    age = jnp.arange(len(x))[::-1]
    inside, count = age < valid, valid.astype(x.real.dtype)
    time = inside * ((count - 1) / 2 - age.astype(count.dtype))
    squared_times = count * (count**2 - 1) / 12
    trend = jnp.sum(time * x) / jnp.maximum(squared_times, 0.5)
    start = mean_where(x, inside & (age >= valid - 3)) - 2 * trend

    level_gain, slope_gain = (
        jnp.asarray(g.ravel(), count.dtype) for g in np.meshgrid(_LEVEL_GAINS, _SLOPE_GAINS)
    )
    is_theta = slope_gain == 0
    drift = is_theta * trend * _DRIFT

    def update(state: _Smoother, sample: tuple[Array, Array]) -> tuple[_Smoother, _Smoother]:
        (level, slope, total), (value, counts) = state, sample
        expected = level + counts * (_DAMPING * slope + drift)
        error = counts * (value - expected)
        level = expected + level_gain * error
        damping = counts * (1 - _DAMPING)
        slope = slope - damping * slope + level_gain * slope_gain * error
        return (level, slope, total + squared(error)), (level, slope, error)

    first = jnp.full_like(drift, start), ~is_theta * trend, jnp.zeros_like(level_gain)
    (_, _, totals), (*states, errors) = sweep(update, first, (x, inside.astype(count.dtype)))
    # Within each family, the gains count by the square root of their likelihood.
    family = jnp.where(jnp.stack([is_theta, ~is_theta], axis=1), 0, -jnp.inf).astype(count.dtype)
    weights = weights_for(log_error(totals)[:, None], count / 4, family)
    level, slope = (state[jnp.maximum(len(x) - 1 - hidden, 0)] @ weights for state in states)
    gains = jnp.stack([level_gain, level_gain * slope_gain]) @ weights
    return Trends(level, slope, jnp.broadcast_to(drift @ weights, level.shape), (errors @ weights).T, gains)
