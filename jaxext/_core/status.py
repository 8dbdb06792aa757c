"""Numerical failure as data: the status codes, what they mean, and the screening of samples."""

import enum
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .floats import magnitude
from .tracing import is_traced


class Status(enum.IntEnum):
    """The values of `Extension.status`. The numbers are released: add, never renumber."""

    OK = 0
    NO_DATA = 1
    INFINITE_SAMPLE = 2
    BAD_WEIGHT = 3
    BAD_SETTING = 4
    BAD_MODEL = 5
    POLE = 6
    NOT_CONVERGED = 7
    OVERFLOW = 8
    UNSUPPORTED_GROWTH = 9
    TOO_FEW_STENCILS = 10
    NO_FINITE_LOSS = 11
    TOO_FEW_SAMPLES = 12
    UNSETTLED = 13


_CAUSES = {
    Status.NO_DATA: "no sample is observed: all are NaN or have zero weight. Drop the signal.",
    Status.INFINITE_SAMPLE: "a sample is infinite. Set it to NaN to mark it as missing.",
    Status.BAD_WEIGHT: "a weight is negative or not finite. Use zero for a missing sample.",
    Status.BAD_SETTING: "a setting is out of range. mu and model_weight must be positive and finite, "
    "and ridge must not be negative.",
    Status.BAD_MODEL: "the model's coefficients are not finite, as after a failed fit. Fit it again.",
    Status.POLE: "the variation u(x) has a pole or is not finite inside the domain. "
    "Move the pole (alpha) outside the padded range of x.",
    Status.NOT_CONVERGED: "the solver did not converge. Raise max_iterations or tolerance.",
    Status.OVERFLOW: "growth over the padding overflows the range or the precision of the dtype. "
    "Extend less far, or use float64.",
    Status.UNSUPPORTED_GROWTH: "the extension is dominated by growth that the data do not support. "
    "Lower the order, extend less far, or use jaxext.pad.",
    Status.TOO_FEW_STENCILS: "the gaps leave fewer complete stencils than the model has coefficients. "
    "Lower the order, change the stride, or fill the gaps first with jaxext.pad(y, 0).",
    Status.NO_FINITE_LOSS: "the loss was never finite. Call extend on the same input to see why.",
    Status.TOO_FEW_SAMPLES: "too few samples are observed to judge a mode by. Give a longer record.",
    Status.UNSETTLED: "the samples obey the model to within their rounding, yet the result misses them: "
    "their precision cannot settle its close roots. Raise the stride or the order, or use float64 samples. "
    "If the data grow fast, raise mu. If the model was made again from `p` alone, store its arrays().",
}


def flag(failed: Array | bool, status: Status) -> Array:
    return jnp.where(failed, np.int32(status), np.int32(Status.OK))


def first_failure(*statuses: Array) -> Array:
    """The first status that is not OK: later failures are its consequences."""
    return jnp.select([status != 0 for status in statuses], statuses, np.int32(Status.OK))


def is_ok(status: Array) -> Array:
    """Unlike a comparison with 0, this sends nothing from the host."""
    return jnp.logical_not(status)


def nan_unless(ok: Array, values: Array) -> Array:
    return jnp.where(ok, values, jnp.nan)


def describe(status: Array | np.ndarray, name: Callable[[list[int]], str] = str) -> str:
    """One line for each kind of failure in a batch, or an empty string. `name` words a signal's position."""
    codes = jax.device_get(status)
    lines = []
    for code in np.unique(codes[codes != 0]):
        where = np.argwhere(codes == code)
        subject = f"{len(where)} of {codes.size} signals failed, the first at {name(where[0].tolist())}"
        lines.append(f"{subject if codes.ndim else 'Failed'}: {_CAUSES[Status(code)]}")
    return "\n".join(lines)


def is_readable(array: Array | float) -> bool:
    """Under a trace, or on another process's devices, the numbers are not known."""
    return not is_traced(array) and getattr(array, "is_fully_addressable", True)


def has_failed(status: Array) -> bool:
    return is_readable(status) and bool(jax.device_get(status).any())


def warn(function: str, message: str, depth: int = 0) -> None:
    """At the user's line, from `depth` calls below the public function."""
    warnings.warn(f"jaxext.{function}: {message}", RuntimeWarning, stacklevel=3 + depth)


class Samples(NamedTuple):
    """One signal, made safe to compute with."""

    values: Array  # divided by `scale`; zero where missing
    weight: Array  # zero where missing
    scale: Array
    status: Array


def screen(y: Array, weights: Array | None = None) -> Samples:
    """Find what is missing or invalid, and bring the rest to unit size.

    An invalid signal becomes complete zeros, so it cannot slow its neighbours or poison a shared gradient.
    """
    weight = jnp.where(jnp.isnan(y), 0, 1 if weights is None else weights).astype(y.real.dtype)
    seen = weight != 0
    status = first_failure(
        flag(jnp.any((weight < 0) | ~jnp.isfinite(weight)), Status.BAD_WEIGHT),
        flag(jnp.any(seen & jnp.isinf(y)), Status.INFINITE_SAMPLE),
        flag(~jnp.any(seen), Status.NO_DATA),
    )
    values = jnp.where(seen & (status == 0), y, 0)
    scale = magnitude(lax.stop_gradient(values))
    return Samples(values / scale, jnp.where(status == 0, jnp.where(seen, weight, 0), 1), scale, status)
