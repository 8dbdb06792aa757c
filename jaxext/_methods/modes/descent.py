"""Moving some terms to the nearest minimum of their cost.

The steps are damped Gauss-Newton ones, with the amounts solved for again after each (variable projection).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon
from ..._core.queueing import repeat_while
from ..._core.skipping import choose
from ..._core.tracing import brief_run, on_cpu
from ..._linalg.dense import apply_inverse
from .posterior import Fit, Record, projected
from .terms import FIELDS, LINE, RATE, SHAPES, Terms

# A step moves a shape by about a radian at the record's ends at most, beyond which no wave is linear in it.
_TRUSTED_STEP = 1.5
# Its length is corrected by at most this factor, and cut by it after a failure.
_CORRECTION = 4
# While terms are compared, a step must promise this much log evidence.
_ROUGH_GAIN = 0.5
# If they lie far behind, it must promise this share of their deficit, or of what a perfect fit would.
_FAR_BEHIND = 1 / 64
# Most descents move no more terms than these. A step costs the square of the table, so a CPU cuts it short.
_FEW_TERMS = LINE + 3


class _Descent(NamedTuple):
    steps: Array
    fit: Fit
    share: Array  # of the next step that is taken
    goes_on: Array


class _Goal(NamedTuple):
    record: Record
    steps: Array
    is_last: Array
    hopeless: Array | float


def descend(
    terms: Terms, variance: Array, record: Record, steps: Array, is_last: Array, hopeless: Array | float
) -> Fit:
    """From noise of about this variance, in at most so many `steps`, and down to rounding if it `is_last`.

    `hopeless` is that of a `Plan`.
    """
    goal = _Goal(record, steps, is_last, hopeless)

    def whole() -> Fit:
        return _descend(Fit.blank(terms, variance, record), goal)

    def short() -> Fit:
        few = jax.tree.map(lambda columns: columns[..., :_FEW_TERMS], terms)
        return _widened(_descend(Fit.blank(few, variance, record), goal), terms)

    if len(terms.kind) <= _FEW_TERMS or brief_run.value or not on_cpu():
        return whole()
    return lax.cond(jnp.any(terms.free[:, _FEW_TERMS:]), whole, short)


def _widened(fit: Fit, like: Terms) -> Fit:
    """The same fit, with absent terms up to the size of a larger table."""
    added = len(like.kind) - _FEW_TERMS

    def spaced(array: Array) -> Array:
        """Along its first axis, which is the flattened table."""
        by_field = array.reshape(len(FIELDS), _FEW_TERMS, -1)
        return jnp.pad(by_field, ((0, 0), (0, added), (0, 0))).reshape(-1, *array.shape[1:])

    is_added = np.tile(np.arange(len(like.kind)) >= _FEW_TERMS, len(FIELDS))
    return fit._replace(
        terms=like._replace(table=jnp.pad(fit.terms.table, ((0, 0), (0, added)))),
        jacobian=spaced(fit.jacobian),
        pull=spaced(fit.pull),
        root=spaced(spaced(fit.root.T).T) + np.diag(is_added),
    )


def _descend(start: Fit, goal: _Goal) -> Fit:
    first = _Descent(jnp.zeros((), int), start, jnp.ones_like(start.cost), goal.steps > 0)
    return repeat_while(lambda state: state.goes_on, _step, first, goal).fit


def _step(state: _Descent, goal: _Goal) -> _Descent:
    (count, fit, share, _), (record, steps, is_last, hopeless) = state, goal
    eps = epsilon(fit.rest)
    change = apply_inverse(fit.root, fit.pull)
    table, moves = fit.terms.table, change.reshape(fit.terms.table.shape)
    reach = _TRUSTED_STEP + jnp.abs(table[RATE]) / 2
    length = share / jnp.maximum(jnp.max(jnp.abs(moves[SHAPES]) / reach), 1)
    trial = projected(fit.terms._replace(table=table + length * moves), fit.variance, record)

    # The last steps gain less than the rounding of the cost, or of the samples, can show.
    rounding = eps * (record.size * (1 + jnp.abs(jnp.log(fit.variance))) + 8 / jnp.sqrt(fit.variance))
    # A factor that has failed anywhere is NaN in its last entry.
    is_better = (trial.cost < fit.cost + rounding) & jnp.isfinite(trial.root[-1, -1])
    ideal = _secant_length(length, fit.pull @ change, trial.pull @ change)
    onward = jnp.where(is_last & (count > 0), ideal, jnp.minimum(2 * share, 1))
    share = jnp.where(is_better, onward, share / _CORRECTION)
    fit = choose(is_better, trial, fit)

    gain = jnp.sum((fit.root @ fit.pull) ** 2) - record.size * (2 * eps) ** 2 / fit.variance
    deficit = jnp.minimum(hopeless + fit.cost, record.size)
    least_gain = jnp.where(is_last, eps, jnp.maximum(_ROUGH_GAIN, _FAR_BEHIND * deficit))
    return _Descent(count + 1, fit, share, (gain > least_gain) & (count + 1 < steps))


def _secant_length(length: Array, before: Array, after: Array) -> Array:
    """At which a step would have met no slope, from the slopes at its two ends.

    Under noise the Gauss-Newton model misjudges the curvature, and much alike from one step to the next.
    """
    drop = jnp.maximum(before - after, epsilon(before) ** 2)
    return jnp.clip(length * before / drop, 1 / _CORRECTION, _CORRECTION)
