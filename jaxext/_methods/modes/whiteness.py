"""Whether a fit has left white noise, as its evidence and its errors assume."""

import math

import jax.numpy as jnp
from jax import Array

from ..._core.floats import epsilon, faintest_power
from ..._models.regression import recent_lags

LAGS = 12
# White noise has this much colour and one standard deviation more, and passes the second once in a thousand.
CHANCE_COLOUR, UNLIKELY_COLOUR = LAGS + math.sqrt(2 * LAGS), 32.9
# Gaussian noise has a kurtosis of 3, and in a hundred samples seldom over this.
_CHANCE_KURTOSIS = 4.0


def colour(rest: Array, counts: Array) -> Array:
    """The sum of the squared autocorrelations of the samples that count, each over its own variance.

    This is the statistic of Box and Pierce (1970), made robust to uneven noise as by Lobato, Nankervis and
    Savin (2001). For white noise it is chi-squared with `LAGS` degrees of freedom. Gaps are closed up, so
    that every sample has neighbours. The rest is taken to lie under white noise of the `faintest_power`, so
    that rounding has no colour.
    """
    slots = jnp.where(counts, jnp.cumsum(counts) - 1, len(rest))
    closed = jnp.zeros_like(rest).at[slots].set(rest, mode="drop", unique_indices=True)
    count = jnp.maximum(jnp.sum(counts, dtype=rest.dtype), 1)
    power = jnp.sum(closed**2) / count + faintest_power(rest)
    closed /= jnp.sqrt(power)
    products = recent_lags(closed, LAGS)[:-1] * closed
    variances = jnp.sum(products**2, axis=1) + count * faintest_power(rest) / power + epsilon(rest)
    return jnp.sum(jnp.sum(products, axis=1) ** 2 / variances)


def evenness(rest: Array, counts: Array) -> Array:
    """1 for Gaussian noise, and towards 0 as a few samples hold all of the rest's power.

    It is the share of the samples that would know their variance as well if they were Gaussian.
    """
    powers = counts * (rest**2 + faintest_power(rest))
    shares = powers / (jnp.sum(powers) + faintest_power(rest))
    kurtosis = jnp.sum(counts, dtype=rest.dtype) * jnp.sum(shares**2)
    return _CHANCE_KURTOSIS / jnp.maximum(kurtosis, _CHANCE_KURTOSIS)
