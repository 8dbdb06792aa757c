"""The shape of a season whose period is known, from a few convolutions.

    x[t] = level[t] + swing(level[t]) profile[t] + error[t]

The level is a moving average over one period. The profile at t is a mean over t + k P, for whole k other
than 0. Since that leaves the sample itself out, its errors are honest, and they choose how fast the profile
drifts and how much of its detail is kept.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, faintest_power, safe_sqrt, smooth_step, squared
from ..._core.runs import Runs, mean_where, straight_lines, sum_between
from ..._core.skipping import only_if
from ..._linalg.fourier import Fourier
from .combs import Combs, Reading, longest_cycle
from .period import LEAST_CYCLES

# What is left of a cycle's weight one cycle on: for a fixed profile, a slow drift and a fast one.
_DISCOUNTS = (1.0, 0.85, 0.5)
# A drifting profile counts the fixed one as this many cycles, and so returns to it deep in a gap.
_ANCHOR = 0.05
# The weight of a straight line through a gap, which serves the phases that no cycle shows.
_GUESSED = 1e-4
# The first turn finds a profile, the second its swing, and the third a level that is right at the ends.
_TURNS = 3
# Huber's bound of 1.345 standard deviations, in mean absolute misses. It costs Gaussian noise 5%.
_HUBER = 1.345 * math.sqrt(math.pi / 2)
# The rates of drift count by their likelihood to this power. Neighbouring errors are far from independent.
_TEMPER = 0.1
# A spike is restored once it is this many times the scatter between cycles, which a drift seldom reaches.
_SPIKE = 3.0
# The swing stays within this factor of its size at the mean level.
_MOST_SWING = 5.0
# Its slope is shrunk as if its standard error were this many times the nominal one, for the same reason.
_SLOPE_DOUBT = 2.0

_Octaves = tuple[Array, Array, Array]


class Swing(NamedTuple):
    """The size of a season, as a function of the level under it."""

    slope: Array
    middle: Array

    def at(self, level: Array) -> Array:
        return jnp.clip(1 + self.slope * (level.real - self.middle), 1 / _MOST_SWING, _MOST_SWING)


class Season(NamedTuple):
    period: Array
    share: Array  # that it explains of the variance about the level
    profile: Array  # on the record, and for a cycle past its last sample
    swing: Swing
    values: Array  # (n,): the profile times the swing
    unknown: Array  # (n,): whether no other cycle shows this phase


class _Backfit(NamedTuple):
    swing: Swing
    sizes: Array  # (n,): the swing at each sample
    cycles: Array  # (n,): the record about its level, at unit swing
    tamed: Array  # (n,): the same, held near the pilot profile
    profiles: Array  # (discounts, ring)


def fit_season(x: Array, seen: Array, period: Array, reading: Reading) -> Season:
    """To the `seen` samples of x (n,)."""
    size, inside = len(x), Runs.spanning(seen).marked
    combs = Combs.of(x, period, jnp.sum(inside), _DISCOUNTS, reading)
    # The level is less sure where its cycle is incomplete.
    coverage = _cycle_sums(seen.astype(period.dtype), period) / period
    weight = seen * coverage**2 + inside * _GUESSED
    totals = jnp.maximum(combs.sums(weight).real, 0)
    # It takes two other cycles to say that a sample is the odd one.
    outvoted = smooth_step(totals[0, :size] - 1)

    def turn(fit: _Backfit, has_pilot: Array) -> tuple[_Backfit, None]:
        """Each of the level and the profile is fitted to what the other leaves."""
        pilot = fit.profiles[1, :size]
        level = _level(x - fit.sizes * pilot, seen, period, coverage)
        swing = _swing(x - level, pilot, level, seen)
        sizes = swing.at(level)
        cycles = straight_lines((x - level) / sizes, seen)
        tamed = cycles - has_pilot * outvoted * _excess(cycles - pilot, seen)
        return _Backfit(swing, sizes, cycles, tamed, _means(combs.sums(weight * tamed), totals)), None

    start = _Backfit(
        Swing(0 * period, 0 * period), jnp.ones_like(coverage), x, x, jnp.zeros(totals.shape, x.dtype)
    )
    (swing, sizes, cycles, tamed, profiles), _ = lax.scan(turn, start, jnp.arange(_TURNS) > 0)
    profile = _shrunk(profiles, cycles, seen, period)
    missed, power = mean_where(squared(jnp.stack([cycles - profile[:size], cycles])), seen, axis=1)
    squares = combs.fixed.sums(weight * squared(tamed))[0].real / (totals[0] + _GUESSED)
    scatter = jnp.maximum(squares - squared(profiles[0]), 0) + missed + faintest_power(x)
    profile = _with_spikes(profile, profiles[0], scatter, totals[0])
    share = jnp.maximum(power - missed, 0) / (power + faintest_power(x))
    unknown = totals[0, :size] < 2 * _GUESSED * (jnp.sum(inside) / period + 1)
    kept = size + longest_cycle(size)
    return Season(period, share, profile[:kept], swing, sizes * profile[:size], unknown)


def _cycle_sums(x: Array, period: Array) -> Array:
    """Over the period around each sample."""
    return sum_between(x, -period / 2, period / 2, jnp.arange(len(x)))


def _level(x: Array, seen: Array, period: Array, coverage: Array) -> Array:
    """The moving average is taken about a straight line, so that a trend does not bend it at the ends."""
    time = jnp.cumsum(Runs.spanning(seen).marked).astype(period.dtype)
    time -= mean_where(time, seen)
    slope = jnp.sum(seen * time * x) / jnp.maximum(jnp.sum(seen * time**2), 1)
    line = mean_where(x, seen) + slope * time
    return line + _cycle_sums(seen * (x - line), period) / jnp.maximum(period * coverage, 0.5)


def _swing(cycles: Array, pilot: Array, level: Array, seen: Array) -> Swing:
    """Regress the cycles on the pilot profile and its product with the level. Complex data get no slope."""
    middle = mean_where(level.real, seen)
    if jnp.iscomplexobj(cycles):
        return Swing(jnp.zeros_like(middle), middle)
    count = jnp.maximum(jnp.sum(seen, dtype=middle.dtype), 1)
    floor = count * faintest_power(cycles)
    plain = seen * pilot
    others = jnp.stack([plain * (level - middle), seen * cycles])
    shares = others @ plain / (plain @ plain + floor)
    product, left = others - shares[:, None] * plain

    power = product @ product + floor
    slope = product @ left / power
    # The jackknife, since the slope may rest on a few spikes: how far it moves without each sample.
    moves = product * (left - slope * product) / (power - product**2 + epsilon(power) ** 0.5 * power)
    variance = moves @ moves + floor / (count * power)
    doubt = _SLOPE_DOUBT**2 * variance
    shrinkage = jnp.maximum(slope**2 - doubt, 0) / (slope**2 + epsilon(slope) * doubt + epsilon(slope) ** 2)
    return Swing(shrinkage * slope / jnp.maximum(shares[1], 0.5), middle)


def _excess(misses: Array, seen: Array) -> Array:
    """Means without this part are steps towards Huber's estimate, which one odd cycle moves little."""
    sizes = safe_sqrt(squared(misses))
    bound = _HUBER * mean_where(sizes, seen) + epsilon(sizes)
    return misses * (1 - bound / jnp.maximum(sizes, bound))


def _means(sums: Array, totals: Array) -> Array:
    fixed = sums[0] / (totals[0] + _GUESSED)
    return jnp.vstack([fixed, (sums[1:] + _ANCHOR * fixed) / (totals[1:] + _ANCHOR)])


def _with_spikes(shrunk: Array, fixed: Array, scatter: Array, cycles: Array) -> Array:
    """Shrinking by octaves flattens a rare spike. So it is put back where several `cycles` agree on it."""
    lost = fixed - shrunk
    belief = smooth_step(squared(lost) / (_SPIKE**2 * scatter) - 1) * smooth_step(cycles - 1)
    return shrunk + belief * lost


def _shrunk(profiles: Array, cycles: Array, seen: Array, period: Array) -> Array:
    """One profile from those (discounts, ring) for each drift: in each octave, what predicts the cycles best.

    The octaves are those of repeated smoothing by (1/4, 1/2, 1/4) at doubling strides, which reaches less
    than half a period. In each, a profile keeps the share g of itself that minimises |cycles - g profile|^2.
    """
    real, size, fourier = period.dtype, len(cycles), Fourier.of(profiles[0])
    spectra = fourier.forward(seen * jnp.vstack([cycles, profiles[:, :size]]))
    frequencies = jnp.arange(spectra.shape[1], dtype=real) / fourier.shape[0]
    frequencies -= frequencies > 0.5
    # Half of a real spectrum stands for the whole, in which all but its ends come twice.
    repeats = 1 if fourier.is_complex else 2 - (frequencies == 0) - (frequencies == 0.5)
    products = repeats * jnp.stack([squared(spectra), (spectra * spectra[0].conj()).real]) / fourier.shape[0]
    count = jnp.sum(seen, dtype=real)

    def octave(state: _Octaves, stride: Array) -> tuple[_Octaves, None]:
        """The smoothing removes sin^2(pi stride f) of each frequency, which follows by doubling the angle."""
        lower, removed, gains = state

        def split() -> _Octaves:
            band = lower * jnp.where(4 * stride > period, 1, removed)
            powers, overlaps = products @ band
            floor = faintest_power(powers) * (count + 1)
            shares = jnp.clip(overlaps[1:] / (powers[1:] + floor), 0, 1)
            errors = powers[0] - 2 * shares * overlaps[1:] + shares**2 * powers[1:]
            logs = jnp.log(jnp.maximum(errors, 0) + epsilon(errors) ** 0.5 * powers[0] + floor)
            weights = jax.nn.softmax(-_TEMPER * count / (4 * stride) * logs)
            return lower - band, 4 * removed * (1 - removed), gains + (weights * shares)[:, None] * band

        return only_if(2 * stride <= period, split, state), None

    strides = 2 ** np.arange(max(int(size / LEAST_CYCLES).bit_length() - 1, 1), dtype=real)
    start = jnp.ones_like(frequencies), jnp.sin(np.pi * frequencies) ** 2, jnp.zeros_like(products[0, 1:])
    gains = lax.scan(octave, start, strides)[0][-1]
    return fourier.inverse(jnp.sum(gains * fourier.forward(profiles), axis=0))
