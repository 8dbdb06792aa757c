"""`max_gap`: which gaps are too long to fill."""

import datetime
import numbers
from typing import Any

import numpy as np
import pandas as pd

from .._core.dates import is_time
from .._core.inputs import as_count
from ._grid import Grid
from ._rulers import SHORT_DAY, distances
from ._spacing import usual

# In steps: a gap of three times 0.1 is no longer than 0.3.
_ROUNDING = 1e-3


def longest_gaps(grid: Grid, max_gap: Any) -> np.ndarray:
    """For each place, the most samples that a gap which starts there may have.

    A gap lasts from its first label to the next observed one, or from the previous observed one to its last,
    whichever is shorter. So a missing Friday or Monday among business days lasts a day.
    """
    if isinstance(max_gap, numbers.Integral) and not isinstance(max_gap, bool | np.timedelta64):
        return np.full(grid.size, min(as_count(max_gap, "max_gap", least=0), grid.size))
    limit = _as_length(max_gap, is_time(grid.rising))
    if grid.size == 1:
        return np.ones(1, int)
    labels = grid.rising_labels(0, 0)
    if isinstance(labels, pd.DatetimeIndex) and usual(distances(labels)) >= SHORT_DAY:
        labels = labels.tz_localize(None)  # a day is a day, though the clocks change
    steps = distances(labels)[:: -1 if grid.is_falling else 1]
    x = np.cumsum(np.r_[0, steps[0], steps, steps[-1]])  # with a place beyond each end
    reach = np.searchsorted(x, x + limit + _ROUNDING * steps.min()) - 1 - np.arange(len(x))
    return np.maximum(reach[:-2], reach[1:-1])


def _as_length(max_gap: Any, is_duration: bool) -> float:
    """In the units of `distances`."""
    length = (
        _seconds(max_gap) if is_duration else max_gap if isinstance(max_gap, float | np.floating) else None
    )
    if length is None:
        units = 'a fixed duration such as "6h" or "31D"' if is_duration else "a float in the labels' units"
        raise ValueError(f"max_gap must be an integer count of samples, or {units}; got {max_gap!r}.")
    if not length >= 0:
        raise ValueError(f"max_gap must be at least 0, got {max_gap!r}.")
    return float(length)


def _seconds(duration: Any) -> float | None:
    # pandas would read a bare number as nanoseconds, and month starts as milliseconds.
    has_unit = isinstance(duration, str) and not duration.strip().isdigit() and "MS" not in duration
    if isinstance(duration, pd.offsets.Day):
        duration = datetime.timedelta(days=duration.n)
    if not has_unit and not isinstance(duration, datetime.timedelta | np.timedelta64 | pd.offsets.Tick):
        return None
    try:
        return pd.Timedelta(duration) / pd.Timedelta(seconds=1)
    except ValueError:
        return None


def in_long_gap(missing: np.ndarray, longest: np.ndarray) -> np.ndarray:
    """Which samples of `missing` (..., n) lie in a gap that has more than `longest` (n,) at its start."""
    size = missing.shape[-1]
    place = np.arange(size)
    start = np.maximum.accumulate(np.where(missing, 0, place + 1), axis=-1)
    stop = np.minimum.accumulate(np.where(missing, size, place)[..., ::-1], axis=-1)[..., ::-1]
    return missing & (stop - start > longest.take(start, mode="clip"))
