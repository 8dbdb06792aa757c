"""Floating-point arithmetic that is safe to scale and to differentiate."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def epsilon(array: Array) -> float:
    return float(jnp.finfo(array.dtype).eps)


def faintest_power(array: Array) -> float:
    """The share of a record's power that `pad` takes for white noise: -83 dB in float32, -200 dB in float64.

    A model that is fitted down to the rounding of a smooth record amplifies it to the size of the record.
    Above this floor, rounding moves a result by about eps over the floor's square root.
    """
    return 8 * epsilon(array) ** (4 / 3)


def squared(array: Array) -> Array:
    """|a|^2, which unlike `abs(a) ** 2` is twice differentiable at zero."""
    return (array * array.conj()).real


def safe_sqrt(array: Array) -> Array:
    """The square root, with a zero derivative at zero."""
    return jnp.where(array > 0, jnp.sqrt(jnp.where(array > 0, array, 1)), 0)


def smooth_step(x: Array) -> Array:
    """0 up to x = 0, and 1 from x = 1, with no kink."""
    u = jnp.clip(x, 0, 1)
    return u**2 * (3 - 2 * u)


@jax.jit
def cosine_and_sine(angle: Array) -> tuple[Array, Array]:
    """By Taylor's series, which a CPU takes in vectors where it takes `jnp.cos` one number at a time."""
    half_turns = jnp.round(angle / math.pi)
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    near = angle - math.pi * half_turns
    degree = next(k for k in itertools.count(2, 2) if (math.pi / 2) ** k / math.factorial(k) < epsilon(angle))
    square = near * near
    cosine = sine = jnp.zeros_like(near)
    for k in range(degree, -1, -2):
        cosine = 1 / math.factorial(k) - square * cosine
        sine = 1 / math.factorial(k + 1) - square * sine
    return sign * cosine, sign * near * sine


def magnitude(array: Array) -> Array:
    """A power of two near the largest entry (1 for zeros), so that dividing by it is exact."""
    info, peak = jnp.finfo(array.dtype), jnp.max(jnp.abs(array), initial=0)
    clipped = jnp.clip(peak, 2.0 ** (info.minexp + 1), 2.0 ** (info.maxexp - 3))
    # Clearing the mantissa is a far smaller program than frexp and ldexp.
    bits = lax.bitcast_convert_type(clipped, np.dtype(f"int{info.bits}")) & -(1 << info.nmant)
    return jnp.where(peak > 0, 2 * lax.bitcast_convert_type(bits, info.dtype), 1)
