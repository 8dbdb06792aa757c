"""The arguments that `pad` and `sample` share, checked and put into one form."""

import math
from typing import Any, NamedTuple

from .._core.axes import Axis, PadWidth, Widths, as_margins
from .._core.inputs import Shape, as_count, as_flag, is_sequence
from .._core.limits import check_limit
from .._models.fit import check_record, stencil_for
from .periodic import doubled
from .settings import Order

MAX_AXES, MAX_CHANNELS = 3, 32


class Request(NamedTuple):
    axes: Shape  # the extended ones
    widths: Widths
    channel_axis: int | None
    order: Order | None
    periodic: bool

    @property
    def signal_axes(self) -> Shape:
        """Those of one signal: its channels, then the extended axes."""
        return self.axes if self.channel_axis is None else (self.channel_axis, *self.axes)

    @property
    def reach(self) -> Widths:
        """How far the forecasts go."""
        return doubled(self.widths) if self.periodic else self.widths


def as_request(
    given: Any,
    shape: Shape,
    pad_width: PadWidth,
    axis: Axis,
    order: Any,
    stride: Any,
    channel_axis: Any,
    periodic: Any,
) -> Request:
    """For data of this shape, which were `given` as an array, a table or anything else."""
    stride = as_count(stride, "stride")
    orders = () if order is None else order if is_sequence(order) else [order]
    orders = tuple(as_count(count, "order") for count in orders)
    ndim = len(orders) if axis is None and len(orders) > 1 else None
    axes, widths = as_margins(pad_width, axis, ndim, shape, given)
    if not 1 <= len(axes) <= MAX_AXES:
        raise ValueError(
            f"pad works along one, two or three axes, but was given {len(axes)}. Pad further axes in turn."
        )
    if order is None and stride != 1:
        raise ValueError("stride goes with order. Give both, or neither to let pad choose.")
    model = None if order is None else _as_order(orders, stride, tuple(shape[axis] for axis in axes))
    periodic = as_flag(periodic, "periodic")
    return Request(axes, widths, _as_channel_axis(channel_axis, axes, shape), model, periodic)


def _as_order(orders: Shape, stride: int, shape: Shape) -> Order:
    if len(orders) not in (1, len(shape)):
        raise ValueError(
            f"order={orders!r} is a {len(orders)}-D stencil. Pass two axes for a pair, such as "
            "axis=(-2, -1), and three for a triple."
        )
    stencil = stencil_for(orders * (len(shape) // len(orders)))
    check_record(shape, stencil, stride, math.prod(stencil) - 1)
    return Order(stencil, stride)


def _as_channel_axis(channel_axis: Any, axes: Shape, shape: Shape) -> int | None:
    if channel_axis is None:
        return None
    channel_axis = as_count(channel_axis, "channel_axis", least=-len(shape))
    if len(axes) > 1:
        raise ValueError(
            "channel_axis goes with one extended axis. Leave it out to pad each channel's field alone."
        )
    if channel_axis >= len(shape) or channel_axis % len(shape) - len(shape) in axes:
        raise ValueError(
            f"channel_axis={channel_axis} must be an axis of y, of shape {shape}, other than the "
            f"extended axis {axes[0]}. For (time, channels), pass axis=0 and channel_axis=1."
        )
    remedy = "Pad them in groups of related channels, or each alone."
    check_limit(shape[channel_axis], MAX_CHANNELS, "channels", remedy)
    return channel_axis % len(shape) - len(shape)
