"""Burg's estimator: stable models of every order, at a cost of length x order."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.floats import epsilon, squared
from .._core.runs import Runs, window
from .._core.skipping import scan_blocks, sweep_first
from .._core.tracing import on_cpu, sweep, values_only

# Orders past this go in blocks, which are skipped when not needed and bound the memory of a gradient.
_BLOCK = 256

Pool = Callable[[Array], Array]


class _Lattice(NamedTuple):
    """The forward and backward errors (..., lead + n) of one order, on an impulse and then on the records.

    The impulse adds to each sum of products just what white noise of its power would, which keeps a model
    from fitting what is fainter. And its forward errors are the model's taps.
    """

    forward: Array
    backward: Array

    @classmethod
    def of(cls, x: Array, height: Array | float, lead: int) -> "_Lattice":
        """Order 0. The impulse has `lead` samples to itself, one more than the model will reach."""
        impulse = height * np.eye(1, lead, dtype=x.dtype)[0]
        record = jnp.concatenate([jnp.broadcast_to(impulse, (*x.shape[:-1], lead)), x], axis=-1)
        return cls(record, record)

    def raised(
        self, weight: Array, stride: int = 1, pool: Pool = lambda sums: sums, centre: Array | None = None
    ) -> "_Lattice":
        """The next order. With b delayed by a stride, its errors are f + k b and b + conj(k) f, where

            k = -2 <f, b> / (|f|^2 + |b|^2)

        With `centre`, the weights of the records alone, f and b count about their means. They must sum to 1.
        """
        forward = self.forward
        backward = window(self.backward[..., :-stride], -stride, forward.shape[-1])

        def total(terms: Array, weight: Array = weight) -> Array:
            return pool(jnp.sum(weight * terms, axis=-1))[..., None]

        overlap = total(forward * backward.conj())
        power = total(squared(forward) + squared(backward))
        if centre is not None:
            forward_mean, backward_mean = total(forward, centre), total(backward, centre)
            overlap -= forward_mean * backward_mean.conj()
            power -= squared(forward_mean) + squared(backward_mean)
        # The derivative of a reciprocal is a shorter program than that of a quotient.
        reflection = -2 * overlap * power**-1
        return _Lattice(forward + reflection * backward, backward + reflection.conj() * forward)

    def response(self, lead: int, stride: int = 1) -> Array:
        """The coefficients p, times minus the impulse's height."""
        return self.forward[..., lead - 1 : 0 : -stride]


def burg(
    x: Array,
    runs: Runs,
    orders: Array,
    width: int,
    *,
    stride: int = 1,
    tapered: Array | bool = True,
    pool: Pool = jnp.sum,
    noise: Array | float = 0.0,
) -> Array:
    """The coefficients p (orders, ..., width) of the records x (..., n), from stencils within the `runs`.

    Each record counts as having white noise of total power `noise`, and a little more for its rounding. The
    taper is a parabola over each run, which cuts the bias that its ends cause (Kaveh and Lippert, 1983).
    `pool` says which records share a model: it maps each record's sum to its model's.
    """
    real, lead = x.real.dtype, width * stride + 1
    behind, ahead = (window(reach.astype(real), -lead, lead + x.shape[-1]) for reach in runs)
    falling = jnp.where(tapered, ahead / jnp.maximum(behind + ahead, 1) ** 2, 1)
    on_impulse = np.arange(len(behind)) < lead
    rounding = epsilon(x) ** 1.5 / 2 * (jnp.sum(squared(x), axis=-1, keepdims=True) + epsilon(x))
    height = jnp.sqrt(noise + rounding)
    # An order that no run can hold would be fitted to the impulse alone.
    orders = jnp.minimum(orders, (jnp.max(runs.behind) - 1) // stride)

    def stage(state: tuple[_Lattice, Array], order: Array) -> tuple[tuple[_Lattice, Array], None]:
        lattice, kept = state
        rising = jnp.clip(behind - order.astype(real) * stride, 0, jnp.where(tapered, jnp.inf, 1))
        lattice = lattice.raised(rising * falling + on_impulse, stride, pool)
        wanted = (orders == order).reshape(*orders.shape, *[1] * x.ndim)
        return (lattice, jnp.where(wanted, lattice.response(lead, stride), kept)), None

    def block(state: tuple[_Lattice, Array], first: Array) -> tuple[tuple[_Lattice, Array], None]:
        return sweep(stage, state, first + jnp.arange(_BLOCK))[0], None

    state = _Lattice.of(x, height, lead), jnp.zeros((*orders.shape, *x.shape[:-1], width), x.dtype)
    if values_only.value and on_cpu():
        (_, kept), _ = sweep_first(stage, state, jnp.arange(1, width + 1), jnp.max(orders))
    elif width <= _BLOCK:
        (_, kept), _ = sweep(stage, state, jnp.arange(1, width + 1))
    else:
        firsts = jnp.arange(1, width + 1, _BLOCK)
        (_, kept), _ = scan_blocks(block, state, firsts, jnp.max(orders) + 1, dear=len(firsts) > 2)
    return -kept / height


def burg_with_constants(lines: Array, order: int) -> tuple[Array, Array]:
    """One model for complete lines (lines, n), taken to have white noise of unit variance added.

    Returns p (order,) and two constants, for the lines' mirror images conj(x[::-1]) and for the lines:

        x[t] = constant + p . x[t - order : t]

    Each order is fitted to the errors about their means, so no root is spent on a level or a drift.
    """
    lead = order + 1
    tapers = (_tapers(lines.shape[-1], order) / len(lines)).astype(lines.real.dtype)

    def table(on_impulse: float) -> Array:
        # XLA is slow to pad a constant, and the other lines are too many to be one.
        first = np.pad(tapers, ((0, 0), (lead, 0)), constant_values=on_impulse)
        return jnp.hstack([first, jnp.tile(tapers, len(lines) - 1)])

    def stage(lattice: _Lattice, weights: tuple[Array, Array]) -> tuple[_Lattice, None]:
        return lattice.raised(weights[0], centre=weights[1]), None

    on_both, on_lines = table(1), table(0)
    lattice, _ = sweep(stage, _Lattice.of(lines.ravel(), 1, lead), (on_both, on_lines))
    errors = jnp.stack([lattice.backward.conj(), lattice.forward])
    return -lattice.response(lead), jnp.sum(on_lines[-1] * errors, axis=-1)


def _tapers(size: int, order: int) -> np.ndarray:
    """The parabolas (order, size) of `burg` on a single run, each with a sum of 1."""
    behind, lags = np.arange(1, size + 1), np.arange(1, order + 1)[:, None]
    parabolas = np.maximum(behind - lags, 0) * behind[::-1]
    return parabolas / parabolas.sum(axis=1, keepdims=True)
