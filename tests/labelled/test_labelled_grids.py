"""Each index is cut from a longer one that pandas or xarray made, and must grow back into it."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxext import labelled

SIZE, MARGINS = 130, (10, 20)
STEPS = np.arange(SIZE)
TONE = np.sin(0.3 * STEPS)
BERLIN = "Europe/Berlin"


def dates(start, freq, **options):
    return pd.date_range(start, periods=SIZE, freq=freq, **options)


def model_dates(freq, calendar, periods=SIZE):
    return xr.date_range("0101-01-01", periods=periods, freq=freq, calendar=calendar, use_cftime=True)


def middles(starts):
    return [first + (second - first) / 2 for first, second in itertools.pairwise(starts)]


INDEXES = {
    "hours, spring": dates("2024-03-28", "h", tz=BERLIN),
    "hours, autumn": dates("2023-10-26", "h", tz=BERLIN, unit="s"),
    "local days": dates("2024-03-01", "D", tz=BERLIN),
    "local days, change in the margin": dates("2023-12-01 09:30", "D", tz=BERLIN),
    "local quarter days": dates("2024-03-20", "6h").tz_localize(BERLIN),
    "skipped midnight": dates("2018-10-01", "D").tz_localize(
        "America/Sao_Paulo", nonexistent="shift_forward"
    ),
    "UTC days, shown locally": dates("2024-03-01", "D", tz="UTC").tz_convert(BERLIN),
    "milliseconds": dates("2024-01-01", "250ms", unit="ns"),
    "fortnights": dates("2024-01-01", "2W-WED"),
    "thirty days": dates("2024-01-01", "30D"),
    "business days": dates("2024-01-01 16:00", "B", tz="America/New_York"),
    **{freq: dates("1950-01-01", freq) for freq in ("MS", "ME", "BME", "BMS", "SMS", "QE-NOV", "YS")},
    "the 15th": dates("2001-01-01", "MS") + pd.Timedelta("14D 12h"),
    "mid-month": pd.Index(middles(pd.date_range("2001-01-01", periods=SIZE + 1, freq="MS"))),
    "mid-year": pd.Index(middles(pd.date_range("1850-01-01", periods=SIZE + 1, freq="YS"))),
    "mid-season": pd.Index(middles(pd.date_range("1980-12-01", periods=SIZE + 1, freq="QS-DEC"))),
    "days without leap years": model_dates("D", "noleap"),
    "ends of 30-day months": model_dates("ME", "360_day"),
    "mid-month without leap years": xr.CFTimeIndex(middles(model_dates("MS", "noleap", SIZE + 1))),
    "quarters": pd.period_range("1990Q1", periods=SIZE, freq="Q"),
    "two-month periods": pd.period_range("1990-01", periods=SIZE, freq="2M"),
    "timedeltas": pd.timedelta_range("-1h", periods=SIZE, freq="90s"),
    "range": pd.RangeIndex(-20, 3 * SIZE - 20, 3),
    "integers beyond float64": pd.Index(2**60 + 3 * STEPS),
    "decimals": pd.Index(np.round(0.1 * STEPS - 3, 1)),
    "float32": pd.Index(np.round(0.1 * STEPS + 300, 1).astype(np.float32)),
    "nullable integers": pd.Index(STEPS, dtype="Int64"),
    "Arrow": dates("2001-01-01", "MS").astype("timestamp[us][pyarrow]"),
    "Python dates": pd.Index(dates("2001-01-01", "B").date),
}
KEPT = np.r_[10:14, 15:40, 47:80, 81:110:2]
ROWS = {
    "whole": np.s_[10:110],
    "absent and shuffled": np.random.default_rng(0).permutation(KEPT),
    "falling": KEPT[::-1],
}


def pad(obj, *widths, **options):
    return labelled.pad(obj, *widths, order=4, **options)


def grown(index, *widths):
    return pad(pd.Series(1.0, index), *widths).index


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("name", INDEXES)
def test_the_labels_continue_at_both_ends(name, rows):
    whole = pd.Series(TONE, INDEXES[name].rename("x"), name="level")
    # Only numbers keep their direction.
    direction = -1 if rows == "falling" and whole.index.dtype.kind in "iuf" else 1
    got = pad(whole.iloc[ROWS[rows]], MARGINS[::direction])
    assert got.index.tolist() == whole.index[::direction].tolist()
    assert (got.index.dtype, got.index.name, got.name) == (whole.index.dtype, "x", "level")
    np.testing.assert_allclose(got, TONE[::direction], atol=0.01)


@pytest.mark.parametrize(
    ("freq", "is_inferable"),
    [
        ("bh", True),
        ("WOM-3FRI", True),
        ("24h", False),
        (pd.offsets.CustomBusinessDay(holidays=["2024-01-05", "2024-06-19"]), False),
    ],
)
def test_any_frequency_that_is_stated_or_that_pandas_infers(freq, is_inferable):
    whole = dates("2023-12-01 09:00", freq, tz=BERLIN)
    part = whole[10:110]
    got = grown(pd.DatetimeIndex(list(part)) if is_inferable else part, MARGINS)
    assert got.equals(whole)
    assert got.freq == whole.freq


def test_a_newest_first_table_keeps_its_stated_frequency():
    whole = dates("2024-01-01", pd.offsets.CustomBusinessDay(holidays=["2024-01-19", "2024-06-19"]))
    assert grown(whole[10:110][::-1], MARGINS).equals(whole)


@pytest.mark.parametrize("calendar", ["julian", "standard", "noleap"])
@pytest.mark.parametrize("day", [0, 14])
def test_months_from_the_year_one_continue_with_no_warning(calendar, day):
    months = xr.date_range("0001-01-01", periods=SIZE, freq="MS", calendar=calendar, use_cftime=True)
    months = months.shift(day, "D")
    assert grown(months[:110], (0, 20)).equals(months)


def test_the_result_has_a_frequency_and_the_input_gains_none():
    months = pd.DatetimeIndex(list(INDEXES["ME"]))
    assert grown(months, 1).freq == "ME"
    assert grown(months.delete(5)).freq == "ME"
    assert months.freq is None


def test_a_range_stays_one_and_narrow_integers_widen():
    pd.testing.assert_index_equal(grown(pd.RangeIndex(40, 0, -2), 1), pd.RangeIndex(42, -2, -2), exact=True)
    assert grown(pd.Index(np.arange(256, dtype=np.uint8)), 1).tolist() == list(range(-1, 257))


@pytest.mark.parametrize("seed", range(5))
def test_the_grid_is_found_with_most_rows_absent(seed):
    kept = np.r_[0, 1 + np.flatnonzero(np.random.default_rng(seed).random(398) < 0.15), 399]
    hours = pd.date_range("2024-01-01", periods=400, freq="h")
    assert grown(hours[kept]).equals(hours)


@pytest.mark.parametrize(
    ("whole", "tolerance"),
    [
        (pd.Index(np.round(1958 + STEPS / 12, 2)), 0.011),
        (pd.Index(np.cumsum(np.full(SIZE, 0.1, np.float32)).astype(float)), 1e-4),
        (pd.Index(np.rint(STEPS * 1000 / 30).astype(int)), 1),
        (pd.to_datetime(1.7e9 + STEPS / 10, unit="s"), pd.Timedelta("1us")),
    ],
    ids=["decimal years", "summed in float32", "frames in ms", "dates from floats"],
)
def test_labels_with_rounding_are_kept_as_they_are(whole, tolerance):
    got = grown(whole[KEPT], MARGINS)
    assert got[KEPT].equals(whole[KEPT])
    assert abs(got - whole).max() <= tolerance


@pytest.mark.slow
def test_one_row_continues_only_by_a_stated_step():
    months = INDEXES["MS"]
    assert labelled.pad(pd.Series(2.0, months[1:2]), 1).equals(pd.Series(2.0, months[:3]))
    with pytest.raises(ValueError, match=r"1950-02-01.*asfreq"):
        labelled.pad(pd.Series(2.0, [months[1]]), 1)


@pytest.mark.parametrize("row", [0, 1, 60, SIZE - 1])
@pytest.mark.parametrize(
    ("name", "shift"),
    [
        ("milliseconds", pd.Timedelta("1ns")),
        ("hours, spring", pd.Timedelta("30min")),
        ("business days", pd.Timedelta("1h")),
        ("MS", pd.Timedelta("1D")),
        ("range", 1),
        ("decimals", 0.01),
    ],
)
def test_a_label_off_the_grid_is_named(name, shift, row):
    stray = INDEXES[name][row] + shift
    with pytest.raises(ValueError, match=r"no regular grid.*resample") as caught:
        grown(INDEXES[name].delete(row).insert(row, stray))
    assert f": {stray} is out of step" in str(caught.value)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (INDEXES["MS"].insert(3, INDEXES["MS"][9]), "duplicate label 1950-10-01.*groupby"),
        (INDEXES["hours, autumn"].tz_localize(None), "duplicate label 2023-10-29 02:00.*time zone"),
        (INDEXES["MS"].astype(str), "text, such as '1950-01-01'.*to_datetime"),
        (INDEXES["MS"].insert(3, pd.NaT), "row 3.*missing"),
        (pd.Index([0, 1, np.inf]), "label inf"),
        (pd.Index(np.geomspace(100, 101, 500)), "no regular grid"),
        (pd.Index(np.random.default_rng(0).random(50)), "no regular grid"),
        (dates("2024", "h") + pd.to_timedelta(STEPS**2 % 5, "s"), "no regular grid"),
        (pd.interval_range(0, 20), "cannot be continued"),
        (pd.MultiIndex.from_product([[0, 1], STEPS]), "unstack"),
        (pd.Index([], dtype=int), "no labels"),
        (dates("2262-01-01", "h", unit="ns").delete(3), "coarser unit"),
    ],
)
def test_labels_that_cannot_be_continued_are_refused(index, message):
    with pytest.raises(ValueError, match=message):
        grown(index, (0, 3000))


@pytest.mark.parametrize(
    ("index", "width", "message"),
    [
        (dates("2024", "s").insert(0, pd.Timestamp("1970")), 0, "label 1970-01-01.*Correct or drop"),
        (dates("2024", "B", unit="s").insert(9, pd.Timestamp("9999-12-31")), 0, "label 9999"),
        (pd.Index([-(2**63) + 1, *STEPS, 2**63 - 1]), 0, "label -9223372036854775807"),
        (dates("2024", "s"), 10**9, "Too large"),
    ],
)
def test_an_enormous_grid_is_refused_before_it_is_made(index, width, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            grown(index, width)
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "max_gap", "longest"),
    [
        ("hours, spring", 2, 2),
        ("hours, spring", 0, 0),
        ("hours, spring", "3h", 3),
        ("hours, spring", "179min", 2),
        ("hours, spring", np.timedelta64(1, "h"), 1),
        ("hours, spring", pd.offsets.Hour(2), 2),
        ("local days", pd.offsets.Day(2), 2),
        ("business days", "1D", 1),
        ("ME", "62D", 2),
        ("quarters", "92D", 1),
        ("days without leap years", "3D", 3),
        ("decimals", 0.3, 3),
        ("range", 3, 3),
        ("range", 6.0, 2),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_gap_longer_than_max_gap_stays_whole(name, max_gap, longest, direction):
    gaps = [np.r_[:3], np.r_[14], np.r_[20], np.r_[29:31], np.r_[50:53], np.r_[73:77], np.r_[SIZE - 2 : SIZE]]
    y = pd.Series(TONE, INDEXES[name])
    y.iloc[np.concatenate(gaps)] = np.nan
    y = y.drop(y.index[74:76])[::direction]
    expected = pad(y, 2).sort_index()
    expected.iloc[[2 + row for gap in gaps if len(gap) > longest for row in gap]] = np.nan
    assert pad(y, 2, max_gap=max_gap).sort_index().equals(expected)


def test_a_day_with_a_change_of_the_clock_is_one_day():
    days = dates("2023-10-01", "D", tz=BERLIN)
    assert pad(pd.Series(TONE, days).drop(days[27:31]), max_gap="4D").notna().all()


@pytest.mark.parametrize(
    ("name", "max_gap"),
    [("MS", "3"), ("MS", "3MS"), ("MS", 2.0), ("MS", "-1h"), ("MS", True), ("range", "3h"), ("range", -1)],
)
def test_a_max_gap_in_the_wrong_units_is_refused(name, max_gap):
    with pytest.raises(ValueError, match="max_gap must be"):
        pad(pd.Series(TONE, INDEXES[name]), max_gap=max_gap)
