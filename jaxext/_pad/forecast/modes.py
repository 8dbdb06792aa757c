"""Forecasts by the modes of a record: the paper's extension, with nothing to set."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, faintest_power, safe_sqrt, squared
from ..._core.runs import mean_where, window
from ..._methods.modes.terms import AMOUNTS, LEVEL, SLOPE, Points, Terms, as_number, from_parts
from ..._models.recurrence import ceiling
from ..lasting import Lasting
from .forecaster import Forecast

# No real record obeys a model exactly, so a lead over the rival counts by this share, up to this log prior.
# A back-test that is some thirty times worse still overrules it.
_TEMPER, _HEAD_START = 1 / 5, 7.0
# Under this multiple of `faintest_power` a rest need not be white, and the back-test alone judges the modes.
_NEGLIGIBLE = 2**14


class Curve(NamedTuple):
    """A fit, as a function of the lead."""

    terms: Terms
    root: Array
    half_span: Array

    def at(self, leads: Array, is_complex: bool) -> tuple[Array, Array]:
        """The values and their standard errors."""
        u = 1 + (leads + 1).astype(self.root.dtype) / self.half_span
        points = Points.at(u, jnp.ones(len(u), bool), is_complex)
        waves = self.terms.waves(points)
        size = lax.stop_gradient(jnp.max(jnp.abs(waves), axis=(0, 1)))
        values = jnp.where(size < ceiling(u) / 2, jnp.sum(self.terms.values(waves), axis=0), ceiling(u))
        variances = jnp.sum((self.root @ self.terms.jacobian(waves / size, points.u)) ** 2, axis=0)
        errors = size * safe_sqrt(jnp.minimum(variances, 1 / epsilon(u)))
        return from_parts(values, is_complex), from_parts(errors, is_complex)


class Modes(NamedTuple):
    """A `Forecaster`."""

    curves: Curve  # (members,)
    tested: Array  # (tests, members, samples): the record, as fitted without each hidden tail
    unit: Array

    @property
    def reach(self) -> Array:
        return jnp.full(self.tested.shape[1], jnp.inf, self.unit.dtype)

    @property
    def pull(self) -> Array:
        """Evidence has already judged any drift."""
        return jnp.ones(self.tested.shape[1], self.unit.dtype)

    def trials(self, origins: Array, leads: int) -> tuple[Forecast, Array]:
        """The first two lie past the record, and so are alike."""
        is_complex, size = jnp.iscomplexobj(self.tested), self.tested.shape[-1]

        def advance(state: None, leads: Array) -> tuple[None, Array, Array]:
            values, errors = jax.vmap(lambda curve: curve.at(leads, is_complex))(self.curves)
            return state, self.unit * values, self.unit * errors

        fits = jnp.pad(self.unit * self.tested, ((2, 0), (0, 0), (0, 0)))
        return Forecast(advance), jax.vmap(window, (0, 0, None))(fits, size - origins, leads)


def fit_modes(x: Array, valid: Array, hidden: Array) -> tuple[Modes, Array]:
    """To the last `valid` samples of a centred x. Returns each member's log prior too."""
    age = jnp.arange(len(x))[::-1]
    unit = safe_sqrt(mean_where(squared(x), age < valid)) + epsilon(x)

    lasting = Lasting.of(x / unit, age < valid)
    half_span = lasting.record.half_span
    tested = jax.vmap(lasting.without)(age < hidden[:, None])

    # No evidence can say whether a slope will last. So the first fit has a twin whose line levels off.
    fitted = np.append(np.arange(len(lasting.leads)), 0)
    terms, root = jax.tree.map(lambda stacked: stacked[fitted], (lasting.fits.terms, lasting.fits.root))
    slope = terms.table[0, AMOUNTS, SLOPE]
    table = terms.table.at[-1, AMOUNTS, LEVEL].add(slope).at[-1, AMOUNTS, SLOPE].set(0)
    rise = as_number(slope, jnp.iscomplexobj(x)) * (hidden[:, None] - age).astype(slope.dtype) / half_span
    tested = tested[:, fitted].at[:, -1].add(-rise)

    curves = Curve(terms._replace(table=table), root, jnp.full(len(fitted), half_span))
    return Modes(curves, tested, unit), _log_prior(lasting)[fitted]


def _log_prior(lasting: Lasting) -> Array:
    """The best fit earns a head start. The others trail it by the square root of their Bayes factor."""
    leads, variances = jnp.maximum(lasting.leads, -ceiling(lasting.leads)), lasting.fits.variance
    best = jnp.max(leads)
    earned = jnp.minimum(best, jnp.minimum(_TEMPER * best, _HEAD_START)) + (leads - best) / 2
    negligible = -((variances / (_NEGLIGIBLE * faintest_power(variances))) ** 2)
    return jnp.where(jnp.isfinite(lasting.leads), jnp.maximum(earned, negligible), -jnp.inf)
