"""Dates that are not the labels' own type: written as numbers, or kept in a column. Both mislead a grid."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.dates import dates_in, runs_evenly, written_dates

# Seconds since 1970, for the years 2001 to 2039.
_UNIX_TIMES = 1e9, 2.2e9


def check_numbers(labels: pd.Index, widths: tuple[int, int], dim: Hashable) -> None:
    """Refuse labels that would be continued wrongly if they are the dates that they look like."""
    numbers = labels.to_numpy()
    written = written_dates(numbers)
    if written and np.ptp(numbers % written.year) and (any(widths) or np.ptp(np.diff(np.sort(numbers)))):
        raise ValueError(
            f"The labels of {dim!r}, such as {labels[0]}, look like dates written as {written.spelling}, "
            "which do not count as numbers do. Convert them with pandas.to_datetime(labels.astype(str), "
            "format=...), or to a PeriodIndex. If they are no dates, subtract the first."
        )
    is_falling = len(labels) > 1 and labels.is_monotonic_decreasing
    is_forecast = is_falling and widths[0] != widths[1]
    if is_forecast and numbers.dtype.kind in "iu" and (written or _is_unix_time(numbers)):
        raise ValueError(
            f"The labels of {dim!r} fall from {labels[0]} to {labels[-1]}, and look like years or times. To "
            "forecast, sort them first. To keep their direction, make them floats."
        )


def _is_unix_time(numbers: np.ndarray) -> bool:
    """In seconds, or in whole milliseconds of any finer unit."""
    first, last = _UNIX_TIMES
    units = [unit for unit in (1, 10**3, 10**6, 10**9) if first <= int(numbers[0]) / unit < last]
    return any(not np.any(numbers % max(unit // 1000, 1)) for unit in units)


def check_columns(columns: Mapping[Hashable, Any], places: np.ndarray, adds_rows: bool) -> None:
    """Rows with mere numbers for labels lie at these places. A column of dates must agree with that."""
    order = np.argsort(places)
    verdicts = {
        name: _agrees(pd.Index(column, tupleize_cols=False)[order], places[order], adds_rows)
        for name, column in columns.items()
        if column.dtype != np.float16  # which no index holds
    }
    dated = [name for name, verdict in verdicts.items() if verdict is not None]
    if dated and not any(verdicts.values()):
        raise ValueError(
            f"The dates in {dated[0]!r} are not the labels, and the row numbers cannot stand in for them. "
            "Convert them if need be, and make them the index with set_index or swap_dims. To go by the row "
            "numbers, drop them."
        )


def _agrees(column: pd.Index, places: np.ndarray, adds_rows: bool) -> bool | None:
    """None if the column holds no times of the rows."""
    column, places = column.dropna(), places[column.notna()]
    dates = dates_in(column)
    # A duration is as likely a measurement.
    if dates is None or isinstance(dates, pd.TimedeltaIndex) or dates.nunique() < 2:
        return None
    if column.dtype.kind not in "iuf":
        return runs_evenly(dates, places)
    # So are numbers, unless they count.
    numbers = np.asarray(column)
    steps, written = np.diff(numbers.astype(np.int64)), written_dates(numbers)
    counts = np.all(steps > 0) or np.all(steps < 0)
    if not (written and counts) or (written.spelling == "YYYY" and np.median(np.abs(steps)) > 1):
        return None
    # They would be filled as numbers, with a month 13.
    return runs_evenly(dates, places) and not (adds_rows and np.ptp(numbers % written.year))
