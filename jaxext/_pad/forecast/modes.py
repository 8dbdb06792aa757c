"""Forecasts by the modes of a record: the paper's extension, with nothing to set."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import epsilon, safe_sqrt, squared
from ..._core.runs import mean_where, window
from ..._core.skipping import or_zeros
from ..._methods.modes.terms import AMOUNTS, LEVEL, SLOPE, as_number
from ..backtest import bounded
from ..lasting import Found, Lasting, tolerances
from ..lasting.curve import Curve
from .forecaster import Forecast, Innovations

# Those of one wave and a level.
_TERMS = 4


class Modes(NamedTuple):
    """A `Forecaster`."""

    curves: Curve  # (members,)
    tested: Array  # (tests, members, samples): the record, as fitted without each hidden tail
    half_span: Array
    unit: Array
    record: Array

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
            u = 1 + (leads + 1).astype(self.unit.dtype) / self.half_span
            values, errors = jax.vmap(lambda curve: curve.at(u, self.half_span, is_complex))(self.curves)
            return state, self.unit * values, self.unit * errors

        fits = jnp.pad(self.unit * self.tested, ((2, 0), (0, 0), (0, 0)))
        return Forecast(advance), jax.vmap(window, (0, 0, None))(fits, size - origins, leads)

    def innovations(self) -> Innovations:
        """Noise leaves no trace. The fit without the shortest tail stands in for that of the whole record."""
        forecast, members = self.trials(jnp.zeros(len(self.tested) + 2, int), 1)[0], self.tested.shape[1]

        def advance(state: None, leads: Array) -> tuple[None, Array, Array]:
            spreads = forecast.advance(state, leads)[2]
            return state, jnp.zeros_like(spreads) + (leads == 0), spreads

        errors = self.unit * bounded(self.tested[np.array([-1, 0])]) - self.record
        return Innovations(errors, jnp.zeros(members, int), jnp.full(members, _TERMS), Forecast(advance))


def fit_modes(x: Array, valid: Array, hidden: Array) -> tuple[Modes, Array]:
    """To the last `valid` samples of a centred x. Returns each member's log prior too."""
    age = jnp.arange(len(x))[::-1]
    unit = safe_sqrt(mean_where(squared(x), age < valid)) + epsilon(x)

    found = Found.of(x / unit, age < valid)
    curves, tested, log_prior = or_zeros(found.has_hope, lambda: _members(Lasting.of(found), hidden))
    modes = Modes(curves, tested, found.record.half_span, unit, x)
    return modes, jnp.where(found.has_hope, log_prior, -jnp.inf)


def _members(lasting: Lasting, hidden: Array) -> tuple[Curve, Array, Array]:
    """The first two fields of `Modes`, and the log priors."""
    points, half_span = lasting.record.points, lasting.record.half_span
    age = jnp.arange(len(points.u))[::-1]
    tested = jax.vmap(lasting.without)(age < hidden[:, None])

    # No evidence can say whether a slope will last. So the first fit has a twin whose line levels off.
    fitted = np.append(np.arange(len(lasting.leads)), 0)
    terms, root = jax.tree.map(lambda stacked: stacked[fitted], lasting.curves)
    slope = terms.table[0, AMOUNTS, SLOPE]
    table = terms.table.at[-1, AMOUNTS, LEVEL].add(slope).at[-1, AMOUNTS, SLOPE].set(0)
    rise = as_number(slope, points.is_complex) * (hidden[:, None] - age).astype(slope.dtype) / half_span
    tested = tested[:, fitted].at[:, -1].add(-rise)

    return Curve(terms._replace(table=table), root), tested, _log_prior(lasting)[fitted]


def _log_prior(lasting: Lasting) -> Array:
    """The first fit shares its odds with its twin. If a rest is negligible, the back-test alone judges."""
    variances = lasting.fits.variance
    odds = lasting.log_odds.at[0].add(-math.log(2))
    negligible = -((variances / tolerances(variances)) ** 2)
    return jnp.where(jnp.isfinite(lasting.leads), jnp.maximum(odds, negligible), -jnp.inf)
