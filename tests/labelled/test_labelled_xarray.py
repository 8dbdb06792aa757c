import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxext
from jaxext import labelled
from jaxext._core.compiling import compiled

KEY = jax.random.key(0)
DAYS = pd.date_range("2024-01-01", periods=70, name="time")
DATA = np.sin(0.3 * np.arange(60)[:, None] + np.arange(4)) + np.random.default_rng(0).normal(0, 0.01, (60, 4))
DATA[20:24] = np.nan
AHEAD = {"time": (0, 10)}


def stack():
    coords = {
        "time": ("time", DAYS[:60], {"axis": "T"}),
        "x": ("x", [0.0, 0.5, 1.0, 1.5], {"units": "km"}),
        "height": ("x", [3, 1, 4, 1]),
        "run": ("time", np.arange(60.0)),
        "site": "north",
    }
    array = xr.DataArray(DATA.copy(), coords, ("time", "x"), "level", {"units": "m"})
    array.time.encoding["units"] = "days since 2000-01-01"
    return array


def pad(obj, *widths, **options):
    return labelled.pad(obj, *widths, order=4, **options)


def test_an_array_has_the_values_of_pad_and_keeps_all_else():
    given = stack().isel(time=np.random.default_rng(0).permutation(np.r_[:20, 23:60]))
    expected = given.reindex(time=DAYS).copy(data=np.asarray(jaxext.pad(DATA, (0, 10), axis=0, order=4)))
    got = pad(given, AHEAD)
    xr.testing.assert_identical(got, expected)
    assert got.time.encoding["units"] == "days since 2000-01-01"
    xr.testing.assert_identical(pad(given.T, (0, 10), dim="time"), expected.T)


def test_a_stacked_batch_keeps_its_levels():
    both = xr.concat([stack(), stack()], pd.Index(["a", "b"], name="member"))
    got = pad(both.stack(cell=["member", "x"]), AHEAD).unstack("cell")
    np.testing.assert_allclose(got.sel(member="b"), pad(stack(), AHEAD), atol=1e-9)


def test_a_lone_dim_needs_no_name_and_one_without_labels_gets_none():
    got = pad(xr.DataArray(DATA[:, 0]), 2)
    xr.testing.assert_identical(got, xr.DataArray(np.asarray(jaxext.pad(DATA[:, 0], 2, order=4))))


def test_a_calendar_without_leap_years_continues():
    days = xr.date_range("2024-01-10", periods=70, calendar="noleap", use_cftime=True)
    got = pad(stack().assign_coords(time=days[:60]).dropna("time"), AHEAD)
    assert isinstance(got.indexes["time"], xr.CFTimeIndex)
    assert got.indexes["time"].equals(days)


def test_a_dataset_fills_the_numbers_along_the_dim_and_keeps_the_rest():
    variables = {"note": ("time", list("xyz" * 20)), "level": stack(), "depth": ("x", [1, np.nan, 3, 4])}
    data = xr.Dataset(variables | {"day": ("time", np.arange(60), {"units": "d"})}, attrs={"title": "tides"})
    xr.testing.assert_identical(pad(data, dim="time").drop_vars("level"), data.drop_vars("level"))
    assert pad(data, dim="time").day.dtype == data.day.dtype
    got = pad(data, AHEAD)
    assert list(got) == list(data)
    xr.testing.assert_identical(got.level, pad(stack(), AHEAD))
    xr.testing.assert_identical(got[["note", "depth"]], data[["note", "depth"]].reindex(time=DAYS))
    np.testing.assert_allclose(got.day, np.arange(70), atol=0.01)


@pytest.mark.parametrize("shape", [(12, 14), pytest.param((8, 9, 10), marks=pytest.mark.slow)])
def test_two_or_three_dims_make_a_field_or_a_volume(shape):
    dims = ["x", "y", "z"][: len(shape)]
    values = np.sin(np.tensordot([0.3, 0.2, 0.4][: len(shape)], np.indices(shape), 1))
    values[4] = np.nan
    field = xr.DataArray(values, {"x": 90 - 0.5 * np.arange(shape[0])}, dims)
    got = labelled.pad(field.dropna("x"), {"x": (0, 2)}, dim=dims, order=2)
    np.testing.assert_array_equal(got, jaxext.pad(values, {0: (0, 2)}, axis=range(len(shape)), order=2))
    np.testing.assert_array_equal(got.x, 90 - 0.5 * np.arange(shape[0] + 2))


@pytest.mark.slow
def test_channels_are_modelled_together_in_any_chunks():
    given = stack()
    given[40:45, 0] = np.nan
    given = xr.concat([given, -given], "member").transpose("x", "time", "member")
    expected = jaxext.pad(given, 0, axis=1, channel_axis=0, order=4)
    np.testing.assert_array_equal(pad(given.chunk(x=1), dim="time", channel_dim="x"), expected)


@pytest.mark.parametrize("chunks", [{"x": 2}, {"time": 7}, {"time": 7, "x": (1, 2, 1)}])
def test_dask_stays_lazy_and_gives_the_same_values(chunks):
    def refuse(*_, **__):
        raise AssertionError("computed")

    given = stack().dropna("time")[::-1]
    with dask.config.set({"scheduler": refuse, "array.chunk-size": 2 * 56 * 8}):
        lazy = pad(given.chunk(chunks), AHEAD, max_gap="3D")
        with pytest.raises(ValueError, match="Too few samples"):
            labelled.pad(given.chunk(chunks), AHEAD, order=50)
    assert lazy.chunksizes["time"] == (70,)
    assert max(lazy.chunksizes["x"]) <= 2
    xr.testing.assert_allclose(lazy.compute(), pad(given, AHEAD, max_gap="3D"), rtol=0, atol=1e-9)


def test_draws_are_a_first_dim_and_do_not_depend_on_the_chunks():
    expected = jaxext.sample(KEY, DATA[:, :2], (0, 10), 3, axis=0, order=4)
    data = xr.Dataset({"first": stack(), "second": stack(), "depth": ("x", np.ones(4))})
    got = labelled.sample(KEY, data.chunk(x=2), AHEAD, 3, order=4).compute()
    assert (got["first"].dims, got.depth.dims) == (("draw", "time", "x"), ("x",))
    assert got.draw.values.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(got["first"][..., :2], expected)
    # The second variable holds signals 4 to 7, so its noise is its own.
    both = jaxext.sample(KEY, np.tile(DATA, 2), (0, 10), 3, axis=0, order=4)
    np.testing.assert_allclose(np.concatenate([got["first"], got["second"]], axis=-1), both, atol=1e-9)


def test_a_key_is_used_once_for_all_variables():
    data, key = xr.Dataset({"first": stack(), "second": stack()}), jax.random.key(1)
    with jax.debug_key_reuse(True):
        assert labelled.sample(key, data, AHEAD, 3, order=4).sizes["draw"] == 3
        with pytest.raises(jax.errors.KeyReuseError):
            jax.random.bits(key)


def test_lazy_draws_from_two_keys_stay_apart_in_one_graph():
    first, second = (
        labelled.sample(key, stack().chunk(x=2), AHEAD, 3, order=4) for key in jax.random.split(KEY)
    )
    assert (first != second)[:, 60:].all()


@pytest.mark.slow
def test_on_a_distributed_cluster():
    given = stack() + 1e9
    lazy = labelled.sample(KEY, given.chunk(x=2), AHEAD, 3, order=4)
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        got = lazy.compute()
        assert not any(client.run(lambda: jax.config.jax_enable_x64).values())
    xr.testing.assert_allclose(got, lazy.compute(), rtol=0, atol=1e-5)


def test_threads_that_need_one_program_compile_it_once():
    traces = []

    @compiled()
    def double(x):
        traces.append(threading.get_ident())
        time.sleep(0.2)  # so that the others arrive
        return 2 * x

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(double, np.arange(4.0))) == [0, 2, 4, 6]
    assert len(traces) == 1


def test_a_signal_that_fails_is_named_by_its_labels():
    given = stack()
    given[:, 3] = np.nan
    with pytest.warns(RuntimeWarning, match="the first at x=1.5 of 'level': no sample") as caught:
        pad(given.to_dataset(), AHEAD)
    assert caught[0].filename == __file__
    with pytest.warns(RuntimeWarning, match="the first at x=1.5: no sample"):
        pad(given.chunk(x=2), AHEAD).compute()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: pad(stack()), ValueError, r"Say with dim=.*\['time', 'x'\]"),
        (lambda: pad(stack(), dim="run"), ValueError, "swap_dims"),
        (lambda: pad(stack() > 0, AHEAD), TypeError, "holds numbers"),
        (lambda: pad(stack().stack(cell=["time", "x"])), ValueError, "unstack"),
        (lambda: labelled.sample(KEY, stack().rename(x="draw"), AHEAD, 2), ValueError, "named 'draw'"),
        (lambda: labelled.sample(0, stack(), AHEAD, 2), TypeError, "random key"),
    ],
)
def test_bad_input_names_its_remedy(call, error, message):
    with pytest.raises(error, match=message):
        call()
