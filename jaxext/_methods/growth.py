"""Two ways in which an exact solution can still be wrong: growth that was lost, and growth from noise."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import crop
from .._core.floats import epsilon, squared
from .._core.skipping import anywhere, only_if
from .._core.status import Status, first_failure, flag
from .._linalg.stencil import equation_count, equation_weights, residuals, sums_under
from .problem import Problem, Solution

# How far past the data's size an extension may go before its growth has to be proven.
_UNPROVEN_GROWTH = 100.0
# The roots were fitted to the same noise, so the proof must be ample.
_STANDARD_ERRORS = 5.0


def _sizes_outside(problem: Problem, values: Array) -> Array:
    """Over the padding. A root inside the unit circle grows before the start, as one outside does ahead."""
    inside = jnp.pad(jnp.ones(problem.y.shape, bool), problem.widths)
    return jnp.where(inside, 0, jnp.abs(lax.stop_gradient(values)))


def gain_at_peak(problem: Problem, values: Array, gain_at: Callable[[Array], Array]) -> Array:
    """`Solution.gain` on a line, from that of one sample. It is computed only if the peak needs proof."""
    sizes = _sizes_outside(problem, values)
    needed = anywhere(jnp.max(sizes) > _UNPROVEN_GROWTH)
    gain = lax.cond(needed, lambda: gain_at(jnp.argmax(sizes)), lambda: jnp.zeros((), sizes.dtype))
    return lax.stop_gradient(gain)


def check_growth(problem: Problem, solution: Solution) -> Array:
    y, weight, taps, values, gain = lax.stop_gradient(
        (problem.y, problem.weights, problem.taps, solution.values, solution.gain)
    )
    problem = problem._replace(y=y, weights=weight, taps=taps)
    misfit = jnp.sum(weight * squared(crop(values, problem.widths) - y))
    peak = jnp.max(_sizes_outside(problem, values))
    # A mode's rate is about as uncertain as its size, and that error compounds with each e-fold.
    standard_error = gain * jnp.sqrt(misfit / jnp.sum(weight > 0, dtype=misfit.dtype)) * jnp.log(peak)
    unproven = (peak > _UNPROVEN_GROWTH) & (_STANDARD_ERRORS * standard_error > peak)
    return first_failure(
        flag(_was_lost(problem, misfit), Status.OVERFLOW),
        flag(unproven, Status.UNSUPPORTED_GROWTH),
    )


def _was_lost(problem: Problem, misfit: Array) -> Array:
    """Whether the data obey the model, but grow so fast that the solution had to abandon them.

    A mode that gains more than 1 / sqrt(eps) over the padding has no weight on the data, to rounding.
    """
    y, weight, taps = problem.y, problem.weights, problem.taps
    stencil, stride = taps.shape[-y.ndim :], problem.stride
    if not equation_count(y.shape, stencil, stride):
        return jnp.array(False)
    abandoned = misfit > jnp.sum(weight * squared(y)) / 4

    def grows_and_obeys() -> Array:
        weights = equation_weights(weight, stencil, stride)
        power = sums_under(squared(y), weights, stencil, stride)
        log_growth = jnp.zeros((), power.dtype)
        for axis, (before, after) in enumerate(problem.widths):
            oldest, newest = (jnp.sum(jnp.take(power, end, axis)) for end in (0, stencil[axis] - 1))
            rate = jnp.log(newest / oldest) / (2 * stride * max(stencil[axis] - 1, 1))
            log_growth += jnp.maximum(rate * after, -rate * before)

        def obeys() -> Array:
            own_taps = taps[problem.widths[0][0] :][: len(weights)] if taps.ndim > y.ndim else taps
            return jnp.sum(weights * squared(residuals(y, own_taps, stride))) < power[(-1,) * y.ndim] / 4

        return only_if(log_growth > -math.log(epsilon(y)) / 2, obeys, jnp.array(False), dear=True)

    return only_if(abandoned, grows_and_obeys, jnp.array(False), dear=True)
