"""Widths, axes and tables, as other libraries spell them."""

import dense
import jax
import numpy as np
import pandas as pd
import pytest
import xarray

import jaxext

Z = dense.noisy(np.sin(0.4 * np.arange(20)[:, None] + np.arange(3)))
LINE = jaxext.Model1D([-1, 2 * np.cos(0.4)])
ROUTES = pytest.mark.parametrize(
    "route",
    [
        lambda y, widths, **axis: jaxext.pad(y, widths, order=2, **axis),
        lambda y, widths, **axis: jaxext.extend(y, widths, LINE, **axis).values,
    ],
    ids=["pad", "extend"],
)


@ROUTES
@pytest.mark.parametrize(
    ("widths", "axis"),
    [
        ({0: (1, 2)}, None),
        ({-2: [1, 2]}, 0),
        (((1, 2), (0, 0)), None),
        (np.array([[1, 2], [0, 0]]), 0),
        (range(1, 3), np.array([0])),
        (np.array([1, 2]), range(1)),
        ([(1, 2)], np.int64(-2)),
    ],
)
def test_widths_and_axes(route, widths, axis):
    np.testing.assert_array_equal(route(Z, widths, axis=axis), route(Z, (1, 2), axis=0))


def test_widths_choose_the_axes_of_a_field():
    for widths in ({0: 1, 2: (0, 2)}, ((1, 1), (0, 0), (0, 2))):
        assert jax.eval_shape(lambda y, w=widths: jaxext.pad(y, w), np.ones((8, 2, 9))).shape == (10, 2, 11)


@ROUTES
def test_tables(route):
    y = np.round(100 * Z)
    y[7, 1] = np.nan
    for table in (pd.DataFrame(y), pd.DataFrame(y).convert_dtypes(), xarray.DataArray(y)):
        np.testing.assert_array_equal(route(table, (1, 2), axis=0), route(y, (1, 2), axis=0))


@ROUTES
def test_a_table_with_no_axis_is_refused(route):
    with pytest.raises(ValueError, match="axis=0"):
        route(pd.DataFrame(Z.T), (1, 2))
    np.testing.assert_array_equal(route(pd.DataFrame(Z.T), (1, 2), axis=-1).T, route(Z, (1, 2), axis=0))


@pytest.mark.parametrize(
    "call",
    [
        lambda y: jaxext.pad(y, ((0, 5), (0, 0)), order=2),
        lambda y: jaxext.pad(y, ((0, 5), (0, 0)), order=(2, 2)),
        lambda y: jaxext.sample(jax.random.key(0), y, ((0, 5), (0, 0)), 1, order=2)[0],
        lambda y: jaxext.extend(y, ((0, 5), (0, 0)), jaxext.Model1D([1.0])).values,
    ],
)
def test_a_table_is_taken_when_other_arguments_choose_its_axes(call):
    assert jax.eval_shape(lambda: call(pd.DataFrame(np.ones((30, 2))))).shape == (35, 2)


@pytest.mark.parametrize(
    "stored",
    [
        lambda array: jaxext.Model1D(array).p,
        lambda array: jaxext.Model1D([1.0], q=array, variation=jaxext.Linear()).q,
        lambda array: jaxext.Model1D([1.0], start=array).start,
        lambda array: jaxext.Model2D(array[None]).p,
        lambda array: jaxext.Smooth(array).mu,
        lambda array: jaxext.Rational(array).alpha,
    ],
)
def test_what_is_stored_does_not_change_with_the_array_it_was_made_from(stored):
    memory = np.ones(16)
    array = memory[-memory.ctypes.data % 64 // 8 :][:2]  # JAX shares only aligned memory
    kept = jax.block_until_ready(stored(array))
    array[0] = 9
    assert np.all(kept == 1)
