"""How the size of a mode changes along the record. A kind may have a rate a and a place b.

    plain           exp(a u)
    an S-curve      1 / (1 + exp(a (u - b)))
    a late start    (exp(a max(u - b, 0)) - 1) / a    percentage growth, a ramp, or the approach to a level
    a bowl          u^2    which exponentials reach only in the limit of a threefold root

Each is scaled to a mean square near 1 on the record, where u runs from -1 to 1.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import epsilon
from ..._models.recurrence import ceiling

PLAIN, LATE_START, S_CURVE, BOWL = range(4)
# Under this, a series replaces a quotient whose derivatives would cancel.
_SMALL = 1 / 16


class Envelopes(NamedTuple):
    """Each has shape (terms, points)."""

    sizes: Array
    by_rate: Array  # the derivative of their logarithm
    by_place: Array

    @classmethod
    def of(cls, kind: Array, rate: Array, place: Array, u: Array, half_span: Array) -> "Envelopes":
        """For terms of which at most one starts late. There are `half_span` samples to a unit of u."""
        late = jnp.argmax(kind == LATE_START)
        log_late, late_by_rate, late_by_place = lax.cond(
            kind[late] == LATE_START,
            lambda: _late_start_and_slopes(rate[late], place[late], u, half_span),
            lambda: jnp.zeros((3, len(u)), u.dtype),
        )
        kind, rate, since = kind[:, None], rate[:, None], u - place[:, None]

        def by_kind(plain: Array | int, late_start: Array, s_curve: Array) -> Array:
            return jnp.where(kind == PLAIN, plain, jnp.where(kind == LATE_START, late_start, s_curve))

        log_plain, plain_by_rate = jax.jvp(
            lambda rate: log_envelope(rate, u), (rate,), (jnp.ones_like(rate),)
        )
        growth = jnp.exp(jnp.minimum(by_kind(log_plain, log_late, rate * since), math.log(ceiling(u))))
        risen = 1 / (1 + growth)
        return cls(
            sizes=jnp.where(kind == BOWL, math.sqrt(5) * u**2, by_kind(growth, growth, 2 * risen)),
            by_rate=by_kind(plain_by_rate, late_by_rate, (risen - 1) * since),
            by_place=by_kind(0, late_by_place, (1 - risen) * rate),
        )


def log_envelope(rate: Array, u: Array) -> Array:
    """Of a plain mode."""
    steepness = jnp.sqrt(1 + rate**2)
    return rate * u + (1 - steepness + jnp.log(steepness) / 2)


def _late_start_and_slopes(rate: Array, place: Array, u: Array, half_span: Array) -> Array:
    """Its logarithm, and the derivatives of that in the rate and in the place. Shape (3, points)."""
    logs, linear = jax.linearize(lambda rate, place: _log_late_start(rate, place, u, half_span), rate, place)
    return jnp.vstack([logs, jax.vmap(linear)(*jnp.eye(2, dtype=u.dtype))])


def _log_late_start(rate: Array, place: Array, u: Array, half_span: Array) -> Array:
    elapsed = _ramp(jnp.append(u, 1) - place, half_span)
    rises = jnp.log(elapsed) + _log_mean_growth(rate * elapsed)
    # The mean square is the square of the last rise, times the share of the record that has such a size.
    duration, growth = elapsed[-1] + 1 / half_span, rate * elapsed[-1]
    share = duration / 2 / (1 + growth + jnp.sqrt(4 + growth**2))
    return rises[:-1] - rises[-1] - jnp.log(share) / 2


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
