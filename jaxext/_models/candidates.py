"""A table of recurrences, each fitted to one record and scored by its evidence.

A row is a stride and a structure. It is fitted to the means of blocks as wide as its stride. Its solution is
then drawn back through the samples, so that rows of all strides answer for the same data.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.floats import epsilon, squared
from .._core.tracing import sweep
from .._linalg.interpolation import lagrange
from .blocks import Blocks, Sequences
from .nearest import Fit, Search, Steps, Structure, footprint, nearest

_STEPS = Steps(steiglitz_mcbride=3, gauss_newton=2)
# However smooth a residual is, it counts as this many samples. With fewer, no clean function would be followed.
_LEAST_SAMPLES = 20
# Over a record's length, a solution may swing this many times as far as the data do before it is doubted.
_PLAUSIBLE_GROWTH = 2.0
# A further factor G has the prior (1 + log G)^-this. The tail is heavy, so that true growth wins easily.
_GROWTH_EXPONENT = 20.0


class Family(NamedTuple):
    """Rows that are fitted side by side: each structure at each stride."""

    strides: tuple[int, ...]
    structures: tuple[Structure, ...]
    # The search starts with all roots at this share of the correlation from one block to the next.
    start: float

    @property
    def points(self) -> int:
        return max(structure.order for structure in self.structures) + 1

    @property
    def parts(self) -> int:
        return 1 + any(structure.varies for structure in self.structures)

    def footprint(self, blocks: int) -> int:
        each = footprint(math.ceil(blocks / min(self.strides)), self.parts * self.points) + 16 * blocks
        return len(self.strides) * len(self.structures) * each


class Table(NamedTuple):
    """Each array has a leading axis of rows."""

    taps: Array  # (2, points): as in `Search`, filled up with zeros
    evidence: Array  # its logarithm. NaN for a row with as many unknowns as blocks
    prior: Array  # the logarithm of the structure's, which a batch counts once
    explained: Array  # see `Sequences.explained`


def rows_of(families: tuple[Family, ...]) -> list[tuple[int, Structure]]:
    return [row for family in families for row in itertools.product(family.strides, family.structures)]


def fit_table(record: Blocks, families: tuple[Family, ...], eps: float) -> Table:
    """For a record in double precision, whose samples were rounded to `eps`."""
    data = record.sequences()
    size, points = data.values.shape[1], max(family.points for family in families)

    def fitted(family: Family) -> tuple[Array, ...]:
        fit, blocks = _fit_family(record, family)
        taps = jnp.pad(fit.taps, ((0, 0), (0, 2 - family.parts), (points - family.points, 0)))
        return taps, jnp.pad(fit.values, ((0, 0), (0, 0), (0, size - fit.values.shape[2]))), blocks

    taps, means, blocks = map(jnp.concatenate, zip(*map(fitted, families), strict=True))
    strides, structures = zip(*rows_of(families), strict=True)
    samples = jax.vmap(_samples_of)(means, np.array(strides))
    swing = jax.vmap(_swing, (None, 0, 0, 0))(data, taps, means, np.array(strides))
    return Table(taps, *_scores(data, samples, swing, structures, blocks, eps))


def _fit_family(record: Blocks, family: Family) -> tuple[Fit, Array]:
    """For each row, its fit and the count of blocks that it had."""
    record = record if family.parts == 2 else record._replace(u=None)
    lengths = [math.ceil(record.values.shape[1] / stride) for stride in family.strides]
    views = [record.at_stride(stride, length=max(lengths)).sequences() for stride in family.strides]
    points, unknowns = family.points, max(structure.unknowns for structure in family.structures)
    directions = np.stack([row.directions(points, unknowns, family.parts) for row in family.structures])
    binomials = np.stack([_binomials(row, points, family.parts) for row in family.structures])
    orders = np.array([row.order for row in family.structures])

    def at_stride(view: Sequences, length: Array) -> tuple[Fit, Array]:
        starts = binomials @ jnp.vander(family.start * _correlation(view)[None], points)[0]
        fits = jax.vmap(lambda *own: nearest(view, Search(*own, length), _STEPS))(starts, directions, orders)
        return fits, jnp.full(len(orders), jnp.sum(view.weight > 0))

    results = jax.vmap(at_stride)(jax.tree.map(lambda *each: jnp.stack(each), *views), np.array(lengths))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)


def _binomials(structure: Structure, points: int, parts: int) -> np.ndarray:
    """Takes the falling powers of r to the constant taps whose free roots all lie at r."""
    stencils = structure.stencils(points)
    terms = -np.poly(np.ones(len(stencils) - 1))[::-1] if len(stencils) > 1 else -1
    return np.pad((terms * stencils.T)[None], ((0, parts - 1), (0, 0), (points - len(stencils), 0)))


def _correlation(data: Sequences) -> Array:
    x = (data.weight > 0) * (data.values - data.mean())
    power = jnp.sum(squared(x))
    return jnp.sum(x[:, :-1].conj() * x[:, 1:]) / (power + (power == 0))


def _samples_of(means: Array, stride: Array) -> Array:
    """The smooth sequences that have these block means, as many as cover them, followed by zeros.

    A sample is a step of their running sum, which is known at the edges of the blocks.
    """
    size = means.shape[1]
    length = (size - 1) // stride + 1
    sums = jnp.pad(jnp.cumsum(means, axis=1), ((0, 0), (1, 0)))
    edges = length - np.arange(size, -1, -1.0) / stride
    index, weights = lagrange(edges, size + 1, length + 1)
    return stride * jnp.diff(jnp.sum(sums[:, index] * weights, axis=2))


def _swing(data: Sequences, taps: Array, means: Array, stride: Array) -> Array:
    """The furthest from the data's mean that a solution goes in as long again, with u continued straight."""
    size, order = means.shape[1], taps.shape[1] - 1
    length = (size - 1) // stride + 1
    u = jnp.zeros((1, 2)) if data.u is None else data.u

    def step(recent: Array, lead: Array) -> tuple[Array, Array]:
        ahead = u[:, -1:] + (u[:, -1:] - u[:, -2:-1]) * (stride * (lead - 0.5) + 0.5)
        own = taps[0] + ahead * taps[1]
        new = -jnp.sum(own[:, :-1] * recent, axis=1, keepdims=True) / own[:, -1:]
        return jnp.concatenate([recent[:, 1:], new], axis=1), new

    recent = jax.lax.dynamic_slice_in_dim(jnp.pad(means, ((0, 0), (order, 0))), length, order, 1)
    leads = np.arange(1, size + 1)
    swings = jnp.fmin(jnp.abs(sweep(step, recent, leads)[1] - data.mean()), np.finfo(float).max)
    return jnp.max(swings, where=leads[:, None, None] <= length, initial=0)


def _scores(
    data: Sequences,
    samples: Array,
    swing: Array,
    structures: tuple[Structure, ...],
    blocks: Array,
    eps: float,
) -> tuple[Array, Array, Array]:
    """By Schwarz's criterion, -2 log evidence = N log variance + unknowns log N.

    N / (N - unknowns) corrects it for short records. Where even the best residual is correlated, fewer than N
    of the samples are independent.
    """
    count = jnp.sum(data.weight > 0, dtype=float)
    power = jnp.sum(data.weight * squared(data.values)) / count
    # That of the samples, and that of the fit, whose ridge is eps^(3/4).
    rounding = ((4 * eps) ** 2 + epsilon(power) ** 1.5) * (power + (power == 0))
    residuals = jnp.sqrt(data.weight) * (data.values - samples)
    misfit = jnp.sum(squared(residuals), axis=(1, 2))

    orders, coefficients = np.array([(row.order, row.unknowns) for row in structures]).T
    amplitudes = orders * len(data.values)
    inflation = count / (count - coefficients - amplitudes)
    variance = jnp.where(coefficients + amplitudes < blocks, inflation * misfit / count + rounding, jnp.nan)

    best = jnp.nanargmin(variance)
    covariance = jnp.sum(residuals[..., :-1].conj() * residuals[..., 1:], axis=(1, 2)).real / count
    correlation = (covariance / variance)[best]
    independent = jnp.clip(count * (1 - correlation) / (1 + correlation), _LEAST_SAMPLES, count)
    complexity = inflation * coefficients * jnp.log(count) + amplitudes * jnp.log(count / len(data.values))

    spread = jnp.max(jnp.abs(data.values - data.mean()), where=data.weight > 0, initial=0)
    growth = jnp.maximum(jnp.log(swing) - jnp.log(_PLAUSIBLE_GROWTH * (spread + jnp.sqrt(rounding))), 0)
    evidence = -(independent * jnp.log(variance) + complexity) / 2 - _GROWTH_EXPONENT * jnp.log1p(growth)
    return evidence, -(orders + coefficients) * jnp.log(count) / 2, data.explained(misfit)
