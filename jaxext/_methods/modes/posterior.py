"""How probable some terms are, given a record with white noise of unknown variance.

With N real observations and P free entries, the cost is minus the log posterior, once the variance is
integrated out:

    cost = (N - P) / 2 log(variance) - log(prior),    variance = |x - f|^2 / (N - P) + floor.

The evidence is the probability of the record under the model, by Laplace's approximation about the minimum.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, faintest_power
from ..._core.runs import ends
from ..._core.tracing import values_only
from ..._linalg.dense import apply_inverse, inverse_factor, smooth_inverse_factor
from ..._linalg.implicit import implicit_root
from .envelopes import PLAIN
from .terms import AMOUNTS, BEND, FIELDS, FREQUENCY, RATE, Points, Terms, Waves, as_parts

# An amount is a standard normal: a mode is about as large as the data. Without that, modes grow to cancel.
# A rate or a bend is a Student t, so that it is believed to be small until the data insist.
_IS_NORMAL, _IS_STUDENT, _DEGREES = FIELDS < RATE, np.isin(FIELDS, (RATE, BEND)), 3
# Its scales, by field: a wave changes by a factor of e over the record, and an S-curve rises within it.
_SCALES, _PLACED_SCALES = (1, 1, 0.5, 1, 0.5), (1, 1, 4, 1, 1)
# The log prior against each further mode, which keeps white noise from getting one by chance.
_MODE_COST = 2.0
# Rounding could make a matrix indefinite, so its diagonal is raised by this many eps of itself.
_SHIFT = 32
# A frequency has a flat prior. This precision keeps it finite while its amplitude is nil.
_FAINT_PRECISION = 0.1


class Record(NamedTuple):
    """A standardised signal, as real observations."""

    x: Array  # times the weights of the points
    points: Points
    first: Array  # the index at which u is -1
    size: Array  # how many observations count
    floor: Array  # the least variance of the noise

    @classmethod
    def of(cls, x: Array, weights: Array, floor: Array | float) -> "Record":
        """The weight of a sample is one over the size of its noise, or zero if it is missing."""
        (first, last), real = ends(weights > 0), x.real.dtype
        half_span = jnp.maximum(last - first, 1).astype(real) / 2
        u = (jnp.arange(len(x)) - first).astype(real) / half_span - 1
        points = Points.at(u, weights.astype(real), half_span, jnp.iscomplexobj(x))
        size = jnp.sum(points.counts, dtype=real)
        return cls(points.weights * as_parts(x), points, first, size, jnp.asarray(floor, real))

    @property
    def half_span(self) -> Array:
        return self.points.half_span

    def position(self, index: Array) -> Array:
        """The u of a sample."""
        return (index - self.first).astype(self.x.dtype) / self.half_span - 1


class Fit(NamedTuple):
    """Terms, and the Gauss-Newton model of the cost around them. Its unknowns are the flattened table."""

    terms: Terms
    rest: Array  # (observations,)
    jacobian: Array  # (unknowns, observations)
    variance: Array
    cost: Array
    pull: Array  # minus the gradient
    root: Array  # the inverse Cholesky factor of the Hessian: its Gram matrix is the covariance

    @classmethod
    def blank(cls, terms: Terms, variance: Array, record: Record) -> "Fit":
        """Where a descent starts: nothing pulls at it, and any fit costs less."""
        unknowns, real = terms.table.size, record.x.dtype
        jacobian, root = (jnp.zeros((unknowns, size), real) for size in (len(record.x), unknowns))
        cost, pull = jnp.full((), jnp.inf, real), jnp.zeros(unknowns, real)
        return cls(terms, jnp.zeros_like(record.x), jacobian, variance, cost, pull, root)

    @property
    def errors(self) -> Array:
        """The standard error of each entry of the table; 1 where it is not free."""
        return jnp.linalg.norm(self.root, axis=0).reshape(self.terms.table.shape)

    @property
    def leverages(self) -> Array:
        """For each observation, the share of a change in it that the fit would follow."""
        return jnp.sum((self.root @ self.jacobian) ** 2, axis=0) / self.variance

    def evidence(self, record: Record) -> Array:
        """A logarithm, with the constant that makes it -N / 2 log(variance) for a model with no unknowns."""
        unknowns = jnp.sum(self.terms.free, dtype=self.cost.dtype)
        log_volume = jnp.sum(self.terms.free.ravel() * jnp.log(jnp.diagonal(self.root)))
        occam = log_volume - jnp.sum(choice_costs(self.terms, record))
        evidence = occam - self.cost + unknowns / 2 * (1 - jnp.log(self.variance))
        return jnp.where((unknowns < record.size) & jnp.isfinite(evidence), evidence, -jnp.inf)


class Prior(NamedTuple):
    """By entry of the table."""

    cost: Array  # minus the log density, over that of a standard normal at zero
    precision: Array  # the slope of that cost, over the entry

    @classmethod
    def of(cls, terms: Terms) -> "Prior":
        table = terms.table
        plain, placed = np.array([_SCALES, _PLACED_SCALES], table.dtype)[..., None]
        width = _DEGREES * jnp.where(terms.kind == PLAIN, plain, placed) ** 2
        peak = math.lgamma((_DEGREES + 1) / 2) - math.lgamma(_DEGREES / 2) - jnp.log(width / 2) / 2
        student = (_DEGREES + 1) / 2 * jnp.log1p(table**2 / width) - peak
        cost = _IS_NORMAL * table**2 / 2 + _IS_STUDENT * student
        precision = _IS_NORMAL + _IS_STUDENT * (_DEGREES + 1) / (width + table**2)
        return cls(terms.free * cost, terms.free * precision)


def choice_costs(terms: Terms, record: Record) -> Array:
    """For each term, minus the log prior of having it, with every octave of frequency equally likely."""
    octaves = jnp.log(2 + math.pi * record.half_span)
    density = 1 / (octaves * jnp.sqrt(math.pi**2 + terms.table[FREQUENCY] ** 2))
    return terms.is_mode * _MODE_COST - terms.free[FREQUENCY] * jnp.log(math.sqrt(2 * math.pi) * density)


def hessian(terms: Terms, jacobian: Array, variance: Array) -> Array:
    """Of the cost, as Gauss and Newton approximate it. An entry that is not free has a 1."""
    precision = jnp.where(terms.free, jnp.maximum(Prior.of(terms).precision, _FAINT_PRECISION), 1)
    return jacobian @ jacobian.T / variance + jnp.diag(precision.ravel())


def pull_on(terms: Terms, jacobian: Array, rest: Array, variance: Array) -> Array:
    return jacobian @ rest / variance - (Prior.of(terms).precision * terms.table).ravel()


def shift_for(like: Array) -> float:
    return _SHIFT * epsilon(like)


def _cost(terms: Terms, waves: Waves, record: Record) -> tuple[Array, Array, Array]:
    """With the rest and its variance."""
    rest = record.x - jnp.sum(terms.values(waves), axis=0)
    freedom = jnp.maximum(record.size - jnp.sum(terms.free, dtype=rest.dtype), 1)
    variance = rest @ rest / freedom + record.floor
    return freedom / 2 * jnp.log(variance) + jnp.sum(Prior.of(terms).cost), rest, variance


def _linearise(terms: Terms, waves: Waves, record: Record, factor: Callable[[Array, float], Array]) -> Fit:
    cost, rest, variance = _cost(terms, waves, record)
    jacobian = terms.jacobian(waves, record.points)
    root = factor(hessian(terms, jacobian, variance), shift_for(rest))
    return Fit(terms, rest, jacobian, variance, cost, pull_on(terms, jacobian, rest, variance), root)


@jax.jit
def projected(terms: Terms, variance: Array, record: Record) -> Fit:
    """The fit with these shapes and the best amounts for them, under noise of about this variance."""
    waves, amounts = terms.waves(record.points), terms.table[AMOUNTS].ravel()
    basis = (terms.free[AMOUNTS][..., None] * waves.basis).reshape(len(amounts), -1)
    normal = basis @ basis.T + variance * jnp.eye(len(basis), dtype=basis.dtype)
    # Solving for a change leaves the answer free of the rounding in the normal matrix.
    load = basis @ (record.x - amounts @ basis) - variance * amounts
    change = apply_inverse(inverse_factor(normal, shift_for(basis)), load)
    table = terms.table.at[AMOUNTS].add(change.reshape(2, -1))
    return _linearise(terms._replace(table=table), waves, record, inverse_factor)


@jax.jit
def differentiable(terms: Terms, record: Record) -> Fit:
    """The fit at frozen terms that minimise the cost. It moves with the record so that they still do.

    Its variance, errors and evidence are those of the rest itself, however far that lies under the floor.
    """
    terms = terms if values_only.value else _following(terms, record)
    unfloored = record._replace(floor=jnp.full_like(record.floor, faintest_power(record.x)))
    return _linearise(terms, terms.waves(record.points), unfloored, smooth_inverse_factor)


def _following(terms: Terms, record: Record) -> Terms:
    """The same terms, with the derivatives that the implicit function theorem gives a minimum."""

    def moved(entries: Array) -> Terms:
        return terms._replace(table=jnp.where(terms.free, entries.reshape(terms.table.shape), terms.table))

    @jax.jit
    def gradient(entries: Array, record: Record) -> Array:
        """Of the cost. An entry that is not free is held by a spring."""
        near = moved(entries)
        waves = near.waves(record.points)
        _, rest, variance = _cost(near, waves, record)
        stretch = entries - near.table.ravel()
        return stretch - pull_on(near, near.jacobian(waves, record.points), rest, variance)

    entries = terms.table.ravel()
    root = inverse_factor(jax.jacfwd(gradient)(entries, lax.stop_gradient(record)), shift_for(entries))
    # Short of a minimum the true Hessian may be indefinite. The terms are then held still.
    root = jnp.where(jnp.all(jnp.isfinite(root)), root, 0)
    return moved(implicit_root(lambda at: gradient(at, record), entries, lambda b: apply_inverse(root, b)))
