"""Dates as tables hold them: out of order, written as numbers or text, in a column, or in a plain call."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxext
from jaxext import labelled

TONE = np.sin(0.3 * np.arange(72))
DAYS = pd.date_range("2023-12-10", periods=72, name="date")
MONTHS = pd.date_range("2019-01-01", periods=60, freq="MS")
HOURS = pd.date_range("2023-12-31", periods=60, freq="h")
WEEKS = pd.date_range("2023-06-05", periods=60, freq="7D")
PRESENT = np.r_[:50, 55:60]


def pad(obj, *widths, **options):
    return labelled.pad(obj, *widths, order=4, **options)


def spelt(dates, spelling):
    return dates.strftime(spelling).astype(np.int64)


@pytest.mark.parametrize(
    ("labels", "spelling"),
    [
        (spelt(MONTHS, "%Y%m"), "YYYYMM"),
        (spelt(MONTHS[:12], "%Y%m"), "YYYYMM"),
        (spelt(MONTHS[::-1], "%Y%m").astype(float), "YYYYMM"),
        (spelt(MONTHS, "%Y%m%d"), "YYYYMMDD"),
        (spelt(DAYS, "%Y%m%d").astype("Int64"), "YYYYMMDD"),
        (spelt(DAYS, "%y%m%d"), "YYMMDD"),
        (spelt(DAYS, "%Y%j"), "YYYYDDD"),
        (spelt(WEEKS, "%G%V"), "YYYYWW"),
        (10 * MONTHS[::3].year + MONTHS[::3].quarter, "YYYYQ"),
        (spelt(HOURS, "%Y%m%d%H"), "YYYYMMDDhh"),
        (spelt(HOURS, "%Y%m%d%H%M%S"), "YYYYMMDDhhmmss"),
    ],
)
def test_dates_written_as_numbers_are_refused(labels, spelling):
    series = pd.Series(TONE[: len(labels)], labels)
    for obj in (series, series.rename_axis("time").to_xarray()):
        with pytest.raises(ValueError, match=f"written as {spelling},.*to_datetime"):
            pad(obj, (0, 3))


@pytest.mark.parametrize(
    ("first", "step"), [(1950, 1), (195006, 100), (200000, 1), (1_700_000_000, 60), (2400, -2)]
)
def test_numbers_that_count_rightly_go_on(first, step):
    labels = first + step * np.arange(72)
    assert pad(pd.Series(TONE[:60], labels[:60]), (0, 12)).index.tolist() == labels.tolist()


@pytest.mark.parametrize("labels", [np.arange(1960, 2020), 1_700_000_000_000 + 500 * np.arange(60)])
def test_falling_years_and_unix_times_are_not_forecast_into_the_past(labels):
    series = pd.Series(TONE[:60], labels)[::-1]
    with pytest.raises(ValueError, match="sort them first"):
        pad(series, (0, 3))
    assert pad(series).equals(series)
    assert pad(series.set_axis(labels[::-1].astype(float)), (0, 3)).index.min() < labels[0]


COLUMNS = pytest.mark.parametrize(
    "dates",
    [DAYS, DAYS.tz_localize("Europe/Berlin"), DAYS.to_period(), DAYS.date, DAYS.strftime("%Y-%m-%d")],
    ids=["dates", "zoned", "periods", "Python", "text"],
)


@COLUMNS
@pytest.mark.parametrize(
    "rows", [PRESENT, np.arange(60)[::-1], np.tile(np.arange(30), 2)], ids=["absent", "falling", "two series"]
)
def test_uneven_dates_in_a_column_are_refused(dates, rows):
    table = pd.DataFrame({"date": dates[rows], "value": TONE[rows]})
    for obj in (table, table.to_xarray(), table.to_xarray().drop_vars("index")):
        with pytest.raises(ValueError, match=r"dates in 'date'.*set_index"):
            pad(obj, (0, 12))


@COLUMNS
def test_a_column_of_dates_that_agrees_with_the_row_numbers_is_kept(dates):
    table = pd.DataFrame({"date": dates, "value": TONE, "fetched": DAYS[0], "wait": DAYS[::-1] - DAYS[0]})
    once = pad(table.iloc[PRESENT], (0, 6))
    np.testing.assert_allclose(pad(once, (0, 6))["value"], TONE, atol=1e-3)


def test_a_column_of_numbers_is_refused_only_if_it_spells_dates():
    table = pd.DataFrame({"month": spelt(MONTHS, "%Y%m"), "value": TONE[:60]})
    assert pad(table).equals(table)
    with pytest.raises(ValueError, match="dates in 'month'"):
        pad(table, (0, 1))
    table["month"] = np.rint(2000 + 100 * TONE[:60])
    assert len(pad(table, (0, 1))) == 61


def test_columns_of_any_other_dtype_are_no_dates():
    half, pairs = np.float16(TONE), [(1, 2)] * 72
    table = pd.DataFrame(
        {"half": half, "pair": pairs, "kind": pd.Categorical(pairs), "none": None, "on": True}
    )
    assert pad(table, (0, 1)).shape == (73, 5)


def test_a_frame_that_forbids_duplicate_labels_keeps_its_text_and_its_flag():
    frame = pd.DataFrame({"a": TONE[:60], "site": "x"}, DAYS[:60]).set_flags(allows_duplicate_labels=False)
    got = pad(frame, (0, 12))
    assert got["site"].isna().tolist() == [False] * 60 + [True] * 12
    assert not got.flags.allows_duplicate_labels


PLAIN_CALLS = pytest.mark.parametrize(
    "call",
    [
        lambda y, **axis: jaxext.pad(y, 1, **axis),
        lambda y, **axis: jaxext.sample(jax.random.key(0), y, 1, 2, **axis),
        lambda y, **axis: jaxext.nn.pad(y, 1, **axis),
        lambda y, **axis: jaxext.fit(y, 2, **axis),
        lambda y, **axis: jaxext.extend(y, 1, jaxext.Model1D([1.0]), **axis),
        lambda y, **axis: jaxext.refine(y, jaxext.Model1D([1.0]), **axis),
        lambda y, **axis: jaxext.tune(y, jaxext.Model1D([1.0]), **axis),
        jaxext.modes,
    ],
)


@PLAIN_CALLS
def test_a_plain_call_refuses_absent_rows_and_a_frame_with_no_axis(call):
    series = pd.Series(TONE, DAYS, name="value").iloc[PRESENT]
    for obj in (series, series.to_frame(), series.to_xarray()):
        with pytest.raises(ValueError, match=r"do not rise evenly.*labelled\.pad"):
            call(obj, axis=0)
    with pytest.raises(ValueError, match=r"no axis is given.*axis=0"):
        call(pd.DataFrame({"a": TONE, "b": TONE}))


@pytest.mark.parametrize(
    "labels",
    [
        DAYS,
        MONTHS,
        pd.DatetimeIndex(list(pd.bdate_range("2024-01-01", periods=40))),
        pd.date_range("2024-03-20", periods=40, tz="Europe/Berlin"),
        HOURS + pd.to_timedelta(np.random.default_rng(0).uniform(0, 300, 60), "s"),
        MONTHS.to_period(),
        HOURS - HOURS[0],
        xr.date_range("2000", periods=40, freq="MS", calendar="noleap", use_cftime=True),
        DAYS.strftime("%Y-%m-%d"),
        DAYS.astype("timestamp[s][pyarrow]"),
        spelt(MONTHS, "%Y%m"),
        pd.Index(np.arange(1950, 1990)),
        pd.MultiIndex.from_product([["north"], DAYS]),
    ],
)
def test_a_plain_call_takes_dates_only_while_they_rise_evenly(labels):
    def size(series):
        return jax.eval_shape(lambda: jaxext.nn.pad(series, 1, order=1)).size

    series = pd.Series(1.0, labels)
    assert size(series) == len(labels) + 2
    for rows in (np.delete(np.arange(len(labels)), 7), np.s_[::-1]):
        with pytest.raises(ValueError, match="do not rise evenly"):
            size(series.iloc[rows])
