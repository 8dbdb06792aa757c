"""`fit` and `extend` as a service runs them: exported for any batch, and under a transfer guard."""

import dense
import jax
import numpy as np
import pytest

import jaxext
from jaxext._core import batching

pytestmark = pytest.mark.usefixtures("single_precision")

Y = dense.noisy(np.sin(0.3 * np.arange(30) + np.arange(7)[:, None]), size=0.01).astype(np.float32)
Z = Y[:, :9, None] + Y[:, None, 1:9]


def with_settings(y):
    model = jaxext.fit(y, 2, 3, weights=abs(y), variation=jaxext.Rational(50.0), step=0.5, ridge=1e-6)
    return jaxext.extend(y, 8, model, jaxext.Smooth(2.0, model_weight=3.0), weights=2.0).values


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


CALLS = pytest.mark.parametrize(
    ("call", "y"),
    [
        (lambda y: jaxext.extend(y, (0, 10), jaxext.fit(y, 2, 5)).values, Y),
        (lambda y: jaxext.extend(y, 8, jaxext.fit(y, 2, 3), jaxext.Spline()).at(2.5), Y),
        slow(lambda y: jaxext.extend(y, 8, jaxext.fit(y, 2, 3), jaxext.Prony()).ok, Y),
        slow(lambda y: jaxext.extend(y.T, 8, jaxext.fit(y, 2, 3, pooled=True), axis=0).values, Y),
        slow(with_settings, Y),
        slow(lambda y: jaxext.refine(y, jaxext.fit(y, 2, 2)).frequencies(), Y),
        slow(lambda z: jaxext.extend(z, 2, jaxext.fit(z, (2, 2), 4)).values, Z),
    ],
    ids=["Smooth", "Spline", "Prony", "pooled", "settings", "refine", "field"],
)


def exported(call, y, **options):
    shape = jax.ShapeDtypeStruct((*jax.export.symbolic_shape("batch"), *y.shape[1:]), y.dtype)
    return jax.export.export(jax.jit(call), **options)(shape)


@CALLS
def test_one_export_serves_any_batch(call, y):
    served = jax.export.deserialize(exported(call, y).serialize())
    for part in (y, y[:1]):
        np.testing.assert_allclose(served.call(part), call(part), atol=1e-5)


def test_a_symbolic_batch_runs_in_chunks():
    def mapped(y):
        return batching.map_signals(jax.numpy.cumsum, [y], batching.Layout((-1,)), batching._CPU_CHUNK // 3)

    served = exported(mapped, Y)
    for count in (1, 3, 4, 7):
        np.testing.assert_allclose(served.call(Y[:count]), np.cumsum(Y[:count], axis=1), atol=1e-5)


@pytest.mark.slow
def test_a_gradient_exports_for_several_platforms():
    gradient = jax.grad(lambda y: jaxext.extend(y, (0, 10), jaxext.fit(y, 2, 5)).values.sum())
    served = exported(gradient, Y, platforms=["cpu", "cuda", "tpu"])
    assert dense.error(served.call(Y), gradient(Y)) < 1e-4


@CALLS
def test_nothing_is_transferred_behind_a_guard(call, y):
    placed = jax.device_put(y, jax.devices()[1])
    with jax.transfer_guard("disallow"):
        got = call(placed)
    assert got.devices() == placed.devices()
    np.testing.assert_allclose(got, call(y), atol=1e-5)


def test_a_model_is_built_and_read_behind_a_guard():
    y, p = jax.device_put((Y, np.float32([-1, 2 * np.cos(0.3)])))
    with jax.transfer_guard("disallow"):
        result = jaxext.extend(y, 2, jaxext.Model1D(p, start=1.0))
        found = jax.device_get((result.ok, result.x))
        assert result.explain() == "Every signal was extended."
    assert found[0].all()
    assert found[1][0] == -1
