"""The modes of a record, and the evidence that they and white noise are all there is to it.

Most recordings have a coloured rest, which modes would mistake for tones that last. So before they count,
they must beat a `rival`, and leave a rest that is white.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import epsilon, smooth_step
from ..._core.runs import largest
from ..._core.skipping import or_zeros, side_by_side
from ..._linalg.dense import apply_inverse, smooth_inverse_factor
from ..._methods.modes.envelopes import BOWL, LATE_START, PLAIN, S_CURVE
from ..._methods.modes.plan import Plan
from ..._methods.modes.posterior import Fit, Record, differentiable, hessian, pull_on, shift_for
from ..._methods.modes.search import search
from ..._methods.modes.terms import BEND, RATE, Terms, from_parts
from ..._methods.modes.whiteness import CHANCE_COLOUR, colour, evenness
from ..._models.recurrence import ceiling
from .curve import Curve
from .rival import Rival, best_rival, search_floor

# The modes are fitted to this many samples at most.
LONGEST = 4096
# A step of the search costs the length times the square of this. Autoregressions serve richer records.
MOST_MODES = 6
# The paper's constant coefficients; tones that drift; a rise after a flat start; an S-curve; a parabola.
PLANS = (
    Plan(MOST_MODES, patience=1, sloped=True, thrifty=True),
    Plan(2, patience=1, sloped=False, drifting=True, thrifty=True),
    Plan(3, patience=1, sloped=False, kind=LATE_START, thrifty=True),
    Plan(3, patience=1, sloped=False, kind=S_CURVE, thrifty=True),
    Plan(2, patience=1, sloped=True, kind=BOWL, thrifty=True),
)
# Modes that trail the rival by this much evidence get no weight, so their search is abandoned.
_HOPELESS = 25.0
# No real record obeys a model exactly, and noise hides the flaws. So a lead over the rival counts by the
# decibels that the rest lies under the record, within these bounds, as a share of the second.
_DECIBELS = (24, 120)
# The largest log odds. A back-test with some fifty times the squared error overrules them.
_HEAD_START = 8.0
# S-curves come in many shapes and all level off, so one that fits to 1% need not leave a white rest.
_S_CURVE_TOLERANCE = 1e-4
# A mode can be drawn through this many samples, whatever they are. Twice as many confirm it.
_LEAST_AGE = 3


class Found(NamedTuple):
    """The frozen terms of a search under each of the `PLANS`."""

    record: Record
    terms: Terms
    rival: Rival
    has_hope: Array  # whether any of them may get weight

    @classmethod
    def of(cls, x: Array, seen: Array) -> "Found":
        """In the `seen` samples of a standardised x. Any gaps hold a fill, which the rival alone reads.

        The noise is even, or the rival's if that gives the modes more evidence too. An autoregression also
        takes a short burst of signal for noise that grows.
        """
        rival = best_rival(x, seen)
        weights = jnp.stack([seen.astype(rival.weights.dtype), rival.weights])
        records = jax.vmap(Record.of, (None, 0, None))(x, weights, search_floor(x))
        # A fit that will come within its tolerance has at least half the evidence of such a rest.
        tolerable = -records.size[0] / 4 * jnp.log(tolerances(x))
        plans = Plan.stack(*PLANS)._replace(hopeless=jnp.minimum(rival.floored - _HOPELESS, tolerable))

        def if_needed(job: tuple[Record, Array]) -> tuple[Terms, Array]:
            record, needed = job
            return or_zeros(needed, lambda: search(record, plans, MOST_MODES))

        found, evidences = side_by_side(if_needed, (records, jnp.array([True, rival.is_uneven])))
        if_even, if_uneven = jnp.max(evidences, axis=1)
        choice = (rival.is_uneven & (if_uneven > if_even)).astype(int)
        record, terms = jax.tree.map(lambda both: both[choice], (records, found))
        return cls(record, terms, rival, ~jnp.all(evidences[choice] < plans.hopeless))


class Lasting(NamedTuple):
    """A fit under each of the `PLANS`."""

    record: Record
    fits: Fit  # stacked by plan
    leads: Array  # the log of each fit's Bayes factor over the rival, less for a rest that is not white
    maturities: Array  # from 0 to 1: how far the samples confirm each fit's youngest mode

    @classmethod
    def of(cls, found: Found) -> "Lasting":
        record, terms, rival, _ = found
        fits = jax.vmap(differentiable, (0, None))(terms, record)
        evidence = jax.vmap(Fit.evidence, (0, None))(fits, record)
        colours = jax.vmap(colour, (0, None))(fits.rest, record.points.counts)
        leads = evidence - rival.evidence - jnp.maximum(colours - CHANCE_COLOUR, 0)
        maturities = jax.vmap(_maturity, (0, None))(fits, record)
        # A lead that is owed to a few spikes counts for little, and a mode that has just begun for nothing.
        shares = maturities * jax.vmap(evenness, (0, None))(fits.rest, record.points.counts)
        log_maturities = jnp.log(maturities + epsilon(leads) ** 2)
        proven = jnp.minimum(leads, shares * leads) + log_maturities
        return cls(record, fits, proven, maturities)

    @property
    def curves(self) -> Curve:
        return Curve(self.fits.terms, self.fits.root)

    @property
    def log_odds(self) -> Array:
        """The best fit sets those of all, and they share them by the square root of their Bayes factors."""
        leads = jnp.maximum(self.leads, -ceiling(self.leads))
        decibels = jnp.clip(largest(-10 * jnp.log10(self.fits.variance)), *_DECIBELS)
        best = largest(leads)
        tempered = jnp.minimum(best, best * decibels / _DECIBELS[1])
        return jnp.minimum(tempered, _HEAD_START) + jax.nn.log_softmax(leads / 2)

    def without(self, hidden: Array) -> Array:
        """The samples (plans, n) as they would be fitted if these were hidden, by one Gauss-Newton step."""
        points = self.record.points

        def refitted(fit: Fit) -> Array:
            shown = fit.jacobian * ~points.for_each_part(hidden)
            root = smooth_inverse_factor(hessian(fit.terms, shown, fit.variance), shift_for(shown))
            change = apply_inverse(root, pull_on(fit.terms, shown, fit.rest, fit.variance))
            weighted = self.record.x - fit.rest + change @ fit.jacobian
            return weighted / jnp.where(points.counts, points.weights, 1)

        return from_parts(jax.vmap(refitted)(self.fits), points.is_complex)


def tolerances(like: Array) -> np.ndarray:
    """For each plan, the variance of a rest that is negligible, whatever its colour."""
    each = [_S_CURVE_TOLERANCE if plan.kind == S_CURVE else epsilon(like) / 4 for plan in PLANS]
    return np.array(each, like.real.dtype)


def _maturity(fit: Fit, record: Record) -> Array:
    """The age of a mode counts from its place, or from where it had 1/400 of its size at the end.

    The samples since then confirm it only if they were observed, and the fit was not drawn through them.
    """
    table, _, kind = fit.terms
    rates = jnp.where(kind == S_CURVE, 2 * jnp.abs(table[RATE]), table[RATE])
    rising = math.log(400) / jnp.maximum(rates, epsilon(rates))
    since = jnp.where(kind == PLAIN, 0, 1 - table[BEND])
    ages = record.half_span * (since + jnp.where(kind == LATE_START, 0, rising))
    youngest = -largest(-ages)
    points = record.points
    lived = points.for_each_part(jnp.clip(youngest - record.half_span * (1 - points.u), 0, 1))
    spare = jnp.sum(points.counts * lived * (1 - fit.leverages)) / (1 + points.is_complex)
    return smooth_step(jnp.minimum(youngest - _LEAST_AGE, spare) / _LEAST_AGE)
