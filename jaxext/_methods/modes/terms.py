"""The model: a line and a few modes, on u from -1 at the first observed sample to 1 at the last.

    f(u) = level + slope u + sum over the modes of c exp(a u + i (w u + b u^2))

Of a real record it is the real part. The bend b is the paper's varying coefficient, which makes a tone drift.
The first mode may have one of the `onsets` instead, and b is then its place.

All arithmetic is real. An imaginary part is one more sample: the real part of f, a quarter turn behind.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._models.recurrence import ceiling
from .onsets import PLAIN, log_shape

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
    """A term with nothing free is absent, and holds zeros."""

    table: Array  # (fields, terms)
    free: Array  # which of its entries are fitted
    onset: Array  # (terms,)

    @classmethod
    def line(cls, room: int, sloped: Array, is_complex: bool, dtype: np.dtype) -> "Terms":
        """With `room` for modes."""
        present = jnp.arange(LINE + room) <= jnp.where(sloped, SLOPE, LEVEL)
        free = present & ((IMAGINARY if is_complex else REAL) >= FIELDS)
        return cls(jnp.zeros(free.shape, dtype), free, jnp.full(LINE + room, PLAIN, np.int32))

    @property
    def is_mode(self) -> Array:
        return jnp.any(self.free[SHAPES], axis=0)

    @property
    def modes(self) -> "Terms":
        """Without the line."""
        return jax.tree.map(lambda array: array[..., LINE:], self)

    def log_envelopes(self, points: Points) -> Array:
        """If all the terms are modes. Shape (terms, points)."""
        plain = log_envelope(self.table[RATE, :, None], points.u)
        first = log_shape(self.onset[0], self.table[RATE, 0], self.table[BEND, 0], points.u, points.half_span)
        return jnp.where((self.onset != PLAIN)[:, None], first, plain)

    def slopes(self, points: Points) -> Array:
        """Of the `log_envelopes`, in their own rates and in their own bends. Shape (2, terms, points)."""
        _, linear = jax.linearize(lambda table: self._replace(table=table).log_envelopes(points), self.table)
        return jnp.stack([linear(jnp.zeros_like(self.table).at[field].set(1)) for field in (RATE, BEND)])

    def mode_waves(self, points: Points) -> Array:
        """What the two parts of each c multiply, if all the terms are modes. Shape (2, terms, points)."""
        u, drift = points.u, self.free[FREQUENCY] * self.table[BEND]
        phase = self.table[FREQUENCY, :, None] * u + drift[:, None] * u**2
        envelopes = jnp.exp(jnp.minimum(self.log_envelopes(points), math.log(ceiling(u))))
        return _turned(envelopes * jnp.cos(phase), envelopes * jnp.sin(phase), points)

    def waves(self, points: Points) -> Array:
        """The same, with the line first."""
        line = jnp.stack([jnp.ones_like(points.u), points.u])
        return jnp.hstack([_turned(line, jnp.zeros_like(line), points), self.modes.mode_waves(points)])

    def values(self, waves: Array) -> Array:
        """Of each term. Shape (terms, points)."""
        return self.table[REAL, :, None] * waves[REAL] + self.table[IMAGINARY, :, None] * waves[IMAGINARY]

    def jacobian(self, waves: Array, points: Points) -> Array:
        """The derivative of f in each free entry of the flattened table. Shape (entries, points)."""
        by_phase = self.table[REAL, :, None] * waves[IMAGINARY] - self.table[IMAGINARY, :, None] * waves[REAL]
        slopes = jnp.pad(self.modes.slopes(points), ((0, 0), (LINE, 0), (0, 0)))
        by_rate, by_place = self.values(waves) * slopes
        derivatives = jnp.stack([*waves, by_rate, by_phase * points.u, by_place + by_phase * points.u**2])
        return (self.free[..., None] * derivatives).reshape(self.table.size, -1)


def log_envelope(rate: Array, u: Array) -> Array:
    """rate u, less what gives its exponential a mean square near 1 on the record at any rate."""
    steepness = jnp.sqrt(1 + rate**2)
    return rate * u + (1 - steepness + jnp.log(steepness) / 2)


def _turned(cosines: Array, sines: Array, points: Points) -> Array:
    """The part that each point wants of z = cosines + i sines, and of i z."""
    pair = jnp.where(points.imaginary, jnp.stack([sines, cosines]), jnp.stack([cosines, -sines]))
    return points.counts * pair
