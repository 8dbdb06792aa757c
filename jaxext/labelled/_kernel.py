"""From a block of rows to the block on its padded grid. Dask sends this to its workers."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.status import warn
from .._pad.pad import failures, padded
from .._pad.request import Request, as_request
from .._pad.run.runner import Runner
from .._pad.sample import drawn
from .._pad.white import seeds_of
from ._call import Call, Draws
from ._grid import Grid
from ._long_gaps import in_long_gap, longest_gaps


def is_numeric(dtype: Any) -> bool:
    return dtype.kind in "iufc"


def result_dtype(dtype: np.dtype) -> np.dtype:
    return dtype if dtype.kind in "fc" else np.dtype(float)


def as_inexact(values: np.ndarray) -> np.ndarray:
    """Integers become float64, which must hold them exactly."""
    if values.dtype.kind in "fc":
        return values
    inexact = values.astype(float)
    with np.errstate(invalid="ignore"):
        lost = values[inexact.astype(values.dtype) != values]
    if len(lost):
        raise ValueError(
            f"The integer {lost[0]} has more digits than float64 holds. Subtract an offset, or convert the "
            "values yourself: to floats, or to text if they are identifiers."
        )
    return inexact


class Kernel(NamedTuple):
    request: Request
    shape: tuple[int, ...]  # of the grid, without the margins
    places: tuple[np.ndarray, ...]  # of the rows on it
    longest: np.ndarray | None  # as `longest_gaps` gives it
    draws: Draws | None

    @classmethod
    def of(cls, call: Call, grids: Sequence[Grid], channels: int | None) -> "Kernel":
        """It refuses what `pad` would, at once and from the shapes alone."""
        shape = tuple(grid.size for grid in grids)
        widths = {axis: grid.widths for axis, grid in enumerate(grids, -len(grids))}
        signal = np.broadcast_to(np.nan, shape if channels is None else (channels, *shape))
        channel_axis = None if channels is None else 0
        request = as_request(
            signal, signal.shape, widths, list(widths), call.order, call.stride, channel_axis, call.periodic
        )
        Runner.of(signal, request, call.draws.number if call.draws else 0)
        longest = None if call.max_gap is None else longest_gaps(grids[0], call.max_gap)
        return cls(request, shape, tuple(grid.places for grid in grids), longest, call.draws)

    def __call__(self, values: np.ndarray, numbers: np.ndarray, name: Callable[[int], str]) -> np.ndarray:
        """From values (*batch, *rows) to (*batch, draws, *padded), with one draw for `pad`.

        Any channels end the batch. `numbers` (*batch) count its signals within the whole object, and so fix
        their draws. `name` tells a user which signal has a number.
        """
        samples = np.full(numbers.shape + self.shape, np.nan, _computed_in(values.dtype))
        observed: Any = (..., *np.ix_(*self.places))
        samples[observed] = as_inexact(values)
        centre, result = self._run(samples, numbers)
        if message := failures(samples, centre, len(self.shape), lambda at: name(int(numbers[*at]))):
            warn("labelled.sample" if self.draws else "labelled.pad", message, _depth())
        if self.longest is not None:
            is_left = in_long_gap(np.isnan(samples), self.longest)
            is_left = np.pad(is_left, [(0, 0)] * numbers.ndim + [*self.request.widths])
            np.copyto(result, np.nan, where=is_left[..., None, :])
        return result.astype(result_dtype(values.dtype), copy=False)

    def _run(self, samples: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`pad`'s values, and the draws or those values as the only one."""
        is_double = np.finfo(samples.dtype).bits > 32
        # The switch holds for this thread and this block alone.
        with jax.enable_x64(is_double):
            if self.draws is None:
                centre = np.array(padded(samples, self.request, Runner.of(samples, self.request)))
                return centre, np.expand_dims(centre, numbers.ndim)
            root, count = self.draws
            run = Runner.of(samples, self.request, count)
            values, draws = drawn(seeds_of(root, numbers), samples, self.request, count, run)
            return np.asarray(values), np.array(draws)


def _computed_in(dtype: np.dtype) -> np.dtype:
    if np.finfo(result_dtype(dtype)).bits > 64:
        raise TypeError(f"JAX cannot compute in {dtype}. Convert the values to double precision.")
    return result_dtype(dtype).newbyteorder("=")


def _depth() -> int:
    """How many calls the kernel lies below the one that the user made."""
    depth, frame = 0, sys._getframe(2)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("jaxext.", "pandas.", "xarray.")):
        depth, frame = depth + 1, frame.f_back
    return depth
