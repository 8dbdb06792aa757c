"""The entry point: from its arguments to a definition, a runner and the result."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.axes import Axis, PadWidth, from_last, to_last
from .._core.inputs import as_samples
from .._core.signals import rounded
from .._core.status import Status, describe, is_readable, warn
from .channels import complete_together
from .periodic import close
from .request import Request, as_request
from .run.runner import Runner
from .signal import Definition, complete

# A result of up to this size is checked sooner on the host than a check is compiled.
_CHECKED_ON_HOST = 2**22


def pad(
    y: ArrayLike,
    pad_width: PadWidth,
    *,
    axis: Axis = None,
    order: int | Sequence[int] | None = None,
    stride: int = 1,
    channel_axis: int | None = None,
    periodic: bool = False,
) -> Array:
    """Continue a signal, field or volume past its ends and fill its gaps, with nothing to set.

    Observed samples come back bit for bit. The rest is an average of models, weighted by how well each
    predicts a hidden part of the data. A signal's `modes` lead where they explain all but its noise, and its
    seasons are found with no period given. Growth is continued only as far as the data settle it. Where a
    signal cannot be continued (no data, an infinite sample, overflow) the new samples are NaN, and outside
    `jit` a warning says why.

    Args:
        y: any shape. NaN is missing. For pandas and xarray objects, `labelled.pad` keeps the labels.
        pad_width: as in `numpy.pad`, for the extended axes or for every axis. With 0, only gaps are filled.
        axis: one, two or three extended axes; the others are a batch. By default the last, or those to
            which `pad_width` gives a width, if it is a dict or has a pair for every axis.
        order: skip the search and use this order, as in `fit`. Far cheaper. In a network, use `nn.pad`.
        stride: with `order`, the distance in samples between the points of the stencil.
        channel_axis: with one extended axis, an axis of up to 32 channels that inform each other.
        periodic: make the margins lead from the end round to the start, as an FFT assumes.

    Returns:
        `y`, padded along the extended axes.

    >>> np.round(np.asarray(jaxext.pad([0, 1, 2, 3, np.nan, 5, 6, 7, 8, 9], (1, 2)), float), 2).tolist()
    [-1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0]
    """
    samples = as_samples(y, "y")
    request = as_request(y, samples.shape, pad_width, axis, order, stride, channel_axis, periodic)
    samples = to_last(rounded(samples, request.axes), request.signal_axes)
    run = Runner.of(samples, request)
    values = padded(samples, request, run)
    if message := failures(samples, values, len(request.axes)):
        warn("pad", message)
    return run.place(from_last(values, request.signal_axes))


def padded(samples: Any, request: Request, run: Runner) -> Array:
    """`pad`, for samples that have their signal axes last."""
    define = completion(request)
    values = run.in_size_class(lambda y, margins, run: define(y, margins, request.order, run).values, samples)
    return run.by_channel(close, values, widths=request.widths) if request.periodic else values


def completion(request: Request) -> Definition:
    """The definition that answers the request."""
    return complete if request.channel_axis is None else complete_together


def failures(y: Any, values: Any, ndim: int, name: Callable[[list[int]], str] = str) -> str:
    """Why some new samples are NaN or infinite, if they are and that can be known."""
    if not is_readable(values):
        return ""
    checked = jax.device_get(values) if values.size <= _CHECKED_ON_HOST else values
    if jax.device_get((np if isinstance(checked, np.ndarray) else jnp).isfinite(checked).all()):
        return ""
    (given, result), axes = jax.device_get((y, checked)), tuple(range(-ndim, 0))
    causes = [np.isinf(given).any(axes), np.isnan(given).all(axes), np.isnan(result).any(axes)]
    status = np.select(causes, [Status.INFINITE_SAMPLE, Status.NO_DATA, Status.OVERFLOW], Status.OK)
    return describe(status, name)
