"""Finding the terms with the most evidence: add modes while they pay, then remove whatever does not.

Each change is followed by a descent. The search is frozen, and `posterior.differentiable` gives its result
derivatives.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.skipping import choose
from ..._linalg.dense import one_at_a_time
from .descent import descend
from .envelopes import LATE_START, PLAIN
from .posterior import Fit, Prior, Record, choice_costs, projected
from .starts import Starts
from .terms import AMOUNTS, BEND, FIELDS, FREQUENCY, IMAGINARY, LEVEL, LINE, RATE, REAL, SLOPE, Terms

# The most steps of a descent, while terms are compared and at the end.
_ROUGH_STEPS, _FINAL_STEPS = 16, 40
# A tone of a real record that turns by less than this on either side may be a plain exponential.
_BARELY_TURNING = 2.0


class Plan(NamedTuple):
    """Which models are searched. Its fields may be traced."""

    most: Array | int  # modes
    patience: Array | int  # how many modes in a row may fail to pay before no more are tried
    sloped: Array | bool = True  # whether it starts with a slope
    drifting: Array | bool = False  # whether tones may drift
    kind: Array | int = PLAIN  # of the first mode's envelope
    thrifty: Array | bool = False  # whether a slope or a rate that does not pay is set to zero
    thorough: Array | bool = False  # whether each descent is finished, and each mode is tried for removal
    hopeless: Array | float = -math.inf  # with less evidence than this, terms are not worth finishing

    @staticmethod
    def stack(*plans: "Plan") -> "Plan":
        return jax.tree.map(lambda *fields: jnp.array(fields), *plans)


# The stages of a search, in order.
_START, _GROW, _PRUNE, _POLISH, _DONE = range(5)


class _Search(NamedTuple):
    stage: Array
    best: Fit
    evidence: Array  # of the best
    latest: Fit
    failures: Array  # of new modes, in a row
    tried: Array  # the cuts that were made or did not pay: (kinds, terms)


def footprint_of(size: int, room: int) -> int:
    """The working numbers of a search and of its `differentiable` fit."""
    entries = len(FIELDS) * (LINE + room)
    return (8 * entries + 128) * size + 32 * entries**2


@functools.partial(jax.jit, static_argnums=2)
def search(record: Record, plans: Plan, room: int) -> tuple[Terms, Array]:
    """The best terms under each of the stacked plans, with `room` for modes, and their evidence."""
    leaves, structure = jax.tree.flatten(lax.stop_gradient((record, plans)))

    @one_at_a_time  # so that on a CPU each signal ends its own loops
    def for_one_signal(*leaves: Array) -> tuple[Terms, Array]:
        record, plans = jax.tree.unflatten(structure, leaves)
        starts = Starts.of(record)
        return lax.map(lambda plan: _search(record, starts, plan, room), plans)

    return for_one_signal(*leaves)


def _search(record: Record, starts: Starts, plan: Plan, room: int) -> tuple[Terms, Array]:
    def grown(fit: Fit) -> Terms:
        """While modes are added, they fill the table in order."""
        count = jnp.sum(fit.terms.is_mode)
        new = starts.best(fit, record, jnp.asarray(plan.drifting), jnp.asarray(plan.kind))
        return choose(np.arange(LINE + room) == LINE + count, new, fit.terms)

    def turn(state: _Search) -> _Search:
        stage, best, to_beat, latest, failures, tried = state
        cut, pruned, is_promising = _best_cut(*_cuts(best, record, plan), best.terms, tried)
        stage += (stage == _PRUNE) & ~is_promising
        is_growing, is_pruning, is_last = (stage == s for s in (_GROW, _PRUNE, _POLISH))
        kept = choose(is_pruning, pruned, best.terms)
        terms = lax.cond(is_growing, lambda: grown(latest), lambda: kept)
        variance = jnp.where(is_growing, latest.variance, best.variance)
        steps = jnp.where(is_last | plan.thorough, _FINAL_STEPS, _ROUGH_STEPS)
        fit = descend(best._replace(terms=terms, variance=variance), record, steps, is_last, plan.hopeless)

        evidence = fit.evidence(record)
        pays = evidence > jnp.where(is_last, -jnp.inf, to_beat)
        slots = plan.most - jnp.sum(fit.terms.is_mode)
        has_hope = ~is_growing | _may_catch_up(fit, variance, plan.hopeless - evidence, slots, record)
        best, to_beat = choose(pays, (fit, evidence), (best, to_beat))
        failures = jnp.where(pays, 0, jnp.where(jnp.isfinite(evidence), failures + 1, plan.patience))
        goes_on = (slots > 0) & (failures < plan.patience) & has_hope
        stage += ~is_pruning & ~(is_growing & goes_on)
        stage = jnp.where((stage > _GROW) & (to_beat < plan.hopeless), _DONE, stage)
        return _Search(stage, best, to_beat, fit, failures, tried | is_pruning & cut)

    line = Terms.line(room, jnp.asarray(plan.sloped), record.points.is_complex, record.x.dtype)
    one = jnp.ones((), record.x.dtype)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(projected, line, one, record))
    blank = blank._replace(terms=line, variance=one)
    untried = jnp.zeros((_KINDS_OF_CUT, LINE + room), bool)
    start = _Search(jnp.array(_START, int), blank, -jnp.inf * one, blank, jnp.zeros((), int), untried)
    end = lax.while_loop(lambda state: state.stage < _DONE, turn, start)
    return end.best.terms, end.evidence


def _may_catch_up(fit: Fit, before: Array, deficit: Array, slots: Array, record: Record) -> Array:
    """Whether further modes could make up a deficit in evidence, which is about -N / 2 log(variance).

    The strongest come first. Each is allowed twice what the last one took from the variance `before` it.
    """
    needed = fit.variance * -jnp.expm1(-2 * deficit / record.size)
    return needed <= 2 * slots * jnp.maximum(before - fit.variance, 0)


_KINDS_OF_CUT = 4


def _cuts(fit: Fit, record: Record, plan: Plan) -> tuple[Terms, Array]:
    """Each term without itself, its rate, its bend or its frequency, and the evidence that this should gain.

    The shapes are (kinds, fields, terms) and (kinds, terms). Holding an entry at zero gains the ratio of its
    posterior density there to its prior one (Savage and Dickey).
    """
    table, free, kind = fit.terms
    index, frequency, oscillates = np.arange(table.shape[1]), table[FREQUENCY], free[FREQUENCY]
    # The slowest tone and the fastest are their own aliases, and so have a single amount.
    nyquist = math.pi * record.half_span
    edge = nyquist * jnp.round(frequency / nyquist)
    held_at = edge * (FIELDS == FREQUENCY)
    misfit = free * ((table - held_at) / fit.errors) ** 2 / 2
    thrift = Prior.of(fit.terms._replace(table=0 * table)).cost - free * jnp.log(fit.errors)
    whole = jnp.sum(thrift, axis=0) + choice_costs(fit.terms, record)

    def cut(
        allowed: Array, entries: Array | np.ndarray, gain: Array, at: Array | int = 0
    ) -> tuple[Terms, Array]:
        held = allowed & free & entries
        after = Terms(jnp.where(held, at, table), free & ~held, kind)
        return after, jnp.where(jnp.any(held, axis=0), gain, -jnp.inf)

    may_go = (index != LEVEL) & (plan.thrifty | (index != SLOPE))
    removal = whole - jnp.sum(misfit[AMOUNTS], axis=0)
    # Modes that imitate each other can each look needed. Only a new fit shows that one is not.
    removal = jnp.where(plan.thorough & (removal < 0), 1 / (1 - removal), removal)
    is_real_tone = oscillates & (not record.points.is_complex)
    barely_turns = jnp.abs(frequency - edge) < _BARELY_TURNING * (1 + jnp.abs(table[RATE]))
    vanishing = jnp.where(jnp.abs(jnp.cos(edge)) > 0.5, IMAGINARY, REAL)
    of_a_tone = (vanishing == FIELDS) | (FIELDS >= FREQUENCY)
    cuts = (
        cut(may_go, FIELDS >= 0, removal),
        cut((oscillates | (kind == LATE_START)) & plan.thrifty, FIELDS == RATE, (thrift - misfit)[RATE]),
        cut(oscillates, FIELDS == BEND, (thrift - misfit)[BEND]),
        cut(is_real_tone & barely_turns, of_a_tone, whole / 2 - misfit[FREQUENCY], held_at),
    )
    return jax.tree.map(lambda *each: jnp.stack(each), *cuts)


def _best_cut(cuts: Terms, gains: Array, terms: Terms, tried: Array) -> tuple[Array, Terms, Array]:
    """Which of the `_cuts` promises most, the terms after it, and whether it promises a gain at all."""
    gains = jnp.where(tried | jnp.isnan(gains), -jnp.inf, gains)
    best = jnp.argmax(gains)
    kind, term = jnp.divmod(best, gains.shape[1])
    pruned = choose(np.arange(gains.shape[1]) == term, jax.tree.map(lambda each: each[kind], cuts), terms)
    return np.arange(gains.size).reshape(gains.shape) == best, pruned, jnp.max(gains) > 0
