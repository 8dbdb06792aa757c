"""The extended axes of an array, and the widths added along them."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from .inputs import Shape, as_count, as_samples, as_scalar, is_sequence
from .signals import check_axis_is_given, check_dates, on_device

Widths = tuple[tuple[int, int], ...]
Axis = int | Sequence[int] | np.ndarray | None
PadWidth = int | Sequence[int] | Sequence[Sequence[int]] | Mapping[int, int | Sequence[int]] | np.ndarray


def _counts(value: Any) -> Any:
    return [_counts(item) for item in value] if is_sequence(value) else as_count(value, "pad_width", 0)


def as_widths(pad_width: Any, ndim: int) -> Widths:
    """`pad_width`, read as `numpy.pad` reads it, as one (before, after) for each extended axis."""
    nested = _counts(pad_width)
    try:
        pairs = np.broadcast_to(nested, (ndim, 2))
    except ValueError:
        raise ValueError(
            f"pad_width {pad_width!r} does not fit {ndim} extended axes. Give a number, (before, after), "
            "one such pair for each extended axis or for every axis, or a dict from axes to widths."
        ) from None
    return tuple((int(before), int(after)) for before, after in pairs)


def _widths_by_axis(pad_width: Any, ndim: int | None, shape: Shape) -> dict[int, tuple[int, int]] | None:
    """The axes that `pad_width` names, as a dict or as a pair for every axis. None for other spellings."""
    if isinstance(pad_width, Mapping):
        keys = as_axes(list(pad_width), len(pad_width), shape)
        return {key: as_widths(width, 1)[0] for key, width in zip(keys, pad_width.values(), strict=True)}
    has_pairs = is_sequence(pad_width) and len(pad_width) == len(shape) and all(map(is_sequence, pad_width))
    if has_pairs and ndim != len(shape) > 1:
        pairs = enumerate(as_widths(pad_width, len(shape)), -len(shape))
        return {key: pair for key, pair in pairs if any(pair)}
    return None


def as_signals(given: Any, axis: Axis, ndim: int) -> tuple[Array, Shape]:
    """The data on a device, and the axes of one signal."""
    check_axis_is_given(given, axis, ndim)
    samples = as_samples(given, "y")
    axes = as_axes(axis, ndim, samples.shape)
    check_dates(given, axes)
    return on_device(samples, axes), axes


def as_margins(
    pad_width: Any, axis: Axis, ndim: int | None, shape: Shape, given: Any
) -> tuple[Shape, Widths]:
    """The extended axes and their widths, for data that may be `given` as a table.

    Without `axis` or `ndim`, `pad_width` may choose the axes.
    """
    if axis is not None and ndim is None:
        ndim = len(cast(Any, axis)) if is_sequence(axis) else 1
    named = _widths_by_axis(pad_width, ndim, shape)
    if axis is None and named and ndim in (None, len(named)):
        axis, ndim = sorted(named), len(named)
    check_axis_is_given(given, axis, ndim or 1)
    axes = as_axes(axis, ndim or 1, shape)
    check_dates(given, axes)
    if named is None:
        return axes, as_widths(pad_width, len(axes))
    if any(any(pair) for key, pair in named.items() if key not in axes):
        raise ValueError(
            f"pad_width {pad_width!r} widens an axis that is not extended, and batch axes get none. "
            f"The extended axes are {axes}: give the others no width, or change `axis`."
        )
    return axes, tuple(named.get(key, (0, 0)) for key in axes)


def as_axes(axis: Axis, ndim: int, shape: Shape) -> Shape:
    """The `ndim` extended axes, counted from the end so that a growing batch does not move them."""
    if len(shape) < ndim:
        raise ValueError(
            f"The data need at least {ndim} axes for a {ndim}-D extension, but have shape {shape}."
        )
    given: Any = range(-ndim, 0) if axis is None else axis if is_sequence(axis) else [axis]
    try:
        axes = [operator.index(item) for item in given]
    except TypeError:
        raise TypeError(f"axis must be one or more integers, and static under jit; got {axis!r}.") from None
    if len(axes) != ndim:
        raise ValueError(f"A {ndim}-D model works along {ndim} axes, but axis={axis!r}. Make the two agree.")
    if not all(-len(shape) <= item < len(shape) for item in axes):
        raise ValueError(f"axis={axis!r} is out of range for data of shape {shape}.")
    from_end = tuple(item % len(shape) - len(shape) for item in axes)
    if len(set(from_end)) < ndim:
        raise ValueError(f"axis={axis!r} names one axis twice. Give different axes.")
    if any(shape[item] == 0 for item in from_end):
        raise ValueError(f"Data of shape {shape} have no samples along axis {from_end}. Give at least one.")
    return from_end


def moved(array: Any, source: Shape, destination: Shape) -> Array:
    """What is on the host stays there."""
    if source == destination:
        return array
    return (np if isinstance(array, np.ndarray) else jnp).moveaxis(array, source, destination)


def to_last(array: Array | np.ndarray, axes: Shape) -> Array:
    return moved(array, axes, tuple(range(-len(axes), 0)))


def from_last(array: Array, axes: Shape) -> Array:
    return moved(array, tuple(range(-len(axes), 0)), axes)


def as_weights(weights: Any, shape: Shape, axes: Shape) -> Array | None:
    """Weights with the extended axes last and at full length; their batch axes still broadcast."""
    if weights is None:
        return None
    array = as_scalar(weights, "weights")
    signal = tuple(shape[axis] for axis in axes)
    if isinstance(array, float):
        return cast(Array, np.full(signal, array))  # a program puts it beside the data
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


def padded_shape(shape: Shape, widths: Widths) -> Shape:
    return tuple(before + size + after for size, (before, after) in zip(shape, widths, strict=True))


def crop(padded: Array, widths: Widths) -> Array:
    """The part of the last axes that lies over the data."""
    sizes = padded.shape[-len(widths) :]
    return padded[
        (..., *(slice(before, size - after) for size, (before, after) in zip(sizes, widths, strict=True)))
    ]


def crop_to(array: Array, shape: Shape) -> Array:
    """The leading corner of the last axes."""
    return array[(..., *map(slice, shape))]
