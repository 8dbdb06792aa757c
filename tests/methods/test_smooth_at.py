"""`Extension.at` after `Smooth`."""

import dense
import numpy as np
import pytest
from scipy import interpolate, special

import jaxext

X = 1 + 0.2 * np.arange(60)


def test_a_varying_model_is_read_between_the_samples():
    y = np.stack([special.j0(2 * X), special.y0(2 * X)], axis=1)
    model = jaxext.fit(y, 2, axis=0, variation=jaxext.Linear(), start=1.0, step=0.2)
    result = jaxext.extend(y, (1, 10), model, axis=0)
    x = np.linspace(0.8, 14.8, 35).reshape(5, 7)
    np.testing.assert_allclose(result.at(x), [special.j0(2 * x), special.y0(2 * x)], atol=0.01)
    np.testing.assert_allclose(result.at(result.x), result.values.T, atol=1e-12)
    nodes = slice(17, 25)
    polynomial = interpolate.BarycentricInterpolator(result.x[nodes], result.values[nodes])
    np.testing.assert_allclose(result.at(4.87), polynomial(4.87), atol=1e-12)
    assert np.isnan(result.at([0.79, 14.81, np.nan, np.inf])).all()


def test_a_field_of_low_degree_is_exact():
    def field(x, y):
        return x**3 - 2 * x * y + 1j * y**2

    z = field(np.arange(10.0)[:, None], np.arange(4.0))
    model = jaxext.Model2D([[-1.0, 3, -3, 1]])
    result = jaxext.extend(z, 0, model, jaxext.Smooth(1e12))
    x, y = np.array([[0.2], [4.5], [9.0]]), np.array([0.0, 1.7])
    np.testing.assert_allclose(result.at(x, y), field(x, y), atol=1e-6)
    assert np.isnan(result.at([1.0, -0.1], [3.1, 1.0])).all()


@pytest.mark.slow
def test_derivatives():
    def read(y, x):
        return jaxext.extend(y, 3, jaxext.Model1D([-1.0, 1.8])).at(x)

    dense.check_derivatives(read, [dense.noisy(np.sin(0.45 * np.arange(20))), np.array([-2.3, 7.6])])
