"""Samples that lie far off the rest, and lasting jumps. A model should learn and repeat neither.

Both show as a step between observed samples that dwarfs the steps on either side. If the next step undoes it,
the sample is an outlier; if not, the level has changed. But a step that a model explains is neither: fast
growth obeys a recurrence, a nightly spike returns with its season, and in a dry record all rain is sudden.
"""

import functools
import itertools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .._core.floats import epsilon, faintest_power, magnitude
from .._core.runs import Runs, mean_where, moving_sum, resting, straight_lines, window
from .._core.standard import Standard
from .._models.burg import burg
from .._models.recurrence import as_taps
from .._models.regression import recent_lags, regress
from .._models.season.events import is_usual_time
from .fill.relax import Errors, fitting

# A step is abrupt at this multiple of the mean step, which is over six standard deviations of Gaussian noise.
_ABRUPT = 8.0
# That mean is taken over this many steps on each side. A record needs half as many to have anomalies at all.
_SURROUNDINGS = 24
# Jumps are the signal's own if there are more than a few, and one in every so many samples.
_FEW_JUMPS, _JUMP_SPACING = 4, 200
# Of the model that fills in a lone sample or step.
_LONE_ORDER = 12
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


def has_abrupt_steps(y: Array, seen: Array) -> Array:
    """Without one, a line has no outlier and no jump."""
    steps = _Steps.of(y / magnitude(y), seen)
    return jnp.any(_abruptness(jnp.abs(steps.slopes), steps.exists, 0.0) > _ABRUPT)


def outliers_and_jumps(y: Array, seen: Array) -> tuple[Array, Array]:
    """On a line, masks of the outliers and of the first sample after each jump."""
    y = lax.stop_gradient(y)
    steps, index = _Steps.of(y / magnitude(y), seen), jnp.arange(len(y))
    is_first, is_last = index == 0, index == steps.samples - 1
    sizes = jnp.abs(steps.slopes)
    # In a record that mostly rests, a step is measured by the largest but for the two that one outlier makes.
    three_largest, _ = lax.top_k(jnp.pad(sizes, (0, 2)), 3)
    burst = jnp.any(resting(y, seen)) * three_largest[-1]

    def measure(_: Array, abruptness: Array) -> Array:
        """Twice, so that a large outlier does not hide a smaller one nearby."""
        return _abruptness(sizes, steps.exists & (abruptness <= _ABRUPT), burst)

    abruptness = lax.fori_loop(0, 2, measure, jnp.zeros_like(sizes))
    abrupt = (abruptness > _ABRUPT) & (2 * steps.samples >= _SURROUNDINGS)
    abrupt &= ~_foreseen(Standard.of(y, seen).x, steps) & ~_seasonal(abruptness, seen, steps)

    inward, onward = steps.rises, _earlier(steps.rises, -1)
    larger = jnp.maximum(jnp.abs(inward), jnp.abs(onward))
    undone = 2 * jnp.abs(inward + onward) < larger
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

    expected = _filled_in(usual * slopes, usual, steps.exists)
    heights = jumped * (slopes - expected) * steps.distances
    return scale * straight_lines(jnp.cumsum(heights)[steps.rank], seen)


def mended(y: Array, seen: Array) -> Array:
    """y at its lone missing samples, by one solve. So few cannot mislead a model, and need no turns."""
    standard = Standard.of(y, seen)
    return standard.restore(_filled_in(standard.x, seen, Runs.spanning(seen).marked))


def _filled_in(x: Array, known: Array, inside: Array) -> Array:
    """The unknown samples, which are zero in x, by Burg's model of the others."""
    width = max(1, min(_LONE_ORDER, len(x) - 1))
    order = jnp.clip(jnp.sum(inside) // 4, 1, width)
    p = burg(x, Runs.of(known), order, width)
    errors = Errors.of(as_taps(p), fitting(Runs.of(inside), order))
    return errors.cancel(errors.whitened(x), inside & ~known, lambda r: r, _SURROUNDINGS)


def _earlier(x: Array, count: int) -> Array:
    return window(x, -count, x.shape[-1])


def _abruptness(sizes: Array, counted: Array, least: Array | float) -> Array:
    """Each step over those around it, or the `least`. The nearest are left out: an outlier makes two."""
    both = counted * jnp.stack([sizes, jnp.ones_like(sizes)])
    totals, counts = moving_sum(window(both, 0, len(sizes) + _SURROUNDINGS + 1), _SURROUNDINGS)
    means = totals / jnp.maximum(counts, 1)
    usual = jnp.maximum(_earlier(means, 2)[: len(sizes)], means[_SURROUNDINGS + 1 :])
    for side in (1, -1):
        usual = jnp.maximum(usual, jnp.minimum(_earlier(sizes, 2 * side), _earlier(sizes, 3 * side)))
    return sizes / (jnp.maximum(usual, least) + epsilon(sizes))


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


def _seasonal(abruptness: Array, seen: Array, steps: _Steps) -> Array:
    """The steps at and beside a time when most cycles have a step that is at least half abrupt."""
    strength = seen * jnp.minimum(abruptness / _ABRUPT, 1)[steps.rank]
    usual_times = jnp.cumsum(is_usual_time(strength, seen))[steps.places]
    return jnp.maximum(_earlier(usual_times, -1), usual_times) > _earlier(usual_times, 2)


def hot_points(z: Array, seen: Array) -> Array:
    """In a field, the points far further from the mean than their neighbours, and than the usual point."""
    z = lax.stop_gradient(z)
    distance = jnp.abs(Standard.of(z, seen).x)
    shifts = [shift for shift in itertools.product(range(3), repeat=z.ndim) if shift != (1,) * z.ndim]
    wide = jnp.pad(distance, 1)
    around = functools.reduce(jnp.maximum, (lax.dynamic_slice(wide, shift, z.shape) for shift in shifts))
    hot = distance > _ABRUPT * jnp.maximum(around, mean_where(distance, seen))
    return hot & (jnp.sum(hot) <= _FEW_JUMPS + jnp.sum(seen) // _JUMP_SPACING)
