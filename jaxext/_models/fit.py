"""Fitting a model by least squares on its prediction error."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.axes import Axis, as_signals, as_weights, to_last
from .._core.batching import Layout, batch_shape, layout_of, map_signals, pool
from .._core.compiling import compiled
from .._core.floats import epsilon, magnitude, safe_sqrt
from .._core.inputs import (
    Scalar,
    Shape,
    as_count,
    as_counts,
    as_scalar,
    working_dtype,
)
from .._core.limits import BRIEF_SAMPLES, check_memory
from .._core.precision import Precise, footprint_in_double, in_double, split
from .._core.status import Status, describe, first_failure, flag, has_failed, nan_unless, screen, warn
from .._core.tracing import frozen, pytree
from .._linalg import lstsq, qr
from .._linalg.implicit import Residual
from .._linalg.stencil import equation_count, equation_weights
from .equations import Equations
from .model import (
    Model,
    Model1D,
    Model2D,
    as_coordinate,
    as_step,
    check_terms,
    coordinates,
    warn_if_unresolved,
)
from .variations import Variation, as_variation, sample_variation

# Up to this many copies of the batch, a pooled fit needs no limit of its own.
_POOLED_COPIES = 16
# By the bits of the samples. For single precision, 2^12 steps bring the ridge down to their rounding.
# In double precision there are no spare digits to do that with.
_RIDGE_DOUBLINGS = {32: 12, 64: 0}


@pytree(variation=0, start=0, step=0, ridge_p=0, ridge_q=0)
@dataclass(frozen=True)
class _Settings:
    stencil: Shape
    stride: int
    variation: Variation | None
    start: Scalar
    step: Scalar
    ridge_p: Scalar
    ridge_q: Scalar

    @property
    def terms(self) -> int:
        """The length of P."""
        return math.prod(self.stencil) - 1

    @property
    def unknowns(self) -> int:
        return self.terms if self.variation is None else 2 * self.terms + 1


@overload
def fit(y: ArrayLike, order: int, stride: int = ..., **options: Any) -> Model1D: ...
@overload
def fit(y: ArrayLike, order: Sequence[int], stride: int = ..., **options: Any) -> Model2D: ...
def fit(  # type: ignore[misc]
    y: ArrayLike,
    order: int | Sequence[int],
    stride: int = 1,
    *,
    axis: Axis = None,
    weights: ArrayLike | None = None,
    variation: Variation | None = None,
    start: Scalar = 0.0,
    step: Scalar = 1.0,
    ridge: Scalar | tuple[Scalar, Scalar] = 0.0,
    pooled: bool = False,
) -> Model:
    """Fit a linear prediction model: minimise I + ridge_P |P|^2 + ridge_Q |Q|^2.

    I is `functionals.prediction_error`. Where several models fit equally well, as when the order is
    higher than the signal needs, one of small norm is returned. A signal that cannot be fitted gets
    NaN coefficients, which `extend` reports, and outside `jit` a warning says why.

    Args:
        y: shape (..., n) or (..., rows, columns). NaN is missing, and a stencil with a gap is left out.
        order: the number of predictors of a 1-D model, or the shape of a 2-D model's whole stencil.
        stride: the distance in samples between the points of the stencil.
        axis: the axis or the two axes of a signal; by default the last. The others are a batch.
        weights: one for each sample of a signal, or broadcast to `y`. A stencil takes its smallest.
        variation: in 1-D, a function u(x) with which the coefficients vary. See `Model1D`.
        start, step: sample i lies at x = start + i step.
        ridge: a penalty on the coefficients, or a tuple of one for P and one for Q.
        pooled: fit one model to the whole batch. Signals with no observed sample are left out.

    Returns:
        A `Model1D` or `Model2D` whose leading axes are the batch, or that has none if pooled.

    >>> model = jaxext.fit(np.sin(0.5 * np.arange(40)), order=2)
    >>> np.round(np.asarray(model.p, float), 3).tolist()
    [-1.0, 1.755]
    """
    orders = as_counts(order, "order")
    y, axes = as_signals(y, axis, len(orders))
    settings = _Settings(
        stencil_for(orders),
        as_count(stride, "stride"),
        as_variation(variation),
        as_coordinate(start, "start"),
        as_step(step),
        *_as_ridges(ridge),
    )
    shape = tuple(y.shape[axis] for axis in axes)
    signals = y.size // math.prod(shape) if pooled else 1
    # A symbolic batch is held to the needs of its smallest size.
    _check_sizes(shape, settings, 1 if jax.export.is_symbolic_dim(signals) else signals)
    if variation is not None:
        warn_if_unresolved("fit", settings.start, settings.step, working_dtype(y))
    p, q, status = _fit(y, as_weights(weights, y.shape, axes), settings, layout_of(y, axes), bool(pooled))
    if has_failed(status):
        warn("fit", describe(status))
    if len(orders) == 2:
        return Model2D(p, stride, start=start, step=step)
    return Model1D(p, stride, q=q, variation=variation, start=start, step=step)


def _as_ridges(ridge: Any) -> list[Scalar]:
    pair = ridge if isinstance(ridge, tuple | list) else (ridge, ridge)
    ridges = [as_scalar(value, "ridge") for value in pair]
    if len(ridges) != 2 or any(isinstance(value, float) and not 0 <= value < math.inf for value in ridges):
        raise ValueError(f"ridge must be a finite number >= 0, or a pair of them for P and Q; got {ridge!r}.")
    return ridges


def _check_sizes(shape: Shape, settings: _Settings, signals: int) -> None:
    if len(shape) == 2 and settings.variation is not None:
        raise ValueError("Only 1-D models can vary with x. Drop `variation`, or give an integer order.")
    check_record(shape, settings.stencil, settings.stride, math.ceil(settings.unknowns / max(signals, 1)))
    check_memory(_footprint(shape, settings), "Lower the order, or fit to a part of the record.")
    # Pooling keeps a triangle for each signal, which at a high order dwarfs the signal.
    equations = equation_count(shape, settings.stencil, settings.stride)
    triangles = 2 * (settings.unknowns + 1) * min(settings.unknowns + 1, equations)
    if triangles > _POOLED_COPIES * math.prod(shape):
        check_memory(signals * triangles, "Lower the order, or pool fewer signals.")


def stencil_for(orders: Shape) -> Shape:
    """An order counts the predictors in 1-D, and the whole stencil in 2-D."""
    if len(orders) > 1 and math.prod(orders) == 1:
        raise ValueError("A 1 x 1 stencil predicts nothing. Give an order with at least two points.")
    check_terms(math.prod(orders))
    return (orders[0] + 1,) if len(orders) == 1 else orders


def check_record(shape: Shape, stencil: Shape, stride: int, equations: int) -> None:
    if equation_count(shape, stencil, stride) >= equations:
        return
    reach = [(points - 1) * stride for points in stencil]
    if len(shape) == 1:
        least = f"{reach[0] + equations} samples, but y has {shape[0]}"
    else:
        names = ("planes", "rows", "columns")[-len(shape) :]
        room = " ".join(f"({name} - {span})" for name, span in zip(names, reach, strict=True))
        least = f"a grid with {room} >= {equations}, but y has {shape}"
    raise ValueError(
        f"Too few samples: this order and stride need at least {least}. That gives one equation for "
        "each coefficient. Lower the order or the stride, or give more data."
    )


def _footprint(shape: Shape, settings: _Settings) -> int:
    return 4 * equation_count(shape, settings.stencil, settings.stride) * (settings.unknowns + 1) + math.prod(
        shape
    )


class _Posed(NamedTuple):
    """One signal's equations, at unit size."""

    equations: Equations
    scale: Array  # by which they were divided
    units: Array  # P and Q are c / units
    complete: Array  # how many there are without a gap
    status: Array


def _pose(y: Array, weights: Array | None, settings: _Settings) -> _Posed:
    samples = screen(y, weights)
    weight = equation_weights(samples.weight, settings.stencil, settings.stride).ravel()
    root = safe_sqrt(weight)
    size = magnitude(lax.stop_gradient(root))
    u, status = None, samples.status
    units = jnp.ones(settings.unknowns, root.dtype)
    if settings.variation is not None:
        x = coordinates(settings.start, settings.step, 0, len(y), y.dtype)
        u, pole = sample_variation(settings.variation, x, len(y) - len(root))
        units = units.at[settings.terms :].set(magnitude(lax.stop_gradient(u)))
        u, status = u / units[-1], first_failure(status, pole)
    count = jnp.where(samples.status == 0, jnp.sum(weight > 0, dtype=jnp.int32), 0)
    equations = Equations(samples.values, root / size, u, settings.stencil, settings.stride)
    return _Posed(equations, samples.scale * size, units, count, status)


def _penalty(settings: _Settings, scale: Array) -> tuple[Array, Array]:
    """The ridge on each unknown, for equations that were divided by `scale`, and a status."""
    ridge = jnp.where(jnp.arange(settings.unknowns) < settings.terms, settings.ridge_p, settings.ridge_q)
    valid = jnp.all((ridge >= 0) & jnp.isfinite(ridge))
    return jnp.where(valid, ridge, 0).astype(scale.dtype) / scale / scale, flag(~valid, Status.BAD_SETTING)


def _fit_one(y: Array, weights: Array | None, settings: _Settings) -> tuple[Precise, Array]:
    equations, scale, units, count, status = _pose(y, weights, settings)
    penalty, bad_ridge = _penalty(settings, scale * units)
    status = first_failure(status, bad_ridge, flag(count < settings.unknowns, Status.TOO_FEW_STENCILS))
    c = _minimiser(equations.gradient, penalty, Equations.condensed, equations)
    return c.map(lambda part: nan_unless(status == 0, part / units)), status


def _minimiser(
    gradient: Residual, penalty: Array, condense: Callable[[Any], Array], equations: Any
) -> Precise:
    """From the `gradient` of some equations, and the rows that `condense` makes of them.

    The derivatives keep the whole ridge. Without it, those of a spare root would be amplified rounding.
    """
    dtype, eps = penalty.dtype, epsilon(penalty)

    def solve(equations: Any, penalty: Array) -> tuple[lstsq.Factored, Precise]:
        rows = condense(equations)
        factored = lstsq.factor(rows[:-1], rows[-1], penalty, eps=eps)
        return factored, split(lstsq.without_ridge(factored, _RIDGE_DOUBLINGS[jnp.finfo(dtype).bits]), dtype)

    factored, (high, low) = in_double(solve, dtype, *frozen((equations, penalty)))
    c = lstsq.minimiser(lambda c, s: gradient(c, s) + penalty * c, factored._replace(solution=high))
    return Precise(c, low)


def _fit_pooled(
    y: Array, weights: Array | None, settings: _Settings, layout: Layout, footprint: int
) -> tuple[Precise, Array]:
    """Each signal is reduced to a triangle where it lies, and only the triangles are combined."""
    if batch_shape([settings], 0):
        raise ValueError(
            "pooled=True fits one model, so start, step, ridge and alpha must be single numbers."
        )

    def each(function: Any, *shared: Array) -> Any:
        def one(y: Array, weights: Array | None, settings: _Settings, shared: list[Array]) -> Any:
            return function(_pose(y, weights, settings), *shared)

        return map_signals(one, [y, weights, settings, list(shared)], layout, footprint)

    def compress(posed: _Posed) -> tuple[Any, ...]:
        triangle = in_double(
            lambda own: split(qr.triangle(own.condensed()).T, y.dtype), y.dtype, frozen(posed.equations)
        )
        scale = jnp.where(jnp.any(triangle.high != 0), posed.scale, 0)
        return triangle, scale, posed.units, posed.complete, posed.status

    def combine(triangles: Array) -> Array:
        return pool(lambda rows: qr.triangle(rows.T).T, triangles, layout).T

    triangles, scales, units, counts, statuses = each(compress)
    batch = tuple(range(scales.ndim))
    scale, units = magnitude(scales), jnp.max(units, axis=batch, initial=0)
    triangles = triangles.map(lambda part: part * (scales / scale)[..., None, None])
    penalty, bad_ridge = _penalty(settings, scale * units)

    def own_gradient(posed: _Posed, c: Array, s: Array, scale: Array) -> Array:
        return posed.equations.gradient(c, s) * jnp.minimum(posed.scale / scale, 1) ** 2

    c = _minimiser(
        lambda c, s: jnp.sum(each(own_gradient, c, s, scale), axis=batch), penalty, combine, triangles
    )
    worst = jnp.max(jnp.where(statuses == Status.NO_DATA, 0, statuses), initial=0)
    status = first_failure(
        worst, bad_ridge, flag(jnp.sum(counts, dtype=float) < settings.unknowns, Status.TOO_FEW_STENCILS)
    )
    return c.map(lambda part: nan_unless(status == 0, part / units)), status


@compiled("layout", "pooled", brief=lambda y, *_: y.size <= BRIEF_SAMPLES)
def _fit(
    y: Array, weights: Array | None, settings: _Settings, layout: Layout, pooled: bool
) -> tuple[Precise, Precise | None, Array]:
    y = to_last(y, layout.axes).astype(working_dtype(y))
    footprint = footprint_in_double(_footprint(y.shape[-len(layout.axes) :], settings), y.dtype)
    if pooled:
        c, status = _fit_pooled(y, weights, settings, layout, footprint)
    else:
        c, status = map_signals(_fit_one, [y, weights, settings], layout, footprint)
    if len(layout.axes) == 2:
        last = jnp.ones_like(c.high[..., :1])
        whole = Precise(
            jnp.concatenate([-c.high, last], axis=-1), jnp.concatenate([-c.low, 0 * last], axis=-1)
        )
        return whole.map(lambda part: part.reshape(*part.shape[:-1], *settings.stencil)), None, status
    q = None if settings.variation is None else c.map(lambda part: part[..., settings.terms :])
    return c.map(lambda part: part[..., : settings.terms]), q, status
