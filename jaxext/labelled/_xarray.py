"""A DataArray or Dataset, variable by variable and chunk by chunk."""

import contextlib
import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from .._core.dates import is_cftime
from ._call import DRAW, Call
from ._disguised import check_columns
from ._grid import Grid
from ._kernel import Kernel, is_numeric, result_dtype
from ._storage import encoding_for, in_numpy_dtypes, keep_missing_text, with_room_for_gaps

# Passing names: of a DataArray's values while they are a Dataset's, and of the kernel's axis of draws.
_VALUES, _DRAWS = "<values>", "<draws>"


def answer_xarray(obj: xr.DataArray | xr.Dataset, call: Call) -> xr.DataArray | xr.Dataset:
    data = obj if isinstance(obj, xr.Dataset) else obj.to_dataset(name=_VALUES)
    # xarray moves no rows along a dim that has a second index.
    seconds = [
        name for name, index in data.xindexes.items() if type(index) is PandasIndex and name not in data.dims
    ]
    result = _answer(in_numpy_dtypes(data.drop_indexes(seconds)), call)
    for name in seconds:
        result = result.set_xindex([name])
    result.encoding = copy.deepcopy(data.encoding)
    return result if isinstance(obj, xr.Dataset) else result[_VALUES].rename(obj.name)


def _answer(data: xr.Dataset, call: Call) -> xr.Dataset:
    if call.draws and (DRAW in data.dims or DRAW in data.variables):
        raise ValueError(f"The data already have something named {DRAW!r}. Rename it, or select one draw.")
    others = [dim for dim in data.dims if dim != call.channel_dim]
    widths = call.widths(list(data.dims), others if len(others) == 1 else [])
    grids = {dim: Grid.of(labels_of(data, dim), pair, dim) for dim, pair in widths.items()}
    for dim, grid in grids.items():
        # `to_xarray` names a table's row numbers "index".
        if dim not in data.coords or (dim == "index" and grid.index.dtype.kind in "iu"):
            check_columns(_columns(data, dim), grid.places, grid.adds_rows)
    numeric = [name for name, array in data.items() if is_numeric(array.dtype) and grids.keys() & array.dims]
    if bare := [dim for dim in grids if not any(dim in data[name].dims for name in numeric)]:
        raise TypeError(f"No variable along {bare[0]!r} holds numbers to fill. Convert one with astype.")
    filled, first = {}, 0
    for name in numeric:
        across = [dim for dim in data[name].dims if dim not in grids]
        across.sort(key=lambda dim: dim == call.channel_dim)
        signals = _Signals(name, {dim: labels_of(data, dim) for dim in across}, first)
        filled[name] = _filled(data[name].variable, signals, grids, call)
        first += math.prod(signals.shape)
    result = _reindexed(data.drop_vars(numeric), grids).assign(filled)
    if call.draws:
        result = result.assign_coords({DRAW: np.arange(call.draws.number)})
    in_order = result[[*data.data_vars, *result.coords]]
    return in_order.unify_chunks().assign_attrs(copy.deepcopy(data.attrs))


def _columns(data: xr.Dataset, dim: Hashable) -> dict[Hashable, Any]:
    """The variables along this dim alone. A lazy one is read only if it is known to hold dates."""
    return {
        name: variable.values
        for name, variable in data.variables.items()
        if variable.dims == (dim,) and name != dim and (not variable.chunks or variable.dtype.kind == "M")
    }


def labels_of(data: xr.Dataset | xr.DataArray, dim: Hashable) -> pd.Index:
    """Positions, if the dim has no coordinate."""
    return data[dim].to_index() if dim in data.coords else pd.RangeIndex(data.sizes[dim], name=dim)


def _reindexed(data: xr.Dataset, grids: Mapping[Hashable, Grid]) -> xr.Dataset:
    """The new labels, and all that is not filled."""
    moved = {
        name: _labels(variable, grids[name]) if name in grids else _kept(name, variable, grids)
        for name, variable in data.variables.items()
        if grids.keys() & variable.dims
    }
    coords = {name: moved.pop(name) for name in data.coords if name in moved}
    return data.drop_vars([*coords, *moved]).assign_coords(coords).assign(moved)


def _labels(given: xr.Variable, grid: Grid) -> xr.Variable:
    encoding = encoding_for(given) if grid.adds_rows else given.encoding
    return xr.Variable(given.dims, grid.labels(), given.attrs, encoding)


def _kept(name: Hashable, given: xr.Variable, grids: Mapping[Hashable, Grid]) -> xr.Variable:
    """It is missing in the new rows. Rows are matched by position, which every dim has."""
    own = {dim: grid for dim, grid in grids.items() if dim in given.dims}
    given = given.to_base_variable()
    is_dated = _holds_cftime(given, own)
    if any(grid.adds_rows for grid in own.values()):
        if is_dated:
            return _continued_dates(name, given, own)
        given = with_room_for_gaps(given)
    array = xr.DataArray(given, {dim: np.arange(len(grid.index)) for dim, grid in own.items()})
    # Bytes have no missing value that a file keeps.
    blank: dict[str, Any] = {"fill_value": b""} if given.dtype.kind == "S" else {}
    moved = array.reindex({dim: grid.rows() for dim, grid in own.items()}, **blank).variable
    moved.encoding = dict(given.encoding)
    if not is_dated:
        keep_missing_text(moved)
    return _in_whole_signals(moved, [dim for dim in moved.dims if dim not in grids])


def _holds_cftime(given: xr.Variable, grids: Mapping[Hashable, Grid]) -> bool:
    """Lazy objects are read to find out only beside labels of that kind."""
    may = not given.chunks or any(is_cftime(grid.index) for grid in grids.values())
    return given.dtype == object and may and hasattr(given[(0,) * given.ndim].values.item(), "calendar")


def _continued_dates(name: Hashable, given: xr.Variable, grids: Mapping[Hashable, Grid]) -> xr.Variable:
    """cftime has no missing date, so these go on as labels do. They are mostly the bounds of the labels."""

    def continued(dates: np.ndarray, dim: Hashable, grid: Grid) -> np.ndarray:
        with contextlib.suppress(ValueError):
            own = Grid.of(xr.CFTimeIndex(dates), grid.widths, dim)
            if np.array_equal(own.places, grid.places):
                return own.labels().to_numpy()
        raise ValueError(
            f"The dates in {name!r} do not step as {dim!r} does, and their calendar has no missing date for "
            "the new rows. Drop them with drop_vars."
        )

    values = given.values
    for dim, grid in grids.items():
        values = np.apply_along_axis(continued, given.get_axis_num(dim), values, dim, grid)
    return xr.Variable(given.dims, values, given.attrs, encoding_for(given))


class _Signals(NamedTuple):
    """Those of one variable, numbered in order from `first`."""

    name: Hashable
    labels: dict[Hashable, pd.Index]  # along each dim of the batch, and then of any channels
    first: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    def numbers(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """In a chunk that has these positions along the dims of the batch, and every channel."""
        axes = [*map(np.ravel, positions), *map(np.arange, self.shape[len(positions) :])]
        return np.asarray(self.first + (np.ravel_multi_index(np.ix_(*axes), self.shape) if axes else 0))

    def describe(self, number: int) -> str:
        positions = zip(self.labels.items(), np.unravel_index(number - self.first, self.shape), strict=True)
        where = ", ".join(f"{dim}={labels[position]}" for (dim, labels), position in positions)
        return where if self.name == _VALUES else f"{where} of {self.name!r}"


def _filled(given: xr.Variable, signals: _Signals, grids: Mapping[Hashable, Grid], call: Call) -> xr.Variable:
    """Along those of the extended dims that this variable has."""
    own = {dim: grid for dim, grid in grids.items() if dim in given.dims}
    kernel = Kernel.of(call, list(own.values()), given.sizes.get(call.channel_dim))
    count = call.draws.number if call.draws else 1
    if given.dtype.kind in "iu" and not any(grid.adds_rows for grid in own.values()):
        result = given.isel({dim: grid.rows() for dim, grid in own.items()})
        return (result.set_dims({DRAW: count, **result.sizes}) if call.draws else result).copy()
    batch = [dim for dim in signals.labels if dim != call.channel_dim]
    channels = list(signals.labels)[len(batch) :]
    whole = _in_whole_signals(given, batch)
    sizes = {_DRAWS: count} | {dim: grid.size + sum(grid.widths) for dim, grid in own.items()}
    result = xr.apply_ufunc(
        _fill_chunk,
        whole,
        *(_positions(whole, dim) for dim in batch),
        kwargs={"kernel": kernel, "signals": signals},
        input_core_dims=[[*channels, *own]] + [[]] * len(batch),
        output_core_dims=[[*channels, *sizes]],
        exclude_dims=set(own),
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[result_dtype(given.dtype)],
        dask_gufunc_kwargs={"output_sizes": sizes},
    )
    data, attrs = result.transpose(_DRAWS, *given.dims).data, copy.deepcopy(given.attrs)
    if call.draws:
        return xr.Variable((DRAW, *given.dims), data, attrs, encoding_for(given))
    return xr.Variable(given.dims, data[0], attrs, encoding_for(given))


def _fill_chunk(values: Any, *positions: np.ndarray, kernel: Kernel, signals: _Signals) -> np.ndarray:
    return kernel(np.asarray(values), signals.numbers(positions), signals.describe)


def _in_whole_signals(given: xr.Variable, batch: list[Hashable]) -> xr.Variable:
    """Chunks that split a signal are merged, and dask splits the batch instead to keep them to its size."""
    if all(len(chunks) == 1 for dim, chunks in given.chunksizes.items() if dim not in batch):
        return given
    # dask cannot tell the size of objects.
    split = {} if given.dtype == object else dict.fromkeys(batch, "auto")
    return given.chunk({dim: -1 for dim in given.dims if dim not in batch} | split)


def _positions(given: xr.Variable, dim: Hashable) -> xr.Variable:
    positions = xr.Variable([dim], np.arange(given.sizes[dim]))
    return positions if given.chunks is None else positions.chunk({dim: given.chunksizes[dim]})
