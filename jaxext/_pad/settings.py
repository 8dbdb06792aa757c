"""What the mathematics of one signal is told: the order, the margins, and how its steps are run."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
from jax import Array

from .._core.axes import Widths
from .._core.inputs import Shape
from .._core.runs import ends
from .._core.tracing import pytree

Result = TypeVar("Result")
Case = tuple[Any, ...]


class Order(NamedTuple):
    """The model that a user asked for."""

    stencil: Shape
    stride: int

    @property
    def lags(self) -> int:
        """On a line, how many samples predict the next."""
        return self.stencil[0] - 1


@pytree(asked=0, start=0)
@dataclasses.dataclass(frozen=True)
class Margins:
    """The padded grid. On a line it may have more room than is wanted, and the rest then holds anything."""

    widths: Widths  # of the grid
    asked: Widths  # the part of them that is wanted; these numbers are traced
    start: int = 0  # on a line, the samples before this one are NaN that nobody wants filled
    suffice: bool = False  # a promise that no more is wanted `beyond` the data than these widths

    def beyond(self, seen: Array) -> Array:
        """On a line, how many samples are wanted before the first observed one, and after the last."""
        (before, after), (first, last) = self.asked[0], ends(seen)
        leading, trailing = first - self.start, len(seen) - 1 - last
        return jnp.any(seen) * jnp.stack([before + leading, after + trailing])

    def asking(self, before: int, after: int) -> "Margins":
        """The same grid. A negative number leaves out missing samples at that end too."""
        return dataclasses.replace(self, asked=((before, after),) * len(self.widths))


class Run(Protocol):
    """What each method means for one signal. `run/` does the same for a batch, at less cost."""

    def __call__(self, step: Callable[..., Result], *arrays: Any, **settings: Any) -> Result:
        """`step(*arrays, **settings)`."""

    def with_trials(
        self, function: Callable[..., Result], case: Case, trials: Callable[[Result], list[Case]], count: int
    ) -> list[Result]:
        """`function(*case)`, and then the same for the `count` cases that `trials` makes of that result."""

    @property
    def by_channel(self) -> "Run":
        """With `jax.vmap(step)` for each step, if the signal has channels."""
