"""A Series or DataFrame, taken apart into blocks of numbers and put together on its new labels."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._call import DRAW, Call
from ._disguised import check_columns
from ._grid import Grid
from ._kernel import Kernel, as_inexact, is_numeric, result_dtype

_DIMS = ("index", "columns")


def answer_pandas(obj: pd.Series | pd.DataFrame, call: Call) -> pd.Series | pd.DataFrame:
    is_series = isinstance(obj, pd.Series)
    frame = obj.to_frame() if is_series else obj
    if call.draws and DRAW in frame.columns.names:
        raise ValueError(f"The columns already have a level named {DRAW!r}. Rename it, or select one draw.")
    call = _with_plain_dims(call, obj)
    widths = call.widths(_DIMS[: obj.ndim], ["index"])
    axes: dict[Hashable, pd.Index] = dict(zip(_DIMS, frame.axes, strict=True))
    grids = {dim: Grid.of(varying_level(axes[dim]), pair, dim) for dim, pair in widths.items()}
    if "columns" in grids:
        result = _as_one_block(frame, grids, call)
    else:
        if frame.index.name is None and frame.index.dtype.kind in "iu" and not is_series:
            check_columns(dict(frame.items()), grids["index"].places, grids["index"].adds_rows)
        result = _by_column(frame, grids["index"], call)
    axes |= {dim: _with_levels(axes[dim], grid) for dim, grid in grids.items()}
    index, columns = (labels.copy() for labels in axes.values())
    result.index = index
    if call.draws:
        draws = pd.RangeIndex(call.draws.number, name=DRAW)
        result.columns = draws if is_series else _with_draws(columns, draws)
    elif is_series:
        result = result.iloc[:, 0].rename(obj.name)
    else:
        result.columns = columns
    result.attrs = copy.deepcopy(obj.attrs)
    result.flags.allows_duplicate_labels = obj.flags.allows_duplicate_labels
    return result


def _by_column(frame: pd.DataFrame, grid: Grid, call: Call) -> pd.DataFrame:
    """Along the index. The result has no labels yet, and the draws of a column lie side by side."""
    filled, rows = _filled_columns(frame, grid, call), grid.rows()
    count, columns = call.draws.number if call.draws else 1, []
    for position, (_, given) in enumerate(frame.items()):
        if position in filled and not _is_whole(given, grid):
            columns += [_as_column(values, given.dtype) for values in filled[position]]
        else:
            columns += [
                pd.Series(given.array, dtype=given.dtype).reindex(rows).reset_index(drop=True)
            ] * count
    return pd.DataFrame(dict(enumerate(columns)))


def _filled_columns(frame: pd.DataFrame, grid: Grid, call: Call) -> dict[int, np.ndarray]:
    """Shape (draws, padded), by position. Only columns of one precision, or channels, share a batch."""
    numeric = [position for position, dtype in enumerate(frame.dtypes) if is_numeric(dtype)]
    if not numeric:
        raise _not_numeric(frame, 0)
    has_channels = call.channel_dim is not None
    kernel = Kernel.of(call, [grid], len(numeric) if has_channels else None)
    batches: dict[str, list[int]] = {}
    for position in numeric:
        column = frame.iloc[:, position]
        if has_channels or not _is_whole(column, grid):
            precision = "" if has_channels else result_dtype(numpy_dtype(column.dtype)).name
            batches.setdefault(precision, []).append(position)
    filled: dict[int, np.ndarray] = {}
    for positions in batches.values():
        values, numbers = as_numbers(frame.iloc[:, positions]).T, np.searchsorted(numeric, positions)
        if frame.shape[1] == 1 and not has_channels:  # a Series runs the programs of a lone signal
            block = kernel(values[0], np.array(0), str)[None]
        else:
            block = kernel(values, numbers, lambda number: repr(frame.columns[numeric[number]]))
        filled.update(zip(positions, block, strict=True))
    return filled


def _is_whole(column: pd.Series, grid: Grid) -> bool:
    """Integers with nothing to fill stay integers."""
    return column.dtype.kind in "iu" and not (grid.adds_rows or column.hasnans)


def _as_one_block(frame: pd.DataFrame, grids: Mapping[Hashable, Grid], call: Call) -> pd.DataFrame:
    """The same along the columns, or along both dims."""
    for column, dtype in enumerate(frame.dtypes):
        if not is_numeric(dtype):
            raise _not_numeric(frame, column)
    kernel = Kernel.of(call, list(grids.values()), None if call.channel_dim is None else len(frame))
    values = as_numbers(frame)
    # The block has shape (rows, columns, draws).
    if len(grids) == 1:
        block = kernel(values, np.arange(len(frame)), lambda n: repr(frame.index[n])).transpose(0, 2, 1)
    elif next(iter(grids)) == "index":
        block = kernel(values, np.array(0), str).transpose(1, 2, 0)
    else:
        block = kernel(values.T, np.array(0), str).transpose(2, 1, 0)
    result = pd.DataFrame(block.reshape(len(block), -1))
    return result.astype(_filled_dtype(frame.dtypes.iloc[0])) if frame.dtypes.nunique() == 1 else result


def as_numbers(frame: pd.DataFrame) -> np.ndarray:
    """Numeric columns in a dtype that holds them all, with NaN for NA."""
    columns = []
    for _, column in frame.items():
        values = as_inexact(column.to_numpy(numpy_dtype(column.dtype), na_value=0))
        columns.append(np.where(column.isna(), np.nan, values))
    return np.stack(columns, axis=1)


def _as_column(values: np.ndarray, given: Any) -> Any:
    """A real channel beside a complex one was computed as complex."""
    return pd.array(values if given.kind == "c" else values.real, _filled_dtype(given))


def numpy_dtype(dtype: Any) -> np.dtype:
    """That under a nullable, Arrow or sparse column."""
    return np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))


def _filled_dtype(dtype: Any) -> Any:
    """Integers become floats of their own family."""
    if dtype.kind in "fc":
        return dtype
    if isinstance(dtype, pd.ArrowDtype):
        return "double[pyarrow]"
    return "Float64" if hasattr(dtype, "numpy_dtype") else np.dtype(float)


def _not_numeric(frame: pd.DataFrame, column: int) -> Exception:
    if frame.shape[1] == 0:
        return ValueError("The DataFrame has no columns. Give at least one.")
    return TypeError(
        f"Only numbers can be filled, but {frame.columns[column]!r} has dtype "
        f"{frame.dtypes.iloc[column]}. Convert it with pandas.to_numeric, or leave it out."
    )


def _with_plain_dims(call: Call, obj: pd.Series | pd.DataFrame) -> Call:
    """A dim may also be called by the name of its labels."""
    dims: dict[Hashable, Hashable] = {
        varying_level(labels).name: dim for dim, labels in zip(_DIMS, obj.axes, strict=False)
    }
    dims |= {dim: dim for dim in (None, *_DIMS)}

    def plain(names: Any) -> Any:
        return list(map(plain, names)) if isinstance(names, list | tuple) else dims.get(names, names)

    widths = call.pad_width
    if isinstance(widths, Mapping):
        widths = {plain(name): width for name, width in widths.items()}
    return call._replace(pad_width=widths, dim=plain(call.dim), channel_dim=plain(call.channel_dim))


def _level_that_varies(labels: pd.Index) -> int | None:
    """Inside `groupby`, the other levels of a MultiIndex hold the group's key."""
    if not isinstance(labels, pd.MultiIndex):
        return None
    varying = [level for level, codes in enumerate(labels.codes) if np.any(codes != codes[:1])]
    return None if len(varying) > 1 else varying[0] if varying else labels.nlevels - 1


def varying_level(labels: pd.Index) -> pd.Index:
    level = _level_that_varies(labels)
    return labels if level is None else labels.get_level_values(level)


def _with_levels(given: pd.Index, grid: Grid) -> pd.Index:
    """The grid's labels, beside any constant levels of the `given` ones."""
    labels, level = grid.labels(), _level_that_varies(given)
    if level is None:
        return labels
    levels = [given.get_level_values(n)[:1].repeat(len(labels)) for n in range(given.nlevels)]
    levels[level] = labels
    return pd.MultiIndex.from_arrays(levels)


def _with_draws(columns: pd.Index, draws: pd.Index) -> pd.MultiIndex:
    levels = [columns.get_level_values(n).repeat(len(draws)) for n in range(columns.nlevels)]
    return pd.MultiIndex.from_arrays([*levels, np.tile(draws, len(columns))], names=[*columns.names, DRAW])
