"""Samples that lie far off the rest, and lasting jumps. A model should learn and repeat neither.

Both show as a step between observed samples that dwarfs the steps on either side. If the next step undoes it,
the sample is an outlier; if not, the level has changed. Fast growth and decay make such steps too, but they
obey a recurrence.
"""

import functools
import itertools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._core.floats import epsilon, faintest_power, magnitude
from .._core.runs import Runs, mean_where, moving_sum, straight_lines, window
from .._core.skipping import only_if
from .._core.standard import Standard
from .._linalg.fourier import Fourier, fast_size
from .._models.burg import burg
from .._models.recurrence import as_taps
from .._models.regression import recent_lags, regress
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
# A recurrence of this order holds two damped tones. It foresees a step if it misses by under this share.
_FORESIGHT_ORDER, _FORESEEN = 4, 1 / 4


class _Steps(NamedTuple):
    """Counted along the observed samples of a signal, which come first. Step i leads to sample i."""

    places: Array  # of the observed samples in the record
    rank: Array  # the inverse of that
    exists: Array
    rises: Array
    distances: Array

    @classmethod
    def of(cls, x: Array, seen: Array) -> "_Steps":
        index, rank = jnp.arange(len(x)), jnp.cumsum(seen) - 1
        slots = jnp.where(seen, rank, len(x))
        places = jnp.zeros_like(index).at[slots].set(index, mode="drop", unique_indices=True)
        exists = (index > 0) & (index <= rank[-1])
        rises = exists * (x[places] - _earlier(x[places], 1))
        return cls(places, rank, exists, rises, jnp.maximum(places - _earlier(places, 1), 1))

    @property
    def slopes(self) -> Array:
        return self.rises / self.distances

    @property
    def samples(self) -> Array:
        return self.rank[-1] + 1


def outliers_and_jumps(y: Array, seen: Array) -> tuple[Array, Array]:
    """On a line, masks of the outliers and of the first sample after each jump."""
    y = lax.stop_gradient(y)
    steps, index = _Steps.of(y / magnitude(y), seen), jnp.arange(len(y))
    is_first, is_last = index == 0, index == steps.samples - 1
    abruptness = _abruptness(jnp.abs(steps.slopes), steps.exists)
    abrupt = (abruptness > _ABRUPT) & (2 * steps.samples >= _SURROUNDINGS)
    abrupt &= only_if(jnp.any(abrupt), lambda: ~_foreseen(Standard.of(y, seen).x, steps), abrupt)
    abrupt &= ~_recurring(abrupt, steps.exists)

    inward, onward = steps.rises, _earlier(steps.rises, -1)
    undone = 2 * jnp.abs(inward + onward) < jnp.maximum(jnp.abs(inward), jnp.abs(onward))
    spikes = (abrupt | _earlier(abrupt, -1)) & undone
    jumps = abrupt & ~spikes & ~_earlier(spikes, 1)
    # Nothing confirms a jump at either end.
    outliers = spikes | (jumps & is_last) | (_earlier(jumps, -1) & is_first)
    jumps &= (index > 1) & ~is_last
    jumps &= jnp.sum(jumps) <= _FEW_JUMPS + steps.samples // _JUMP_SPACING

    # With gaps on both sides a sample may be the top of a true peak, the more so the wider they are.
    before = jnp.where(steps.exists, steps.distances, len(y))
    isolation = jnp.minimum(before, jnp.roll(before, -1)).astype(abruptness.dtype)
    outliers &= jnp.maximum(abruptness, _earlier(abruptness, -1)) > _ABRUPT * isolation
    return seen & outliers[steps.rank], seen & jumps[steps.rank]


def jump_levels(y: Array, seen: Array, jumps: Array) -> Array:
    """The sum of the jumps so far, at each sample.

    A jump is its step, less the step that a model of the other steps would fill in there.
    """
    scale = magnitude(lax.stop_gradient(y))
    steps = _Steps.of(y / scale, seen)
    jumped = steps.exists & jumps[steps.places]
    usual = steps.exists & ~jumped
    slopes = steps.slopes - mean_where(steps.slopes, usual)

    width = max(1, min(_STEP_ORDER, len(y) - 1))
    order = jnp.clip(steps.rank[-1] // 4, 1, width)
    p = burg(usual * slopes, Runs.of(usual), order, width)
    errors = Errors.of(as_taps(p), fitting(Runs.of(steps.exists), order))
    expected = errors.cancel(errors.whitened(usual * slopes), jumped, lambda r: r, _SURROUNDINGS)
    heights = jumped * (slopes - expected) * steps.distances
    return scale * straight_lines(jnp.cumsum(heights)[steps.rank], seen)


def _earlier(x: Array, count: int) -> Array:
    return window(x, -count, x.shape[-1])


def _abruptness(sizes: Array, exists: Array) -> Array:
    """Each step over those around it. The nearest are left out, since an outlier makes two steps."""
    both = jnp.stack([sizes, exists.astype(sizes.dtype)])
    totals, counts = moving_sum(window(both, 0, len(sizes) + _SURROUNDINGS + 1), _SURROUNDINGS)
    means = totals / jnp.maximum(counts, 1)
    usual = jnp.maximum(_earlier(means, 2)[: len(sizes)], means[_SURROUNDINGS + 1 :])
    for side in (1, -1):
        usual = jnp.maximum(usual, jnp.minimum(_earlier(sizes, 2 * side), _earlier(sizes, 3 * side)))
    return sizes / (usual + epsilon(sizes))


def _foreseen(x: Array, steps: _Steps) -> Array:
    """The steps of which a short recurrence predicts both ends, in one direction of time or the other."""
    index, samples = jnp.arange(len(x)), x[steps.places]
    # If only every k-th sample was kept, those are the grid.
    spacing = jnp.min(steps.distances, where=steps.exists, initial=len(x))
    slots = (steps.places - steps.places[0]) // spacing
    both_ways = jnp.where(index < steps.samples, jnp.stack([slots, jnp.max(slots) - slots]), len(x))
    order = jnp.clip(steps.samples // (2 * _FORESIGHT_ORDER), 1, _FORESIGHT_ORDER)

    def misses(slots: Array) -> Array:
        grid, seen = (jnp.zeros_like(a).at[slots].set(a, mode="drop") for a in (samples, index >= 0))
        lags, is_whole = recent_lags(grid, _FORESIGHT_ORDER), Runs.of(seen).behind > order
        p, constant = regress(lags[:-1], lags[-1], is_whole, order, ridge=faintest_power(x))

        def predict(_: Array, guesses: Array) -> Array:
            """Each round carries the predictions one missing sample further."""
            return p @ recent_lags(jnp.where(seen, grid, guesses), _FORESIGHT_ORDER)[:-1] + constant

        guesses = lax.fori_loop(0, 2 * _FORESIGHT_ORDER, predict, grid)
        return jnp.where(slots >= order, jnp.abs(guesses[slots] - samples), jnp.inf)

    missed = lax.map(misses, both_ways)
    miss = jnp.min(jnp.maximum(missed, _earlier(missed, 1)), axis=0)
    return miss < _FORESEEN * jnp.abs(samples - _earlier(samples, 1))


def _recurring(events: Array, exists: Array) -> Array:
    """Those with a partner at the commonest lag, give or take a sample, if that lag is common enough."""
    size = len(events)
    blurred = exists & (events | _earlier(events, 1) | _earlier(events, -1))
    fourier = Fourier((fast_size(2 * size),), False)
    sharp, wide = fourier.forward(jnp.stack([events, blurred]).astype(jnp.float32))
    matches = jnp.round(fourier.inverse(sharp.conj() * wide)[:size]) * (jnp.arange(size) > 3)
    lag = jnp.argmax(matches)
    has_partner = window(blurred, lag, size) | window(blurred, -lag, size)
    return has_partner & (matches[lag] > _RECURRING * jnp.sum(events))


def hot_points(z: Array, seen: Array) -> Array:
    """In a field, the points far further from the mean than their neighbours, and than the usual point."""
    z = lax.stop_gradient(z)
    distance = jnp.abs(Standard.of(z, seen).x)
    shifts = [shift for shift in itertools.product(range(3), repeat=z.ndim) if shift != (1,) * z.ndim]
    wide = jnp.pad(distance, 1)
    around = functools.reduce(jnp.maximum, (lax.dynamic_slice(wide, shift, z.shape) for shift in shifts))
    hot = distance > _ABRUPT * jnp.maximum(around, mean_where(distance, seen))
    return hot & (jnp.sum(hot) <= _FEW_JUMPS + jnp.sum(seen) // _JUMP_SPACING)
