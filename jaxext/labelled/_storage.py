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
    """xarray saves no other. NaN stands where a nullable dtype or a lazy masked array marks a gap."""
    levels = data.xindexes.keys() - data.dims
    plain = {
        name: _in_numpy_dtype(variable) for name, variable in data.variables.items() if name not in levels
    }
    return data.assign({name: variable for name, variable in plain.items() if variable is not None})


def _in_numpy_dtype(given: xr.Variable) -> xr.Variable | None:
    """None if it is so already, or if NumPy has no such dtype."""
    # The oldest xarray that is allowed keeps the mask, and then reads through it.
    if given.chunks and is_numeric(given.dtype) and np.ma.isMaskedArray(given.data._meta):
        import dask.array

        return given.copy(data=dask.array.ma.filled(given.data.astype(result_dtype(given.dtype)), np.nan))
    dtype = given.to_index().dtype if isinstance(given, xr.IndexVariable) else given.dtype
    if isinstance(dtype, np.dtype) or not (dtype.kind in "biufc" or isinstance(dtype, pd.StringDtype)):
        return None
    column = pd.Series(given.to_index() if isinstance(given, xr.IndexVariable) else given.data)
    if isinstance(dtype, pd.StringDtype):
        values = column.to_numpy(object, na_value=np.nan)
    else:
        values = (
            as_numbers(column.to_frame())[:, 0] if column.hasnans else column.to_numpy(numpy_dtype(dtype))
        )
    return xr.Variable(given.dims, values, given.attrs, given.encoding)


def keep_missing_text(variable: xr.Variable) -> None:
    """A file holds missing text as empty, and opens it so unless told. Lazy text is not read to find out."""
    is_new_text = variable.dtype == object and "dtype" not in variable.encoding
    if is_new_text and (variable.chunks or variable.isnull().any()):
        variable.encoding.setdefault("missing_value", "")


def with_room_for_gaps(given: xr.Variable) -> xr.Variable:
    """A variable that is not filled, made ready for the missing rows that it is to get."""
    encoding = encoding_for(given)
    if given.dtype.kind in "iu" and not given.chunks:
        as_inexact(given.values)  # refuses what floats would round
    # As objects, booleans would be saved with True for NaN.
    ready = given.astype(np.float32) if given.dtype.kind == "b" else given.copy(deep=False)
    ready.encoding = encoding
    return ready
