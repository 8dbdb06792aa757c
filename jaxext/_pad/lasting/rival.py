"""What the modes must beat: the best short autoregression, under even or growing noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import epsilon, faintest_power, safe_sqrt, squared
from ..._core.runs import Runs, largest, mean_where, running_max, window
from ..._core.skipping import side_by_side
from ..._models.regression import recent_lags, regress

_HIGHEST_ORDER = 32
# By how many times its first size the noise may grow along the record.
_NOISE_GROWTHS = (0, 4, 32)
# The log prior against any such growth, which keeps even noise from getting it by chance.
_GROWTH_COST = 6.0


class Rival(NamedTuple):
    weights: Array  # (n,): one over the size of each sample's noise, with a geometric mean of 1
    is_uneven: Array
    evidence: Array  # a logarithm, with the constant of `Fit.evidence`
    floored: Array  # the same, with no credit for errors that the search for modes cannot see


def search_floor(like: Array) -> float:
    """Under this variance, rounding would choose among the modes of a smooth record."""
    return epsilon(like) ** (2 / 3)


@jax.jit
def best_rival(x: Array, seen: Array) -> Rival:
    """For the `seen` samples of a standardised x. Any gaps hold a fill, which is read as lags."""
    span = Runs.spanning(seen)
    width = min(_HIGHEST_ORDER, max(len(x) // 4, 1))
    top = jnp.minimum(jnp.max(span.behind) // 4, width)
    counted, lags = seen & (span.behind > top), recent_lags(x, width)

    log_weights = _log_weights(x, seen)
    weights = seen * jnp.exp(log_weights)
    evidences, floored = side_by_side(lambda weights: _evidences(lags, weights, counted, top), weights)
    # The weights average to 1 on the record, but not on the equations, whose likelihood must choose.
    observations = (1 + jnp.iscomplexobj(x)) * jnp.sum(seen, dtype=weights.dtype)
    scores = floored + observations * mean_where(log_weights, counted, axis=1)
    best = jnp.argmax(scores.at[0].add(_GROWTH_COST))
    return Rival(weights[best], best > 0, evidences[best], floored[best])


def _log_weights(x: Array, seen: Array) -> Array:
    """For each g of the growths, the noise is as 1 + g r, where r rises from 0 to 1. Shape (growths, n).

    r is how far the record has moved from its first sample. A sample's own noise does not set its weight.
    """
    distances = seen * safe_sqrt(squared(x - x[jnp.argmax(seen)]))
    risen = window(running_max(distances), -1, len(x))
    risen /= largest(seen * risen) + epsilon(x)
    log_noise = jnp.log1p(np.array(_NOISE_GROWTHS, risen.dtype)[:, None] * seen * risen)
    return mean_where(log_noise, seen, axis=1)[:, None] - log_noise


def _evidences(lags: Array, weights: Array, counted: Array, top: Array) -> tuple[Array, Array]:
    """The plain and the floored one, at the best order p up to `top`. The `lags` end with the samples.

    For N real samples and error variances v[k] at each order, twice the evidence is

        -N log v[p] - (p + 1) log N - 2 sum over k <= p of log(v[k] / v[p]).

    That is Schwarz's criterion, with one sum for the first samples and one for the coefficients' precision.
    """
    parts, real, orders = 1 + jnp.iscomplexobj(lags), weights.dtype, jnp.arange(len(lags))
    precision = counted * weights**2
    predictors, targets = lags[:-1], lags[-1]
    p, constant = regress(
        predictors, targets, precision, jnp.minimum(orders, top), ridge=faintest_power(lags)
    )
    errors = targets - p @ predictors - constant[:, None]

    samples, unknowns = jnp.maximum(jnp.sum(weights > 0, dtype=real), 1), (orders + 1).astype(real)
    freedom = parts * jnp.maximum(jnp.sum(counted, dtype=real) - unknowns, 1)
    variances = squared(errors) @ precision / freedom
    # The first sample is as uncertain as the whole record, however quiet the stretch of the equations is.
    variances = variances.at[0].max(1 / parts)
    floors = jnp.array([[faintest_power(lags)], [4 * search_floor(lags)]], real)
    logs = jnp.log(variances + floors)
    sharpness = 2 * (jnp.cumsum(logs, axis=1) - unknowns * logs)
    deviances = samples * logs + unknowns * jnp.log(samples) + sharpness
    evidences = -parts / 2 * deviances
    plain, floored = largest(jnp.where(orders <= top, evidences, -jnp.inf))
    return plain, floored
