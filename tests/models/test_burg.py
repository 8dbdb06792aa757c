import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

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
