"""Changes to one term that may raise the evidence of a fit, most of them by making it simpler."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.skipping import choose
from .envelopes import LATE_START
from .plan import Plan
from .posterior import Fit, Prior, Record, choice_costs
from .terms import AMOUNTS, BEND, FIELDS, FREQUENCY, IMAGINARY, LEVEL, RATE, REAL, SLOPE, Terms

# A term loses itself, its rate, its bend or its frequency, or it hops towards its neighbour.
KINDS_OF_CUT, HOP = 5, 4
# A tone of a real record that turns by less than this on either side may be a plain exponential.
_BARELY_TURNING = 2.0
# A long gap gives a tone a side lobe on either hand. They lie up to this far apart.
_SIDE_LOBES = 4 * math.pi


class Cuts(NamedTuple):
    """By kind of cut, and by term."""

    after: Terms  # with every term cut
    gains: Array  # in evidence, as expected; minus infinity where the cut does not apply

    @classmethod
    def of(cls, fit: Fit, record: Record, plan: Plan) -> "Cuts":
        """Holding an entry at zero gains the ratio of its posterior density there to its prior one.

        That is the rule of Savage and Dickey.
        """
        table, free, kind = fit.terms
        index, frequency, oscillates = np.arange(len(kind)), table[FREQUENCY], free[FREQUENCY]
        # The slowest tone and the fastest are their own aliases, and so have a single amount.
        nyquist = math.pi * record.half_span
        edge = nyquist * jnp.round(frequency / nyquist)
        held_at = edge * (FIELDS == FREQUENCY)
        misfit = free * ((table - held_at) / fit.errors) ** 2 / 2
        thrift = Prior.of(fit.terms._replace(table=0 * table)).cost - free * jnp.log(fit.errors)
        whole = jnp.sum(thrift, axis=0) + choice_costs(fit.terms, record)

        def holding(allowed: Array, entries: Array | np.ndarray, gain: Array, at: Array | int = 0) -> Cuts:
            held = allowed & free & entries
            after = Terms(jnp.where(held, at, table), free & ~held, kind)
            return cls(after, jnp.where(jnp.any(held, axis=0), gain, -jnp.inf))

        def worth_a_try(gain: Array) -> Array:
            """Modes that imitate each other can each look needed. Only a new fit shows that one is not."""
            return jnp.where(plan.thorough & (gain < 0), 1 / (1 - gain), gain)

        may_go = (index != LEVEL) & (plan.thrifty | (index != SLOPE))
        may_be_steady = plan.thrifty & (oscillates | (kind == LATE_START))
        barely_turns = jnp.abs(frequency - edge) < _BARELY_TURNING * (1 + jnp.abs(table[RATE]))
        may_stop_turning = oscillates & barely_turns & (not record.points.is_complex)
        vanishing = jnp.where(jnp.abs(jnp.cos(edge)) > 0.5, IMAGINARY, REAL)
        of_a_tone = (vanishing == FIELDS) | (FIELDS >= FREQUENCY)
        cuts = (
            holding(may_go, FIELDS >= 0, worth_a_try(whole - jnp.sum(misfit[AMOUNTS], axis=0))),
            holding(may_be_steady, FIELDS == RATE, (thrift - misfit)[RATE]),
            holding(oscillates, FIELDS == BEND, (thrift - misfit)[BEND]),
            holding(may_stop_turning, of_a_tone, worth_a_try(whole / 2 - misfit[FREQUENCY]), held_at),
            _hops(fit.terms, plan),
        )
        return jax.tree.map(lambda *each: jnp.stack(each), *cuts)

    def best(self, terms: Terms, tried: Array) -> tuple[Array, Terms, Array]:
        """Which untried cut promises most, the terms after it, and whether it promises a gain at all."""
        gains = jnp.where(tried | jnp.isnan(self.gains), -jnp.inf, self.gains)
        best = jnp.argmax(gains)
        kind, term = jnp.divmod(best, gains.shape[1])
        after = jax.tree.map(lambda each: each[kind], self.after)
        pruned = choose(np.arange(gains.shape[1]) == term, after, terms)
        return np.arange(gains.size).reshape(gains.shape) == best, pruned, jnp.max(gains) > 0


def _hops(terms: Terms, plan: Plan) -> Cuts:
    """Each tone half way to the nearest other. If both were side lobes, the true tone lies there."""
    frequency, oscillates = terms.table[FREQUENCY], terms.free[FREQUENCY]
    is_other = oscillates & ~np.eye(len(frequency), dtype=bool)
    distances = jnp.where(is_other, jnp.abs(frequency - frequency[:, None]), jnp.inf)
    halfway = (frequency + frequency[jnp.argmin(distances, axis=1)]) / 2
    allowed = plan.thorough & oscillates & (jnp.min(distances, axis=1) < _SIDE_LOBES)
    after = terms._replace(table=terms.table.at[FREQUENCY].set(halfway))
    return Cuts(after, jnp.where(allowed, 1, -jnp.inf).astype(frequency.dtype))
