"""The modes of a record, and the evidence that they and white noise are all there is to it.

Most recordings have a coloured rest, which modes would mistake for tones that last. So before they count,
they must beat a rival, the best short autoregression, and leave a rest that is white.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.floats import epsilon, faintest_power, safe_sqrt, squared
from .._core.runs import Runs
from .._linalg.dense import apply_inverse, smooth_inverse_factor
from .._methods.modes.envelopes import BOWL, LATE_START, S_CURVE
from .._methods.modes.posterior import Fit, Record, differentiable, hessian, pull_on, shift_for
from .._methods.modes.search import Plan, search
from .._methods.modes.terms import Points, Terms, from_parts
from .._methods.modes.whiteness import CHANCE_COLOUR, colour
from .._models.recurrence import ceiling
from .._models.regression import recent_lags, regress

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
_RIVAL_ORDER = 32
# Modes that trail the rival by this much evidence get no weight, so their search is abandoned.
_HOPELESS = 25.0
# However uneven its errors, a record is worth this many samples, which can still show a few modes.
_LEAST_WORTH = 24
# No real record obeys a model exactly, and noise hides the flaws. So a lead over the rival counts in
# proportion to the decibels by which the rest lies under the record: whole at the second, never under the first.
_DECIBELS = (12, 120)
# The largest log odds. A back-test with some fifty times the squared error overrules them.
_HEAD_START = 8.0
# S-curves come in many shapes and all level off, so one that fits to 1% need not leave a white rest.
_S_CURVE_TOLERANCE = 1e-4


class Curve(NamedTuple):
    """A fit, as a function of u."""

    terms: Terms
    root: Array

    def at(self, u: Array, half_span: Array, is_complex: bool) -> tuple[Array, Array]:
        """The values and their standard errors."""
        points = Points.at(u, jnp.ones(len(u), bool), half_span, is_complex)
        waves = self.terms.waves(points)
        size = lax.stop_gradient(jnp.max(jnp.abs(waves.basis), axis=(0, 1)))
        values = jnp.where(size < ceiling(u) / 2, jnp.sum(self.terms.values(waves), axis=0), ceiling(u))
        variances = jnp.sum(
            (self.root @ self.terms.jacobian(waves._replace(basis=waves.basis / size), points)) ** 2, axis=0
        )
        errors = size * safe_sqrt(jnp.minimum(variances, 1 / epsilon(u)))
        return from_parts(values, is_complex), from_parts(errors, is_complex)


class Lasting(NamedTuple):
    """A fit under each of the `PLANS`."""

    record: Record
    fits: Fit  # stacked by plan
    leads: Array  # the log of each fit's Bayes factor over the rival, less the colour of its rest

    @classmethod
    def of(cls, x: Array, seen: Array) -> "Lasting":
        """Of the `seen` samples of a standardised x. Any gaps hold a fill, which the rival alone reads."""
        record = Record.of(x, seen, search_floor(x))
        worth, (rival, floored_rival) = _rival(x, seen)
        record = record._replace(worth=worth)
        # A fit that will come within its tolerance has at least half the evidence of such a rest.
        hopeless = jnp.minimum(floored_rival - _HOPELESS, -worth / 4 * jnp.log(tolerances(x)))
        plans = Plan.stack(*PLANS)._replace(hopeless=hopeless)
        found = search(record, plans, MOST_MODES)
        fits = jax.vmap(differentiable, (0, None))(found, record)
        evidence = jax.vmap(Fit.evidence, (0, None))(fits, record)
        colours = jax.vmap(colour, (0, None))(fits.rest, record.points.counts)
        return cls(record, fits, evidence - rival - jnp.maximum(colours - CHANCE_COLOUR, 0))

    @property
    def curves(self) -> Curve:
        return Curve(self.fits.terms, self.fits.root)

    @property
    def log_odds(self) -> Array:
        """Of each fit. The best one sets the odds, and all share them by the square root of their Bayes factor."""
        leads = jnp.maximum(self.leads, -ceiling(self.leads))
        decibels = jnp.clip(-10 * jnp.log10(jnp.min(self.fits.variance)), *_DECIBELS)
        best = jnp.max(leads)
        tempered = jnp.minimum(best, best * decibels / _DECIBELS[1])
        return jnp.minimum(tempered, _HEAD_START) + jax.nn.log_softmax(leads / 2)

    def without(self, hidden: Array) -> Array:
        """The samples (plans, n) as they would be fitted if these were hidden, by one Gauss-Newton step."""
        points = self.record.points

        def refitted(fit: Fit) -> Array:
            shown = fit.jacobian * ~points.for_each_part(hidden)
            root = smooth_inverse_factor(hessian(fit.terms, shown, fit.variance), shift_for(shown))
            change = apply_inverse(root, pull_on(fit.terms, shown, fit.rest, fit.variance))
            return self.record.x - fit.rest + change @ fit.jacobian

        return from_parts(jax.vmap(refitted)(self.fits), points.is_complex)


def tolerances(like: Array) -> np.ndarray:
    """For each plan, the variance of a rest that is negligible, whatever its colour."""
    each = [_S_CURVE_TOLERANCE if plan.kind == S_CURVE else epsilon(like) / 4 for plan in PLANS]
    return np.array(each, like.real.dtype)


def search_floor(like: Array) -> float:
    """Under this variance, rounding would choose among the modes of a smooth record."""
    return epsilon(like) ** (2 / 3)


@jax.jit
def _rival(x: Array, seen: Array) -> tuple[Array, Array]:
    """How many observations the record is worth, and the evidence for its best autoregression.

    Errors that are loud in a few samples alone are worth fewer: as many as the Gaussian ones whose mean
    square would be as uncertain. For N samples and error variances v[k] at each order, twice the evidence is

        -N log v[p] - (p + 1) log N - 2 sum over k <= p of log(v[k] / v[p]).

    That is Schwarz's criterion, with one sum for the first samples and one for the coefficients' precision.
    A second evidence gives no credit for errors that the search for modes cannot see.
    """
    span, parts, real = Runs.spanning(seen), 1 + jnp.iscomplexobj(x), x.real.dtype
    width = min(_RIVAL_ORDER, max(len(x) // 4, 1))
    top, orders = jnp.minimum(jnp.max(span.behind) // 4, width), jnp.arange(width + 1)
    counted, lags = seen & (span.behind > top), recent_lags(x, width)
    models = regress(lags[:-1], lags[-1], counted, jnp.minimum(orders, top), ridge=faintest_power(x))
    errors = counted * squared(lags[-1] - models.p @ lags[:-1] - models.constant[:, None]) / parts
    equations, unknowns = jnp.sum(counted, dtype=real), (orders + 1).astype(real)

    powers = counted * (errors[-1] + search_floor(x))
    kurtosis = equations * jnp.sum((powers / (jnp.sum(powers) + faintest_power(x))) ** 2)
    observed, gaussian_kurtosis = jnp.maximum(jnp.sum(seen, dtype=real), 1), 1 + 2 / parts
    share = gaussian_kurtosis / jnp.maximum(kurtosis, gaussian_kurtosis)
    share = jnp.maximum(share, jnp.minimum(_LEAST_WORTH / observed, 1))
    worth = share * observed

    variances = jnp.sum(errors, axis=1) / (share * jnp.maximum(equations - unknowns, 1))
    # The first sample is as uncertain as the whole record, however quiet the stretch of the equations is.
    variances = variances.at[0].max(1 / (share * parts))
    logs = jnp.log(variances + jnp.array([[faintest_power(x)], [4 * search_floor(x)]], real))
    deviances = (worth - 2 * unknowns) * logs + 2 * jnp.cumsum(logs, axis=1) + unknowns * jnp.log(worth)
    return parts * worth, -parts / 2 * jnp.min(deviances, axis=1, where=orders <= top, initial=jnp.inf)
