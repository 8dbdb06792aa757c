"""Estimates of a linear predictor, of many orders at once.

Records here have a fixed length, of which only the last `valid` samples count, so that one compiled
program serves every back-test and every pattern of gaps. Taps are newest first: taps[j] multiplies
the sample j + 1 strides back.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._linalg.dense import epsilon, safe_sqrt, squared
from .._linalg.lstsq import nested_least_squares

# In the weight of an equation, the share of the mean error that is added to the local error.
_STEADINESS = 0.3


def past(x: Array, order: int, stride: Array | int = 1, skip: int = 0) -> Array:
    """Shape (len(x) - skip, order + 1): each sample from `skip` on, then its predictors. Zero before x."""
    filled = jnp.pad(x, (len(x), 0))
    starts = jnp.maximum(len(x) + skip - stride * jnp.arange(order + 1), 0)
    return jax.vmap(lambda start: lax.dynamic_slice(filled, (start,), (len(x) - skip,)), out_axes=1)(starts)


def backwards(x: Array, valid: Array) -> Array:
    """The record in reversed time, on which a stationary signal obeys the same model."""
    return jnp.roll(x[::-1].conj(), -valid)


def taper(length: int, count: Array, like: Array) -> Array:
    """A parabola over the last `count` of `length` places. It cuts the bias that a record's ends cause."""
    t = (jnp.arange(length, 0, -1) - 0.5).astype(like.real.dtype) / jnp.maximum(count, 1)
    return jnp.maximum(t * (1 - t), 0)


def precision(errors: Array, valid: Array) -> Array:
    """Weights for equations with these squared errors, so that a burst does not rule the fit."""
    errors = errors * valid
    local = (
        lax.reduce_window(errors, 0.0, lax.add, (5,) * errors.ndim, (1,) * errors.ndim, "SAME")
        / 5**errors.ndim
    )
    typical = jnp.sum(errors) / jnp.maximum(jnp.sum(valid, dtype=errors.dtype), 1) + epsilon(errors)
    return typical / (local + _STEADINESS * typical)


def burg(x: Array, valid: Array, order: int, stride: Array | int) -> Array:
    """Burg's stable models, tapered, of orders 1 to `order`: shape (order, order)."""
    floor = epsilon(x) ** 1.5 * (jnp.sum(squared(x)) + 1)
    index = jnp.arange(order)

    def step(
        state: tuple[Array, Array, Array, Array], k: Array
    ) -> tuple[tuple[Array, Array, Array, Array], Array]:
        forward, backward, taps, mirrored = state
        backward = jnp.roll(backward, stride)
        weight = taper(len(x), valid - (k + 1) * stride, x)
        power = jnp.sum(weight * (squared(forward) + squared(backward)))
        reflection = 2 * jnp.sum(weight * forward * backward.conj()) / (power + floor)
        # Levinson's step. `mirrored` holds the conjugate taps in reverse, then -1.
        taps, mirrored = taps - reflection * mirrored, mirrored - reflection.conj() * taps
        mirrored = jnp.concatenate([reflection.conj()[None], mirrored[:-1]])
        return (forward - reflection * backward, backward - reflection.conj() * forward, taps, mirrored), taps

    start = (x, x, jnp.zeros(order, x.dtype), -(index == 0).astype(x.dtype))
    return lax.scan(step, start, index)[1]


def regress(targets: Array, predictors: Array, weight: Array, sizes: Array) -> tuple[Array, Array]:
    """Weighted least squares on a constant and the first `size` predictors, for each of `sizes`.

    Returns constants (sizes, targets) and taps (sizes, targets, predictors).
    """
    root = safe_sqrt(weight)[:, None]
    solved = nested_least_squares(
        jnp.concatenate([root, root * predictors], axis=1), root * targets, sizes + 1
    )
    return solved[0], jnp.moveaxis(solved[1:], 0, -1)
