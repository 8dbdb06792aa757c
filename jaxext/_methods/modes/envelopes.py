"""How the size of a mode changes along the record. A kind may have a rate a and a place b.

    plain           exp(a u)
    an S-curve      1 / (1 + exp(a (u - b)))
    a late start    (exp(a max(u - b, 0)) - 1) / a    percentage growth, a ramp, or the approach to a level
    a bowl          u^2    which exponentials reach only in the limit of a threefold root

Each is scaled to a mean square near 1 on the record, where u runs from -1 to 1.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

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
        log_late, late_by_rate, late_by_place = _late_start(rate[late], place[late], u, half_span)
        kind, rate, since = kind[:, None], rate[:, None], u - place[:, None]

        def by_kind(plain: Array | int, late_start: Array, s_curve: Array) -> Array:
            return jnp.where(kind == PLAIN, plain, jnp.where(kind == LATE_START, late_start, s_curve))

        steepness = jnp.sqrt(1 + rate**2)
        plain_by_rate = u - rate * (steepness - 0.5) / (1 + rate**2)
        exponent = by_kind(log_envelope(rate, u), log_late, rate * since)
        growth = jnp.exp(jnp.minimum(exponent, math.log(ceiling(u))))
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


def _late_start(rate: Array, place: Array, u: Array, half_span: Array) -> tuple[Array, Array, Array]:
    """Its logarithm, and the derivatives of that in the rate and in the place. Each has the shape of u.

    After a time t the rise is t m(a t), where m(z) = (exp(z) - 1) / z. Its mean square is the square of the
    last rise, times the share of the record that has such a size: t / 2 / (1 + z + sqrt(4 + z^2)).
    """
    elapsed, pace = _ramp(jnp.append(u, 1) - place, half_span)
    log_mean, mean_slope = _log_mean_growth(rate * elapsed)
    log_rise = jnp.log(elapsed) + log_mean
    by_rate = elapsed * mean_slope
    by_time = 1 / elapsed + rate * mean_slope

    duration, growth = elapsed[-1] + 1 / half_span, rate * elapsed[-1]
    root = jnp.sqrt(4 + growth**2)
    log_share = jnp.log(duration / 2 / (1 + growth + root))
    share_by_growth = -(1 + growth / root) / (1 + growth + root)
    share_by_time = 1 / duration + rate * share_by_growth

    def normalised(of_rise: Array, of_share: Array) -> Array:
        return of_rise[:-1] - of_rise[-1] - of_share / 2

    return (
        normalised(log_rise, log_share),
        normalised(by_rate, elapsed[-1] * share_by_growth),
        -normalised(pace * by_time, pace[-1] * share_by_time),
    )


def _ramp(u: Array, half_span: Array) -> tuple[Array, Array]:
    """max(u, 0) and its slope. It is just positive, and rounded over one sample, so a descent can settle."""
    through = jnp.clip(u * half_span + 0.5, 0, 1)
    return jnp.where(through < 1, through**2 / (2 * half_span), u) + epsilon(u) / half_span, through


def _log_mean_growth(z: Array) -> tuple[Array, Array]:
    """log((exp(z) - 1) / z) with no overflow, and its derivative."""
    is_small = jnp.abs(z) < _SMALL
    size = jnp.where(is_small, 1, jnp.abs(z))
    decay = -jnp.expm1(-size)
    even_part = jnp.where(is_small, z**2 / 24 - z**4 / 2880, size / 2 + jnp.log(decay / size))
    its_slope = jnp.where(is_small, z / 12 - z**3 / 720, jnp.sign(z) * (1 / decay - 1 / size - 0.5))
    return z / 2 + even_part, 0.5 + its_slope
