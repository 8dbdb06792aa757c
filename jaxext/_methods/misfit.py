"""How far a result lies from the data, and whether what it left over is noise or missed behaviour."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.floats import epsilon, safe_sqrt, squared
from .._core.status import is_readable
from .._linalg.stencil import sums_under

# The leftover is compared with itself at these lags, by the number of axes. Any tone recurs within them.
_LAGS = {1: (9,), 2: (4, 4)}
# White noise reaches this many standard errors of correlation at one lag in hundreds.
_CHANCE = 3.0
# A result misses the data if a predictable leftover holds more than this share of their variance.
_MISSED_SHARE = 0.2


def measure_misfit(y: Array, weight: Array, fitted: Array) -> Array:
    """The RMS distance over the data's spread, and the predictable share of their variance that is missed."""
    weight = weight / jnp.sum(weight)
    size = jnp.sum(weight * squared(y))
    deviation = y - jnp.sum(weight * y)
    # The second term takes out the rounding of the mean.
    variance = jnp.sum(weight * squared(deviation)) - squared(jnp.sum(weight * deviation))
    # A constant has no spread, so its size stands in.
    unit = jnp.where(variance > (16 * epsilon(y)) ** 2 * size, variance, jnp.where(size > 0, size, 1))
    left = safe_sqrt(weight / unit) * (y - fitted)
    share = jnp.sum(squared(left))

    left, lags = lax.stop_gradient(left), _LAGS[y.ndim]
    longer = jnp.pad(left, [(0, count - 1) for count in lags])
    covariance = jnp.abs(sums_under(longer, left.conj(), lags)).ravel()
    chance = _CHANCE * lax.rsqrt(jnp.sum(weight > 0, dtype=weight.dtype))
    return jnp.stack([safe_sqrt(share), jnp.max(covariance[1:]) - chance * covariance[0]])


def describe_misses(misfit: Array, missed: Array) -> str:
    """The cause and remedy if any signal's result misses its data, or an empty string."""
    # Under a plain `grad` the status is known, but not the misfit.
    misses = np.asarray(is_readable(missed) and jax.device_get(missed) > _MISSED_SHARE)
    if not misses.any():
        return ""
    subject = "The result misses the data"
    if misses.ndim:
        first = np.argwhere(misses)[0].tolist()
        subject = f"{misses.sum()} of {misses.size} results, the first at {first}, miss the data"
    return (
        f"{subject} by {jax.device_get(misfit)[misses].max():.0%} of their spread, and what is left over is "
        "not noise. Try a higher order, or a larger mu. If the data vary slowly from sample to sample, try a "
        "larger stride. If they drift from any one model, use Smooth(model_weight=...) or jaxext.pad."
    )
