"""Growth from noise, by which an exact solution can still be wrong."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import crop
from .._core.floats import squared
from .._core.skipping import anywhere
from .._core.status import Status, flag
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
    y, weight, values, gain = lax.stop_gradient((problem.y, problem.weights, solution.values, solution.gain))
    misfit = jnp.sum(weight * squared(crop(values, problem.widths) - y))
    peak = jnp.max(_sizes_outside(problem, values))
    # A mode's rate is about as uncertain as its size, and that error compounds with each e-fold.
    standard_error = gain * jnp.sqrt(misfit / jnp.sum(weight > 0, dtype=misfit.dtype)) * jnp.log(peak)
    unproven = (peak > _UNPROVEN_GROWTH) & (_STANDARD_ERRORS * standard_error > peak)
    return flag(unproven, Status.UNSUPPORTED_GROWTH)
