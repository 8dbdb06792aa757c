"""The seasons of a whole record, as the fill of one stretch of it uses them."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core.runs import ends, largest, window
from ..._models.season import LONGEST_RECORD, Reading, Seasons
from ..backtest import log_weight, with_blind_spots


class Cycles(NamedTuple):
    each: Array  # (seasons, n)
    unknown: Array  # (n,): whether no cycle shows this phase, which no test on observed samples could tell
    periods: Array  # zero where there is no such season
    shares: Array
    nearest: Array | int  # as in a `Reading`

    @classmethod
    def of(cls, x: Array, seen: Array, nearest: Array | int = 0) -> "Cycles":
        """A record too long for `Seasons` is cut into equal pieces. The most seasonal gives the periods."""

        def of_piece(x: Array, seen: Array) -> tuple[Array, ...]:
            each = Seasons.of(x, seen, Reading(nearest)).each
            return each.values, jnp.any(each.unknown, axis=0) | (each.period[0] == 0), each.period, each.share

        if len(x) <= LONGEST_RECORD:
            values, unknown, periods, shares = of_piece(x, seen)
            return cls(values, unknown, periods, shares, nearest)
        first, last = ends(seen)
        length = (last - first) // ((last - first) // LONGEST_RECORD + 1) + 1

        def cut(start: Array) -> tuple[Array, ...]:
            own_seen = window(seen, start, LONGEST_RECORD) & (jnp.arange(LONGEST_RECORD) < length)
            return of_piece(window(x, start, LONGEST_RECORD), own_seen)

        starts = first + length * jnp.arange(math.ceil(len(x) / LONGEST_RECORD))
        values, unknown, periods, shares = lax.map(cut, starts)
        piece, place = jnp.divmod(jnp.clip(jnp.arange(len(x)), first, last) - first, length)
        best = jnp.argmax(shares[:, 0])
        return cls(values[piece, :, place].T, unknown[piece, place], periods[best], shares[best], nearest)

    @classmethod
    def none(cls, x: Array) -> "Cycles":
        absent = jnp.zeros(1, x.real.dtype)
        return cls(jnp.zeros_like(x)[None], jnp.ones(len(x), bool), absent, absent, 0)

    @property
    def exist(self) -> Array:
        return self.periods[0] > 0

    @property
    def values(self) -> Array:
        return jnp.sum(self.each, axis=0)

    @property
    def highest_order(self) -> Array:
        """For a model of the rest.

        Each sample is in the season of its next cycles. A model that reached so far would find the hidden
        samples of a test there.
        """
        lags = self.periods * jnp.maximum(jnp.ceil(self.nearest / jnp.maximum(self.periods, 1)), 1)
        shortest = jnp.min(lags, where=self.periods > 0, initial=len(self.unknown))
        return jnp.maximum(shortest.astype(int) - 1, 1)

    @property
    def log_prior(self) -> Array:
        """For each sample, of a fill that uses them."""
        return log_weight((~self.unknown).astype(self.periods.dtype))

    def longer_than(self, period: Array | int) -> Array:
        """The sum of those seasons alone."""
        return jnp.sum((self.periods > period)[:, None] * self.each, axis=0)

    def window(self, start: Array, size: int) -> "Cycles":
        return self._replace(each=window(self.each, start, size), unknown=~window(~self.unknown, start, size))

    def corrected(self, log_errors: Array, fills: Array, reach: Array, trust: Array | int = 1) -> Array:
        """`with_blind_spots`, for fills that read `reach` samples and a last one that uses the seasons."""
        blindness = trust * ~self.unknown * largest((self.periods > reach) * self.shares)
        return jnp.log(with_blind_spots(jnp.exp(log_errors), fills, -1, blindness))
