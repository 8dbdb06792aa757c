"""The ways to turn rising labels into numbers and back. The calendars are those of pandas and xarray."""

import datetime
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.dates import inferred_freq, is_cftime, is_time
from ._spacing import steps_between, usual

_HOUR, _DAY = 3600, 86400
# The shortest half of a month, and more than the longest month.
_HALF_MONTH, _OVER_A_MONTH = 13 * _DAY, datetime.timedelta(days=35)
_MEAN_MONTH = 365.25 / 12 * _DAY
# A day on which the clocks go forward.
SHORT_DAY = _DAY - _HOUR
_SATURDAY = 5


class Ruler(NamedTuple):
    marks: np.ndarray  # a number for each label
    labels_at: Callable[[np.ndarray], pd.Index]  # for rising marks that span those of the labels
    step: int | None = None  # if the index states one
    strays: np.ndarray = np.zeros(0, int)  # the labels that fall between two marks


def distances(labels: pd.Index) -> np.ndarray:
    """Between neighbours: in seconds, or in the labels' own numbers."""
    if not is_time(labels):
        return steps_between(labels.to_numpy())
    times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    return steps_between(times.asi8) / (np.timedelta64(1, "s") / np.timedelta64(1, _unit(times)))


def rulers(labels: pd.Index) -> Iterator[Ruler]:
    """In the order in which to try them."""
    if isinstance(labels, pd.PeriodIndex):
        yield Ruler(
            labels.asi8, lambda marks: pd.PeriodIndex.from_ordinals(marks, freq=labels.freq), labels.freq.n
        )
    elif isinstance(labels, pd.TimedeltaIndex):
        yield _by_freq(labels, labels.freq) if labels.freq else _by_ticks(labels)
    elif is_time(labels):
        yield from _rulers_of_dates(labels)
    else:
        yield _by_number(labels)


def _rulers_of_dates(dates: pd.Index) -> Iterator[Ruler]:
    """A calendar comes before a fixed step, which would fit two long months, or weekdays without weekends."""
    is_standard, spacing = not is_cftime(dates), usual(distances(dates))
    if is_standard and dates.freq:
        yield _by_freq(dates, dates.freq)
    if spacing >= _HALF_MONTH:
        for offset in ("ME", "MS", "BME", "BMS", "SME", "SMS") if is_standard else ("ME", "MS"):
            yield _on_the_wall(dates, _by_offset, offset)
        months = max(round(spacing / _MEAN_MONTH), 1)
        for cell in dict.fromkeys([1, months]):
            yield _on_the_wall(dates, _by_offset, f"{cell}MS", cell)
    if is_standard and (inferred := inferred_freq(dates)):
        yield _by_freq(dates, inferred)
    if is_standard and spacing >= SHORT_DAY and _skips_weekends(dates):
        yield _on_the_wall(dates, _by_offset, "B")
    if spacing >= SHORT_DAY:
        yield _on_the_wall(dates, _by_ticks)
    yield _by_ticks(dates)
    if _HOUR < spacing < SHORT_DAY:
        yield _on_the_wall(dates, _by_ticks)


def _skips_weekends(dates: pd.DatetimeIndex) -> bool:
    return bool(dates.day_of_week.max() < _SATURDAY and np.any(np.diff(dates.day_of_week) < 0))


def _by_number(labels: pd.Index) -> Ruler:
    def labels_at(marks: np.ndarray) -> pd.Index:
        narrow = marks.astype(labels.dtype)
        return pd.Index(narrow if marks.dtype.kind == "f" or np.array_equal(narrow, marks) else marks)

    return Ruler(labels.to_numpy(), labels_at, getattr(labels, "step", None))


def _by_ticks(times: pd.Index) -> Ruler:
    """By elapsed time."""
    ticks = times.asi8

    def labels_at(marks: np.ndarray) -> pd.Index:
        if is_cftime(times):
            return type(times)(times[0] + (marks - ticks[0]).astype("m8[us]").astype(object))
        made = pd.Index(marks.astype(f"{times.dtype.kind}8[{times.unit}]"))
        return made if _zone(times) is None else made.tz_localize("UTC").tz_convert(times.tz)

    return Ruler(ticks, labels_at)


def _by_freq(times: pd.Index, freq: Any) -> Ruler:
    """For labels that follow one another at this frequency, with none absent."""
    is_elapsed = isinstance(freq, pd.offsets.Tick) and not isinstance(freq, pd.offsets.Day)
    if _zone(times) is not None and not is_elapsed:
        return _on_the_wall(times, _by_freq, freq)
    # What pandas infers may not hold at every label.
    strays = np.flatnonzero(_range(times, start=times[0], periods=len(times), freq=freq) != times)
    return Ruler(np.arange(len(times)), lambda marks: _continued(times, freq, marks), 1, strays)


def _by_offset(dates: pd.Index, offset: str, cell: int = 0) -> Ruler:
    """For dates that each lie one time after a date of the offset, or midway through a `cell` of months."""
    first = dates[:1].floor("D")[0]
    # Half a cell and half a month before its middle, the next month to start is the cell's first.
    back = datetime.timedelta(days=round((cell + 1) / 2 * _MEAN_MONTH / _DAY)) if cell else _OVER_A_MONTH
    if is_cftime(dates) and first.year > 0:  # cftime warns of any date before the year 1
        back = min(back, first - first.replace(year=1, month=1, day=1))
    anchors = _range(dates, start=first - back, end=dates[-1] + _OVER_A_MONTH, freq=offset)
    marks = np.searchsorted(anchors.asi8, dates.asi8, side="right") - 1
    if marks[0] < 0:
        return _by_ticks(dates)._replace(strays=np.arange(len(dates)))
    lags, counts = np.unique(dates.asi8 - anchors.asi8[marks], return_counts=True)

    def labels_at(marks: np.ndarray) -> pd.Index:
        this, following = (_continued(anchors, offset, marks + ahead).asi8 for ahead in (0, 1))
        lag = (following - this) // 2 if cell else lags[np.argmax(counts)]
        return _by_ticks(dates).labels_at(this + lag)

    return Ruler(marks, labels_at, strays=np.flatnonzero(labels_at(marks) != dates))


def _on_the_wall(dates: pd.Index, measure: Callable[..., Ruler], *settings: Any) -> Ruler:
    """By the local clock. A time that it skips moves forward, and one that it repeats is the earlier."""
    if _zone(dates) is None:
        return measure(dates, *settings)

    def in_zone(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_localize(dates.tz, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")

    wall = dates.tz_localize(None)
    days = wall.normalize()
    # A label that was moved so counts at the time of day that the others have.
    meant = days + (wall - days).value_counts().index[0]
    local = measure(wall.where(in_zone(meant) != dates, meant), *settings)
    return local._replace(labels_at=lambda marks: in_zone(local.labels_at(marks)))


def _continued(times: pd.Index, freq: Any, marks: np.ndarray) -> pd.Index:
    """times[marks], where the marks may pass either end."""
    before, after = max(-marks[0], 0), max(marks[-1] + 1 - len(times), 0)
    # Counted backward, a business hour may be the close of one day and not the opening of the next.
    start = _range(times, end=times[0], periods=before + 2, freq=freq)[0] if before else times[0]
    earlier = _range(times, start=start, periods=before + 1, freq=freq)[1:]
    later = _range(times, start=times[-1], periods=after + 1, freq=freq)[1:]
    return type(times)(earlier.append([times, later]))[marks + before]


def _range(like: pd.Index, **bounds: Any) -> pd.Index:
    if is_cftime(like):
        import xarray

        return xarray.date_range(**bounds, calendar=like.calendar, use_cftime=True)
    make = pd.timedelta_range if isinstance(like, pd.TimedeltaIndex) else pd.date_range
    return make(**bounds, unit=like.unit)


def _zone(times: pd.Index) -> datetime.tzinfo | None:
    return getattr(times, "tz", None)


def _unit(times: pd.Index) -> Any:
    return "us" if is_cftime(times) else times.unit
