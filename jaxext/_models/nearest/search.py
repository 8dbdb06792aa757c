"""The one program that fits a table of candidates to each signal of a batch, and adds up their evidence."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import to_last
from ..._core.batching import Layout
from ..._core.compiling import compiled
from ..._core.floats import epsilon, squared
from ..._core.inputs import working_dtype
from ..._core.precision import Precise, in_double, split
from ..._core.status import Status, first_failure, flag, nan_unless
from .blocks import Blocks
from .candidates import Family, fit_table, with_plainer_rows
from .estimator import Structure, as_coefficients
from .evidence import Scores
from .records import Placing, Record, map_records, parts_of

# The table reads at most so many blocks of so many sequences, which takes tens of milliseconds for each.
MOST_BLOCKS, MOST_SEQUENCES = 1024, 64


class Plan(NamedTuple):
    """The record is cut as in `Blocks.at_stride`, and the families' strides count from there."""

    stride: int
    phases: int
    families: tuple[Family, ...]
    pooled: bool


class Found(NamedTuple):
    coefficients: Precise  # (..., rows, 2, points): see `as_coefficients`
    status: Array  # (...,)
    posterior: Array  # (rows,): its logarithm, for the whole batch
    explained: Array  # (rows,): summed over the batch


@compiled("plan", "layout")
def search(y: Array, weights: Array | None, placing: Placing, plan: Plan, layout: Layout) -> Found:
    y = to_last(y, layout.axes).astype(working_dtype(y))

    def fitted(record: Record) -> tuple[Precise, Scores]:
        blocks = _loudest(Blocks.of(*record).at_stride(plan.stride, plan.phases))
        fits, scores = fit_table(blocks, plan.families, epsilon(y))
        taps, scores = with_plainer_rows(fits.taps, scores, plan.families)
        is_fitted = jnp.isfinite(scores.evidence)
        coefficients = nan_unless(is_fitted[:, None, None], as_coefficients(taps))
        # One sparse signal must not rule a row out for its batch.
        worst = jnp.min(scores.evidence, where=is_fitted, initial=jnp.inf)
        # Counted from the best row's, the evidence keeps its digits in single precision.
        evidence = jnp.maximum(scores.evidence, worst) - jnp.max(scores.evidence)
        evidence = nan_unless(jnp.any(is_fitted), evidence)
        return split(coefficients, y.dtype), scores._replace(evidence=evidence)

    def one(record: Record, status: Array) -> tuple[tuple[Precise, Scores], Array]:
        return jax.tree.map(partial(nan_unless, status == 0), in_double(fitted, y.dtype, record)), status

    length = min(math.ceil(y.shape[-1] / plan.stride), MOST_BLOCKS)
    numbers = sum(family.footprint(plan.phases * length) for family in plan.families)
    if plan.pooled:
        numbers = numbers * MOST_SEQUENCES // max(plan.phases * math.prod(y.shape[:-1]), MOST_SEQUENCES)
    (coefficients, scores), status = map_records(one, y, weights, placing, layout, numbers, plan.pooled)
    batch = tuple(range(status.ndim))
    posterior = jnp.nansum(scores.evidence, batch) + jnp.nanmean(scores.prior, batch)
    return Found(coefficients, status, posterior, jnp.nansum(scores.explained, batch))


def _loudest(blocks: Blocks) -> Blocks:
    """As much of the record as the table reads."""
    sequences, length = blocks.values.shape
    if length <= MOST_BLOCKS and sequences <= MOST_SEQUENCES:
        return blocks
    data = blocks.sequences()
    power = data.weight * squared(data.values - data.mean())
    size = min(length, MOST_BLOCKS)
    sums = jnp.pad(jnp.cumsum(jnp.sum(power, axis=0)), (1, 0))
    first = jnp.argmax(sums[size:] - sums[:-size])
    kept = lax.top_k(jnp.sum(power, axis=1), min(sequences, MOST_SEQUENCES))[1]
    return jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, first, size, 1)[kept], blocks)


@compiled("structure")
def take_row(found: Found, row: int, structure: Structure) -> tuple[Precise, Precise | None, Array]:
    """p, q and a status for each signal."""
    p, q = parts_of(found.coefficients.map(lambda part: part[..., row, :, :]), structure)
    return p, q, first_failure(found.status, flag(jnp.isnan(p.high[..., 0]), Status.TOO_FEW_STENCILS))
