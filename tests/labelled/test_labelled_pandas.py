"""The values are those of `pad` and `sample` on the bare array. Most set `order`, to compile sooner."""

import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxext
from jaxext import labelled

KEY = jax.random.key(0)
HOURS = pd.date_range("2024-03-28", periods=70, freq="h", tz="Europe/Berlin", name="time")
CLEAN = np.sin(0.3 * np.arange(70)[:, None] + [0, 1])
DATA = CLEAN[:60] + np.random.default_rng(0).normal(0, 0.01, (60, 2))
DATA[20:24, 0] = np.nan
FRAME = pd.DataFrame(DATA, HOURS[:60], pd.Index(["a", "b"], name="sensor"))
AHEAD = (0, 10)


def pad(obj, *widths, **options):
    return labelled.pad(obj, *widths, order=4, **options)


@pytest.mark.slow
def test_with_nothing_set_a_series_has_the_values_of_pad():
    expected = pd.Series(jaxext.pad(DATA[:, 0], AHEAD), HOURS, name="a")
    pd.testing.assert_series_equal(labelled.pad(FRAME.a.dropna(), AHEAD), expected, check_exact=True)


@pytest.mark.parametrize("options", [{}, {"stride": 2}, {"periodic": True}])
def test_a_frame_has_the_values_of_pad_along_its_index(options):
    expected = pd.DataFrame(jaxext.pad(DATA, AHEAD, axis=0, order=4, **options), HOURS, FRAME.columns)
    for widths, dim in ((AHEAD, None), (AHEAD, "time"), ({"index": AHEAD}, None), ({"time": AHEAD}, "index")):
        pd.testing.assert_frame_equal(pad(FRAME, widths, dim=dim, **options), expected, check_exact=True)
    turned = pad(FRAME.T, AHEAD, dim="columns", **options)
    pd.testing.assert_frame_equal(turned, expected.T, check_exact=True)


@pytest.mark.slow
def test_channels_are_the_numeric_columns_whatever_their_dtypes():
    frame = FRAME.assign(site="north", b=(100 * FRAME.b).round().astype(int))[["a", "site", "b"]]
    expected = jaxext.pad(frame[["a", "b"]], 0, axis=0, channel_axis=1, order=4)
    got = pad(frame, channel_dim="columns")
    pd.testing.assert_frame_equal(got, frame.assign(a=np.asarray(expected[:, 0])), check_exact=True)
    assert not got.a.equals(pad(frame).a)


@pytest.mark.parametrize("dim", [("index", "columns"), ("columns", "index")])
def test_both_dims_make_a_field(dim):
    z = pd.DataFrame(np.sin(0.3 * np.arange(14)[:, None] + 0.2 * np.arange(12)), columns=np.arange(12) / 2)
    got = labelled.pad(z.iloc[1:, :-2], {"index": (1, 0), "columns": (0, 2)}, dim=dim, order=2)
    pd.testing.assert_frame_equal(got, z, atol=0.02)


def test_other_columns_names_and_attributes_are_kept_and_the_input_is_untouched():
    others = {
        "site": pd.Categorical(["north"] * 60),
        "ok": True,
        "seen": HOURS[:60],
        "note": list("xyz" * 20),
    }
    others["bin"] = pd.interval_range(0, 60)
    frame = FRAME.assign(**others).set_axis(["a", "a", *others], axis=1).sample(frac=1, random_state=0)
    frame.attrs = {"units": ["m"]}
    before = frame.copy()
    got = pad(frame, AHEAD)
    pd.testing.assert_frame_equal(got.iloc[:, 2:], frame.iloc[:, 2:].reindex(HOURS))
    np.testing.assert_array_equal(got["a"], pad(FRAME, AHEAD))
    assert got.attrs == frame.attrs
    got.attrs["units"].append("s")
    got.iloc[:, :2] = 0.0
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {"units": ["m"]}


@pytest.mark.parametrize(
    ("given", "filled"),
    [
        *((dtype, dtype) for dtype in ("float64", "float32", "Float64", "double[pyarrow]", "Sparse[float]")),
        ("int16", "float64"),
        ("Int64", "Float64"),
        ("int64[pyarrow]", "double[pyarrow]"),
        pytest.param("complex128", "complex128", marks=pytest.mark.slow),
    ],
)
def test_floats_keep_their_dtype_and_integers_do_unless_they_are_filled(given, filled):
    y = pd.Series(np.rint(1000 * CLEAN[:60, 0])).astype(given)
    pd.testing.assert_series_equal(pad(y), y, check_exact=True)
    got = pad(y.drop(30), AHEAD)
    assert got.dtype == filled
    np.testing.assert_allclose(got.to_numpy(complex), 1000 * CLEAN[:, 0], atol=5)


def test_na_is_missing():
    y = (1000 * FRAME.a).round()
    np.testing.assert_array_equal(pad(y.astype("Int64")).to_numpy(float), pad(y))


def test_a_column_does_not_change_with_the_dtype_of_its_neighbours():
    frame = FRAME.astype({"a": np.float32})
    got = pad(frame, AHEAD)
    assert got.dtypes.equals(frame.dtypes)
    np.testing.assert_array_equal(got.a, pad(frame.assign(b="text"), AHEAD).a)


@pytest.mark.parametrize(("offset", "scale"), [(1e12, 1), (0, 1e-200), (0, 1e200)])
def test_double_precision_is_kept_under_the_default_of_single(offset, scale):
    y = offset + scale * FRAME.a
    with jax.enable_x64(False):
        got = pad(y, AHEAD)
        assert jax.numpy.ones(1).dtype == np.float32
    assert got.reindex(y.dropna().index).equals(y.dropna())
    np.testing.assert_allclose((got - offset) / scale, pad(FRAME.a, AHEAD), atol=2e-3)


def test_an_integer_that_a_float_would_round_is_kept_or_refused():
    frame = FRAME.assign(serial=2**60 + np.arange(60))
    assert pad(frame).serial.equals(frame.serial)
    with pytest.raises(ValueError, match=f"{2**60 + 1} has more digits"):
        pad(frame, AHEAD)


def test_a_column_that_fails_is_named_at_the_callers_line():
    with pytest.warns(RuntimeWarning, match=r"labelled.pad: 1 of 2 .* 'b': no sample") as caught:
        got = pad(FRAME.assign(b=np.nan), AHEAD)
    assert caught[0].filename == __file__
    assert got.a.equals(pad(FRAME, AHEAD).a)
    assert got.b.isna().all()


def test_draws_are_a_last_level_of_columns():
    expected = jaxext.sample(KEY, DATA, AHEAD, 3, axis=0, order=4)
    got = labelled.sample(KEY, FRAME.assign(site="north")[["a", "site", "b"]], AHEAD, 3, order=4)
    assert got.columns.names == ["sensor", "draw"]
    assert got.index.equals(HOURS)
    for draw in range(3):
        table = got.xs(draw, axis=1, level="draw")
        np.testing.assert_array_equal(table[["a", "b"]], expected[draw])
        assert (table.site[:60] == "north").all()
    turned = labelled.sample(KEY, FRAME.T, AHEAD, 3, dim="columns", order=4)
    np.testing.assert_array_equal(turned.xs(2, axis=1, level="draw").T, expected[2])
    with pytest.raises(ValueError, match="already have a level named 'draw'"):
        labelled.sample(KEY, got, 0, 3)


@pytest.mark.slow
def test_the_draws_of_a_series_are_its_columns_and_leave_long_gaps():
    expected = np.array(jaxext.sample(KEY, DATA[:, 0], AHEAD, 3, order=4)).T
    expected[20:24] = np.nan
    got = labelled.sample(KEY, FRAME.a, AHEAD, 3, order=4, max_gap="3h")
    pd.testing.assert_frame_equal(got, pd.DataFrame(expected, HOURS, pd.RangeIndex(3, name="draw")))


def test_groups_of_many_lengths_share_their_programs():
    parts = {length: pd.Series(np.resize(DATA[:, 0], length)).dropna() for length in range(30, 500, 60)}
    table, compilations = pd.concat(parts, names=["site", "time"]), []

    def count(event, _, **__):
        compilations.append(event.endswith("backend_compile_duration"))

    expected = pad(parts[30], AHEAD)
    jax.monitoring.register_event_duration_secs_listener(count)
    try:
        got = table.groupby("site", group_keys=False).apply(pad, AHEAD)
        assert not any(compilations)
        jax.jit(lambda x: x + 1)(0)
        assert any(compilations)
    finally:
        jax.monitoring.unregister_event_duration_listener(count)
    assert got.index.names == ["site", "time"]
    assert got.groupby("site").size().to_dict() == {length: length + 10 for length in parts}
    assert got.loc[30].equals(expected)
    assert table.reset_index("site").groupby("site")[0].apply(pad, AHEAD).equals(got)


@pytest.mark.parametrize(
    ("obj", "options", "error", "message"),
    [
        (DATA, {}, TypeError, "plain array, use jaxext.pad"),
        (FRAME.a.astype(str), {}, TypeError, "'a' has dtype.*to_numeric"),
        (FRAME[[]], {}, ValueError, "no columns"),
        (FRAME.reset_index(), {"dim": "time"}, ValueError, "no dim 'time'.*set_index"),
        (FRAME.a, {"channel_dim": "columns"}, ValueError, "no dim 'columns'"),
        (FRAME, {"channel_dim": "time"}, ValueError, "one dim twice"),
        (FRAME, {"dim": "index", "pad_width": {"columns": 1}}, ValueError, "not in dim"),
        (FRAME, {"dim": ["index", "columns"], "max_gap": 1}, ValueError, "max_gap goes with one"),
        (FRAME, {"pad_width": "24h"}, TypeError, "pad_width must be an integer"),
        (pd.DataFrame(np.ones((9, 33))), {"channel_dim": "columns"}, ValueError, "33 channels"),
    ],
)
def test_bad_input_names_its_remedy(obj, options, error, message):
    with pytest.raises(error, match=message):
        labelled.pad(obj, **options)


def test_no_optional_library_is_imported_until_its_objects_come():
    script = """
import sys
import jaxext
assert not {"pandas", "xarray", "dask"} & set(sys.modules)
import pandas
assert jaxext.labelled.pad(pandas.Series([1, 2])).tolist() == [1, 2]
assert not {"xarray", "dask"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
