import pickle

import dense
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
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


@pytest.mark.parametrize(
    "make",
    [
        lambda: jaxext.fit(Y, 2, variation=jaxext.Linear(), start=1.0, step=0.01),
        lambda: jaxext.fit(
            Y, 2, variation=jaxext.Linear(), start=jnp.array(1.0), step=jnp.array([0.01, 0.02])
        ),
        jax.jit(lambda: jaxext.fit(np.stack([Y, -Y]), 2, start=1.0, step=np.array([0.01, 0.02]))),
        lambda: pickle.loads(pickle.dumps(jaxext.Model1D([-0.9, 1.7], start=1.0, step=0.01))),
        lambda: jaxext.Model2D([[1.0, 0.5]], start=1.0, step=0.01),
    ],
    ids=["numbers", "arrays", "from jit", "unpickled", "field"],
)
def test_training_moves_the_coefficients_and_not_the_coordinates(make):
    model, optimiser = make(), optax.adamw(0.01, weight_decay=0.1)

    @jax.jit
    def train(model, state):
        slopes = jax.grad(lambda model: jaxext.functionals.prediction_error(Y[None] ** 2, model).sum())(model)
        updates, state = optimiser.update(slopes, state, model)
        return optax.apply_updates(model, updates), state

    trained, _ = train(*train(model, optimiser.init(model)))
    assert np.abs(trained.p - model.p).max() > 1e-3
    np.testing.assert_array_equal(trained.start, 1.0)
    np.testing.assert_array_equal(trained.step, model.step)
    assert np.ravel(trained.step)[0] == 0.01


def test_new_coordinates_compile_nothing_and_may_be_traced():
    traces = []

    def variation(x):
        traces.append(x)
        return x

    def extended(start):
        model = jaxext.Model1D([-0.9, 1.7], q=[0.01, 0, 0], variation=variation, start=start, step=0.1)
        return jaxext.extend(Y, 5, model, jaxext.Smooth(model_weight=1.0)).values

    each = np.stack([extended(0.0), extended(3.0)])
    assert len(traces) == 1
    assert dense.error(*each) > 1e-3
    assert dense.error(jax.vmap(extended)(np.array([0.0, 3.0])), each) < 1e-9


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
