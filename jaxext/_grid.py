"""Input handling: array-likes, dtypes, axes, pad widths, weights and size limits."""

import numbers
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ._tracing import is_traced

Shape = tuple[int, ...]
Widths = tuple[tuple[int, int], ...]
Axis = int | Sequence[int] | None
PadWidth = int | Sequence[int] | Sequence[Sequence[int]]
Scalar = float | Array

MAX_TERMS = 1024
MAX_NUMBERS = 2**30


def as_inexact(value: Any, name: str) -> Array:
    """Any array-like as a float or complex array, with masked entries as NaN."""
    if isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value))):
        value = jnp.asarray(value)
    if callable(getattr(value, "__jax_array__", None)):
        value = value.__jax_array__()
    if not isinstance(value, Array):
        value = jnp.asarray(as_host_array(value, name))
    return value if jnp.issubdtype(value.dtype, jnp.inexact) else value.astype(float)


def as_host_array(value: Any, name: str) -> np.ndarray:
    try:
        array = (
            np.ma.asarray(value) if isinstance(value, list | tuple | np.ma.MaskedArray) else np.asarray(value)
        )
        if value is None or array.dtype.kind in "USMm":
            raise TypeError(f"got {type(value).__name__} of dtype {array.dtype}")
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
    array = as_inexact(value, name)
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


def as_diff_order(value: Any, ndim: int) -> int:
    diff_order = as_count(value, "diff_order")
    if ndim == 2 and diff_order != 2:
        raise ValueError(f"In 2-D the roughness is the bending Q, so diff_order must be 2; got {diff_order}.")
    return diff_order


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def as_counts(value: Any, name: str) -> Shape:
    """One positive integer for a signal, or two for a field."""
    counts = tuple(as_count(item, name) for item in (value if _is_sequence(value) else [value]))
    if len(counts) not in (1, 2):
        raise ValueError(f"{name} must be an integer (1-D) or a pair (2-D), got {value!r}.")
    return counts


def as_widths(pad_width: Any, ndim: int) -> Widths:
    """`pad_width`, read as `numpy.pad` reads it, as one (before, after) for each extended axis."""

    def counts(value: Any) -> Any:
        return [counts(item) for item in value] if _is_sequence(value) else as_count(value, "pad_width", 0)

    nested = counts(pad_width)
    try:
        pairs = np.broadcast_to(nested, (ndim, 2))
    except ValueError:
        raise ValueError(
            f"pad_width {pad_width!r} does not fit {ndim} extended axes. Give a number, (before, after), "
            "or one such pair for each extended axis; batch axes get none."
        ) from None
    return tuple((int(before), int(after)) for before, after in pairs)


def as_axes(axis: Axis, ndim: int, shape: Shape) -> Shape:
    """The `ndim` extended axes, counted from the end so that a growing batch does not move them."""
    if len(shape) < ndim:
        raise ValueError(f"y needs at least {ndim} axes for a {ndim}-D extension, but has shape {shape}.")
    given: Any = range(-ndim, 0) if axis is None else axis if _is_sequence(axis) else [axis]
    axes = [operator.index(item) for item in given]
    if len(axes) != ndim:
        raise ValueError(f"A {ndim}-D model works along {ndim} axes, but axis={axis!r}. Make the two agree.")
    if not all(-len(shape) <= item < len(shape) for item in axes):
        raise ValueError(f"axis={axis!r} is out of range for y of shape {shape}.")
    from_end = tuple(item % len(shape) - len(shape) for item in axes)
    if len(set(from_end)) < ndim:
        raise ValueError(f"axis={axis!r} names one axis twice. Give two different axes.")
    if any(shape[item] == 0 for item in from_end):
        raise ValueError(f"y of shape {shape} has no samples along axis {from_end}. Give at least one.")
    return from_end


def to_last(array: Array, axes: Shape) -> Array:
    return jnp.moveaxis(array, axes, range(-len(axes), 0))


def from_last(array: Array, axes: Shape) -> Array:
    return jnp.moveaxis(array, range(-len(axes), 0), axes)


def as_weights(weights: Any, shape: Shape, axes: Shape) -> Array | None:
    """Weights with the extended axes last and at full length; their batch axes still broadcast."""
    if weights is None:
        return None
    array = jnp.asarray(as_scalar(weights, "weights"))
    signal = tuple(shape[axis] for axis in axes)
    if array.shape == signal and len(shape) > len(axes):
        return array
    if array.ndim > len(shape) or any(
        n not in (1, m) for n, m in zip(array.shape[::-1], shape[::-1], strict=False)
    ):
        raise ValueError(
            f"weights of shape {array.shape} do not fit y of shape {shape}. "
            f"Give one for each sample of a signal, shape {signal}, or an array that broadcasts to y."
        )
    array = to_last(array[(None,) * (len(shape) - array.ndim)], axes)
    return jnp.broadcast_to(array, array.shape[: -len(axes)] + signal)


def working_dtype(y: Array, *coefficients: Array | None) -> np.dtype:
    """The precision of `y`, at least single; complex if anything is."""
    is_complex = any(jnp.iscomplexobj(array) for array in (y, *coefficients) if array is not None)
    if jnp.finfo(y.dtype).bits > 32:
        return np.dtype(np.complex128 if is_complex else np.float64)
    return np.dtype(np.complex64 if is_complex else np.float32)


def padded_shape(shape: Shape, widths: Widths) -> Shape:
    return tuple(before + size + after for size, (before, after) in zip(shape, widths, strict=True))


def crop(padded: Array, widths: Widths) -> Array:
    """The part of the last axes that lies over the data."""
    sizes = padded.shape[-len(widths) :]
    return padded[
        (..., *(slice(before, size - after) for size, (before, after) in zip(sizes, widths, strict=True)))
    ]


def check_limit(amount: int, limit: int, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, a problem that is too large to finish."""
    if amount > limit:
        raise ValueError(f"Too large: {amount:,} {what}; the limit is {limit:,} (docs/limits.md). {remedy}")


def check_memory(footprint: int, remedy: str) -> int:
    check_limit(footprint, MAX_NUMBERS, "numbers of working memory for one signal", remedy)
    return footprint
