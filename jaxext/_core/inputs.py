"""From what a user passes to arrays, settings and counts."""

import numbers
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .tracing import is_traced

Shape = tuple[int, ...]
Scalar = float | Array


def as_samples(value: Any, name: str) -> Array | np.ndarray:
    """As a float or complex array, with masked entries as NaN. What is on the host stays there, unrounded."""
    if isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value))):
        value = jnp.asarray(value)
    if callable(getattr(value, "__jax_array__", None)):
        value = value.__jax_array__()
    if not isinstance(value, Array):
        return as_host_array(value, name)
    return value if jnp.issubdtype(value.dtype, jnp.inexact) else value.astype(float)


def in_default_dtype(array: np.ndarray) -> np.ndarray:
    return array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)


def as_inexact(value: Any, name: str) -> Array:
    """As `as_samples`, on a device."""
    array = as_samples(value, name)
    return array if isinstance(array, Array) else jax.device_put(in_default_dtype(array))


def as_stored(value: Any, name: str) -> Array:
    """As `as_inexact`, for an array that outlives the call. JAX may share a NumPy array's memory."""
    array = as_samples(value, name)
    return array if isinstance(array, Array) else jax.device_put(array.copy())


def as_host_array(value: Any, name: str) -> np.ndarray:
    try:
        array = (
            np.ma.asarray(value) if isinstance(value, list | tuple | np.ma.MaskedArray) else np.asarray(value)
        )
        if value is None or array.dtype.kind in "USMm":
            raise TypeError(f"got {type(value).__name__} of dtype {array.dtype}")
        if array.dtype == object and hasattr(value, "isna"):  # pandas' nullable columns hold pd.NA
            array = np.where(np.asarray(value.isna()), np.nan, array)
        if not jnp.issubdtype(array.dtype, jnp.inexact):
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be a rectangular array of numbers, with NaN for gaps: {error}"
        ) from error
    return np.ma.filled(array, np.nan).astype(array.dtype.newbyteorder("="), copy=False)


def as_scalar(value: Any, name: str) -> Scalar:
    """A real setting, or a batch of them. A Python number stays one, and so takes the data's dtype."""
    if isinstance(value, numbers.Real):
        return float(value)
    array = as_stored(value, name)
    if jnp.iscomplexobj(array):
        raise TypeError(f"{name} must be real, got dtype {array.dtype}. Pass its real part.")
    return array


def as_count(value: Any, name: str, least: int = 1) -> int:
    """An integer that fixes a shape."""
    if is_traced(value):
        raise TypeError(f"{name} fixes a shape, so it cannot be traced. Pass it as a static argument of jit.")
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}.") from None
    if count < least:
        raise ValueError(f"{name} must be at least {least}, got {count}.")
    return count


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, and static under jit; got {value!r}.")
    return bool(value)


def as_diff_order(value: Any, ndim: int) -> int:
    diff_order = as_count(value, "diff_order")
    if ndim == 2 and diff_order != 2:
        raise ValueError(f"In 2-D the roughness is the bending Q, so diff_order must be 2; got {diff_order}.")
    return diff_order


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def as_counts(value: Any, name: str) -> Shape:
    """One positive integer for a signal, or two for a field."""
    counts = tuple(as_count(item, name) for item in (value if is_sequence(value) else [value]))
    if len(counts) not in (1, 2):
        raise ValueError(f"{name} must be an integer (1-D) or a pair (2-D), got {value!r}.")
    return counts


def working_dtype(y: Array | np.ndarray, *coefficients: Array | None) -> np.dtype:
    """The precision of `y`, at least single; complex if anything is."""
    is_complex = any(jnp.iscomplexobj(array) for array in (y, *coefficients) if array is not None)
    if jnp.finfo(y.dtype).bits > 32:
        return np.dtype(np.complex128 if is_complex else np.float64)
    return np.dtype(np.complex64 if is_complex else np.float32)
