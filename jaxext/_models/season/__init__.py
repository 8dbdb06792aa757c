"""The seasons of a record, found with no period given. Each is the paper's model of order 1, at that stride.

    x = rest + sum over the seasons of swing(level) profile

They are taken out one by one, so a week or a year is sought in what the day leaves.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.runs import Runs, interpolated, largest
from ..._core.skipping import only_if, or_zeros
from .combs import Reading
from .period import LEAST_CYCLES, MOST_SEASONS, repeating_period
from .profile import Season, fit_season
from .wave import wave_period

__all__ = ["LEAST_CYCLES", "LONGEST_RECORD", "Reading", "Seasons"]

# A fit keeps about a hundred numbers for each sample, so its callers give it no more than these.
LONGEST_RECORD = 2**21


class Seasons(NamedTuple):
    each: Season  # stacked in the order in which they were found. One that is absent is all zeros.

    @classmethod
    def of(cls, x: Array, seen: Array, reading: Reading) -> "Seasons":
        """Of the `seen` samples of x (n,), which is of about unit size."""
        span = jnp.sum(Runs.spanning(seen).marked)
        one = jnp.ones((), x.real.dtype)

        def take_out(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Season]:
            rest, seen, previous = state
            frozen = lax.stop_gradient(rest)
            period = only_if(previous > 0, lambda: _period(frozen, seen, span, previous), 0 * one)
            season = or_zeros(period > 0, lambda: fit_season(rest, seen, jnp.maximum(period, 2), reading))
            # Where no other cycle shows the phase, this season is still there, and the next would repeat it.
            seen &= ~season.unknown
            return (seen * (rest - season.values), seen, period), season

        return cls(lax.scan(jax.checkpoint(take_out), (seen * x, seen, one), length=MOST_SEASONS)[1])

    @property
    def values(self) -> Array:
        """Their sum, on the record."""
        return jnp.sum(self.each.values, axis=0)

    def share_beyond(self, reach: Array | int) -> Array:
        """The most that a season of a longer period explains."""
        return largest((self.each.period > reach) * self.each.share)

    def restored(self, rest: Array, origin: Array | int, leads: Array) -> Array:
        """Add them to a forecast of the rest (..., leads), by repeating the cycle that starts at `origin`."""

        def add(level: Array, season: Season) -> tuple[Array, None]:
            places = leads.astype(season.period.dtype) % jnp.maximum(season.period, 1)
            return level + season.swing.at(level) * interpolated(season.profile, places, origin), None

        return lax.scan(add, rest, self.each, reverse=True)[0]


def _period(x: Array, seen: Array, span: Array, previous: Array) -> Array:
    """Zero if there is none. A shape that repeats tells its period more sharply than a wave does."""
    sharp = repeating_period(x, seen, previous)
    return only_if(sharp == 0, lambda: _nested(wave_period(x, seen), previous, span), sharp)


def _nested(period: Array, inner: Array, span: Array) -> Array:
    """The nearest multiple of the `inner` period, if that moves the record's ends by under 1/32 cycle."""
    multiple = inner * jnp.round(period / inner)
    return jnp.where(16 * jnp.abs(multiple - period) * span < period**2, multiple, period)
