"""`fit` with no order, on fields."""

import dense
import jax
import numpy as np
import pytest

import jaxext

SIDE, MARGIN = 24, 4
ROWS, COLUMNS = np.mgrid[-MARGIN : SIDE + MARGIN, -MARGIN : SIDE + MARGIN]
WAVES = np.sin(0.2 * ROWS + 0.15 * COLUMNS) + 0.05 * ROWS


def observed(clean, noise=0.01):
    z = clean[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
    return z + noise * dense.random(np.random.default_rng(0), z.shape, z.dtype)


def error(z, clean, model):
    mu = (10 / model.stride) ** 4
    values = dense.smooth(z, ((MARGIN, MARGIN),) * 2, np.asarray(model.p), model.stride, mu)
    return np.std(values - clean) / clean.std()


@pytest.mark.parametrize(
    "clean",
    [WAVES, 1e4 + WAVES, (ROWS - 9) ** 2 / 200 - ROWS * COLUMNS / 300],
    ids=["waves", "offset", "bowl"],
)
def test_the_choice_is_near_the_best_of_a_search_by_hand(clean):
    z = observed(clean)
    by_hand = [((2, 2), 2), ((3, 3), 2), ((4, 4), 2), ((3, 3), 4), ((4, 4), 1), ((3, 3), 8)]
    errors = sorted(error(z, clean, jaxext.fit(z, order, stride)) for order, stride in by_hand)
    assert error(z, clean, jaxext.fit(z, axis=(0, 1))) < 1.3 * errors[0] < errors[-1]


def test_a_constant_gets_the_plainest_model_and_no_warning():
    z = np.full((SIDE, SIDE), 3.0)
    model = jaxext.fit(z, axis=(0, 1))
    assert model.order == (2, 2)
    np.testing.assert_allclose(jaxext.extend(z, MARGIN, model).values, 3, rtol=1e-6)


@pytest.mark.parametrize(
    "missing", [np.random.default_rng(1).random((SIDE, SIDE)) < 0.2, np.pad(np.ones((6, 6), bool), 9)]
)
def test_gaps(missing):
    z = np.where(missing, np.nan, observed(WAVES))
    assert error(z, WAVES, jaxext.fit(z, axis=(0, 1))) < 0.15


def test_a_complex_batch_with_a_given_stride_and_a_failed_field():
    clean = np.exp(0.2j * ROWS - 0.1j * COLUMNS)
    z = observed(np.stack([clean, clean.T, clean]))
    z[2, 3, 3] = np.inf
    with pytest.warns(RuntimeWarning, match=r"at \[2\]: a sample is infinite"):
        model = jaxext.fit(np.moveaxis(z, 0, -1), stride=5, axis=(0, 1))
    assert model.stride == 5
    assert np.isnan(model.p[2, 0, 0])
    assert error(z[1], clean.T, jaxext.Model2D(model.p[1], 5)) < 0.1


def test_pooling_gives_one_model():
    z = observed(np.stack([WAVES, -2 * WAVES]))
    assert error(z[0], WAVES, jaxext.fit(z, axis=(1, 2), pooled=True)) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(3, 3), (1, 40), (20, 900), (1000, 1000)])
def test_the_model_is_within_the_limits_of_extend(shape):
    z = np.random.default_rng(2).normal(size=shape).cumsum(axis=0).cumsum(axis=1)
    model, widths = jaxext.fit(z, axis=(0, 1)), [(side // 2,) * 2 for side in shape]
    assert np.isfinite(model.p).all()
    padded = jax.eval_shape(lambda z: jaxext.extend(z, widths, model).values, z)
    assert padded.shape == tuple(side + 2 * (side // 2) for side in shape)
