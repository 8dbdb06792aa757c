import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext

WIDTHS = ((6, 9), (8, 5))
X, Y = np.ogrid[-6:49, -8:41]
DATA = np.s_[6:46, 8:44]
CLEAN = {
    "waves": np.sin(0.4 * X + 0.25 * Y) + 0.5 * np.cos(0.2 * X - 0.6 * Y),
    "quadratic": 1 + 0.3 * X - 0.02 * X * Y + 0.01 * Y**2,
    "growth": np.exp(0.08 * X - 0.05 * Y),
    "constant": 0 * X * Y + 2.5,
}
ORDERS = pytest.mark.parametrize("order", [None, (5, 5)])


def padded(z, order=None):
    result = np.asarray(jaxext.pad(z, WIDTHS, axis=(-2, -1), order=order))
    assert result.dtype == z.dtype
    np.testing.assert_array_equal(result[DATA][~np.isnan(z)], z[~np.isnan(z)])
    return result


@ORDERS
@pytest.mark.parametrize("name", CLEAN)
def test_clean_fields_continue_and_their_holes_are_filled(name, order):
    z = CLEAN[name][DATA].copy()
    assert dense.error(padded(z, order), CLEAN[name]) < 1e-7
    z[15:23, 12:18] = z[np.add.outer(range(40), range(36)) < 7] = np.nan
    assert dense.error(padded(z, order), CLEAN[name]) < 1e-3


@ORDERS
def test_noise_stays_bounded_and_the_result_scales(order):
    z = np.random.default_rng(0).standard_normal((40, 36))
    got = padded(z, order)
    assert got[:6].std() < 0.5
    assert np.abs(got).max() == np.abs(z).max()
    for scale in (1e-12, 1e12):
        assert dense.error(padded(scale * z, order) / scale, got) < 1e-9


def test_complex_waves_in_single_precision_with_a_stride():
    clean = np.exp(0.2j * X - 0.1j * Y + 0.01 * X)
    z = clean[DATA].astype(np.complex64)
    z[10:14, 20:25] = np.nan
    got = jaxext.pad(z, WIDTHS, axis=(0, 1), order=(3, 2), stride=5)
    assert got.dtype == np.complex64
    assert dense.error(got, clean) < 1e-3


@pytest.mark.parametrize("shape", [(1, 1), (2, 7)])
def test_tiny_fields(shape):
    z = dense.random(np.random.default_rng(1), shape)
    assert np.abs(jaxext.pad(z, 3, axis=(0, 1))).max() < 5 * np.abs(z).max()


@pytest.mark.slow
@pytest.mark.parametrize("order", [None, (3, 2)])
def test_derivatives_and_degenerate_fields(order):
    def function(z):
        return jaxext.pad(z, ((0, 3), (0, 0)), axis=(-2, -1), order=order)

    z = dense.noisy(CLEAN["waves"][:14, :12])
    z[5, 6] = np.nan
    dense.check_derivatives(function, [z], second=False, step=1e-5)
    batch = np.stack([0 * z, 0 * z + 1, CLEAN["waves"][:14, :12]]).astype(np.float32)
    assert np.isfinite(jax.grad(lambda z: jnp.sum(function(z) ** 2))(batch)).all()
