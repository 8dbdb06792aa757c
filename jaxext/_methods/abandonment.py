"""Data that obey the model step by step, and a result that misses them all the same.

Either they grow so fast that the solution had to give them up, or their rounding leaves the model's roots too
uncertain to follow them along the whole record.
"""

import math

import jax.numpy as jnp
from jax import Array

from .._core.axes import crop
from .._core.floats import squared
from .._core.skipping import only_if
from .._core.status import Status, first_failure, flag
from .._core.tracing import frozen
from .._linalg.stencil import equation_count, equation_weights, residuals, sums_under
from .problem import Method, Problem

# Of the data's spread, for margins up to a share of their length. The far end is off by up to ten times as
# much, and that grows at least in proportion to a wider margin.
_TOLERATED_MISFIT, _MODEST_MARGIN = 0.01, 0.25
# The roughness of the true solution is only estimated, so a method is allowed this many times its bound.
_SMOOTHING_MARGIN = 10.0


def check_abandonment(method: Method, problem: Problem, values: Array, misfit: Array, missed: Array) -> Array:
    """A status. `misfit` and `missed` are those of `measure_misfit`."""
    method, problem, values, misfit, missed = frozen((method, problem, values, misfit, missed))
    y, weight, stride = problem.y, problem.weights, problem.stride
    stencil, ok = problem.taps.shape[-y.ndim :], flag(False, Status.OK)
    if not equation_count(y.shape, stencil, stride):
        return ok
    error, size = (jnp.sum(weight * squared(part)) for part in (crop(values, problem.widths) - y, y))
    is_given_up = error > size / 4
    tolerated = _TOLERATED_MISFIT / max(1, max(problem.widths[0]) / (_MODEST_MARGIN * len(y)))
    # One stencil leaves a field so much freedom that a rounded model still follows it.
    is_missed = (y.ndim == 1) & (misfit > tolerated) & (missed > misfit**2 / 4)

    def explained() -> Array:
        weights = equation_weights(weight, stencil, stride)
        power = sums_under(squared(y), weights, stencil, stride)
        taps = (
            problem.taps[problem.widths[0][0] :][: len(weights)]
            if problem.taps.ndim > y.ndim
            else problem.taps
        )
        prediction_error = jnp.sum(weights * squared(residuals(y, taps, stride)))
        log_growth = _log_growth(problem, power)
        # A mode that gains more than 1 / sqrt(eps) over the padding has no weight on the data, to rounding.
        is_lost = (log_growth > -math.log(problem.eps) / 2) & (prediction_error < power[(-1,) * y.ndim] / 4)
        lost = flag(is_given_up & is_lost, Status.OVERFLOW)
        if y.ndim == 2:
            return lost
        # eps^(3/4), as in the ridge of the fit, leaves room for samples that were computed in their dtype.
        is_rounding = prediction_error < problem.eps**1.5 * jnp.mean(squared(taps) @ power)
        excusable = problem.eps**2 * size + _own_misfit(method, problem, values, log_growth)
        return first_failure(lost, flag(is_missed & is_rounding & (error > excusable), Status.UNSETTLED))

    return only_if(is_given_up | is_missed, explained, ok, dear=True)


def _log_growth(problem: Problem, power: Array) -> Array:
    """Of the data's size over the padding, from their `power` under each point of the stencil."""
    total = jnp.zeros((), power.dtype)
    for axis, (before, after) in enumerate(problem.widths):
        oldest, newest = (jnp.sum(jnp.take(power, end, axis)) for end in (0, power.shape[axis] - 1))
        rate = jnp.log(newest / oldest) / (2 * problem.stride * max(power.shape[axis] - 1, 1))
        total += jnp.maximum(rate * after, -rate * before)
    return total


def _own_misfit(method: Method, problem: Problem, values: Array, log_growth: Array) -> Array:
    """The E that smoothing, or too few knots, may leave even under the true model."""
    softness, diff_order = method._softness(problem)
    complete = equation_weights(problem.weights, (diff_order + 1,), 1) > 0
    on_data = jnp.sum(complete * squared(jnp.diff(problem.y, diff_order))) / jnp.maximum(jnp.sum(complete), 1)
    roughness = len(values) * on_data * jnp.exp(2 * log_growth) + jnp.sum(
        squared(jnp.diff(values, diff_order))
    )
    return _SMOOTHING_MARGIN * softness * roughness
