"""Samples that lie far off the rest, and lasting jumps. A model should learn and repeat neither.

Both show as a step between observed samples that dwarfs the steps on either side. If the next step undoes it,
the sample is an outlier; if not, the level has changed.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._core.floats import epsilon
from .._core.runs import Runs, mean_where, moving_sum, straight_lines, window
from .._linalg.fourier import Fourier, fast_size
from .._models.burg import burg
from .._models.recurrence import as_taps
from .fill.relax import Errors, fitting

# A step is abrupt at this multiple of the mean step, which is over six standard deviations of Gaussian noise.
_ABRUPT = 8.0
# That mean is taken over this many steps on each side. A record needs half as many to have anomalies at all.
_SURROUNDINGS = 24
# Abrupt steps are the signal's own if this share of them recurs at one lag: three in a row give two thirds.
_RECURRING = 0.6
# So are jumps, if there are more than a few and one in every so many samples.
_FEW_JUMPS, _JUMP_SPACING = 4, 200
_STEP_ORDER = 12
# The envelope of the steps is their mean over this many, which bridges a tone's turning points.
_ENVELOPE = 4


class Anomalies(NamedTuple):
    """Counted along the observed samples of a signal. Step i leads to sample i."""

    places: Array  # of the observed samples in the record
    rank: Array  # the inverse of that
    slopes: Array  # of the steps
    outliers: Array
    jumps: Array

    @classmethod
    def of(cls, x: Array, seen: Array) -> "Anomalies":
        size, rank = len(x), jnp.cumsum(seen) - 1
        index, count = jnp.arange(size), rank[-1] + 1
        places = (
            jnp.zeros_like(index).at[jnp.where(seen, rank, size)].set(index, mode="drop", unique_indices=True)
        )
        exists = (index > 0) & (index < count)
        steps = exists * (x[places] - _earlier(x[places], 1))
        distances = jnp.maximum(places - _earlier(places, 1), 1)
        slopes = steps / distances
        abruptness = _abruptness(jnp.abs(lax.stop_gradient(slopes)), exists)
        abrupt = (abruptness > _ABRUPT) & (2 * count >= _SURROUNDINGS)
        abrupt &= ~_recurring(abrupt)
        onward = _earlier(steps, -1)
        undone = 2 * jnp.abs(steps + onward) < jnp.maximum(jnp.abs(steps), jnp.abs(onward))
        spikes = (abrupt | _earlier(abrupt, -1)) & undone
        jumps = abrupt & ~spikes & ~_earlier(spikes, 1)
        # Nothing confirms a jump at either end.
        outliers = spikes | (jumps & (index == count - 1)) | (_earlier(jumps, -1) & (index == 0))
        # With gaps on both sides a sample may be the top of a true peak, the more so the wider they are.
        before = jnp.where(exists, distances, size)
        room = jnp.minimum(before, jnp.roll(before, -1)).astype(abruptness.dtype)
        outliers &= jnp.maximum(abruptness, _earlier(abruptness, -1)) > _ABRUPT * room
        jumps &= (index > 1) & (index < count - 1)
        jumps &= jnp.sum(jumps) <= _FEW_JUMPS + count // _JUMP_SPACING
        return cls(places, rank, slopes, outliers, jumps)

    def kept(self, seen: Array) -> Array:
        return seen & ~self.outliers[self.rank]

    def levels(self, seen: Array) -> Array:
        """The sum of the jumps so far, at each sample. A jump is its step, less the step predicted."""
        index = jnp.arange(len(seen))
        exists = (index > 0) & (index <= self.rank[-1])
        usual = exists & ~self.jumps & ~self.outliers & ~_earlier(self.outliers, 1)
        mean = mean_where(self.slopes, usual)
        slopes, width = usual * (self.slopes - mean), min(_STEP_ORDER, len(seen) - 1)
        order = jnp.clip(self.rank[-1] // 4, 1, width)
        model = as_taps(burg(slopes, Runs.of(usual), order, width))
        errors = Errors.of(model, fitting(Runs.of(exists), order))
        slopes += errors.cancel(errors.whitened(slopes), exists & ~usual, lambda r: r, _SURROUNDINGS)
        excess = self.jumps * (self.slopes - mean - slopes) * (self.places - _earlier(self.places, 1))
        return straight_lines(jnp.cumsum(excess)[self.rank], seen)


def _earlier(x: Array, count: int) -> Array:
    return window(x, -count, x.shape[-1])


def _abruptness(sizes: Array, exists: Array) -> Array:
    """Each step over those around it. The nearest are left out, since an outlier makes two steps."""
    both = jnp.stack([sizes, exists.astype(sizes.dtype)])
    sums = moving_sum(window(both, 0, len(sizes) + _SURROUNDINGS + 1), _SURROUNDINGS)
    means = sums[0] / jnp.maximum(sums[1], 1)
    usual = jnp.maximum(_earlier(means, 2)[: len(sizes)], means[_SURROUNDINGS + 1 :])
    steady, envelope = jnp.zeros_like(exists), moving_sum(sizes, _ENVELOPE) / _ENVELOPE
    for side in (1, -1):
        near = [_earlier(sizes, side * distance) for distance in range(4)]
        usual = jnp.maximum(usual, jnp.minimum(near[2], near[3]))
        at_the_end = ~_earlier(exists, -side * _ENVELOPE) & _earlier(exists, side * (3 * _ENVELOPE + 1))
        usual = jnp.maximum(usual, at_the_end * _carried(envelope, side))
        # Fast growth or decay also dwarfs what came before, but by a steady factor.
        bends = jnp.diff(jnp.log(jnp.stack(near)), 2, axis=0)
        steady |= jnp.all(jnp.abs(bends) < math.log(2), axis=0)
    return ~steady * sizes / (usual + epsilon(sizes))


def _carried(envelope: Array, side: int) -> Array:
    """The step that the envelope on one side leads to. A damped tone starts with steps that dwarf the rest.

    The slower of two rates counts, so that another outlier does not pass for a decay.
    """
    first = 2 if side > 0 else -(_ENVELOPE + 1)
    near, middle, far = (_earlier(envelope, first + side * k * _ENVELOPE) for k in range(3))
    rate = jnp.minimum(near / (middle + epsilon(near)), middle / (far + epsilon(near)))
    return middle * rate**2  # the middle lies about two envelopes away


def _recurring(events: Array) -> Array:
    """Those with a partner at the commonest lag, give or take a sample, if that lag is common enough."""
    size = len(events)
    blurred = events | _earlier(events, 1) | _earlier(events, -1)
    fourier = Fourier((fast_size(2 * size),), False)
    sharp, wide = fourier.forward(jnp.stack([events, blurred]).astype(jnp.float32))
    matches = jnp.round(fourier.inverse(sharp.conj() * wide)[:size]) * (jnp.arange(size) > 3)
    lag = jnp.argmax(matches)
    return (matches[lag] > _RECURRING * jnp.sum(events)) & (
        window(blurred, lag, size) | window(blurred, -lag, size)
    )


def hot_points(z: Array, seen: Array) -> Array:
    """In a field, the points far further from the mean than their neighbours, and than the usual point."""
    z = lax.stop_gradient(z)
    distance = seen * jnp.abs(z - mean_where(z, seen))
    shifts = [shift for shift in itertools.product(range(3), repeat=z.ndim) if shift != (1,) * z.ndim]
    wide = jnp.pad(distance, 1)
    around = functools.reduce(jnp.maximum, (lax.dynamic_slice(wide, shift, z.shape) for shift in shifts))
    hot = distance > _ABRUPT * jnp.maximum(around, mean_where(distance, seen))
    return hot & (jnp.sum(hot) <= _FEW_JUMPS + jnp.sum(seen) // _JUMP_SPACING)
