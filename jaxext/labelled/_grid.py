"""The regular grid under an index: where each row lies on it, and its labels with the margins."""

import contextlib
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.dates import is_time
from ._disguised import check_numbers
from ._rulers import Ruler, distances, rulers
from ._spacing import MAX_SPARSITY, marks_at, spacing_of, usual


class Grid(NamedTuple):
    """It rises, unless its labels are numbers that fall throughout."""

    index: pd.Index  # as given
    widths: tuple[int, int]
    rising: pd.Index  # the labels, sorted and in their plain type
    ruler: Ruler
    rising_places: np.ndarray
    places: np.ndarray  # of the rows as given, without the margins
    is_falling: bool

    @classmethod
    def of(cls, index: pd.Index, widths: tuple[int, int], dim: Hashable) -> "Grid":
        """Nothing of the grid's size is allocated yet."""
        labels = _as_labels(index, dim)
        if not is_time(labels):
            check_numbers(labels, widths, dim)
        order = labels.argsort()
        is_reversed = len(labels) > 1 and labels.is_monotonic_decreasing
        is_falling = is_reversed and not is_time(labels)
        # A slice keeps the frequency that an index states.
        rising = labels[::-1] if is_reversed else labels if labels.is_monotonic_increasing else labels[order]
        ruler, rising_places = _measured(rising, dim)
        if len(labels) == 1 and any(widths) and ruler.step is None:
            raise ValueError(
                f"The one label {labels[0]} of {dim!r} shows no step to continue by. Give more rows, or "
                "state the step with asfreq."
            )
        places = rising_places[np.argsort(order)]
        places = rising_places[-1] - places if is_falling else places
        return cls(index, widths, rising, ruler, rising_places, places, is_falling)

    @property
    def size(self) -> int:
        """Without the margins."""
        return int(self.rising_places[-1]) + 1

    @property
    def adds_rows(self) -> bool:
        return self.size + sum(self.widths) > len(self.index)

    def rows(self) -> np.ndarray:
        """The row of the data at each of the `labels`, or -1."""
        rows = np.full(self.size + sum(self.widths), -1)
        rows[self.widths[0] + self.places] = np.arange(len(self.index))
        return rows

    def labels(self) -> pd.Index:
        """With the margins, and of the given type. The given labels are among them, bit for bit."""
        if not self.adds_rows:
            return self.index if np.all(np.diff(self.places) > 0) else self.index[self.rows()]
        direction = -1 if self.is_falling else 1
        labels = self.rising_labels(*self.widths[::direction])[::direction]
        return _like(self.index, labels).rename(self.index.name)

    def rising_labels(self, before: int, after: int) -> pd.Index:
        marks, places = self.ruler.marks, self.rising_places
        wanted = np.arange(-before, self.size + after)
        if len(marks) == 1:
            made = self.ruler.labels_at(int(marks[0]) + wanted * (self.ruler.step or 0))
        else:
            made = self.ruler.labels_at(marks_at(wanted, marks, places))
        chosen = np.arange(len(made))
        chosen[before + places] = len(made) + np.arange(len(places))
        return type(made)(made.append(self.rising.astype(made.dtype))[chosen])


def _as_labels(index: pd.Index, dim: Hashable) -> pd.Index:
    """As times or NumPy's numbers, with none missing and no two alike."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            f"{dim!r} has the levels {list(index.names)}, so it holds several series. Use unstack to set "
            "them side by side, or groupby to take one at a time."
        )
    if len(index) == 0:
        raise ValueError(f"{dim!r} has no labels. Give at least one row.")
    if index.hasnans:
        raise ValueError(f"The label at row {np.argmax(index.isna())} of {dim!r} is missing. Drop its row.")
    labels = _plain(index)
    if not is_time(labels) and labels.dtype.kind not in "iuf":
        raise _no_number(index[0], dim)
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError(f"The label {labels[np.isinf(labels)][0]} of {dim!r} is on no grid. Drop its row.")
    if labels.has_duplicates:
        raise ValueError(
            f"{dim!r} has the duplicate label {index[labels.duplicated()][0]}. Drop one of its rows, or "
            "merge them with groupby and mean. If the clocks went back then, give the dates their time zone."
        )
    return labels


def _plain(index: pd.Index) -> pd.Index:
    """Nullable, Arrow and Python labels, as pandas' own types."""
    if is_time(index) or (isinstance(index.dtype, np.dtype) and index.dtype != object):
        return index
    labels = pd.Index(index.tolist(), tupleize_cols=False)
    return pd.DatetimeIndex(labels) if labels.inferred_type == "date" else labels


def _like(index: pd.Index, labels: pd.Index) -> pd.Index:
    """The reverse of `_plain`, and with a range's step or the dates' frequency."""
    if isinstance(index, pd.RangeIndex):
        return pd.RangeIndex(labels[0], labels[-1] + index.step, index.step)
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        stated = index.freq if index.is_monotonic_increasing else index[::-1].freq
        # No frequency holds across a time that the clocks skip.
        with contextlib.suppress(ValueError):
            return type(index)(labels, freq=stated or "infer")
        return labels
    if _plain(index) is index or isinstance(index, pd.CategoricalIndex):
        return labels
    return pd.Index(labels.date if index.inferred_type == "date" else labels, dtype=index.dtype)


def _no_number(label: object, dim: Hashable) -> ValueError:
    if isinstance(label, str | bytes):
        return ValueError(
            f"The labels of {dim!r} are text, such as {label!r}. Convert dates with pandas.to_datetime, and "
            "numbers with pandas.to_numeric. If the rows are evenly spaced as they stand, drop the labels."
        )
    return ValueError(
        f"The labels of {dim!r}, such as {label!r}, cannot be continued. Give dates in one time zone, "
        "periods, timedeltas or numbers."
    )


def _measured(labels: pd.Index, dim: Hashable) -> tuple[Ruler, np.ndarray]:
    """The first ruler on which the rising labels lie evenly, and their places."""
    if len(labels) == 1:
        return next(rulers(labels)), np.zeros(1, int)
    _check_span(labels, dim)
    faults = []
    for ruler in rulers(labels):
        strays = ruler.strays
        if not len(strays):
            places, strays = spacing_of(ruler.marks)
        if not len(strays):
            return ruler, places
        faults.append(strays)
    raise ValueError(
        f"The labels of {dim!r} fit no regular grid: {labels[min(faults, key=len)[0]]} is out of step with "
        "its neighbours. Correct, round or drop it, or put the data on a grid with resample or reindex."
    )


def _check_span(labels: pd.Index, dim: Hashable) -> None:
    """Before any calendar is unrolled across it."""
    steps = distances(labels)
    points = steps.sum() / usual(steps)
    if points > MAX_SPARSITY * len(labels):
        widest = int(np.argmax(steps))
        stray = labels[widest if 2 * widest < len(steps) else widest + 1]
        raise ValueError(
            f"The label {stray} of {dim!r} lies so far from the others that {len(labels):,} rows would need "
            f"a grid of {points:.3g} points. Correct or drop it, or pad each part alone. If the grid is "
            "meant, make it yourself with resample or reindex."
        )
