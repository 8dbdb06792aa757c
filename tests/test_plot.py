import matplotlib.pyplot as plt
import numpy as np
import pytest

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
