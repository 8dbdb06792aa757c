"""Two shapes for a record that is at rest before it moves. Each has a rate a and a place b, and no tone.

    a late start    (exp(a max(u - b, 0)) - 1) / a    percentage growth, a ramp, or the approach to a level
    an S-curve      1 / (1 + exp(a (u - b)))

Like a plain mode, each is scaled to a mean square near 1 on the record.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.floats import epsilon

PLAIN, LATE_START, S_CURVE = range(3)
# Under this, a series replaces a quotient whose derivatives would cancel.
_SMALL = 1 / 16


def log_shape(onset: Array, rate: Array, place: Array, u: Array, half_span: Array) -> Array:
    """At the points u, of which there are `half_span` samples to a unit."""
    s_curve = math.log(2) + jax.nn.log_sigmoid(rate * (place - u))
    elapsed = _ramp(jnp.append(u, 1) - place, half_span)
    rises = jnp.log(elapsed) + _log_mean_growth(rate * elapsed)
    # The mean square is the square of the last rise, times the share of the record that has such a size.
    duration, growth = elapsed[-1] + 1 / half_span, rate * elapsed[-1]
    share = duration / 2 / (1 + growth + jnp.sqrt(4 + growth**2))
    return jnp.where(onset == S_CURVE, s_curve, rises[:-1] - rises[-1] - jnp.log(share) / 2)


def _ramp(u: Array, half_span: Array) -> Array:
    """max(u, 0), just positive, and rounded over one sample: a descent could not settle on a corner."""
    through = jnp.clip(u * half_span + 0.5, 0, 1)
    return jnp.where(through < 1, through**2 / (2 * half_span), u) + epsilon(u) / half_span


def _log_mean_growth(z: Array) -> Array:
    """log((exp(z) - 1) / z), with no overflow."""
    is_small = jnp.abs(z) < _SMALL
    size = jnp.where(is_small, 1, jnp.abs(z))
    even_part = size / 2 + jnp.log(-jnp.expm1(-size) / size)
    return z / 2 + jnp.where(is_small, z**2 / 24 - z**4 / 2880, even_part)
