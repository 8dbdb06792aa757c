"""Least squares in a small basis on a line: what `Prony` and the 1-D `Spline` have in common."""

import jax.numpy as jnp
from jax import Array, lax

from .._grid import crop
from .._linalg.cg import Report
from .._linalg.dense import apply_adjoint, safe_sqrt, squared
from .._linalg.lstsq import least_squares
from .._status import Status, flag
from .base import Problem, Solution
from .growth import ahead

# The share of the result that the protection of the rank may take away.
_TOLERATED_SHRINKAGE = 1e-2


def fit_expansion(problem: Problem, basis: Array) -> tuple[Array, Solution]:
    """The coefficients of the columns of `basis`, which covers the padded grid, and their sum."""
    heaviest = lax.stop_gradient(jnp.max(problem.weights))
    root = safe_sqrt(problem.weights / heaviest)
    a, b = root[:, None] * crop(basis.T, problem.widths).T, root * problem.y
    coefficients, factored = least_squares(a, b)
    values = basis @ coefficients

    a, b, basis, x = lax.stop_gradient((a, b, basis, coefficients))
    variances = jnp.sum(squared(ahead(basis, problem) @ factored.inverse_r), axis=1)
    gain = jnp.sqrt(jnp.max(variances, initial=0) / heaviest)
    lost = factored.solve_normal(factored.ridge * x)
    shrunk = (jnp.linalg.norm(lost) > _TOLERATED_SHRINKAGE * jnp.linalg.norm(x)) & (
        jnp.linalg.norm(a @ lost) > _TOLERATED_SHRINKAGE**2 * jnp.linalg.norm(b)
    )
    size = jnp.linalg.norm(a) * jnp.linalg.norm(b)
    residual = jnp.linalg.norm(apply_adjoint(a, b - a @ x)) / jnp.where(size > 0, size, 1)
    report = Report(residual, jnp.zeros((), jnp.int32))
    return coefficients, Solution(values, flag(shrunk, Status.OVERFLOW), report, gain=gain)
