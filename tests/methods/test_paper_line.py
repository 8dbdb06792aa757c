"""The paper's 1-D experiments."""

import dense
import numpy as np
import pytest

import jaxext
from jaxext import Model1D


@pytest.mark.parametrize(
    ("method", "on_data"), [(jaxext.Smooth(1e-3), 0.014), (jaxext.Prony(), 0.015), (jaxext.Spline(), 0.039)]
)
@pytest.mark.slow
def test_errors_on_noisy_f1(method, on_data):
    clean = dense.f1(0.02 * np.arange(350))
    y = dense.noisy(np.tile(clean, (300, 1)))
    values = jaxext.extend(y, (0, 350), jaxext.fit(y, 6, 50), method).values
    assert np.median([dense.error(one[:350], clean) for one in values]) == pytest.approx(on_data, rel=0.1)


def test_a_tone_blended_into_decay():
    x = 0.02 * np.arange(401)
    y = np.cos(2 * x[:251])
    first, second = (jaxext.fit(data, 4, 50, step=0.02) for data in (y, np.exp(-2 * x[:251])))
    values = jaxext.extend(y, (0, 150), jaxext.blend(first, second, (0, 8))).values
    q = np.r_[second.p - first.p, 0]
    assert dense.error(values, dense.smooth(y, (0, 150), first.p, 50, 0.2**4, q=q, u=x / 8)) < 1e-9
    assert np.abs(values[350:]).max() < 0.05


def test_a_blend_is_each_model_outside_its_interval():
    first, second = Model1D([-1.0, 1.2], 2, start=-1.0, step=0.5), Model1D([0.9], 2)
    y = dense.random(np.random.default_rng(0), 20)
    g = np.asarray(jaxext.extend(y, (0, 20), jaxext.blend(first, second, (6, 10))).values)
    np.testing.assert_allclose(g[4:15], 1.2 * g[2:13] - g[:11], atol=1e-14)
    np.testing.assert_allclose(g[22:], 0.9 * g[20:-2], atol=1e-14)
    np.testing.assert_allclose(g[18], 1.05 * g[16] - 0.5 * g[14], atol=1e-14)


def test_blend_derivatives():
    y = dense.random(np.random.default_rng(1), 20)

    def values(first, second, end):
        return jaxext.extend(
            y, (0, 8), jaxext.blend(Model1D(first, 2), Model1D(second, 2), (5.5, end))
        ).values

    dense.check_derivatives(values, [[0.8], [-1.0, 1.2], 21.3], second=False)
