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
