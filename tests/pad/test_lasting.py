"""The modes that `pad` fits."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext._pad.lasting import Found, Lasting


@pytest.mark.slow
def test_derivatives_through_each_kind_of_mode():
    u, rng = np.arange(48) / 48, np.random.default_rng(14)
    kinds = [
        np.sin(12 * u + 9 * u**2),
        np.exp(9 * np.maximum(u - 0.6, 0)),
        np.tanh(9 * u - 5),
        (u - 0.3) ** 2,
    ]
    y = np.array(kinds) * (1 + rng.normal(0, [[0], [0.03], [0], [0]], (4, 48)))
    y = (y - y.mean(1, keepdims=True)) / y.std(1, keepdims=True) + rng.normal(0, 2e-3, y.shape)

    def everything(x, plan):
        lasting = Lasting.of(Found.of(x, u >= 0))
        curve = jax.tree.map(lambda stacked: stacked[plan], lasting.curves)
        values, errors = curve.at(np.array([1.1, 1.3]), lasting.record.half_span, False)
        return jnp.hstack([lasting.leads[plan], values, errors, lasting.without(u > 0.9)[plan, -1]])

    each = jax.jit(lambda y: jax.vmap(everything)(y, np.arange(1, 5)))
    assert (each(y)[:, 0] > 0).all()
    dense.check_derivatives(each, [y], second=False)


@pytest.mark.slow
def test_modes_drawn_through_a_few_samples_do_not_fill_a_gap_among_them():
    ages, gaps = np.repeat([3.7, 4.3, 5, 5.7, 6.3, 7], 2), np.tile([57, 58], 6)
    ramps = np.maximum(1 - np.arange(60)[::-1] / ages[:, None], 0)
    y = np.where(np.arange(60) == gaps[:, None], np.nan, ramps).astype(np.float32)
    misses = np.abs(jaxext.pad(y, 0) - ramps).max(axis=1)
    np.testing.assert_array_less(misses, 1 / ages)  # what holding the previous sample would miss by
