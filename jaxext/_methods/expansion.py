"""Least squares in a small basis on a line: what `Prony` and the 1-D `Spline` have in common."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import crop
from .._core.floats import magnitude, safe_sqrt
from .._core.status import Status, flag
from .._linalg.cg import Report
from .._linalg.dense import apply_adjoint
from .._linalg.implicit import Map
from .._linalg.lstsq import least_squares
from .growth import gain_at_peak
from .problem import Problem, Solution

# The share of the result that the protection of the rank may take away.
_TOLERATED_SHRINKAGE = 1e-2


def fit_expansion(problem: Problem, basis: Array) -> tuple[Array, Solution]:
    """The coefficients of the columns of `basis`, which covers the padded grid, and their sum."""
    root = safe_sqrt(problem.weights)
    a = root[:, None] * crop(basis.T, problem.widths).T
    return solve_expansion(problem, a, root * problem.y, lambda x: basis @ x)


def solve_expansion(problem: Problem, a: Array, b: Array, combine: Map) -> tuple[Array, Solution]:
    """The same, from the weighted equations a x = b, and the map from x to the padded grid."""
    scale = magnitude(lax.stop_gradient(b))
    a, b = a / scale, b / scale
    coefficients, factored = least_squares(a.T, b)
    values = combine(coefficients)

    def gain_at(sample: Array) -> Array:
        return jnp.linalg.norm(jax.vmap(combine, 1)(factored.inverse_r)[:, sample]) / scale

    a, b, x = lax.stop_gradient((a, b, coefficients))
    lost = factored.solve_normal(factored.ridge * x)
    shrunk = (jnp.linalg.norm(lost) > _TOLERATED_SHRINKAGE * jnp.linalg.norm(x)) & (
        jnp.linalg.norm(a @ lost) > _TOLERATED_SHRINKAGE**2 * jnp.linalg.norm(b)
    )
    size = jnp.linalg.norm(a) * jnp.linalg.norm(b)
    residual = jnp.linalg.norm(apply_adjoint(a, b - a @ x)) / jnp.where(size > 0, size, 1)
    report = Report(residual, jnp.zeros((), jnp.int32))
    gain = gain_at_peak(problem, values, gain_at)
    return coefficients, Solution(values, flag(shrunk, Status.OVERFLOW), report, gain=gain)
