import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from jaxext._core.runs import Runs
from jaxext._models.burg import burg


@pytest.mark.parametrize("dtype", [float, complex])
def test_burg_matches_its_definition(dtype):
    x = dense.random(np.random.default_rng(0), 40, dtype)
    forward, backward, taps = x[1:], x[:-1], np.ones(1)
    for _ in range(5):
        k = -2 * np.vdot(backward, forward) / (np.vdot(forward, forward) + np.vdot(backward, backward))
        forward, backward = (forward + k * backward)[1:], (backward + k.conj() * forward)[:-1]
        taps = np.r_[taps, 0] + k * np.r_[0, taps[::-1].conj()]
    got = jax.jit(lambda x: burg(x, Runs.between(0, 39, 40), jnp.array(5), 7, tapered=False))(x)
    assert dense.error(got, np.r_[0, 0, -taps[:0:-1]]) < 1e-12


def test_noise_adds_its_power_to_the_covariance():
    x, noise, taps = dense.random(np.random.default_rng(1), (2, 40), complex), 7.0, np.ones(1)
    for lags in range(1, 4):
        stencils = sliding_window_view(x, 2 * lags + 1, axis=1)[..., ::2].reshape(-1, lags + 1)
        products = stencils.T @ stencils.conj() + len(x) * noise * np.eye(lags + 1)
        forward, backward = np.r_[0, taps], np.r_[taps[::-1].conj(), 0]
        power = forward @ products @ forward.conj() + backward @ products @ backward.conj()
        taps = forward - 2 * (forward @ products @ backward.conj()) / power * backward
    runs = Runs.between(0, 39, 40)
    got = jax.jit(lambda x: burg(x, runs, jnp.array(3), 3, stride=2, tapered=False, noise=noise))(x)
    assert dense.error(got, np.tile(-taps[:-1], (2, 1))) < 1e-12


def test_an_order_that_no_run_holds_gives_the_highest_that_one_does():
    marked = np.arange(40) % 4 > 0
    x = marked * dense.noisy(np.sin(0.3 * np.arange(40)))
    p = jax.jit(lambda x: burg(x, Runs.of(marked), jnp.array([2, 5]), 5))(x)
    assert p[0, -1] > 0.5
    np.testing.assert_array_equal(p[1], p[0])
