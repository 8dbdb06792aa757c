"""Moving a model to where its solutions lie nearest to the data.

Least squares minimises the prediction error, which noise in the lags biases. Here E(p) is the misfit of the
best sequence that obeys p. A change d in p moves a sequence x by -U d, where C U holds the lags of x. Each
step finds the best d for that. With the data as x it is the iteration of Steiglitz and McBride (1965), which
escapes a poor start. With the fitted sequence as x it is Gauss-Newton, which ends at the minimum.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.axes import Axis, as_signals, as_weights, to_last
from .._core.batching import Layout, layout_of, map_signals
from .._core.compiling import compiled
from .._core.floats import epsilon, magnitude, safe_sqrt, squared
from .._core.limits import check_memory
from .._core.precision import Precise, footprint_in_double, precisely
from .._core.status import describe, first_failure, has_failed, nan_unless, screen, warn
from .._linalg.lstsq import least_squares
from .._linalg.nullspace import banded_null_space
from .._linalg.stencil import by_phase, lagged
from .._models.fit import check_record
from .._models.model import Model1D, dtype_with, require_constant, stencil_of, taps_of
from .._models.recurrence import as_taps
from .problem import Problem
from .prony import Prony

_BOLD_STEPS, _CAREFUL_STEPS = 12, 20


def refine(y: ArrayLike, model: Model1D, *, axis: Axis = None, weights: ArrayLike | None = None) -> Model1D:
    """Move a model to minimise the misfit E of its exponentials, which removes `fit`'s bias from noise.

    Use it to measure frequencies and rates when the order is the true one. With more roots than the data
    determine it fits the noise. The result never has a larger E than `model`. A signal that cannot be fitted
    gets NaN coefficients, and outside `jit` a warning says why.

    Args:
        y, axis, weights: as for `fit`.
        model: a constant 1-D model to start from. Its leading axes broadcast against the batch.

    Returns:
        A model of the same order, stride and coordinates for each signal.

    >>> y = np.sin(0.3 * np.arange(200)) + np.random.default_rng(0).normal(0, 0.2, 200)
    >>> model = jaxext.fit(y, 2)
    >>> [round(2 * np.pi * float(m.frequencies().max()), 2) for m in (model, jaxext.refine(y, model))]
    [0.0, 0.3]
    """
    if not isinstance(model, Model1D):
        raise TypeError(
            f"refine takes a Model1D, as jaxext.fit returns for a signal; got {type(model).__name__}."
        )
    require_constant(model, "refine")
    y, axes = as_signals(y, axis, 1)
    size = y.shape[axes[0]]
    check_record((size,), stencil_of(model), model.stride, model.order)
    footprint = check_memory(32 * size * (model.order + 1), "Lower the order, or use a part of the record.")
    p, status = _refine(y, as_weights(weights, y.shape, axes), model, layout_of(y, axes, model), footprint)
    if has_failed(status):
        warn("refine", describe(status))
    return Model1D(p, model.stride, start=model.start, step=model.step)


@compiled("layout", "footprint")
def _refine(
    y: Array, weights: Array | None, model: Model1D, layout: Layout, footprint: int
) -> tuple[Precise, Array]:
    y = to_last(y, layout.axes).astype(dtype_with(y, model))
    return map_signals(_refine_one, [y, weights, model], layout, footprint_in_double(footprint, y.dtype))


def _refine_one(y: Array, weights: Array | None, model: Model1D) -> tuple[Precise, Array]:
    samples = screen(y, weights)
    taps, bad_model = taps_of(model, 0, len(y), y.dtype)
    weight = samples.weight / magnitude(lax.stop_gradient(samples.weight))
    p = precisely(_improved, y.dtype, taps, samples.values, weight, model.stride, epsilon(y))
    status = first_failure(samples.status, bad_model)
    return p.map(lambda part: nan_unless(status == 0, part)), status


def _improved(taps: Array, y: Array, weight: Array, stride: int, eps: float) -> Array:
    p = _descend(taps[:-1], by_phase(y, stride).T, safe_sqrt(by_phase(weight, stride).T))
    if stride == 1:
        return p

    # Above, each phase had amplitudes of its own. Sharing them, as `Prony` does, must gain as well.
    def misfit(p: Array) -> Array:
        problem = Problem(
            *lax.stop_gradient((y, weight)), ((0, 0),), as_taps(p), stride, y.dtype.kind != "c", eps
        )
        return jnp.sum(problem.weights * squared(Prony()._solve(problem).values - problem.y))

    before, after = lax.map(misfit, lax.stop_gradient(jnp.stack([taps[:-1], p])))
    return jnp.where(after <= before, p, taps[:-1])


def _descend(start: Array, y: Array, root: Array) -> Array:
    """For phases y (stride, length), with the roots of their weights."""
    rounding = 8 * epsilon(y) * jnp.linalg.norm(lax.stop_gradient(root * y))

    def step(state: tuple[Array, ...], number: Array) -> tuple[tuple[Array, ...], Array]:
        trial, best, least = state
        bold = number < _BOLD_STEPS
        distance, change = _linearise(trial, y, root, bold)
        better = distance <= least + rounding
        best, least = jnp.where(better, trial, best), jnp.where(better, distance, least)
        trial = jnp.where(better | bold, trial + change, (trial + best) / 2)
        return (jnp.where(number == _BOLD_STEPS - 1, best, trial), best, least), distance

    state = start, start, jnp.full_like(rounding, jnp.inf)
    (_, best, least), distances = lax.scan(
        jax.checkpoint(step), state, jnp.arange(_BOLD_STEPS + _CAREFUL_STEPS)
    )
    return jnp.where(least <= distances[0], best, start)


def _linearise(p: Array, y: Array, root: Array, bold: Array) -> tuple[Array, Array]:
    """The square root of E, and the step from p."""
    order, size = len(p), y.shape[1]
    basis = banded_null_space(as_taps(p), size)

    def nearest(root: Array, targets: Array) -> Array:
        return least_squares(root * basis.T, root * targets)[0] @ basis.T

    fitted = jax.vmap(nearest)(root, y)
    lags = jax.vmap(lambda x: lagged(x[:-1], (order,)))(jnp.where(bold & (root > 0), y, fitted))
    moves = banded_null_space(as_taps(p), size, lags.reshape(-1, size - order).T)[:, order:]
    moves = moves.T.reshape(len(y), order, size)
    moves = root[:, None] * (moves - jax.vmap(nearest)(root, moves))
    left = (root * (y - fitted)).ravel()
    change = least_squares(moves.swapaxes(0, 1).reshape(order, -1), -left)[0]
    return jnp.linalg.norm(lax.stop_gradient(left)), change
