"""What `labelled` returns can be saved, and opens unchanged."""

import tempfile
from pathlib import Path

import dask.array
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxext import labelled

SIZE = 30
ROWS = np.arange(SIZE)
RISING = 100.0 * ROWS + np.sin(0.3 * ROWS)
DAYS = pd.date_range("2024-01-01", periods=SIZE)
EDGES = xr.date_range("2000", periods=SIZE + 3, freq="MS", calendar="noleap", use_cftime=True).values
CELLS = np.stack([EDGES[:-1], EDGES[1:]], axis=1)

# Values with their encodings. Each packing holds the data, and nothing after them.
LABELS = [
    (1100 * ROWS.astype("i2"), {}),
    (0.5 * ROWS, {"dtype": "i1", "scale_factor": 0.125, "_FillValue": -1}),
    (np.float32(90 - 0.1 * ROWS), {}),
    (DAYS, {}),
    (DAYS, {"dtype": "i2", "units": "hours since 2020-05-05"}),
    (DAYS + pd.Timedelta("12h"), {"dtype": "f8", "units": "days since 1850-01-01"}),
    (EDGES[:SIZE], {"units": "days since 1850-01-01"}),
]
FILLED = [
    (RISING, {}),
    (RISING, {"dtype": "i2", "scale_factor": 0.09, "_FillValue": -1}),
    (RISING.astype("f4"), {"_FillValue": 0.0}),
    (1100 * ROWS.astype("i2"), {}),
]
KEPT = [
    (ROWS.astype("i4"), {}),
    (ROWS % 2 == 0, {}),
    (np.array(["calm", "storm"] * 15), {}),
    (np.array([b"calm", b"storm"] * 15), {}),
    (DAYS[::-1], {"dtype": "i4", "units": "days since 2000-01-01"}),
    (0.5 * ROWS, {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}),
]


def reopened(data):
    with tempfile.TemporaryDirectory() as folder:
        data.compute().to_netcdf(Path(folder) / "data.nc", engine="scipy")
        return xr.load_dataset(Path(folder) / "data.nc", engine="scipy", decode_coords="all")


def pad(obj, *widths):
    return labelled.pad(obj, *widths, dim="t", order=4)


def assert_opens_unchanged(result):
    opened = reopened(result)
    for name, variable in result.variables.items():
        xr.testing.assert_identical(opened[name].variable.to_base_variable(), variable.to_base_variable())
    assert (set(opened.coords), set(opened.data_vars)) == (set(result.coords), set(result.data_vars))
    return opened


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    labels=st.sampled_from(LABELS),
    filled=st.sampled_from(FILLED),
    kept=st.sampled_from(KEPT),
    absent=st.sets(st.integers(5, 10), max_size=2),
    widths=st.sampled_from([(0, 0), (0, 4), (2, 4)]),
    chunks=st.sampled_from([None, 10]),
    draws=st.booleans(),
)
def test_a_result_opens_as_it_was_saved(labels, filled, kept, absent, widths, chunks, draws):
    variables = {"a": ("t", filled[0], {"grid_mapping": "crs", "units": "m"}, filled[1]), "crs": 0}
    coords = {"t": ("t", labels[0], {}, labels[1]), "kept": ("t", kept[0], {}, kept[1])}
    data = reopened(xr.Dataset(variables, coords).isel(t=[row for row in ROWS if row not in absent]))
    lazy = data.chunk(chunks) if chunks else data
    result = labelled.sample(jax.random.key(0), lazy, widths, 2, order=4) if draws else pad(lazy, widths)
    opened = assert_opens_unchanged(result)
    assert opened.sizes["t"] == SIZE + sum(widths)
    assert opened["a"].encoding["grid_mapping"] == "crs"
    assert np.all(opened["kept"].sel(t=data["t"]) == data["kept"])


@pytest.mark.parametrize("chunks", [None, 10])
@pytest.mark.parametrize("origin", [reopened, lambda data: data.set_coords("cells")], ids=["file", "memory"])
def test_bounds_in_a_calendar_with_no_missing_date_go_on(chunks, origin):
    time = "t", EDGES[:SIZE], {}, {"bounds": "cells", "units": "days since 1850-01-01"}
    data = origin(xr.Dataset({"a": ("t", RISING), "cells": (("t", "side"), CELLS[:SIZE])}, {"t": time}))
    assert_opens_unchanged(pad(data.chunk(chunks) if chunks else data))
    data = data.drop_isel(t=7)
    opened = assert_opens_unchanged(pad(data.chunk(chunks) if chunks else data, (0, 2)))
    np.testing.assert_array_equal(opened["cells"], CELLS)
    with pytest.raises(ValueError, match=r"'issued'.*drop_vars"):
        pad(data.assign(issued=("t", np.repeat(EDGES[0], SIZE - 1))), (0, 2))


@pytest.mark.parametrize("dtype", ["Int64", "UInt16", "Float32", "int32[pyarrow]"])
@pytest.mark.parametrize("ahead", [0, 2])
def test_nullable_variables_and_labels(dtype, ahead):
    columns = {
        "a": pd.array(ROWS, dtype),
        "flag": pd.array(ROWS > 5, "boolean"),
        "note": pd.array(["x"] * SIZE, "string"),
    }
    frame = pd.DataFrame(columns, pd.Index(ROWS, dtype="Int32", name="t"))
    frame.iloc[10] = pd.NA
    result = pad(frame.to_xarray(), (0, ahead))
    np.testing.assert_allclose(result["a"], np.arange(SIZE + ahead), atol=0.01)
    assert result["t"].values.tolist() == list(range(SIZE + ahead))
    assert_opens_unchanged(result)


def test_a_second_index_on_the_dim_stays_one():
    data = xr.Dataset({"a": ("t", RISING)}, {"t": DAYS, "run": ("t", 7 * ROWS)}).set_xindex("run")
    result = pad(data.drop_isel(t=9), (0, 2))
    assert "run" in result.xindexes
    assert result.sel(run=70)["a"] == RISING[10]
    assert_opens_unchanged(result)


def test_a_kept_integer_that_a_float_would_round_is_refused():
    with pytest.raises(ValueError, match="more digits than float64"):
        pad(xr.DataArray(RISING, {"t": DAYS, "serial": ("t", 2**60 + ROWS)}, "t"), (0, 2))


@pytest.mark.parametrize("dtype", [float, int])
def test_a_lazy_mask_marks_gaps(dtype):
    masked = np.ma.masked_equal(np.where(ROWS == 10, -999, ROWS).astype(dtype), -999)
    np.testing.assert_allclose(pad(xr.DataArray(dask.array.from_array(masked), dims="t")), ROWS, atol=1e-3)


@pytest.mark.parametrize("chunks", [{"t": 10}, {"site": 1}])
def test_lazy_text_is_kept(chunks):
    variables = {
        "a": (("t", "site"), np.c_[RISING, RISING]),
        "flag": (("t", "site"), np.full((SIZE, 2), "ok")),
    }
    result = pad(xr.Dataset(variables, {"t": DAYS}).chunk(chunks), (0, 2))
    assert result["flag"].chunks
    assert assert_opens_unchanged(result)["flag"].isnull().sum() == 4
