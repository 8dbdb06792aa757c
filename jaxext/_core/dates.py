"""Telling dates, however a table writes them, and whether they run evenly. Only a table imports pandas."""

from typing import Any, NamedTuple

import numpy as np

_DAY = 86400
# A step that is off by this share of the usual one hides an absent row. Months and jitter stay under it.
_UNEVEN = 0.5


class _Field(NamedTuple):
    """As many digits as its name has letters."""

    first: int
    last: int
    months: int = 0
    seconds: int = 0


_FIELDS = {
    "YYYY": _Field(1600, 2299, months=12),
    "YY": _Field(10, 99, months=12),  # an earlier year has lost its leading zero
    "Q": _Field(1, 4, months=3),
    "MM": _Field(1, 12, months=1),
    "WW": _Field(1, 53, seconds=7 * _DAY),
    "DDD": _Field(1, 366, seconds=_DAY),
    "DD": _Field(1, 31, seconds=_DAY),
    "hh": _Field(0, 23, seconds=3600),
    "mm": _Field(0, 59, seconds=60),
    "ss": _Field(0, 59, seconds=1),
}
_SPELLINGS = [
    *("YYYY", "YYYY Q", "YYYY MM", "YYYY WW", "YY MM DD", "YYYY DDD", "YYYY MM DD"),
    *("YYYY MM DD hh", "YYYY MM DD hh mm", "YYYY MM DD hh mm ss"),
]


class Written(NamedTuple):
    """Whole numbers that spell dates."""

    spelling: str  # such as YYYYMM
    dates: np.ndarray
    year: int  # what a year adds to the number


def written_dates(numbers: np.ndarray) -> Written | None:
    """By the first spelling that all the numbers have."""
    if numbers.dtype.kind not in "iuf" or not numbers.size:
        return None
    least, greatest = float(numbers.min()), float(numbers.max())
    for spelling in _SPELLINGS:
        names = spelling.split()
        digits = sum(map(len, names))
        is_whole = 10 ** (digits - 1) <= least and greatest < 10**digits and np.all(numbers % 1 == 0)
        if is_whole and (dates := _read(numbers.astype(np.int64), names)) is not None:
            return Written("".join(names), dates, 10 ** (digits - len(names[0])))
    return None


def _read(numbers: np.ndarray, names: list[str]) -> np.ndarray | None:
    months = seconds = np.zeros_like(numbers)
    for name in reversed(names):
        field = _FIELDS[name]
        numbers, value = np.divmod(numbers, 10 ** len(name))
        if value.min() < field.first or value.max() > field.last:
            return None
        months = months + field.months * (value - field.first)
        seconds = seconds + field.seconds * (value - field.first)
    origin = np.datetime64("1600-01" if names[0] == "YYYY" else "2010-01")
    return (
        None if numbers.any() else (origin + months.astype("m8[M]")).astype("M8[s]") + seconds.astype("m8[s]")
    )


def is_cftime(labels: Any) -> bool:
    """Whether these are xarray's dates in another calendar, such as one without leap years."""
    return hasattr(labels, "date_type")


def is_time(labels: Any) -> bool:
    import pandas as pd

    return isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex) or is_cftime(labels)


def dates_in(labels: Any) -> Any:
    """The times that a complete pandas index holds or spells, or None. Text counts in ISO 8601."""
    import pandas as pd

    if is_time(labels):
        return labels
    if labels.inferred_type == "period":
        return pd.PeriodIndex(labels)
    if labels.dtype.kind in "iuf":
        written = written_dates(np.asarray(labels))
        return written and pd.DatetimeIndex(written.dates)
    is_text = labels.inferred_type == "string" and labels[:1].str.match(r"\d{4}[-/]\d").any()
    if not (is_text or labels.dtype.kind == "M" or labels.inferred_type in ("date", "datetime")):
        return None
    dates = pd.to_datetime(labels.astype(object), utc=True, format="ISO8601", errors="coerce")
    return None if dates.hasnans else dates


def inferred_freq(dates: Any) -> Any:
    """What pandas infers, or None. It works on a copy, so that the dates do not gain it."""
    import pandas as pd

    return pd.DatetimeIndex(dates.copy(deep=True), freq="infer").freq


def runs_evenly(dates: Any, places: np.ndarray) -> bool:
    """Whether two or more dates rise in step with their rising places."""
    import pandas as pd

    steps = np.diff(dates.asi8) / np.diff(places)
    if np.any(steps <= 0):
        return False
    usual = np.quantile(steps, 0.5, method="lower")
    if np.all(np.abs(steps / usual - 1) < _UNEVEN):
        return True
    # Business days and hours are even in their own calendar.
    is_whole = isinstance(dates, pd.DatetimeIndex) and np.all(np.diff(places) == 1)
    return bool(is_whole and (dates.freq or inferred_freq(dates)))
