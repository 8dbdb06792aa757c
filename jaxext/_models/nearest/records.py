"""From a batch of signals to the records that `nearest` fits, and from its taps to a model's coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..._core.batching import Layout, map_signals
from ..._core.inputs import Scalar
from ..._core.limits import check_memory
from ..._core.precision import Precise, footprint_in_double
from ..._core.status import first_failure, screen
from ..._core.tracing import pytree
from ..model import coordinates
from ..variations import Variation, sample_variation
from .estimator import Structure

# Of the samples, while they are screened, bridged and averaged.
_COPIES = 12


@pytree(variation=0, start=0, step=0)
@dataclass(frozen=True)
class Placing:
    variation: Variation | None
    start: Scalar
    step: Scalar


class Record(NamedTuple):
    """The signals that share one model, at unit size."""

    y: Array  # (..., n), zero where missing
    weight: Array
    u: Array | None  # (n,)


def map_records(
    function: Callable[..., Any],
    y: Array,
    weights: Array | None,
    placing: Placing,
    layout: Layout,
    numbers: int,
    pooled: bool,
    *others: Any,
) -> Any:
    """`function(record, status, *others)` for each signal of y (..., n), or once for all if they are pooled.

    It works with so many `numbers`, for each signal.
    """

    def one(y: Array, weights: Array | None, placing: Placing, *others: Any) -> Any:
        samples = screen(y, weights)
        u, status = None, samples.status
        if placing.variation is not None:
            # No equation ends on the first sample, so u may be singular there.
            x = coordinates(placing.start, placing.step, 0, y.shape[-1], y.dtype)
            u, pole = sample_variation(placing.variation, x, 1)
            u, status = jnp.pad(u, (1, 0), "edge"), first_failure(status, pole)
        return function(Record(samples.values, samples.weight, u), status, *others)

    numbers += _COPIES * y.shape[-1]
    if pooled:
        numbers *= math.prod(y.shape[:-1])
        layout = layout._replace(axes=tuple(range(-y.ndim, 0)), spec=())
    remedy = (
        "Pool fewer signals, or give an order." if pooled else "Lower the order, or use a part of the record."
    )
    footprint = footprint_in_double(check_memory(numbers, remedy), y.dtype)
    return map_signals(one, [y, weights, placing, *others], layout, footprint)


def parts_of(coefficients: Precise, structure: Structure) -> tuple[Precise, Precise | None]:
    """p and q, from the result of `as_coefficients`."""
    own = coefficients.map(lambda part: part[..., -1 - structure.order :])
    q = own.map(lambda part: part[..., 1, :]) if structure.varies else None
    return own.map(lambda part: part[..., 0, :-1]), q
