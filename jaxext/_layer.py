"""What `nn.pad` computes along one axis of one signal. Each step of a network compiles it, so it is short."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ._core.floats import epsilon, magnitude, squared
from ._models.burg import burg_with_constants
from ._models.recurrence import Recurrence

# With this many equations for each, estimating the coefficients adds 3% to the squared error of a step.
_EQUATIONS_PER_COEFFICIENT = 32
# The least power of the noise, in eps times the variance. Burg's centred sums round by a few such units.
_ROUNDING = 16


def samples_read(order: int, count: int, lines: int) -> int:
    """How deep into each of the `lines` the fit for one end reads, to give `count` samples.

    Deeper samples would add cost, and say less about that end. However many the lines are, the stencil slides
    over twice its own reach and the forecast's.
    """
    equations = math.ceil(_EQUATIONS_PER_COEFFICIENT * order / lines)
    return order + max(equations, 2 * (order + count))


def margins(lines: Array, noise: Array, order: int, count: int) -> Array:
    """The `count` samples before and after the lines (lines, n), as (2, lines, count), nearest first.

    All lines obey one stable recurrence, and so do their mirror images:

        next = constant + p . (the `order` samples before it)

    It is Burg's for the lines with white noise added, of `noise` times their standard deviation.
    """
    if order == 0:
        return jnp.broadcast_to(lines, (2, len(lines), count))
    samples = lines.ravel()
    level = jnp.sum(samples / samples.size)
    centred = samples - level
    # The result follows any scale of the data, so this one needs no derivative.
    unit = magnitude(lax.stop_gradient(samples))
    scaled = centred / unit

    # Other signals share `noise`, so a NaN here must not reach its gradient.
    noise = jnp.where(jnp.isfinite(level), noise, 0)
    variance = jnp.sum(squared(scaled)) / samples.size
    floor = (noise**2 + _ROUNDING * epsilon(lines)) * variance + epsilon(lines) ** 2
    gain = lax.rsqrt(floor)
    p, constants = burg_with_constants((scaled * gain).reshape(lines.shape), order)
    # floor x gain is 1 / gain, without the cost of a division.
    constants = constants * (floor * gain) * unit

    centred = centred.reshape(lines.shape)
    recent = jnp.concatenate([centred[:, :order][:, ::-1].conj(), centred[:, -order:]])
    new = Recurrence(p, jnp.repeat(constants, len(lines))).follow(recent, count).reshape(2, -1, count)
    if jnp.iscomplexobj(new):
        new = new.at[0].set(new[0].conj())
    return level + new
