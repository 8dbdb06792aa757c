"""Variables in the forms that xarray can save, and open again unchanged."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._kernel import as_inexact, is_numeric, result_dtype
from ._pandas import as_numbers, numpy_dtype

# What an encoding says of a variable's meaning and compression. The rest is its packing and its shape.
_LASTING = {
    *("units", "calendar", "coordinates", "bounds", "grid_mapping", "climatology", "cell_measures"),
    *("formula_terms", "geometry", "node_coordinates", "node_count", "part_node_count", "interior_ring"),
    *("zlib", "complevel", "shuffle", "compression"),
}


def encoding_for(given: xr.Variable) -> dict[str, Any]:
    """What still holds of its encoding once it has new values."""
    encoding = {key: value for key, value in given.encoding.items() if key in _LASTING}
    if "units" in encoding and "dtype" in given.encoding:
        # Times are counted in their old units, in a dtype that holds any new count.
        stored = np.dtype(given.encoding["dtype"])
        encoding["dtype"] = stored if stored.itemsize == 8 else np.dtype(float)
    return encoding


def in_numpy_dtypes(data: xr.Dataset) -> xr.Dataset:
    """With NaN where a nullable dtype or a lazy masked array marks a gap. Labels stay as they are."""
    plain = {
        name: _with_nan(variable) for name, variable in data.variables.items() if name not in data.xindexes
    }
    return data.assign({name: variable for name, variable in plain.items() if variable is not None})


def _with_nan(variable: xr.Variable) -> xr.Variable | None:
    if not isinstance(variable.dtype, np.dtype):
        return variable.copy(data=as_numpy(variable.data))
    # Unlike a newer xarray, the oldest that is allowed keeps the mask, and then reads through it.
    if variable.chunks and is_numeric(variable.dtype) and np.ma.isMaskedArray(variable.data._meta):
        import dask.array

        return variable.copy(
            data=dask.array.ma.filled(variable.data.astype(result_dtype(variable.dtype)), np.nan)
        )
    return None


def as_numpy(values: Any) -> Any:
    """Nullable numbers, booleans and text in NumPy's dtypes. xarray saves no other."""
    column = pd.Series(values)
    if isinstance(column.dtype, pd.StringDtype):
        return column.to_numpy(object, na_value=np.nan)
    if column.dtype.kind not in "biufc":
        return values
    return (
        as_numbers(column.to_frame())[:, 0] if column.hasnans else column.to_numpy(numpy_dtype(column.dtype))
    )


def with_room_for_gaps(given: xr.Variable) -> xr.Variable:
    """A variable that is not filled, made ready for the missing rows that it is to get."""
    encoding = encoding_for(given)
    if given.dtype.kind in "iu" and not given.chunks:
        as_inexact(given.values)  # refuses what floats would round
    if given.dtype.kind in "UOT":
        encoding["missing_value"] = ""
    # As objects, booleans would be saved with True for NaN.
    ready = given.astype(np.float32) if given.dtype.kind == "b" else given.copy(deep=False)
    ready.encoding = encoding
    return ready
