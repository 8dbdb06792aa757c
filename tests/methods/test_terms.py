"""The waves of the modes, and their derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxext._core.floats import cosine_and_sine
from jaxext._methods.modes.envelopes import BOWL, LATE_START, PLAIN, S_CURVE
from jaxext._methods.modes.terms import BEND, FIELDS, FREQUENCY, LINE, RATE, Points, Terms


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_series_misses_by_no_more_than_the_rounding_of_the_angle(dtype):
    angle = np.r_[np.linspace(-7, 7, 1001), np.geomspace(7, 1e5, 1000)].astype(dtype)
    cosine, sine = np.array(cosine_and_sine(angle), float)
    miss = np.abs(cosine + 1j * sine - np.exp(1j * angle.astype(float)))
    np.testing.assert_array_less(miss, 2 * np.finfo(dtype).eps * (1 + np.abs(angle)))


@pytest.mark.parametrize("rate", [-30.0, -2.0, 0.0, 0.03, 3.0, 40.0])
def test_the_jacobian_of_each_kind_of_mode_matches_finite_differences(rate):
    kind = np.array([PLAIN] * (LINE + 1) + [LATE_START, S_CURVE, BOWL], np.int32)
    free = ((FIELDS != FREQUENCY) | (kind == PLAIN)) & ((FIELDS < RATE) | (kind != BOWL))
    table = np.random.default_rng(0).normal(size=free.shape)
    table[RATE], table[BEND] = rate, 0.21
    points = Points.at(jnp.linspace(-1, 1, 41), jnp.ones(41), jnp.array(20.0), is_complex=False)

    def values(table):
        terms = Terms(free * table, free, kind)
        return jnp.sum(terms.values(terms.waves(points)), axis=0)

    terms, step = Terms(free * jnp.asarray(table), free, kind), 1e-6
    moves = step * np.eye(table.size).reshape(-1, *table.shape)
    expected = (jax.vmap(values)(table + moves) - jax.vmap(values)(table - moves)) / (2 * step)
    np.testing.assert_allclose(terms.jacobian(terms.waves(points), points), expected, rtol=1e-6, atol=1e-6)
