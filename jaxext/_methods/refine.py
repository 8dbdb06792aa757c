"""`refine`: the estimator of `fit(y)`, from a given model."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.axes import Axis, as_signals, as_weights, to_last
from .._core.batching import Layout, layout_of, map_signals
from .._core.compiling import compiled
from .._core.floats import epsilon, squared
from .._core.precision import Precise, footprint_in_double, in_double
from .._core.skipping import choose
from .._core.status import describe, has_failed, screen, warn
from .._core.tracing import frozen
from .._models.fit import check_record
from .._models.model import Model1D, dtype_with, is_varying, stencil_of
from .._models.nearest.estimator import Steps, Structure
from .._models.nearest.refinement import Refinement, refined
from .._models.recurrence import as_taps
from .problem import Problem
from .prony import Prony

# The start may be far off, and the derivatives converge only once the steps have.
_STEPS = Steps(steiglitz_mcbride=12, gauss_newton=20)


def refine(y: ArrayLike, model: Model1D, *, axis: Axis = None, weights: ArrayLike | None = None) -> Model1D:
    """Move a model to where its solutions lie nearest to the data, which removes the bias of least squares.

    This is the estimator of `fit(y)`, at the model's own order, stride and variation. Unlike that, it works
    under `jit` and is differentiable. With more roots than the data determine it fits the noise. The result
    never has a larger misfit E than `model`. A signal that cannot be fitted gets NaN coefficients, and
    outside `jit` a warning says why.

    Args:
        y, axis, weights: as for `fit`.
        model: a 1-D model to start from. Its leading axes broadcast against the batch.

    Returns:
        A model of the same order, stride, variation and coordinates for each signal.

    >>> y = np.sin(0.3 * np.arange(200)) + np.random.default_rng(0).normal(0, 0.2, 200)
    >>> model = jaxext.fit(y, 2)
    >>> [round(2 * np.pi * float(m.frequencies().max()), 2) for m in (model, jaxext.refine(y, model))]
    [0.0, 0.3]
    """
    if not isinstance(model, Model1D):
        raise TypeError(
            f"refine takes a Model1D, as jaxext.fit returns for a signal; got {type(model).__name__}."
        )
    y, axes = as_signals(y, axis, 1)
    structure = Structure(model.order, varies=is_varying(model))
    check_record((y.shape[axes[0]],), stencil_of(model), model.stride, structure.unknowns)
    weights, layout = as_weights(weights, y.shape, axes), layout_of(y, axes, model)
    p, q, status, _ = refined(y, weights, model, Refinement(model.stride, _STEPS), layout)
    if has_failed(status):
        warn("refine", describe(status))
    if model.stride > 1 and not structure.varies:
        p = _nearer(y, weights, model, Model1D(p, model.stride), layout)
    return Model1D(p, model.stride, q=q, variation=model.variation, start=model.start, step=model.step)


@compiled("layout")
def _nearer(y: Array, weights: Array | None, given: Model1D, moved: Model1D, layout: Layout) -> Precise:
    """In the estimator each phase has its own amplitudes. Sharing them, as `Prony` does, must gain too."""
    y = to_last(y, layout.axes).astype(dtype_with(y, given))
    stride, is_real, eps = given.stride, y.dtype.kind != "c", epsilon(y)

    def has_lost(y: Array, weight: Array, both: Array) -> Array:
        def misfit(p: Array) -> Array:
            problem = Problem(y, weight, ((0, 0),), as_taps(p), stride, is_real, eps)
            return jnp.sum(weight * squared(Prony()._solve(problem).values - y))

        before, after = lax.map(misfit, both)
        return ~(after <= before)

    def one(y: Array, weights: Array | None, given: Model1D, moved: Model1D) -> Precise:
        samples = screen(y, weights)
        old = given._coefficients["p"].map(lambda part: part.astype(y.dtype))
        new = moved._coefficients["p"]
        both = Precise(*map(jnp.stack, zip(old, new, strict=True)))
        is_worse = in_double(has_lost, y.dtype, *frozen((samples.values, samples.weight, both)))
        return choose(is_worse & (samples.status == 0), old, new)

    footprint = footprint_in_double(Prony()._footprint(given, y.shape[-1:], ((0, 0),)), y.dtype)
    return map_signals(one, [y, weights, given, moved], layout, footprint)
