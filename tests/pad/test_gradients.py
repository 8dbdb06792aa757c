"""Gradients of `pad` where they are hardest: on flat stretches, and beside signals that fail."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext

pytestmark = pytest.mark.slow
T = np.arange(64)


def test_the_float32_gradient_after_a_flat_stretch_matches_finite_differences():
    ramps = [np.maximum(T - start, 0) for start in (62, 61, 60, 58, 55, 50, 40)]
    y = np.float32([*ramps, *(start < T for start in (61, 57, 40)), T == 60, 0 * T])

    def total(y):
        means = jaxext.pad(y, (0, 16), order=12)[:, -16:].mean(1)
        return means.sum(), means

    both = jax.value_and_grad(total, has_aux=True)
    gradient = np.asarray(both(y)[1])
    sizes = np.linalg.norm(gradient, axis=1)
    step = 3e-4 * gradient / sizes[:, None]
    slopes = (both(y + step)[0][1] - both(y - step)[0][1]) / 6e-4
    assert sizes.max() < 1000
    np.testing.assert_allclose(sizes[:-1], slopes[:-1], rtol=0.1)  # at zero itself, the direction matters


TONE = np.sin(0.3 * T[:32]) + np.random.default_rng(0).normal(0, 0.1, 32)
# An infinite sample, no sample, and growth past the range of the recurrence and of the dtype.
FAILING = [np.where(T[:32] == 3, np.inf, TONE), np.nan * TONE, 1.5 ** T[:32], 1e33 * 1.1 ** T[:32]]
LINES = np.float32([TONE, *FAILING])
CALLS = {
    "periodic": lambda y: jaxext.pad(y, (0, 200), order=2, periodic=True),
    "field": lambda y: jaxext.pad(
        y[:, :, None] * np.float32([1, 2, 1, 3]), ((0, 200), (0, 1)), axis=(1, 2), order=2
    ),
    "channels": lambda y: jaxext.pad(jnp.stack([y, 2 * y], 1), (0, 200), order=2, channel_axis=1),
    "sample": lambda y: jaxext.sample(jax.random.key(0), y, (0, 200), 1, order=2, periodic=True)[0],
}


@pytest.mark.filterwarnings("ignore:jaxext")
@pytest.mark.parametrize("name", CALLS)
def test_a_failed_signal_adds_nothing_to_a_shared_gradient(name):
    def loss(offset, y):
        values = CALLS[name](y + offset)
        return jnp.sum(values[0] ** 2), values

    gradient = jax.grad(loss, has_aux=True)
    slope, values = gradient(np.float32(0), LINES)
    assert all(np.isnan(failed).any() for failed in values[1:])
    np.testing.assert_allclose(slope, gradient(np.float32(0), LINES[[0] * len(LINES)])[0], rtol=1e-4)
