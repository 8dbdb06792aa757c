"""Choosing mu by gradient descent."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ._core.axes import Axis, as_signals, as_weights, to_last
from ._core.batching import batch_shape
from ._core.compiling import compiled
from ._core.floats import epsilon, squared
from ._core.inputs import Shape, as_count, working_dtype
from ._core.status import Status, describe, flag, has_failed, warn
from ._core.tracing import pytree
from ._methods.extend import extend
from ._methods.smooth import Smooth
from ._models.model import Model, stencil_of

if TYPE_CHECKING:
    import optax

Loss = Callable[[Smooth], Array]

# Random probes estimate the trace in the default loss: enough for this many samples in all, within a cap.
_PROBE_SAMPLES, _MAX_PROBES = 2048, 8


@pytree(method=0, losses=0, path=0)
@dataclasses.dataclass(frozen=True, eq=False)
class Tuning:
    """What `tune` returns: the best `method` seen, and `losses` and `path` with one entry for each step."""

    method: Smooth
    losses: Array
    path: Smooth


def tune(
    y: ArrayLike,
    model: Model,
    method: Smooth = Smooth(),  # noqa: B008 (it is frozen)
    *,
    loss: Loss | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    steps: int = 60,
    axis: Axis = None,
    weights: ArrayLike | None = None,
) -> Tuning:
    """Descend on log mu, and on log model_weight if it is set, in one compiled loop.

    Args:
        y, model, axis, weights: as for `extend`.
        method: where to start. A single mu is tuned for the whole batch, and an array with the batch's
            shape gives each signal its own.
        loss: maps a `Smooth` to a number, or to one for each signal. The default is the logarithm of
            the generalised cross-validation score, which needs no ground truth.
        optimizer: from optax. The default is an Adam with a short memory, which crosses the flat ends
            of the loss at full speed.
        steps: the number of steps.

    Returns:
        An object with `.method`, the `Smooth` of least loss; `.losses`, shape (steps, *mu.shape); and
        `.path`, a `Smooth` whose settings have a leading axis of steps. Where no loss was finite the
        settings are NaN, and outside `jit` a warning says so.

    >>> y = np.sin(0.1 * np.arange(100)) + np.random.default_rng(0).normal(0, 0.1, 100)
    >>> tuned = jaxext.tune(y, jaxext.fit(y, 2, stride=10), jaxext.Smooth(mu=1e-6))
    >>> bool(1e-4 < tuned.method.mu < 1), bool(tuned.losses[-1] < tuned.losses[0])
    (True, True)
    """
    if not isinstance(method, Smooth):
        raise TypeError(
            f"Only Smooth has a mu to tune, got {method!r}. Pass Smooth(), or use this one as it is."
        )
    y, axes = as_signals(y, axis, len(stencil_of(model)))
    weights = as_weights(weights, y.shape, axes)
    run = _tune_by_default
    if loss is not None or optimizer is not None:
        # What a callable captures may have changed since the last call, so it is traced anew.
        run = compiled("axes", "steps")(functools.partial(_tune, loss=loss, optimizer=optimizer))
    tuning, status = run(y, weights, model, method, axes, as_count(steps, "steps"))
    if has_failed(status):
        warn("tune", describe(status))
    return tuning


def _tune(
    y: Array,
    weights: Array | None,
    model: Model,
    method: Smooth,
    axes: Shape,
    steps: int,
    loss: Loss | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
) -> tuple[Tuning, Array]:
    import optax  # only here, since it is slow to import

    y = to_last(y, axes).astype(working_dtype(y))
    real, shape = y.real.dtype, batch_shape([method], 0)
    settings = {"mu": method._mu(model.stride), "model_weight": method.model_weight}
    start = {
        name: jnp.full(shape, jnp.log(jnp.asarray(value, real)))
        for name, value in settings.items()
        if value is not None
    }
    schedule = optax.cosine_decay_schedule(1.5, steps, alpha=0.01)
    descent = optimizer or optax.adam(schedule, b1=0.5, b2=0.7, eps=0.0, eps_root=1e-30)

    def method_at(logs: dict[str, Any]) -> Smooth:
        return dataclasses.replace(method, **jax.tree.map(jnp.exp, logs))

    def objective(logs: dict[str, Array]) -> tuple[Array, Array]:
        trial = method_at(logs)
        scores = _cross_validation(y, weights, model, trial) if loss is None else jnp.asarray(loss(trial))
        scores = _mean_to(scores.astype(real), shape)
        return jnp.nansum(scores), scores

    def step(state: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], tuple[Any, Array]]:
        logs, memory = state
        (value, scores), slope = jax.value_and_grad(objective, has_aux=True)(logs)
        slope = jax.tree.map(lambda part: jnp.where(jnp.isfinite(part), part, 0), slope)
        update, memory = optax.with_extra_args_support(descent).update(
            slope, memory, logs, value=value, grad=slope, value_fn=lambda logs: objective(logs)[0]
        )
        return (optax.apply_updates(logs, update), memory), (logs, scores)

    path, losses = lax.scan(step, (start, descent.init(start)), length=steps)[1]
    finite = jnp.isfinite(losses)
    best = jnp.argmin(jnp.where(finite, losses, jnp.inf), axis=0)
    found = jnp.any(finite, axis=0)
    chosen = jnp.arange(steps).reshape(-1, *[1] * len(shape)) == best
    logs = jax.tree.map(lambda logs: jnp.where(found, jnp.sum(logs * chosen, axis=0), jnp.nan), path)
    return Tuning(method_at(logs), losses, method_at(path)), flag(~found, Status.NO_FINITE_LOSS)


_tune_by_default = compiled("axes", "steps")(_tune)


def _mean_to(scores: Array, shape: Shape) -> Array:
    """The mean over the signals that share each setting, without those that failed."""
    scores = jnp.broadcast_to(scores, jnp.broadcast_shapes(scores.shape, shape))
    own = (1,) * (scores.ndim - len(shape)) + shape
    return jnp.nanmean(scores, axis=tuple(axis for axis, size in enumerate(own) if size == 1)).reshape(shape)


def _cross_validation(y: Array, weights: Array | None, model: Model, method: Smooth) -> Array:
    """log(n E / trace(I - A)^2) for each signal, where A takes the n observed samples to their fit."""
    signal = tuple(range(-len(stencil_of(model)), 0))
    weight = jnp.where(jnp.isnan(y), 0, 1 if weights is None else weights).astype(y.real.dtype)
    seen = weight != 0
    y = jnp.where(seen, y, 0)
    shape = y.shape[signal[0] :]
    count = min(_MAX_PROBES, math.ceil(_PROBE_SAMPLES / math.prod(shape)))
    probes = jax.random.rademacher(
        jax.random.key(0), (count, *[1] * (y.ndim - len(shape)), *shape), weight.dtype
    )
    inputs = jnp.concatenate([y[None], (probes * seen).astype(y.dtype)])
    results = jax.vmap(lambda y: extend(y, 0, model, method, weights=weight))(inputs)
    ok = jnp.all(results.ok, axis=0)
    left = jax.vmap(lambda y, g: seen * jnp.where(jnp.expand_dims(ok, signal), y - g, 1))(
        inputs, results.values
    )
    freedom = jnp.mean(jax.vmap(lambda z, r: jnp.sum((z * r).real, signal))(inputs[1:], left[1:]), axis=0)
    scale = lax.stop_gradient(jnp.max(jnp.abs(y), signal, keepdims=True))
    scale = jnp.where(scale > 0, scale, 1)
    misfit = jnp.sum(weight * squared(left[0] / scale), signal) + epsilon(y) ** 2
    score = jnp.log(
        jnp.sum(seen, signal, dtype=weight.dtype) * misfit / (freedom**2 + epsilon(y) ** 2) + epsilon(y) ** 4
    )
    return jnp.where(ok, score + 2 * jnp.log(jnp.squeeze(scale, signal)), jnp.nan)
