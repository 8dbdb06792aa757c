"""The vector model and its solve, against dense answers."""

import dense
import jax
import numpy as np
import pytest

from jaxext._models.vector import VectorModel
from jaxext._pad.fill import vector

SIZE, CHANNELS, ORDER, WIDTH = 61, 3, 2, 4
RNG = np.random.default_rng(0)
X = RNG.normal(size=(SIZE, CHANNELS)).cumsum(0) / 4
INPUTS = np.c_[np.ones(SIZE), RNG.normal(size=SIZE)]
WEIGHT = RNG.uniform(0.5, 2, SIZE)


@pytest.fixture(scope="module")
def model():
    fit = jax.jit(VectorModel.fit, static_argnums=6)
    return fit(X[None], INPUTS, np.zeros(2), WEIGHT, SIZE, ORDER, WIDTH)


def regression():
    """Its coefficients and its residuals."""
    a = np.c_[INPUTS[ORDER:], X[:-2], X[1:-1]]
    root = np.sqrt(WEIGHT[ORDER:, None])
    coefficients = np.linalg.lstsq(root * a, root * X[ORDER:])[0]
    return coefficients, X[ORDER:] - a @ coefficients


def matrix_of(model):
    return np.asarray(jax.jit(jax.jacfwd(model.errors))(X)).reshape(X.size, X.size)


def test_the_errors_are_the_whitened_residuals_of_a_regression(model):
    residuals, weight = regression()[1], WEIGHT[ORDER:, None]
    root = np.linalg.cholesky(residuals.T @ (weight * residuals) / weight.sum())
    errors = jax.jit(lambda x: model.errors(x) + model.driven(INPUTS))(X)
    assert dense.error(errors[ORDER:] @ root.T, residuals) < 1e-7


def test_the_first_sample_is_whitened_by_its_own_covariance(model):
    weight = WEIGHT[ORDER:, None]
    fit = np.linalg.lstsq(np.sqrt(weight) * INPUTS[ORDER:], np.sqrt(weight) * X[:-ORDER])[0]
    rest = X[:-ORDER] - INPUTS[ORDER:] @ fit
    root = np.linalg.cholesky(rest.T @ (weight * rest) / weight.sum())
    errors = jax.jit(lambda x: model.errors(x) + model.driven(INPUTS))(X)
    assert dense.error(root @ errors[0], rest[0]) < 1e-7


def test_the_forecast_follows_the_regression(model):
    expected = list(X)
    for _ in range(5):
        expected.append(np.r_[1, 0.5, expected[-2], expected[-1]] @ regression()[0])
    got = jax.jit(lambda x: model.forecast(x, np.array([1, 0.5]), 5))(X[-WIDTH:])
    assert dense.error(got, np.array(expected[-5:])) < 1e-7


def test_the_bands_are_those_of_the_normal_matrix(model):
    matrix, bands = matrix_of(model), np.asarray(jax.jit(model.bands)(WEIGHT))
    normal = matrix.T @ (np.repeat(WEIGHT, CHANNELS)[:, None] * matrix)
    upper = sum(np.diag(bands[: X.size - d, d], d) for d in range(bands.shape[1]))
    assert dense.error(upper, np.triu(normal)) < 1e-12


@pytest.mark.parametrize("hop", [SIZE, 24], ids=["whole", "in pieces"])
def test_the_solve_is_the_dense_one(model, monkeypatch, hop):
    """Each piece ends on more known instants than the model reaches, so cutting there loses nothing."""
    monkeypatch.setattr(vector, "_NUMBERS", 0)
    monkeypatch.setattr(vector, "_INSTANTS", hop)
    rng = np.random.default_rng(1)
    free, loads = rng.random(X.shape) < 0.5, rng.normal(size=(2, *X.shape))
    free[28:30] = free[52:54] = False
    got = jax.jit(lambda loads, weight, free: vector.cancel(model, weight, loads, free, SIZE))(
        loads, WEIGHT, free
    )

    a = (np.sqrt(np.repeat(WEIGHT, CHANNELS))[:, None] * matrix_of(model))[:, free.ravel()]
    expected = np.zeros_like(loads)
    expected[:, free] = -np.linalg.solve(a.T @ a + np.eye(free.sum()) / SIZE, a.T @ loads.reshape(2, -1).T).T
    assert dense.error(got, expected) < 1e-9
