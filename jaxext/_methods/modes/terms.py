"""The model: a line and a few modes, on u from -1 at the first observed sample to 1 at the last.

    f(u) = level + slope u + sum over the modes of c exp(a u + i (w u + b u^2))

Of a real record it is the real part. The bend b is the paper's varying coefficient, which makes a tone drift.
A mode that does not oscillate may have another kind of envelope than exp(a u), and b is then its place.

All arithmetic is real. The observations of a complex record are its real parts and then its imaginary ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import cosine_and_sine
from .envelopes import PLAIN, Envelopes

# The rows of a table: the two parts of c, then a, w and b.
REAL, IMAGINARY, RATE, FREQUENCY, BEND = range(5)
FIELDS = np.arange(5, dtype=np.int32)[:, None]
AMOUNTS, SHAPES = np.s_[:RATE], np.s_[RATE:]
# Its columns: the level, the slope, and from `LINE` on the modes.
LEVEL, SLOPE, LINE = range(3)


class Points(NamedTuple):
    """Where f is evaluated."""

    u: Array  # (points,)
    weights: Array  # (observations,): they multiply f and its derivatives, and are zero where nothing counts
    half_span: Array  # the samples to a unit of u

    @classmethod
    def at(cls, u: Array, weights: Array, half_span: Array, is_complex: bool) -> "Points":
        return cls((weights > 0) * u, jnp.tile(weights, 1 + is_complex), half_span)

    @property
    def counts(self) -> Array:
        return self.weights > 0

    @property
    def is_complex(self) -> bool:
        return len(self.weights) > len(self.u)

    def for_each_part(self, array: Array) -> Array:
        """From (..., points) to (..., observations)."""
        return jnp.tile(array, 1 + self.is_complex)


def as_parts(values: Array) -> Array:
    """Samples (..., n) as observations."""
    return jnp.concatenate([values.real, values.imag], axis=-1) if jnp.iscomplexobj(values) else values


def from_parts(parts: Array, is_complex: bool) -> Array:
    return lax.complex(*jnp.split(parts, 2, axis=-1)) if is_complex else parts


def as_number(amount: Array, is_complex: bool) -> Array:
    """The level or the slope, from its two rows of a table."""
    return lax.complex(amount[REAL], amount[IMAGINARY]) if is_complex else amount[REAL]


class Waves(NamedTuple):
    """The part of some terms that their shapes fix."""

    basis: Array  # (2, terms, observations): what the two parts of each c multiply
    envelopes: Envelopes


class Terms(NamedTuple):
    """A term with nothing free is absent, and holds zeros."""

    table: Array  # (fields, terms)
    free: Array  # which of its entries are fitted
    kind: Array  # (terms,): of envelope

    @classmethod
    def line(cls, room: int, sloped: Array, is_complex: bool, dtype: np.dtype) -> "Terms":
        """With `room` for modes."""
        present = jnp.arange(LINE + room) <= jnp.where(sloped, SLOPE, LEVEL)
        free = present & ((IMAGINARY if is_complex else REAL) >= FIELDS)
        return cls(jnp.zeros(free.shape, dtype), free, jnp.full(LINE + room, PLAIN, np.int32))

    @property
    def is_mode(self) -> Array:
        return jnp.any(self.free, axis=0) & (np.arange(len(self.kind)) >= LINE)

    def waves(self, points: Points, has_line: bool = True) -> Waves:
        """The level is a mode that neither grows nor turns, and the slope is u times that."""
        envelopes = Envelopes.of(self.kind, self.table[RATE], self.table[BEND], points.u, points.half_span)
        is_slope = has_line & (np.arange(len(self.kind)) == SLOPE)
        sizes = envelopes.sizes * jnp.where(is_slope[:, None], points.u, 1)
        return Waves(self.basis(sizes, points), envelopes)

    def basis(self, sizes: Array, points: Points) -> Array:
        """That of `Waves`, under envelopes of these sizes (terms, points)."""
        u, drift = points.u, self.free[FREQUENCY] * self.table[BEND]
        cosines, sines = cosine_and_sine(self.table[FREQUENCY, :, None] * u + drift[:, None] * u**2)
        basis = sizes * jnp.stack([cosines, -sines])
        if points.is_complex:
            basis = jnp.concatenate([basis, sizes * jnp.stack([sines, cosines])], axis=-1)
        return points.weights * basis

    def values(self, waves: Waves) -> Array:
        """Of each term. Shape (terms, observations)."""
        real, imaginary = self.table[AMOUNTS][..., None]
        return real * waves.basis[REAL] + imaginary * waves.basis[IMAGINARY]

    def jacobian(self, waves: Waves, points: Points) -> Array:
        """The derivative of f in each free entry of the flattened table. Shape (entries, observations)."""
        real, imaginary = self.table[AMOUNTS][..., None]
        values, u = self.values(waves), points.for_each_part(points.u)
        by_phase = real * waves.basis[IMAGINARY] - imaginary * waves.basis[REAL]
        by_rate = values * points.for_each_part(waves.envelopes.by_rate)
        by_place = values * points.for_each_part(waves.envelopes.by_place)
        by_bend = jnp.where(self.kind[:, None] == PLAIN, by_phase * u**2, by_place)
        derivatives = jnp.stack([*waves.basis, by_rate, by_phase * u, by_bend])
        return (self.free[..., None] * derivatives).reshape(self.table.size, -1)
