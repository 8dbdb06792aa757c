"""Burg's estimator: stable models of every order, at a cost of length x order."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._core.floats import epsilon, squared
from .._core.runs import Runs, window
from .._core.skipping import scan_blocks
from .._core.tracing import sweep

# Orders past this go in blocks, which are skipped when not needed and bound the memory of a gradient.
_BLOCK = 256

_Lattice = tuple[Array, Array, Array, Array, Array]


def burg(
    x: Array,
    runs: Runs,
    orders: Array,
    width: int,
    *,
    stride: int = 1,
    tapered: Array | bool = True,
    pool: Callable[[Array], Array] = jnp.sum,
    noise: Array | None = None,
) -> Array:
    """The coefficients p (orders, ..., width) of the records x (..., n), from stencils within the `runs`.

    Each order's reflection comes from the weighted forward and backward errors of the one before:

        2 <f, b> / (|f|^2 + |b|^2 + 2 noise (1 + |p|^2))

    The last term is what white noise of total power `noise` would add to them. It keeps the model from
    fitting its own rounding, and by default is just large enough for that. The taper is a parabola over each
    run, which cuts the bias that its ends cause (Kaveh and Lippert, 1983). `pool` says which records share a
    model: it maps a sum for each record to one for each model.
    """
    real = x.real.dtype
    behind, ahead = runs.behind.astype(real), runs.ahead.astype(real)
    falling = jnp.where(tapered, ahead / jnp.maximum(behind + ahead, 1) ** 2, 1)
    rounding = epsilon(x) ** 1.5 * (pool(jnp.sum(squared(x), axis=-1)) + epsilon(x))
    floor = rounding if noise is None else rounding + 2 * noise

    def stage(lattice: _Lattice, order: Array) -> tuple[_Lattice, None]:
        forward, backward, p, mirrored, kept = lattice
        backward = window(backward, -stride, x.shape[-1])
        weight = falling * jnp.clip(behind - order.astype(real) * stride, 0, jnp.where(tapered, jnp.inf, 1))
        overlap = pool(jnp.sum(weight * forward * backward.conj(), axis=-1))
        power = pool(jnp.sum(weight * (squared(forward) + squared(backward)), axis=-1))
        gain = 1 + jnp.sum(squared(p), axis=-1)
        reflection = (2 * overlap / (power + floor * gain))[..., None]
        # Levinson's step. `mirrored` is the backward predictor, and ends in the place of the next tap.
        p, mirrored = p - reflection * mirrored, mirrored - reflection.conj() * p
        mirrored = jnp.concatenate([mirrored[..., 1:], reflection.conj()], axis=-1)
        kept = jnp.where((orders == order).reshape(*orders.shape, *[1] * p.ndim), p, kept)
        return (
            forward - reflection * backward,
            backward - reflection.conj() * forward,
            p,
            mirrored,
            kept,
        ), None

    p = jnp.zeros((*floor.shape, width), x.dtype)
    lattice = (x, x, p, p - (jnp.arange(width) == width - 1), jnp.zeros(orders.shape + p.shape, x.dtype))
    if width <= _BLOCK:
        return sweep(stage, lattice, jnp.arange(1, width + 1))[0][-1]

    def block(lattice: _Lattice, first: Array) -> tuple[_Lattice, None]:
        return sweep(stage, lattice, first + jnp.arange(_BLOCK))[0], None

    return scan_blocks(block, lattice, jnp.arange(1, width + 1, _BLOCK), jnp.max(orders) + 1)[0][-1]
