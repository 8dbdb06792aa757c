"""Padding inside a neural network."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from ._core.axes import Axis, PadWidth, Widths, as_margins, from_last, to_last
from ._core.compiling import compiled
from ._core.inputs import Scalar, Shape, as_count, as_flag, as_samples, as_scalar, working_dtype
from ._core.limits import check_memory
from ._core.signals import on_device
from ._layer import margins, samples_read
from ._pad.periodic import fold

__all__ = ["pad"]

# For each order and each sample that is read: two errors and two weights, and the compiler's copies of them.
_NUMBERS_PER_ERROR = 8


def pad(
    x: ArrayLike,
    pad_width: PadWidth,
    *,
    axis: Axis = None,
    order: int = 12,
    noise: ArrayLike = 0.01,
    periodic: bool = False,
) -> Array:
    """Pad by linear prediction, where `jnp.pad` would stand in a network.

    Each signal gets a stable recurrence of its own, fitted to the samples near its ends, which carries its
    trend and its oscillations into the margins. With several axes they are padded in turn, and the lines of
    a field share a model. The result is smooth in `x` and `noise`, and the program has no branch.

    The data must be finite: a NaN may make the margins of its own signal NaN. For gaps, outliers, growth or
    the best forecast, use `jaxext.pad`.

    Args:
        x: any shape.
        pad_width: as in `numpy.pad`, for the padded axes or for every axis.
        axis: any number of padded axes; the others, channels included, are a batch. By default the last, or
            those to which `pad_width` gives a width, if it is a dict or has a pair for every axis.
        order: how many samples predict the next; a tone needs two. At most half the length is used.
        noise: the white noise that the fit assumes, over the signal's standard deviation. More gives smaller
            gradients, and margins that fade sooner. It may be traced and learned, and only its square
            counts. An array broadcasts against the batch axes, as for one value to a channel.
        periodic: make the margins lead from the end round to the start, as an FFT assumes.

    Returns:
        `x`, padded, in its own dtype.

    >>> np.round(np.asarray(jaxext.nn.pad(np.arange(1.0, 9.0), (0, 3)), float), 2).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0]
    >>> jaxext.nn.pad(np.ones((2, 8, 8, 3)), 1, axis=(1, 2), order=2).shape
    (2, 10, 10, 3)
    """
    given = as_samples(x, "x")
    axes, widths = as_margins(pad_width, axis, None, given.shape, x)
    samples = on_device(given, axes)
    settings = as_count(order, "order"), as_flag(periodic, "periodic")
    return _padded(samples, _as_noise(noise, _batch(samples, axes)), axes, widths, *settings)


def _batch(x: Array, axes: Shape) -> Shape:
    return tuple(size for index, size in enumerate(x.shape, -x.ndim) if index not in axes)


def _as_noise(value: Any, batch: Shape) -> Scalar:
    noise = as_scalar(value, "noise")
    # An array may be a parameter, which training is free to take through zero.
    if isinstance(noise, float) and not 0 <= noise < math.inf:
        raise ValueError(f"noise must be finite and at least 0, got {noise}. It is a share, such as 0.01.")
    shape = jnp.shape(noise)
    pairs = zip(shape[::-1], batch[::-1], strict=False)
    if len(shape) > len(batch) or any(own not in (1, size) for own, size in pairs):
        raise ValueError(
            f"noise of shape {shape} does not fit the batch {batch}, which is x without its padded axes. "
            "Give one number, or an array that broadcasts to the batch."
        )
    return noise


@compiled("axes", "widths", "order", "periodic")
def _padded(x: Array, noise: Scalar, axes: Shape, widths: Widths, order: int, periodic: bool) -> Array:
    def in_turn(x: Array, noise: Array) -> Array:
        for axis, pair in sorted(zip(axes, widths, strict=True)):
            if any(pair):
                x = _padded_along(x, noise, (*sorted(set(axes) - {axis}), axis), pair, order, periodic)
        return x

    noise = jnp.asarray(noise, jnp.finfo(working_dtype(x)).dtype)
    return _on_automatic_axes(in_turn, x, noise, axes)


def _on_automatic_axes(
    function: Callable[[Array, Array], Array], x: Array, noise: Array, axes: Shape
) -> Array:
    """Leave the sharding to the compiler. The result's batch is split as that of x, and its `axes` are whole.

    Explicit rules refuse to slice a split axis, or to map over arrays that are split differently.
    """
    sharding = jax.typeof(x).sharding
    mesh = jax.typeof(noise).sharding.mesh if sharding.mesh.empty else sharding.mesh
    if not mesh.explicit_axes:
        return function(x, noise)
    kept = (None if index in axes else split for index, split in enumerate(sharding.spec, -x.ndim))
    result = NamedSharding(mesh, PartitionSpec(*kept))
    automatic = jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=result)
    # A partly manual `shard_map` cannot keep values from automatic axes for its gradient.
    return (jax.checkpoint(automatic) if mesh.manual_axes else automatic)(x, noise)


def _padded_along(
    x: Array, noise: Array, axes: Shape, widths: tuple[int, int], order: int, periodic: bool
) -> Array:
    """Along the last of a signal's `axes`. Only the strips that the fit reads are moved or converted."""
    (before, after), (*across, size) = widths, (x.shape[axis] for axis in axes)
    order, count = min(order, size // 2), before + after if periodic else max(widths)
    depth = samples_read(order, count, math.prod(across))
    if size <= 2 * depth:
        strips = x[None]
    else:
        starts = [start for start, width in ((0, before), (size - depth, after)) if width or periodic]
        strips = jnp.stack([lax.slice_in_dim(x, start, start + depth, axis=axes[-1]) for start in starts])

    batch, shape = _batch(x, axes), (math.prod(across), strips.shape[axes[-1]])
    check_memory(_NUMBERS_PER_ERROR * order * math.prod(shape), "Lower the order or the width.")
    lines = to_last(strips, axes).astype(working_dtype(x)).reshape(len(strips), *batch, *shape)
    # To batch a finished trace is quicker than to batch each operation as it is traced.
    of_one = jax.jit(functools.partial(margins, order=order, count=count), inline=True)
    of_each = jnp.vectorize(of_one, signature="(lines,n),()->(ends,lines,count)")
    new = of_each(lines, noise)
    start, end = new[0, ..., 0, :, ::-1], new[-1, ..., 1, :, :]

    if periodic:
        # The two forecasts each cross both margins, and `fold` fades one into the other.
        start, end = jnp.split(fold(jnp.concatenate([start, end], axis=-1), (widths,)), [before], axis=-1)

    def in_place(margin: Array) -> Array:
        return from_last(margin.reshape(*batch, *across, margin.shape[-1]), axes).astype(x.dtype)

    start, end = start[..., start.shape[-1] - before :], end[..., :after]
    return jnp.concatenate([in_place(start), x, in_place(end)], axis=axes[-1])
