"""The estimator on a batch, from a given model."""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._core.axes import to_last
from ..._core.batching import Layout
from ..._core.compiling import compiled
from ..._core.floats import squared
from ..._core.precision import Precise, in_double, split
from ..._core.status import Status, first_failure, flag, nan_unless
from ..._core.tracing import frozen
from ..model import Model1D, dtype_with, is_varying
from ..recurrence import as_taps
from .blocks import Blocks, Sequences
from .estimator import Fit, Search, Steps, Structure, as_coefficients, footprint, nearest
from .records import Placing, Record, map_records, parts_of

# A trend shows in the means of so many pieces of a record. Those of white noise have this many times their
# expected power once in 20,000 records.
_PIECES, _CHANCE = 16, 3.0


class Refinement(NamedTuple):
    phases: int  # the blocks to a stride
    steps: Steps
    level: bool = False
    pooled: bool = False
    added: int = 0  # further roots, which start at 1


@compiled("how", "layout")
def refined(
    y: Array, weights: Array | None, model: Model1D, how: Refinement, layout: Layout
) -> tuple[Precise, Precise | None, Array, Array]:
    """p, q, a status, and the sum of `_scores` over the batch."""
    y = to_last(y, layout.axes).astype(dtype_with(y, model))
    stride = model.stride
    structure = Structure(model.order + how.added, how.level, is_varying(model))
    points = structure.order + 1

    def solve(record: Record, p: Array, q: Array | None = None) -> tuple[Precise, Array]:
        data = Blocks.of(*record).at_stride(stride, how.phases).sequences()
        start = jnp.stack([as_taps(p)] if q is None else [as_taps(p), q.at[-1].multiply(-1)])
        # Each added root multiplies the taps by z - 1.
        start = (-1) ** how.added * jnp.diff(jnp.pad(start, ((0, 0), (how.added, how.added))), how.added)
        directions = structure.directions(points, structure.unknowns, len(start))
        search = Search(start.astype(record.y.dtype), directions, structure.order, data.values.shape[1])
        fit = nearest(data, search, how.steps)
        return split(as_coefficients(fit.taps), y.dtype), _scores(*frozen((data, fit)))

    def one(record: Record, status: Array, model: Model1D) -> tuple[Precise, Array, Array]:
        given = list(model._coefficients.values())
        is_finite = jnp.all(jnp.isfinite(jnp.concatenate([part.high for part in given])))
        harmless = [part.map(lambda array: jnp.where(is_finite, array, 0)) for part in given]
        coefficients, scores = in_double(solve, y.dtype, record, *harmless)
        status = first_failure(status, flag(~is_finite, Status.BAD_MODEL))
        unless_failed = partial(nan_unless, status == 0)
        return coefficients.map(unless_failed), unless_failed(scores), status

    blocks = how.phases * math.ceil(y.shape[-1] / stride)
    numbers = footprint(blocks, points * (1 + structure.varies))
    placing = Placing(model.variation, model.start, model.step)
    coefficients, scores, status = map_records(one, y, weights, placing, layout, numbers, how.pooled, model)
    return *parts_of(coefficients, structure), status, jnp.nansum(scores, tuple(range(status.ndim)))


def _scores(data: Sequences, fit: Fit) -> Array:
    """The variance that the fit explains, and that of any trend that it leaves over."""
    left = jnp.sqrt(data.weight) * (data.values - fit.values)
    pieces = min(_PIECES, left.shape[1])
    width = left.shape[1] // pieces
    sums = jnp.sum(left[:, : pieces * width].reshape(-1, width), axis=1)
    chance = _CHANCE * len(sums) * fit.distance**2 / left.size
    missed = jnp.maximum(jnp.sum(squared(sums)) / width - chance, 0) / jnp.sum(data.weight)
    return jnp.stack([data.explained(fit.distance**2), missed])
