import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.dates import date2num

import jaxext


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def test_a_signal_is_drawn_on_the_models_coordinates(ax):
    y = np.arange(5.0)
    result = jaxext.extend(y, (1, 2), jaxext.Model1D([-1.0, 2.0], start=10, step=2))
    data, extension = jaxext.plot.extension(y, result, ax=ax).lines
    np.testing.assert_allclose(data.get_xydata(), np.c_[10 + 2 * y, y])
    np.testing.assert_allclose(extension.get_xydata(), np.c_[8:24:2, -1:7], atol=1e-9)
    with pytest.raises(ValueError, match="pass the same y"):
        jaxext.plot.extension(y[1:], result, ax=ax)


def test_a_field_is_drawn_with_the_outline_of_its_data(ax):
    z = np.add.outer(np.arange(4.0), np.arange(3.0))
    result = jaxext.extend(z, ((1, 0), (0, 2)), jaxext.Model2D([[1.0, -1.0], [-1.0, 1.0]]))
    jaxext.plot.extension(z, result, ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_array(), result.values.T)
    assert ax.lines[0].get_xydata().tolist() == [[0, 0], [3, 0], [3, 2], [0, 2], [0, 0]]


def test_roots(ax):
    jaxext.plot.roots(jaxext.Model1D([-4.0, 0.0]), ax=ax)
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[0, 2], [0, -2]], atol=1e-12)


def test_an_array_is_placed_by_its_observed_samples_and_draws_make_a_fan(ax):
    y = np.array([1.0, np.nan, 4.0])
    draws = np.array([0, 1, 2, 4, 5, 6.0]) + np.linspace(-1, 1, 101)[:, None] * [1, 0, 1, 0, 1, 2]
    jaxext.plot.extension(y, draws, ax=ax)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), np.c_[-1:5, draws[50]])
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    np.testing.assert_allclose(tops, [7.8, 7.0])
    jaxext.plot.extension(y, draws[0], ax=ax)
    assert len(ax.collections) == 2


def test_a_padded_field_is_outlined_where_its_data_lie(ax):
    z = np.arange(12.0).reshape(4, 3) / 7
    jaxext.plot.extension(z, np.pad(z, ((1, 0), (2, 1))).astype(np.float32), ax=ax)
    assert ax.get_xlim() == (-1.5, 3.5)
    assert ax.get_ylim() == (-2.5, 3.5)


DAYS = pd.date_range("2024-01-01", periods=6, name="day")
WHOLE = pd.Series([0.0, 1, 2, 4, 5, 6], DAYS, name="level")
KEPT = [3, 1]


@pytest.mark.parametrize("convert", [pd.Series, pd.Series.to_frame, pd.Series.to_xarray])
def test_labelled_data_are_drawn_at_their_labels(ax, convert):
    data, extension = jaxext.plot.extension(convert(WHOLE.iloc[KEPT]), convert(WHOLE), ax=ax).lines
    np.testing.assert_array_equal(data.get_xydata(), np.c_[date2num(DAYS[1:4]), [1, np.nan, 4]])
    np.testing.assert_array_equal(extension.get_xydata(), np.c_[date2num(DAYS), WHOLE])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("day", "level")


@pytest.mark.parametrize(
    ("index", "x"),
    [
        (DAYS.tz_localize("Etc/GMT-6"), date2num(DAYS) - 0.25),
        (DAYS.to_period(), date2num(DAYS)),
        (DAYS - DAYS[0], 86400 * np.arange(6)),
        (
            xr.date_range("2000", periods=6, freq="YS", calendar="noleap", use_cftime=True),
            2000 + np.arange(6),
        ),
    ],
)
def test_each_kind_of_time_gets_an_axis(ax, index, x):
    whole = WHOLE.set_axis(index)
    np.testing.assert_allclose(jaxext.plot.extension(whole[:4], whole, ax=ax).lines[1].get_xydata()[:, 0], x)


def test_labelled_draws_make_a_fan_for_each_column_or_variable(ax):
    table = pd.DataFrame({"a": WHOLE, "b": -WHOLE, "site": "north"})
    draws = [table.assign(a=WHOLE + np.eye(6)[5] * shift) for shift in (-1, 0, 1)]
    frame = pd.concat(draws, axis=1, keys=range(3), names=["draw"]).swaplevel(axis=1)
    dataset = xr.concat([draw.to_xarray() for draw in draws], "draw")
    for y, result in ((table[:4], frame), (table[:4].to_xarray(), dataset)):
        ax.clear()
        jaxext.plot.extension(y, result, ax=ax)
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]
        assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(6.9)
        np.testing.assert_array_equal(ax.lines[3].get_ydata(), -WHOLE)
    assert len(jaxext.plot.extension(WHOLE[:4], frame["a"], ax=ax).collections) == 6


def test_a_labelled_field_is_outlined_at_its_labels(ax):
    z = xr.DataArray(np.arange(12.0).reshape(4, 3), {"lon": [10, 20, 30, 40], "lat": [5.0, 4.0, 3.0]})
    jaxext.plot.extension(z[1:, :2], z, ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[20, 5], [40, 5], [40, 4], [20, 4], [20, 5]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")


def test_a_part_of_a_labelled_result_shows_the_data_within_it(ax):
    data, _ = jaxext.plot.extension(WHOLE[:4], WHOLE[2:], ax=ax).lines
    np.testing.assert_array_equal(data.get_xydata(), np.c_[date2num(DAYS[2:4]), [2, 4]])


def test_labels_that_do_not_match_fall_back_to_positions(ax):
    y = pd.Series(WHOLE.to_numpy()[1:4])
    for result in (WHOLE.to_numpy(), WHOLE.reset_index(drop=True), WHOLE):
        np.testing.assert_array_equal(
            jaxext.plot.extension(y, result, ax=ax).lines[-1].get_xdata(), range(-1, 5)
        )
    with pytest.raises(ValueError, match="pass the same y"):
        jaxext.plot.extension(WHOLE + 1, WHOLE, ax=ax)
