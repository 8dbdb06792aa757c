"""A table of recurrences, each fitted to one record and scored by its evidence.

A row is a stride and a structure. It is fitted to the means of blocks as wide as its stride. Its solution is
then drawn back through the samples, so that rows of all strides answer for the same data.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import squared
from .blocks import Blocks, Sequences
from .estimator import Fit, Search, Steps, Structure, footprint, nearest
from .evidence import Fitted, Scores, score

# Four tones in heavy noise need this many, and more gain little.
_STEPS = Steps(steiglitz_mcbride=3, gauss_newton=2)
# The search starts with all roots at this share of the correlation from one block to the next. That filters
# the noise out of a slow record, where roots nearer to 1 would filter out a fast tone on a trend as well.
_FIRST_ROOTS = 0.7
# Before its data are seen, that a signal needs less than the rest of its batch.
_PLAINER_ODDS = 0.01


class Family(NamedTuple):
    """Rows that are fitted side by side: each structure at each stride."""

    strides: tuple[int, ...]
    structures: tuple[Structure, ...]

    @property
    def points(self) -> int:
        return max(structure.order for structure in self.structures) + 1

    @property
    def parts(self) -> int:
        return 1 + any(structure.varies for structure in self.structures)

    def footprint(self, blocks: int) -> int:
        each = footprint(math.ceil(blocks / min(self.strides)), self.parts * self.points) + 16 * blocks
        return len(self.strides) * len(self.structures) * each


def rows_of(families: tuple[Family, ...]) -> list[tuple[int, Structure]]:
    return [row for family in families for row in itertools.product(family.strides, family.structures)]


def fit_table(record: Blocks, families: tuple[Family, ...], eps: float) -> tuple[Fitted, Scores]:
    """Of each row, for a record in double precision whose samples were rounded to `eps`."""
    size, points = record.values.shape[1], max(family.points for family in families)

    def fitted(family: Family) -> tuple[Array, ...]:
        fit, blocks = _fit_family(record, family)
        taps = jnp.pad(fit.taps, ((0, 0), (0, 2 - family.parts), (points - family.points, 0)))
        return taps, jnp.pad(fit.values, ((0, 0), (0, 0), (0, size - fit.values.shape[2]))), blocks

    found = map(jnp.concatenate, zip(*map(fitted, families), strict=True))
    settings = np.array([(stride, row.order, row.unknowns) for stride, row in rows_of(families)])
    fits = Fitted(*found, *settings.T)
    return fits, score(record.sequences(), fits, eps)


def with_plainer_rows(taps: Array, scores: Scores, families: tuple[Family, ...]) -> tuple[Array, Scores]:
    """Let each row hold a plainer model of its stride, where that is far more likely.

    A batch shares one row. A signal that needs less would spend the spare roots on its noise, and they might
    grow. Here k spare roots are those of z^k + 1, which neither grow nor decay.
    """
    rows = np.array([(stride, *structure) for stride, structure in rows_of(families)])
    stride, order, level, varies = rows.T[..., None]
    spare = order - order.T
    shares_stride = (stride == stride.T) | ((order.T == 1) & level.T)  # a constant has any
    holds = shares_stride & (level <= level.T) & np.where(varies.T, varies & (spare == 0), spare >= 0)
    evidence = scores.evidence + np.where(holds, np.log(_PLAINER_ODDS) * (1 - np.eye(len(holds))), -np.inf)
    held = jnp.argmax(evidence, axis=1)
    points = taps.shape[-1]
    factors = np.stack([np.eye(points) + (k > 0) * np.eye(points, k=-k) for k in range(points)])
    taps = taps[held] @ jnp.asarray(factors)[order[:, 0] - jnp.asarray(order[:, 0])[held]]
    return taps, Scores(jnp.max(evidence, axis=1), scores.prior, scores.explained[held])


def _fit_family(record: Blocks, family: Family) -> tuple[Fit, Array]:
    """For each row, its fit and the count of blocks that it had."""
    record = record if family.parts == 2 else record._replace(u=None)
    lengths = [math.ceil(record.values.shape[1] / stride) for stride in family.strides]
    views = [record.at_stride(stride, length=max(lengths)).sequences() for stride in family.strides]
    points, unknowns = family.points, max(row.unknowns for row in family.structures)
    directions = np.stack([row.directions(points, unknowns, family.parts) for row in family.structures])
    binomials = np.stack([_binomials(row, points, family.parts) for row in family.structures])
    orders = np.array([row.order for row in family.structures])

    def at_stride(view: Sequences, length: Array) -> tuple[Fit, Array]:
        starts = binomials @ jnp.vander(_FIRST_ROOTS * _correlation(view)[None], points)[0]
        searches = Search(starts, directions, jnp.asarray(orders), jnp.full(len(orders), length))
        fits = jax.vmap(partial(nearest, view, steps=_STEPS))(searches)
        return fits, jnp.full(len(orders), jnp.sum(view.weight > 0))

    results = jax.vmap(at_stride)(jax.tree.map(lambda *each: jnp.stack(each), *views), jnp.array(lengths))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), results)


def _binomials(structure: Structure, points: int, parts: int) -> np.ndarray:
    """Takes the falling powers of r to the constant taps whose free roots all lie at r."""
    stencils = structure.stencils(points)
    terms = -np.atleast_1d(np.poly(np.ones(len(stencils) - 1)))[::-1]
    return np.pad((terms * stencils.T)[None], ((0, parts - 1), (0, 0), (points - len(stencils), 0)))


def _correlation(data: Sequences) -> Array:
    x = jnp.sqrt(data.weight) * (data.values - data.mean())
    power = jnp.sum(squared(x))
    return jnp.sum(x[:, :-1].conj() * x[:, 1:]) / (power + (power == 0))
