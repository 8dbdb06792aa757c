"""The candidates at a given order: least squares (exact), Burg's model (stable) and the mean."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import epsilon, squared
from ..._core.runs import Runs, latest, mean_where
from ..._models.burg import burg
from ..._models.recurrence import Recurrence, as_taps
from ..._models.regression import recent_lags, regress_smoothly
from ..backtest import SHARPNESS
from ..settings import Order
from .candidates import HIDDEN_SHARES, hidden_tails
from .consensus import Scores
from .forecaster import Autoregressions, Ensemble, Evidence, Forecast, trial_misses

# With no equation to spare, nothing is known of any fit. Each then counts as this much worse than the mean.
_UNTESTED = 4
# One in so many equations: enough to hold the turn of a front or a bump, and few enough to leave late growth.
_VERY_LAST = 8
# The second fit assumes this many times the noise, so that it confirms no growth that rests on rounding.
_WITNESS_NOISE = 64


def at_order(x: Array, valid: Array, order: Order) -> Ensemble:
    """For the last `valid` samples of a centred record, scored by their errors one step ahead."""
    width, stride = order.lags, order.stride
    used = jnp.clip(valid // (stride + 1), 1, width)
    lags = recent_lags(x, width, stride)
    counted = latest(len(x), valid - used * stride)

    # The result must be smooth before it is exact, so this floor is above `faintest_power`.
    noise = epsilon(x) * jnp.sum(squared(x))
    runs = Runs.between(len(x) - valid, len(x) - 1, len(x))
    stable = burg(x, runs, used, width, stride=stride, noise=noise)
    rows = jnp.stack([counted, counted & _witnesses(len(x), jnp.sum(counted), used)])
    ridges = noise * jnp.array([1, _WITNESS_NOISE], noise.dtype)

    def regression(job: tuple[Array, Array]) -> Recurrence:
        weight, ridge = job
        return regress_smoothly(lags[:-1], lags[-1], weight, used, ridge)

    exact = lax.map(regression, (rows, ridges))
    p = jnp.stack(jnp.broadcast_arrays(exact.p, stable, jnp.zeros_like(stable)), axis=1)
    fits = Recurrence(p, jnp.pad(exact.constant[:, None], ((0, 0), (0, 2))))
    models = fits.pick(0)

    powers = counted * squared(as_taps(models.p) @ lags + models.constant[:, None])
    errors = _cross_validated(mean_where(powers, counted, axis=1), jnp.sum(counted), used)
    # Weak proof evens out the errors. A lower sharpness would also blunt the round of dissent.
    proof = _proof(powers[1])
    errors = (errors + (4 * epsilon(x)) ** 2) ** proof
    scores = Scores(errors[:, None], SHARPNESS, jnp.pad(jnp.log(proof)[None], (0, 2))[:, None])
    states = jax.vmap(lambda fit: fit.state(x, stride))(fits)

    def evidence() -> Evidence:
        """No fit is tested, but forecasts from within the record still show how errors grow."""
        family, hidden = Autoregressions(fits, used * jnp.array([1, 1, 0]), x, stride), hidden_tails(valid)
        leads = math.ceil(len(x) * HIDDEN_SHARES[0])
        _, trials = family.trials(jnp.pad(hidden, (2, 0)), leads)
        return Evidence([family.innovations()], trial_misses(trials[2:], x, hidden), hidden, hidden[0])

    return Ensemble([Forecast.of(fits, states)], len(errors), lambda leads, _: scores.at(leads), evidence)


def _witnesses(size: int, equations: Array, order: Array) -> Array:
    """The equations of a second fit, which must confirm any growth.

    They leave out the first, whose growth may have ended, and the very last, which can rule a fit.
    """
    kept = jnp.maximum(3 * equations // 4, order + 2)
    skipped = jnp.clip(equations - kept, 0, equations // _VERY_LAST)
    return latest(size, skipped + kept) & ~latest(size, skipped)


def _cross_validated(errors: Array, equations: Array, order: Array) -> Array:
    """error / (1 - terms / equations)^2: a fit flatters itself by the share of the equations that it uses."""
    count = equations.astype(errors.dtype)
    terms = (order + 2).astype(errors.dtype) * jnp.array([1, 1, 0], errors.dtype)
    spare = jnp.maximum(count - terms, 1)
    validated = errors * (count / spare) ** 2
    return jnp.where(count > terms, validated, _UNTESTED * errors[-1])


def _proof(powers: Array) -> Array:
    """From 1 down to 0 as one equation holds all of Burg's error. Fitting a lone spike proves nothing."""
    shares = powers / (jnp.sum(powers) + epsilon(powers) ** 2)
    return (1 - jnp.sum(shares**2)) ** 2 + epsilon(powers)
