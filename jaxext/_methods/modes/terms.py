"""The model: a line and a few modes, on u from -1 at the first observed sample to 1 at the last.

    f(u) = level + slope u + sum over the modes of c exp(a u + i (w u + b u^2))

Of a real record it is the real part. The bend b is the paper's varying coefficient, which makes a tone drift.
A mode that does not oscillate bends by waiting until u = b. With a positive rate it is then
c exp(a max(u, b)), rounded over one sample, and with a negative one the S-curve 2 c / (1 + exp(a (u - b))).

All arithmetic is real. An imaginary part is one more sample: the real part of f, a quarter turn behind.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._models.recurrence import ceiling

# The rows of a table: the two parts of c, then a, w and b.
REAL, IMAGINARY, RATE, FREQUENCY, BEND = range(5)
FIELDS = np.arange(5, dtype=np.int32)[:, None]
AMOUNTS, SHAPES = np.s_[:RATE], np.s_[RATE:]
# Its columns: the level, the slope, and from `LINE` on the modes.
LEVEL, SLOPE, LINE = range(3)


class Points(NamedTuple):
    """Where f is evaluated. The first three have shape (points,)."""

    u: Array
    imaginary: Array  # whether this part of f is meant
    counts: Array  # where it is false, f and its derivatives are zero
    half_span: Array  # the samples to a unit of u

    @classmethod
    def at(cls, u: Array, counts: Array, half_span: Array, is_complex: bool) -> "Points":
        """The real parts, and after them any imaginary ones."""
        parts = 1 + is_complex
        imaginary = jnp.arange(parts * len(u)) >= len(u)
        return cls(jnp.tile(counts * u, parts), imaginary, jnp.tile(counts, parts), half_span)


def as_parts(values: Array) -> Array:
    """Samples (..., n), laid out as `Points.at` does."""
    return jnp.concatenate([values.real, values.imag], axis=-1) if jnp.iscomplexobj(values) else values


def from_parts(parts: Array, is_complex: bool) -> Array:
    return lax.complex(*jnp.split(parts, 2, axis=-1)) if is_complex else parts


def as_number(amount: Array, is_complex: bool) -> Array:
    """The level or the slope, from its two rows of a table."""
    return lax.complex(amount[REAL], amount[IMAGINARY]) if is_complex else amount[REAL]


class Terms(NamedTuple):
    """Both have shape (fields, terms). A term with nothing free is absent, and holds zeros."""

    table: Array
    free: Array  # which entries are fitted

    @classmethod
    def line(cls, room: int, sloped: Array, is_complex: bool, dtype: np.dtype) -> "Terms":
        """With `room` for modes."""
        present = jnp.arange(LINE + room) <= jnp.where(sloped, SLOPE, LEVEL)
        free = present & ((IMAGINARY if is_complex else REAL) >= FIELDS)
        return cls(jnp.zeros(free.shape, dtype), free)

    @property
    def is_mode(self) -> Array:
        return jnp.any(self.free[SHAPES], axis=0)

    @property
    def waits(self) -> Array:
        return self.free[BEND] & ~self.free[FREQUENCY]

    def clocks(self, points: Points) -> tuple[Array, Array]:
        """The time that each term's growth has seen, and its derivative in the bend. Shape (terms, points).

        A sharp corner would give the cost a kink at every sample, on which a descent could not settle.
        """
        since = points.u - self.table[BEND, :, None]
        asleep = self.waits[:, None] * jnp.clip(0.5 - since * points.half_span, 0, 1)
        return points.u + jnp.where(asleep < 1, asleep**2 / (2 * points.half_span), -since), asleep

    def envelopes(self, points: Points) -> Array:
        """Of the terms as modes. Shape (terms, points)."""
        rate, bend, waits = self.table[RATE, :, None], self.table[BEND, :, None], self.waits[:, None]
        exponent = log_envelope(rate, self.clocks(points)[0])
        plain = jnp.exp(jnp.minimum(exponent, math.log(ceiling(rate))))
        return jnp.where(waits & (rate < 0), 2 * jax.nn.sigmoid(rate * (bend - points.u)), plain)

    def envelope_slopes(self, points: Points) -> tuple[Array, Array]:
        """The derivatives of the logarithm of `envelopes`, in the rate and in the bend."""
        rate, since = self.table[RATE, :, None], points.u - self.table[BEND, :, None]
        steepness = jnp.sqrt(1 + rate**2)
        rescaling = rate / steepness * (1 / (2 * steepness) - 1)
        (clocks, asleep), is_s_curve = self.clocks(points), self.waits[:, None] & (rate < 0)
        to_rise = jax.nn.sigmoid(rate * since)
        by_rate = jnp.where(is_s_curve, -to_rise * since, clocks + rescaling)
        return by_rate, rate * jnp.where(is_s_curve, to_rise, asleep)

    def mode_waves(self, points: Points) -> Array:
        """What the two parts of each c multiply, if all the terms are modes. Shape (2, terms, points)."""
        u, drift = points.u, self.free[FREQUENCY] * self.table[BEND]
        phase = self.table[FREQUENCY, :, None] * u + drift[:, None] * u**2
        envelopes = self.envelopes(points)
        return _turned(envelopes * jnp.cos(phase), envelopes * jnp.sin(phase), points)

    def waves(self, points: Points) -> Array:
        """The same, with the line first."""
        line = jnp.stack([jnp.ones_like(points.u), points.u])
        modes = Terms(self.table[:, LINE:], self.free[:, LINE:]).mode_waves(points)
        return jnp.concatenate([_turned(line, jnp.zeros_like(line), points), modes], axis=1)

    def values(self, waves: Array) -> Array:
        """Of each term. Shape (terms, points)."""
        return self.table[REAL, :, None] * waves[REAL] + self.table[IMAGINARY, :, None] * waves[IMAGINARY]

    def jacobian(self, waves: Array, points: Points) -> Array:
        """The derivative of f in each free entry of the flattened table. Shape (entries, points)."""
        by_phase = self.table[REAL, :, None] * waves[IMAGINARY] - self.table[IMAGINARY, :, None] * waves[REAL]
        u, values, (by_rate, by_wait) = points.u, self.values(waves), self.envelope_slopes(points)
        by_bend = jnp.where(self.waits[:, None], values * by_wait, by_phase * u**2)
        derivatives = jnp.stack([*waves, values * by_rate, by_phase * u, by_bend])
        return (self.free[..., None] * derivatives).reshape(self.table.size, -1)


def log_envelope(rate: Array, u: Array) -> Array:
    """rate u, less what gives its exponential a mean square near 1 on the record at any rate."""
    steepness = jnp.sqrt(1 + rate**2)
    return rate * u + (1 - steepness + jnp.log(steepness) / 2)


def _turned(cosines: Array, sines: Array, points: Points) -> Array:
    """The part that each point wants of z = cosines + i sines, and of i z."""
    pair = jnp.where(points.imaginary, jnp.stack([sines, cosines]), jnp.stack([cosines, -sines]))
    return points.counts * pair
