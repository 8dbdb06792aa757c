"""The period at which a record repeats itself, whatever the shape of its cycle.

The record is whitened to innovations e, and rho(P) is their correlation at the multiples of P. If each phase
has a mean of its own, the m samples at one phase share that correlation, and their log likelihood rises by

    -((m - 1) log(1 - rho) + log(1 + (m - 1) rho)) / 2.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, faintest_power, squared
from ..._core.runs import Runs, interpolated, mean_where, sum_between, window
from ..._core.skipping import only_if
from ..._linalg.fourier import Fourier, fast_size

# A season must come round this often, so that some of its phases are seen three times.
LEAST_CYCLES = 2.4
# A day, a week and a year.
MOST_SEASONS = 3
# The first search reads this many multiples: so few that a drift, or a period that is not whole, is no harm.
_MULTIPLES = 8
# The log likelihood that a season needs, beyond a prior of 1 / P. One or two white records in 100 reach it.
_EVIDENCE = 2.0
# However long the record, a correlation under this may be no more than the flaws of the whitening.
_LEAST_CORRELATION = 0.06
# No innovation counts for more than this many times their RMS, or any two shocks would make a season.
_LARGEST = 4.0
# Shocks, of this many times the RMS, make a season if so many return, in more pairs than two spikes form.
_SHOCK, _SHOCK_CORRELATION, _SHOCK_PAIRS = 6.0, 0.4, 2.5
# Two values of rho that differ by so many standard errors may do so by chance.
_CHANCE = 2.0
# Each refinement reads `_MULTIPLES` times as many cycles, on a grid that is as much finer.
_REFINEMENTS = 3


class _Correlations(NamedTuple):
    """Sums over the pairs of samples at each lag. All have shape (n,)."""

    products: Array
    powers: Array  # the mean of the pair's two squares
    pairs: Array

    @classmethod
    def of(cls, e: Array, exists: Array) -> "_Correlations":
        size = len(e)
        fourier = Fourier((fast_size(2 * size),), jnp.iscomplexobj(e))
        own, power, mask = fourier.forward(jnp.stack([e, squared(e), exists]))
        sums = fourier.inverse(jnp.stack([own * own.conj(), (power * mask.conj()).real, mask * mask.conj()]))
        products, powers, pairs = sums.real[:, :size]
        pairs = jnp.round(pairs)
        return cls((pairs > 0) * products, (pairs > 0) * powers, pairs)

    def at_multiples(self, periods: Array, count: int, span: Array) -> tuple[Array, Array, Array]:
        """For each period, rho over its first `count` multiples, with its pairs and their sum of products.

        A season has no mean, so each product counts against those of the cycle around it.
        """
        lags = periods * np.arange(1, count + 1, dtype=periods.dtype)[:, None]
        around = sum_between(self.products, lags - periods / 2, lags + periods / 2) / periods
        products, powers, pairs = (interpolated(sums, lags) for sums in self)
        inside = lags <= span - 1
        products, powers, pairs = (
            jnp.sum(inside * each, axis=0) for each in (products - around, powers, pairs)
        )
        floor = faintest_power(powers) * self.pairs[0] + epsilon(powers) ** 0.5 * self.powers[0]
        return products / (jnp.maximum(powers, 0) + floor + epsilon(powers) ** 2), pairs, products


def repeating_period(x: Array, seen: Array, inner: Array) -> Array:
    """Of the `seen` samples of a frozen x (n,) of about unit size. Zero if the evidence is too weak.

    If a season with the `inner` period has been taken out, its multiples get the benefit of the doubt.
    """
    (e, exists), span = _innovations(x, seen), jnp.sum(Runs.spanning(seen).marked)
    clipped = e / jnp.maximum(jnp.abs(e) / (_LARGEST * _rms(e, exists)), 1)
    # A rare spike is lost among those, so the shocks get a search of their own, with the rest faded out.
    sizes = jnp.abs(e) / (_SHOCK * _rms(clipped, exists))
    shocks = jnp.sign(e) * jnp.minimum(sizes, 1) ** 4

    def search(found: Array, job: tuple[Array, Array, Array]) -> tuple[Array, None]:
        record, are_shocks, is_needed = job
        work = functools.partial(period_of_white, record, exists, span, inner, are_shocks)
        return only_if(is_needed & (found == 0), work, found), None

    is_needed = jnp.stack([True, jnp.sum(sizes > 1) > _SHOCK_PAIRS])
    return lax.scan(search, 0 * inner, (jnp.stack([clipped, shocks]), jnp.array([False, True]), is_needed))[0]


def period_of_white(
    e: Array, exists: Array, span: Array, inner: Array | float = 1.0, are_shocks: Array | bool = False
) -> Array:
    """The same for a record that needs no whitening, and is zero where it does not exist.

    Of the credible periods, the best is that at which the other m - 1 cycles predict the most variance:
    rho^2 (m - 1) / (1 + (m - 2) rho). So a multiple of the period wins only if it explains more.
    """
    correlations = _Correlations.of(e, exists)
    periods = jnp.arange(2, max(int(len(e) / LEAST_CYCLES), 2) + 1).astype(e.real.dtype)
    rho, pairs, products = correlations.at_multiples(periods, _MULTIPLES, span)
    # A gap may hide the half-way point between two events. So a season must show from one cycle to the next,
    # and what shows only at later multiples counts against it.
    of_next, next_pairs, _ = correlations.at_multiples(periods, 1, span)
    rho -= 2 * jnp.maximum(rho - of_next - _CHANCE * lax.rsqrt(next_pairs + 1), 0)
    is_possible = (rho > _LEAST_CORRELATION) & (LEAST_CYCLES * periods <= span)
    is_possible &= ((rho > _SHOCK_CORRELATION) & (products > _SHOCK_PAIRS)) | jnp.logical_not(are_shocks)
    is_credible = is_possible & (_evidence(correlations, periods, rho, pairs) > _EVIDENCE)

    is_nested = (inner > 1) & (periods == jnp.round(inner * jnp.round(periods / inner)))
    chance = _CHANCE * (1 - rho) * lax.rsqrt(pairs + 1)
    # A period has many multiples, and chance would favour one of them.
    rho = jnp.clip(rho + chance * (is_nested - jnp.log(periods / periods[jnp.argmax(is_credible)])), 1e-3, 1)
    cycles = jnp.maximum(correlations.pairs[0] / periods, 2)
    predicted = rho**2 * (cycles - 1) / (1 + (cycles - 2) * rho)
    best = periods[jnp.argmax(is_credible * predicted)]
    return only_if(jnp.any(is_credible), lambda: _refined(correlations, best, span), jnp.zeros_like(best))


def _evidence(correlations: _Correlations, periods: Array, rho: Array, pairs: Array) -> Array:
    """The log likelihood of each period over no season, with a prior of 1 / P."""
    rho, samples = jnp.clip(rho, 0, 1 - 1e-3), jnp.maximum(correlations.pairs[0], 1)
    cycles = 1 + 2 * pairs / samples
    of_a_phase = -((cycles - 1) * jnp.log1p(-rho) + jnp.log1p((cycles - 1) * rho)) / 2
    phases = samples / cycles * (1 - 1 / periods)
    # Where neighbouring innovations are still alike, they count as fewer (Bartlett, 1946).
    neighbours = correlations.products[1] / (correlations.powers[1] + epsilon(rho) ** 2)
    likeness = jnp.clip(neighbours, 0, 1) ** 2
    return of_a_phase * phases * (1 - likeness) / (1 + likeness) - jnp.log(periods)


def _refined(correlations: _Correlations, whole: Array, span: Array) -> Array:
    """The best period within half a sample of a `whole` one, if its rho is higher by more than chance."""
    offsets = np.linspace(-0.5, 0.5, 2 * _MULTIPLES + 1).astype(whole.dtype)
    # No period that is tried is under one sample, so the record holds no more multiples than it has samples.
    multiples = min(_MULTIPLES**_REFINEMENTS, len(correlations.pairs))

    def zoom(period: Array, cycles: Array) -> tuple[Array, Array]:
        periods = jnp.append(period + offsets * _MULTIPLES / cycles, whole)
        reach = jnp.minimum(span, (cycles + 0.5) * whole)
        rho, pairs, _ = correlations.at_multiples(periods, multiples, reach)
        best = jnp.argmax(rho)
        lead = (rho[best] - rho[-1]) * jnp.sqrt(pairs[-1])
        return periods[best], lead > _CHANCE * (1 - rho[best]) + epsilon(rho) ** 0.5

    period, is_better = lax.scan(zoom, whole, _MULTIPLES ** np.arange(1, _REFINEMENTS + 1, dtype=whole.dtype))
    return jnp.where(is_better[-1], jnp.maximum(period, 2), whole)


def _innovations(x: Array, seen: Array) -> tuple[Array, Array]:
    """x[t] - phi x[t - 1] about its mean, for the best phi from 0 to 1, and where both samples were seen."""
    exists = seen & window(seen, -1, len(x))
    both = jnp.stack([x, window(x, -1, len(x))])
    now, before = exists * (both - mean_where(both, exists, axis=1)[:, None])
    phi = jnp.vdot(before, now).real / (jnp.sum(squared(before)) + epsilon(x))
    return now - jnp.clip(phi, 0, 1) * before, exists


def _rms(e: Array, exists: Array) -> Array:
    return jnp.sqrt(mean_where(squared(e), exists) + faintest_power(e))
