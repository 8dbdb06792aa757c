"""Finding the terms with the most evidence: add modes while they pay, then remove whatever does not.

Each change is followed by a descent. The search is frozen, and `posterior.differentiable` gives its result
derivatives.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.skipping import choose, only_if, side_by_side
from ..._linalg.dense import one_at_a_time
from .cuts import HOP, KINDS_OF_CUT, Cuts
from .descent import descend
from .plan import Plan
from .posterior import Fit, Record
from .starts import Starts
from .terms import FIELDS, LINE, Terms

# The most steps of a descent, while terms are compared and at the end.
_ROUGH_STEPS, _FINAL_STEPS = 16, 40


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
    return (10 * entries + 160) * size + 32 * entries**2


@functools.partial(jax.jit, static_argnums=2)
def search(record: Record, plans: Plan, room: int) -> tuple[Terms, Array]:
    """The best terms under each of the stacked plans, with `room` for modes, and their evidence."""
    leaves, structure = jax.tree.flatten(lax.stop_gradient((record, plans)))

    @one_at_a_time  # so that on a CPU each signal ends its own loops
    def for_one_signal(*leaves: Array) -> tuple[Terms, Array]:
        record, plans = jax.tree.unflatten(structure, leaves)
        starts = Starts.of(record)
        return side_by_side(lambda plan: _search(record, starts, plan, room), plans)

    return for_one_signal(*leaves)


def _search(record: Record, starts: Starts, plan: Plan, room: int) -> tuple[Terms, Array]:
    def grown(fit: Fit) -> Terms:
        """While modes are added, they fill the table in order."""
        count = jnp.sum(fit.terms.is_mode)
        new = starts.best(fit, record, jnp.asarray(plan.drifting), jnp.asarray(plan.kind))
        return choose(np.arange(LINE + room) == LINE + count, new, fit.terms)

    def turn(state: _Search) -> _Search:
        stage, best, to_beat, latest, failures, tried = state
        cut, pruned, is_promising = Cuts.of(best, record, plan).best(best.terms, tried)
        stage += (stage == _PRUNE) & ~is_promising
        is_growing, is_pruning, is_last = (stage == s for s in (_GROW, _PRUNE, _POLISH))
        terms = only_if(is_growing, lambda: grown(latest), choose(is_pruning, pruned, best.terms))
        variance = jnp.where(is_growing, latest.variance, best.variance)
        # In a batch, a search that is done still takes the others' turns.
        steps = (stage < _DONE) * jnp.where(is_last | plan.thorough, _FINAL_STEPS, _ROUGH_STEPS)
        fit = descend(terms, variance, record, steps, is_last, plan.hopeless)

        evidence = fit.evidence(record)
        pays = evidence > jnp.where(is_last, -jnp.inf, to_beat)
        slots = plan.most - jnp.sum(fit.terms.is_mode)
        has_hope = ~is_growing | _may_catch_up(fit, variance, plan.hopeless - evidence, slots, record)
        best, to_beat = choose(pays, (fit, evidence), (best, to_beat))
        failures = jnp.where(pays, 0, jnp.where(jnp.isfinite(evidence), failures + 1, plan.patience))
        # Each of several like tones passes for noise while the others do, and then the rival is far ahead.
        is_patient = (failures < plan.patience) | (jnp.isfinite(evidence) & (to_beat < plan.hopeless))
        goes_on = (slots > 0) & is_patient & has_hope
        stage += ~is_pruning & ~(is_growing & goes_on)
        stage = jnp.where((stage > _GROW) & (to_beat < plan.hopeless), _DONE, stage)
        # A cut that pays may make others pay. Hops alone could go on for ever, since they free nothing.
        afresh = plan.thorough & pays & (np.arange(KINDS_OF_CUT) != HOP)[:, None]
        tried = (tried | (is_pruning & cut)) & ~afresh
        return _Search(stage, best, to_beat, fit, failures, tried)

    line = Terms.line(room, jnp.asarray(plan.sloped), record.points.is_complex, record.x.dtype)
    one = jnp.ones((), record.x.dtype)
    blank = Fit.blank(line, one, record)
    untried = jnp.zeros((KINDS_OF_CUT, LINE + room), bool)
    start = _Search(jnp.array(_START, int), blank, -jnp.inf * one, blank, jnp.zeros((), int), untried)
    end = lax.while_loop(lambda state: state.stage < _DONE, turn, start)
    return end.best.terms, end.evidence


def _may_catch_up(fit: Fit, before: Array, deficit: Array, slots: Array, record: Record) -> Array:
    """Whether further modes could make up a deficit in evidence, which is about -N / 2 log(variance).

    The strongest come first. Each is allowed twice what the last one took from the variance `before` it.
    """
    needed = fit.variance * -jnp.expm1(-2 * deficit / record.size)
    return needed <= 2 * slots * jnp.maximum(before - fit.variance, 0)
