"""Fitting a model by least squares on its prediction error."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import to_last
from .._core.batching import Layout, map_signals, pool
from .._core.compiling import compiled
from .._core.floats import epsilon, magnitude, safe_sqrt
from .._core.inputs import (
    Scalar,
    Shape,
    working_dtype,
)
from .._core.limits import BRIEF_SAMPLES, check_memory
from .._core.precision import Precise, footprint_in_double, in_double, split
from .._core.status import Status, first_failure, flag, nan_unless, screen
from .._core.tracing import frozen, pytree
from .._linalg import lstsq, qr
from .._linalg.implicit import Residual
from .._linalg.stencil import equation_count, equation_weights
from .equations import Equations
from .model import (
    check_terms,
    coordinates,
)
from .variations import Variation, sample_variation

# Up to this many copies of the batch, a pooled fit needs no limit of its own.
_POOLED_COPIES = 16
# By the bits of the samples. For single precision, 2^12 steps bring the ridge down to their rounding.
# In double precision there are no spare digits to do that with.
_RIDGE_DOUBLINGS = {32: 12, 64: 0}


@pytree(variation=0, start=0, step=0, ridge_p=0, ridge_q=0)
@dataclass(frozen=True)
class Settings:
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


def fit_least_squares(
    y: Array, weights: Array | None, settings: Settings, layout: Layout, pooled: bool
) -> tuple[Precise, Precise | None, Array]:
    """P, Q and a status for each signal, or for all of them."""
    shape = tuple(y.shape[axis] for axis in layout.axes)
    signals = y.size // math.prod(shape) if pooled else 1
    # A symbolic batch is held to the needs of its smallest size.
    _check_sizes(shape, settings, 1 if jax.export.is_symbolic_dim(signals) else signals)
    return _fit(y, weights, settings, layout, pooled)


def _check_sizes(shape: Shape, settings: Settings, signals: int) -> None:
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


def _footprint(shape: Shape, settings: Settings) -> int:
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


def _pose(y: Array, weights: Array | None, settings: Settings) -> _Posed:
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


def _penalty(settings: Settings, scale: Array) -> tuple[Array, Array]:
    """The ridge on each unknown, for equations that were divided by `scale`, and a status."""
    ridge = jnp.where(jnp.arange(settings.unknowns) < settings.terms, settings.ridge_p, settings.ridge_q)
    valid = jnp.all((ridge >= 0) & jnp.isfinite(ridge))
    return jnp.where(valid, ridge, 0).astype(scale.dtype) / scale / scale, flag(~valid, Status.BAD_SETTING)


def _fit_one(y: Array, weights: Array | None, settings: Settings) -> tuple[Precise, Array]:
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
    y: Array, weights: Array | None, settings: Settings, layout: Layout, footprint: int
) -> tuple[Precise, Array]:
    """Each signal is reduced to a triangle where it lies, and only the triangles are combined."""

    def each(function: Any, *shared: Array) -> Any:
        def one(y: Array, weights: Array | None, settings: Settings, shared: list[Array]) -> Any:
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
    y: Array, weights: Array | None, settings: Settings, layout: Layout, pooled: bool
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
