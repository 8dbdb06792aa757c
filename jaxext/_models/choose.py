"""Choosing the order, stride and variation of a 1-D model: which table is fitted, and which row is taken."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import to_last
from .._core.batching import Layout
from .._core.compiling import compiled
from .._core.floats import epsilon, squared
from .._core.inputs import working_dtype
from .._core.precision import Precise, in_double, split
from .._core.status import Status, first_failure, flag, nan_unless
from .bandwidth import widest_stride
from .blocks import Blocks
from .candidates import Family, Table, fit_table, rows_of
from .model import Model1D, is_unresolved
from .nearest import Steps, Structure, as_coefficients
from .records import Placing, Record, map_records, parts_of
from .refine import Refinement, refined
from .variations import Linear

# The table reads at most so many blocks of so many sequences. Its best row is then fitted to all of them.
_MOST_BLOCKS, _MOST_SEQUENCES = 1024, 64
# Enough for ten cycles, and few enough that the roots of a slow function lie well apart.
_COARSE_BLOCKS = 42
# One stride serves tones from a half to two radians a block well, so the finer ones are this far apart.
_STRIDE_RATIO = 4
# A coordinate that is rounded by more than this share of a step would put noise into varying coefficients.
_COARSEST_ROUNDING = 0.01

_CONSTANT = Structure(1, level=True)
_FINE = (_CONSTANT, *map(Structure, range(1, 9)))
_COARSE = (*map(Structure, range(1, 7)), *(Structure(order, level=True) for order in range(2, 7)))
_VARYING = tuple(row._replace(varies=True) for row in _COARSE if row.order <= 4)
# See `Family.start`. Fine blocks may hold a fast tone on a trend, which roots near 1 would filter out.
_FINE_START, _COARSE_START = 0.3, 0.8


class _Plan(NamedTuple):
    """The record is cut as in `Blocks.at_stride`, and the families' strides count from there."""

    stride: int
    phases: int
    families: tuple[Family, ...]
    pooled: bool


class _Choice(NamedTuple):
    model: Model1D
    status: Array
    explained: Array


def choose_line(
    y: Array, weights: Array | None, stride: int | None, placing: Placing, layout: Layout, pooled: bool
) -> tuple[Model1D, Array]:
    """A model and a status for each signal, or for all. A stride or a variation that is given is kept."""
    size = y.shape[layout.axes[0]]
    least = (stride or 1) + (1 if placing.variation is None else 4)
    if size < least:
        raise ValueError(f"Too few samples: choosing a model needs at least {least}, but y has {size}.")
    strides = [stride or math.ceil(size / _MOST_BLOCKS)]
    if stride is None and strides[0] > 1:
        finest = int(jax.device_get(_widest_stride(y, weights, layout)))
        strides += [finest] * (finest < strides[0])
    choices = [_choose(y, weights, base, stride is None, placing, layout, pooled) for base in strides]
    return max(choices, key=lambda choice: jax.device_get(choice.explained))[:2]


def _choose(
    y: Array, weights: Array | None, base: int, is_free: bool, placing: Placing, layout: Layout, pooled: bool
) -> _Choice:
    """At the stride `base`, or if that `is_free`, among its multiples."""
    size = y.shape[layout.axes[0]]
    length = math.ceil(size / base)
    phases = 1 if is_free else max(1, min(base, _MOST_SEQUENCES, _MOST_BLOCKS // length))
    coarse = max(1, round(min(length, _MOST_BLOCKS) / _COARSE_BLOCKS)) if is_free else 1
    fine = (1, *(stride for stride in (_STRIDE_RATIO, _STRIDE_RATIO**2) if 2 * stride <= coarse))
    structures = (_FINE, _COARSE) if placing.variation is None else (_VARYING, _VARYING)
    is_rough = is_unresolved(placing.start, placing.step, working_dtype(y), _COARSEST_ROUNDING)
    # A variation that suits one part of a record says little of the rest.
    if placing.variation is None and length <= _MOST_BLOCKS and not is_rough:
        structures = _FINE, _COARSE + _VARYING
        placing = dataclasses.replace(placing, variation=Linear())
    families = Family(fine, structures[0], _FINE_START), Family((coarse,), structures[1], _COARSE_START)

    table, status = _search(y, weights, placing, _Plan(base, phases, families, pooled), layout)
    best = int(jax.device_get(table.evidence).argmax())
    stride, (order, level, varies) = rows_of(families)[best]
    p, q, status = _take(table.taps, status, best, order, varies)
    variation = placing.variation if varies else None
    # A constant obeys its model at any stride.
    stride = 1 if is_free and order == 1 and level else base * stride

    def model(p: Precise, q: Precise | None) -> Model1D:
        return Model1D(p, stride, q=q, variation=variation, start=placing.start, step=placing.step)

    explained = jax.device_get(table.explained)[best]
    is_partial = length > _MOST_BLOCKS or (pooled and phases * y.size > _MOST_SEQUENCES * size)
    if is_partial and order > level:
        how = Refinement(phases, Steps(steiglitz_mcbride=2, gauss_newton=2), level, pooled)
        p, q, _, explained = refined(y, weights, model(p, q), how, layout)
    return _Choice(model(p, q), status, explained)


@compiled("layout")
def _widest_stride(y: Array, weights: Array | None, layout: Layout) -> Array:
    """That serves every signal."""
    y = to_last(y, layout.axes).astype(working_dtype(y))

    def one(record: Record, _: Array) -> Array:
        return widest_stride(Blocks.of(*record).sequences())

    strides = map_records(one, y, weights, Placing(None, 0.0, 1.0), layout, 0, False)
    return jnp.min(strides, initial=y.shape[-1])


@compiled("plan", "layout")
def _search(
    y: Array, weights: Array | None, placing: Placing, plan: _Plan, layout: Layout
) -> tuple[Table, Array]:
    """Each signal's coefficients and status, and the batch's scores. Its evidence includes the prior."""
    y = to_last(y, layout.axes).astype(working_dtype(y))

    def fitted(record: Record) -> Table:
        blocks = _loudest(Blocks.of(*record).at_stride(plan.stride, plan.phases))
        table = fit_table(blocks, plan.families, epsilon(y))
        is_open = jnp.isnan(table.evidence)
        coefficients = nan_unless(~is_open[:, None, None], as_coefficients(table.taps))
        # Counted from the best row's, the evidence keeps its digits in single precision.
        evidence = table.evidence - jnp.nanmax(table.evidence)
        evidence = jnp.where(is_open, jnp.nanmin(evidence), evidence)
        return table._replace(taps=split(coefficients, y.dtype), evidence=evidence)

    def one(record: Record, status: Array) -> tuple[Table, Array]:
        table = in_double(fitted, y.dtype, record)
        return jax.tree.map(lambda array: nan_unless(status == 0, array), table), status

    length = min(math.ceil(y.shape[-1] / plan.stride), _MOST_BLOCKS)
    numbers = sum(family.footprint(plan.phases * length) for family in plan.families)
    tables, status = map_records(one, y, weights, placing, layout, numbers, plan.pooled)
    batch = tuple(range(status.ndim))
    evidence = jnp.nansum(tables.evidence, batch) + jnp.nanmean(tables.prior, batch)
    return Table(tables.taps, evidence, None, jnp.nansum(tables.explained, batch)), status


def _loudest(blocks: Blocks) -> Blocks:
    """As much of the record as the table reads."""
    sequences, length = blocks.values.shape
    if length <= _MOST_BLOCKS and sequences <= _MOST_SEQUENCES:
        return blocks
    data = blocks.sequences()
    power = data.weight * squared(data.values - data.mean())
    if length > _MOST_BLOCKS:
        sums = jnp.pad(jnp.cumsum(jnp.sum(power, axis=0)), (1, 0))
        first = jnp.argmax(sums[_MOST_BLOCKS:] - sums[:-_MOST_BLOCKS])
        blocks = jax.tree.map(lambda array: lax.dynamic_slice_in_dim(array, first, _MOST_BLOCKS, 1), blocks)
    if sequences > _MOST_SEQUENCES:
        kept = lax.top_k(jnp.sum(power, axis=1), _MOST_SEQUENCES)[1]
        blocks = jax.tree.map(lambda array: array[kept], blocks)
    return blocks


@compiled("row", "order", "varies")
def _take(
    coefficients: Precise, status: Array, row: int, order: int, varies: bool
) -> tuple[Precise, Precise | None, Array]:
    p, q = parts_of(coefficients.map(lambda part: part[..., row, :, :]), order, varies)
    return p, q, first_failure(status, flag(jnp.isnan(p.high[..., 0]), Status.TOO_FEW_STENCILS))
