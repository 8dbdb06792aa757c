import dataclasses

import dense
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxext
from jaxext import Smooth

CLEAN = dense.f1(0.02 * np.arange(350))


@jax.jit
def denoised(y, model, method):
    """Under `jit`, since the far ends of a search for mu miss the data and would warn."""
    return jaxext.extend(y, 0, model, method).values


def errors(y, model, method, clean):
    return np.linalg.norm((denoised(y, model, method) - clean).reshape(-1, clean.size), axis=1)


@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_lands_near_the_best_mu_from_both_flat_ends():
    y = dense.noisy(np.tile(CLEAN, (6, 1)))
    model = jaxext.fit(y, 6, 50)
    best = np.min([errors(y, model, Smooth(np.full(6, mu)), CLEAN) for mu in np.logspace(-7, 2, 37)], axis=0)
    for start in (1e-6, 100.0):
        tuned = jaxext.tune(y, model, Smooth(np.full(6, start)))
        assert tuned.losses.shape == tuned.path.mu.shape == (60, 6)
        assert np.all(errors(y, model, tuned.method, CLEAN) < 1.3 * best)


def test_the_default_loss_is_generalised_cross_validation():
    y, p = dense.noisy(np.sin(0.1 * np.arange(100))), np.array([-1, 2 * np.cos(1.0)])
    y[10:20] = np.nan
    seen = np.isfinite(y)
    influence = np.stack(
        [dense.smooth(np.where(seen, unit, np.nan), 0, p, 10, 0.5)[seen] for unit in np.eye(100)[seen]], 1
    )
    score = 90 * np.sum((y[seen] - influence @ y[seen]) ** 2) / (90 - np.trace(influence)) ** 2
    tuned = jaxext.tune(y, jaxext.Model1D(p, 10), Smooth(0.5), steps=1)
    assert tuned.losses[0] == pytest.approx(np.log(score), abs=0.05)  # the trace is a random estimate


@pytest.mark.slow
def test_one_mu_for_a_batch_ignores_a_failed_signal_and_tunes_model_weight():
    i = np.arange(300)
    clean = np.sin(0.3 * i + 2 * np.sin(0.02 * i))
    y, model = dense.noisy(np.tile(clean, (3, 1))), jaxext.Model1D([-1, 2 * np.cos(0.3)])
    y[2] = np.nan
    start = Smooth(1.0, model_weight=1e5)
    tuned = jaxext.tune(y, model, start).method
    assert tuned.mu.shape == tuned.model_weight.shape == ()
    assert tuned.model_weight < 1e4
    assert np.all(errors(y[:2], model, tuned, clean) < 0.7 * np.linalg.norm(y[:2] - clean, axis=1))
    with pytest.warns(RuntimeWarning, match="never finite"):
        assert np.isnan(jaxext.tune(y * np.nan, model, start).method.mu)


@pytest.mark.slow
def test_a_field():
    x = np.arange(15)
    clean = np.sin(0.3 * x[:, None] + 0.2 * x)
    z = dense.noisy(clean, size=0.5)
    model = jaxext.fit(clean, (3, 1), 3)
    best = errors(z, model, Smooth(np.logspace(-3, 3, 13)), clean).min()
    assert errors(z, model, jaxext.tune(z, model, Smooth(100.0), steps=30).method, clean) < 1.3 * best


@pytest.mark.parametrize("optimizer", [optax.sgd(0.25), optax.lbfgs()])
def test_a_loss_and_an_optimiser_of_ones_own(optimizer):
    def loss(method):
        return (jnp.log(method.mu) - 2) ** 2

    tuned = jaxext.tune(CLEAN, jaxext.Model1D([1.0]), loss=loss, optimizer=optimizer, steps=40)
    assert tuned.method.mu == pytest.approx(np.exp(2))
    assert tuned.losses[0] == pytest.approx((np.log(1e4) - 2) ** 2)


def test_a_loss_need_not_be_hashable_and_is_read_anew_at_each_call():
    @dataclasses.dataclass
    class Loss:
        target: float

        def __call__(self, method):
            return (jnp.log(method.mu) - self.target) ** 2

    loss, optimizer = Loss(0.0), optax.sgd(0.5)
    for loss.target in (1.0, 3.0):
        tuned = jaxext.tune(CLEAN, jaxext.Model1D([1.0]), loss=loss, optimizer=optimizer, steps=3)
        assert tuned.method.mu == pytest.approx(np.exp(loss.target))
