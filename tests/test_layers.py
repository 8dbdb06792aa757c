import dense
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import jaxext

Y = dense.noisy(np.sin(0.3 * np.arange(30)))
MODEL, METHOD = jaxext.Model1D([-0.9, 1.7]), jaxext.Smooth(jnp.array(2.0))


def loss(model, method):
    return jnp.sum(jaxext.extend(Y, 5, model, method).values ** 2)


@pytest.fixture(scope="module")
def expected():
    model, method = jax.grad(loss, (0, 1))(MODEL, METHOD)
    return np.r_[model.p, method.mu]


def test_inside_an_equinox_module(expected):
    class Layer(eqx.Module):
        model: jaxext.Model1D
        method: jaxext.Smooth

    gradient = eqx.filter_jit(eqx.filter_grad(lambda layer: loss(layer.model, layer.method)))(
        Layer(MODEL, METHOD)
    )
    assert dense.error(np.r_[gradient.model.p, gradient.method.mu], expected) < 1e-12


def test_inside_a_flax_module(expected):
    class Layer(nnx.Module):
        def __init__(self):
            self.model, self.method = nnx.data(MODEL), nnx.Param(METHOD)

    gradient = nnx.jit(nnx.grad(lambda layer: loss(layer.model, layer.method.get_value())))(Layer())
    assert jax.tree.leaves(gradient) == [pytest.approx(expected[-1])]


@pytest.mark.timeout(120)
@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_a_batched_gradient_with_independent_branches_is_finite_and_never_deadlocks():
    def two_layers(y):
        return sum(
            jnp.sum(jaxext.extend(part, 4, jaxext.fit(part, 10, 4)).values ** 2) for part in (y, y[:, ::-1])
        )

    gradient, rng = jax.jit(jax.grad(two_layers)), np.random.default_rng(0)
    for _ in range(300):
        y = rng.standard_normal((24, 64)).astype(np.float32)
        y[0], y[1], y[2] = 0, rng.standard_normal(), np.maximum(y[2] - 1.5, 0)
        assert np.isfinite(gradient(y)).all()
