"""The shapes of a call, which decide what it costs."""

import math
from typing import NamedTuple

from ..._core.axes import Widths, padded_shape
from ..._core.inputs import Shape
from ..settings import Order


class Job(NamedTuple):
    """For one signal."""

    shape: Shape  # along the extended axes
    widths: Widths
    order: Order | None
    channels: int  # zero without `channel_axis`
    draws: int  # zero for `pad`
    least_span: int = 0  # of the window in which a line is filled

    @property
    def is_line(self) -> bool:
        return len(self.shape) == 1

    @property
    def has_margins(self) -> bool:
        return any(map(any, self.widths))

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def padded(self) -> Shape:
        return padded_shape(self.shape, self.widths)

    @property
    def padded_points(self) -> int:
        return math.prod(self.padded)
