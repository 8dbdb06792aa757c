"""The kernels that an accelerator gets in place of a CPU's."""

import dense
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxext
from jaxext._core import queueing
from jaxext._core.tracing import sweep
from jaxext._linalg.qr import triangle

pytestmark = pytest.mark.usefixtures("as_on_an_accelerator")


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_panels_keep_the_singular_values_of_each_leading_block_to_rounding(dtype):
    rng, eps = np.random.default_rng(0), np.finfo(dtype).eps
    noise = rng.normal(size=(2, 45, 120)) + (1j * rng.normal(size=(2, 45, 120)) if dtype != np.float32 else 0)
    left, _, right = np.linalg.svd(noise, full_matrices=False)
    a = (left * np.geomspace(1, eps / 10, 45) @ right).astype(dtype)
    a[:, 5], a[:, 30] = 0, a[:, 3]
    program = jax.jit(jax.vmap(triangle)).trace(a)
    assert "triangular_solve" in str(program.jaxpr)
    lower = np.asarray(program.lower().compile()(a), complex)
    assert dense.error(lower @ lower.conj().mT, a @ a.conj().mT) < 16 * eps
    for count in (13, 45):
        expected = np.linalg.svdvals(a[:, :count].astype(complex))
        np.testing.assert_allclose(
            np.linalg.svdvals(lower[:, :count, :count]), expected, rtol=0, atol=8 * eps
        )


def shrunk(size, factor):
    """Divide the size until it is under 1, and count the steps."""

    def step(state, factor):
        return state[0] / factor, state[1] + 1

    return queueing.repeat_while(lambda state: state[0] >= 1, step, (size, jnp.zeros((), int)), factor)


@pytest.mark.parametrize("count", [0, 1, 11])
def test_each_loop_of_a_queue_takes_its_own_steps(count, monkeypatch):
    monkeypatch.setattr(queueing, "_LOT_NUMBERS", 8)
    sizes, factors = np.geomspace(0.7, 1e5, count), np.array([2.0, 3.0, 7.0])
    left, steps = jax.vmap(jax.vmap(shrunk, (None, 0)), (0, None))(sizes, factors)
    expected = np.floor(np.log(sizes)[:, None] / np.log(factors)) + 1
    np.testing.assert_array_equal(steps, expected)
    np.testing.assert_allclose(left, sizes[:, None] / factors**expected, rtol=1e-14)


def test_a_queue_steps_one_lot_at_a_time(monkeypatch):
    monkeypatch.setattr(queueing, "_LOT_NUMBERS", 8)
    assert "f64[4] = div" in str(jax.make_jaxpr(jax.vmap(shrunk))(np.ones(50), np.ones(50)))


def test_unrolled_steps_are_kept_apart_in_a_gradient_too():
    def total(x):
        return jnp.sum(sweep(lambda x, _: (x - jnp.sum(x**2), None), x, length=16)[0])

    assert str(jax.make_jaxpr(total)(np.ones(3))).count("optimization_barrier") == 1
    assert str(jax.make_jaxpr(jax.grad(total))(np.ones(3))).count("optimization_barrier") == 2


def test_a_fit_by_panels_and_its_gradient():
    y = np.random.default_rng(0).normal(size=(2, 150))
    lags = np.lib.stride_tricks.sliding_window_view(y, 45, axis=1)
    expected = [np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0] for rows in lags]
    assert dense.error(jaxext.fit(y, 44).p, expected) < 1e-12
    dense.check_gradient(lambda y: jaxext.fit(y, 44).p, y)
