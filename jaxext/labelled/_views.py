"""Labelled data laid over their result, as plain arrays and coordinates for `plot`."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.axes import Widths
from .._core.dates import is_cftime, is_time
from .._core.signals import library_of
from ._call import DRAW
from ._kernel import is_numeric
from ._pandas import as_numbers, varying_level


class _View(NamedTuple):
    values: np.ndarray  # (draws, *labels)
    labels: list[pd.Index]
    name: Hashable


def overlays(y: Any, result: Any) -> list[tuple[np.ndarray, np.ndarray, list[Any], Widths, list[str], str]]:
    """For each signal, or for the one field: the data, draws, axes, widths, names of the axes and its name.

    Empty if the labels do not lead from the data to the same values in the result.
    """
    given, made = _views(y), _views(result)
    if len(given) != len(made):
        return []
    pairs = list(zip(given, made, strict=True))
    dims = {tuple(labels.name for labels in view.labels) for view in made}
    if len(pairs) > 1 and (len(dims) > 1 or len(made[0].labels) != 1):
        raise ValueError("Cannot draw y: its variables are not all signals along one dim. Select one.")
    found = [_laid_over(*pair) for pair in pairs]
    return [] if None in found else found


def _laid_over(given: _View, made: _View) -> Any:
    if len(given.labels) != len(made.labels) or len(made.labels) not in (1, 2):
        return None
    if not all(labels.is_unique and _is_ordered(labels) for labels in made.labels):
        return None
    found = [new.get_indexer(old) for old, new in zip(given.labels, made.labels, strict=True)]
    # The result may have been cut to the part that is of interest.
    places = [at[at >= 0] for at in found]
    y = np.full(made.values.shape[1:], np.nan)
    y[np.ix_(*places)] = given.values[0][np.ix_(*(at >= 0 for at in found))]
    seen = ~np.isnan(y)
    if not seen.any() or not np.array_equal(y[seen], made.values[0][seen]):
        return None
    spans = [slice(int(at.min()), int(at.max()) + 1) for at in places]
    widths = tuple((span.start, len(new) - span.stop) for span, new in zip(spans, made.labels, strict=True))
    y = y[*spans]
    axes, names = zip(*map(_axis, made.labels, "xy"), strict=False)
    return y, made.values, list(axes), widths, list(names), "" if given.name is None else str(given.name)


def _views(obj: Any) -> list[_View]:
    """A dim whose labels are no numbers or times tells signals apart."""
    views = []
    for view in _of_pandas(obj) if library_of(obj) == "pandas" else _of_xarray(obj):
        named = [axis for axis, labels in enumerate(view.labels) if not _is_ordered(labels)]
        if len(view.labels) == 2 and len(named) == 1:
            slices = zip(np.moveaxis(view.values, 1 + named[0], 0), view.labels[named[0]], strict=True)
            views += [_View(values, [view.labels[1 - named[0]]], name) for values, name in slices]
        else:
            views.append(view)
    return views


def _of_pandas(obj: pd.Series | pd.DataFrame) -> list[_View]:
    frame, index = pd.DataFrame(obj), varying_level(obj.index)
    frame = frame.loc[:, [is_numeric(dtype) for dtype in frame.dtypes]]
    if frame.empty:
        return []
    if obj.ndim == 1 or frame.columns.names == [DRAW]:
        return [_View(as_numbers(frame).real.T, [index], obj.name if obj.ndim == 1 else None)]
    draws = [frame]
    if DRAW in frame.columns.names:
        draws = [frame.xs(draw, axis=1, level=DRAW) for draw in frame.columns.unique(DRAW)]
    return [_View(np.stack([as_numbers(draw).real for draw in draws]), [index, draws[0].columns], None)]


def _of_xarray(obj: Any) -> list[_View]:
    from ._xarray import labels_of

    views = []
    for array in obj.data_vars.values() if hasattr(obj, "data_vars") else [obj]:
        if is_numeric(array.dtype) and array.ndim:
            draws = array.transpose(DRAW, ...) if DRAW in array.dims else array.expand_dims(DRAW)
            labels = [labels_of(array, dim) for dim in draws.dims[1:]]
            views.append(_View(draws.to_numpy().real, labels, array.name))
    return views


def _is_ordered(labels: pd.Index) -> bool:
    return is_time(labels) or labels.dtype.kind in "iuf" or labels.inferred_type == "date"


def _axis(labels: pd.Index, default: str) -> tuple[Any, str]:
    """Coordinates that matplotlib takes, and their name."""
    default = "time" if is_time(labels) else default
    name = default if labels.name is None else str(labels.name)
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp().to_numpy(), name
    if isinstance(labels, pd.TimedeltaIndex):
        return labels.total_seconds().to_numpy(), f"{name} (s)"
    if is_cftime(labels):
        import xarray

        return xarray.DataArray(labels).dt.decimal_year.to_numpy(), f"{name} (year)"
    return labels.to_numpy(), name
