"""How likely each of several fitted recurrences is, given one record."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, squared
from ..._core.tracing import sweep
from ..._linalg.interpolation import lagrange
from .blocks import Sequences

# However smooth a residual is, it counts as this many samples, or no clean function would be followed.
_LEAST_SAMPLES = 20
# A solution is doubted if it swings over this many times as far as the data do.
_PLAUSIBLE_GROWTH = 2.0
# As shares of the record, ahead of it and before it. Whatever decays in the data does grow before them.
_HORIZONS = 1, 0.1
# A further factor G has the prior (1 + log G)^-this. The tail is heavy, so that true growth wins easily.
_GROWTH_EXPONENT = 30.0


class Fitted(NamedTuple):
    """A recurrence that was fitted to block means, or with a leading axis several of them."""

    taps: Array  # (2, points): constant ones, and those that u multiplies
    means: Array  # (sequences, samples): its solution on the blocks, and then padding
    blocks: Array  # how many were observed
    stride: Array
    order: Array
    coefficients: Array  # how many were free


class Scores(NamedTuple):
    evidence: Array  # its logarithm. Minus infinity if there were no blocks to spare
    prior: Array  # the logarithm of the structure's, which a batch counts once
    explained: Array  # see `Sequences.explained`


def score(data: Sequences, fits: Fitted, eps: float) -> Scores:
    """By Schwarz's criterion on N samples that were rounded to `eps`:

        -2 log evidence = N log variance + unknowns log N.

    N / (N - unknowns) corrects both terms for short records. Where even the best residual is correlated,
    fewer than N of the samples are independent.
    """
    count = jnp.sum(data.weight > 0, dtype=float)
    residuals = jnp.sqrt(data.weight) * (data.values - jax.vmap(_samples)(fits))
    misfit = jnp.sum(squared(residuals), axis=(1, 2))
    power = jnp.sum(data.weight * squared(data.values)) / count
    # That of the samples, and that of the fit, whose ridge is eps^(3/4).
    rounding = ((4 * eps) ** 2 + epsilon(power) ** 1.5) * (power + (power == 0))

    amplitudes = fits.order * len(data.values)
    unknowns = fits.coefficients + amplitudes
    inflation = count / (count - unknowns)
    variance = jnp.where(unknowns < fits.blocks, inflation * misfit / count + rounding, jnp.nan)
    complexity = inflation * fits.coefficients * jnp.log(count)
    complexity += amplitudes * jnp.log(count / len(data.values))

    covariance = jnp.sum(residuals[..., :-1].conj() * residuals[..., 1:], axis=(1, 2)).real / count
    correlation = (covariance / variance)[jnp.nanargmin(variance)]
    independent = jnp.clip(count * (1 - correlation) / (1 + correlation), _LEAST_SAMPLES, count)

    mean = data.mean()
    spread = jnp.max(jnp.abs(data.values - mean), where=data.weight > 0, initial=0) + jnp.sqrt(rounding)
    swing = jax.vmap(_swing, (0, None, None))(fits, data.u, mean)
    growth = jnp.maximum(jnp.log(swing) - jnp.log(_PLAUSIBLE_GROWTH * spread), 0)

    evidence = -(independent * jnp.log(variance) + complexity) / 2 - _GROWTH_EXPONENT * jnp.log1p(growth)
    prior = -(fits.order + fits.coefficients) * jnp.log(count) / 2
    return Scores(jnp.fmax(evidence, -np.inf), prior, data.explained(misfit))


def _length(fit: Fitted) -> Array:
    return lax.div(fit.means.shape[1] - 1 + fit.stride, fit.stride)


def _samples(fit: Fitted) -> Array:
    """The smooth sequences that have the fit's block means.

    A sample is a step of their running sum, which is known at the edges of the blocks.
    """
    size = fit.means.shape[1]
    sums = jnp.pad(jnp.cumsum(fit.means, axis=1), ((0, 0), (1, 0)))
    edges = _length(fit) - np.arange(size, -1, -1.0) / fit.stride
    index, weights = lagrange(edges, size + 1, _length(fit) + 1)
    return fit.stride * jnp.diff(jnp.sum(sums[:, index] * weights, axis=2))


def _swing(fit: Fitted, u: Array | None, mean: Array) -> Array:
    """The furthest from the mean that the solution goes within the horizons, with u continued straight."""
    size, reach = fit.means.shape[1], fit.taps.shape[1] - 1
    leads = np.arange(1, size + 1)

    def run(taps: Array, recent: Array, first_u: Array, slope: Array, horizon: Array) -> Array:
        def step(recent: Array, lead: Array) -> tuple[Array, Array]:
            own = taps[0] + (first_u + lead * slope)[:, None] * taps[1]
            new = -jnp.sum(own[:, :-1] * recent, axis=1, keepdims=True) / own[:, -1:]
            return jnp.concatenate([recent[:, 1:], new], axis=1), new

        swings = jnp.fmin(jnp.abs(sweep(step, recent, leads)[1] - mean), np.finfo(float).max)
        return jnp.max(swings, where=leads[:, None, None] <= horizon * _length(fit), initial=0)

    u = jnp.zeros((1, 3)) if u is None else u
    means = jnp.pad(fit.means, ((0, 0), (reach, reach)))
    rise, fall = fit.stride * (u[:, -1] - u[:, -2]), fit.stride * (u[:, 1] - u[:, 2])
    ahead = fit.taps, lax.dynamic_slice_in_dim(means, _length(fit), reach, 1), u[:, -1], rise
    reversed_taps = jnp.roll(fit.taps[:, ::-1], reach - fit.order, axis=1)
    before = reversed_taps, means[:, reach : 2 * reach][:, ::-1], u[:, 1] - fit.order * fall, fall
    both = zip((*ahead, _HORIZONS[0]), (*before, _HORIZONS[1]), strict=True)
    return jnp.max(jax.vmap(run)(*map(jnp.array, both)))
