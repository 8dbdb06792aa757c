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
from .energy import attainable
from .problem import Method, Problem

# Of the data's spread, for margins up to a share of their length. The far end is off by up to ten times as
# much, and that grows at least in proportion to a wider margin.
_TOLERATED_MISFIT, _MODEST_MARGIN = 0.01, 0.25
# What noise and smoothing add to E is only estimated, so each is allowed this many times its estimate.
_MARGIN = 10.0


def check_abandonment(method: Method, problem: Problem, values: Array) -> Array:
    method, problem, values = frozen((method, problem, values))
    y, weight, taps, stride = problem.y, problem.weights, problem.taps, problem.stride
    stencil, ok = taps.shape[-y.ndim :], flag(False, Status.OK)
    count = equation_count(y.shape, stencil, stride)
    if not count:
        return ok
    if taps.ndim > y.ndim:
        taps = taps[problem.widths[0][0] :][:count]
    error = jnp.sum(weight * squared(crop(values, problem.widths) - y))
    size = jnp.sum(weight * squared(y))
    is_given_up = error > size / 4
    # What white noise of unit variance adds to each squared prediction error.
    gains = jnp.sum(squared(taps), axis=tuple(range(-y.ndim, 0)))
    # eps^(3/4), as in the ridge of the fit, leaves room for samples that were computed in their dtype.
    rounding = problem.eps**1.5 * size

    # One stencil leaves a field so much freedom that a rounded model still follows it.
    may_be_unsettled = jnp.array(False)
    if y.ndim == 1:
        # The first equation alone spares noisy data the pass over all of them.
        first = slice(0, (stencil[0] - 1) * stride + 1, stride)
        breach = jnp.min(weight[first]) * squared(jnp.sum(jnp.atleast_2d(taps)[0] * y[first]))
        may_be_unsettled = breach < rounding * jnp.max(gains)

    def explained() -> Array:
        weights = equation_weights(weight, stencil, stride)
        power = sums_under(squared(y), weights, stencil, stride)
        log_growth = _log_growth(problem, power)
        # A mode that gains more than 1 / sqrt(eps) over the padding has no weight on the data, to rounding.
        may_be_lost = is_given_up & (log_growth > -math.log(problem.eps) / 2)

        def if_obeyed() -> Array:
            prediction_error = jnp.sum(weights * squared(residuals(y, taps, stride)))
            lost = flag(may_be_lost & (prediction_error < power[(-1,) * y.ndim] / 4), Status.OVERFLOW)
            if y.ndim == 2:
                return lost
            noise = prediction_error * jnp.sum(weight) / jnp.sum(weights * gains)
            excused = _MARGIN * (noise + _own_misfit(method, problem, values, log_growth))
            is_unsettled = (noise < rounding) & (error > excused + _tolerated_misfit(problem, size))
            return first_failure(lost, flag(is_unsettled, Status.UNSETTLED))

        return only_if(may_be_lost | may_be_unsettled, if_obeyed, ok, dear=True)

    return only_if(is_given_up | may_be_unsettled, explained, ok, dear=True)


def _tolerated_misfit(problem: Problem, size: Array) -> Array:
    """An E too small to matter, or to be avoided, for data whose own sum of squares is `size`."""
    y, weight = problem.y, problem.weights
    spread = jnp.sum(weight * squared(y - jnp.sum(weight * y) / jnp.sum(weight)))
    share = _TOLERATED_MISFIT / max(1, max(problem.widths[0]) / (_MODEST_MARGIN * len(y)))
    return share**2 * spread + attainable(problem.eps) ** 2 * size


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
    return softness * roughness
