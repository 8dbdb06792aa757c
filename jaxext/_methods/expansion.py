"""Least squares in a small basis on a line: what `Prony` and the 1-D `Spline` have in common."""

import jax.numpy as jnp
from jax import Array, lax

from .._grid import crop
from .._linalg.cg import Report
from .._linalg.dense import apply_adjoint, safe_sqrt, squared
from .._linalg.lstsq import least_squares
from .._status import Status, first_failure, flag
from .base import Problem, Solution

# How far past the data's peak an extension may go before its growth has to be proven.
_UNPROVEN_GROWTH = 100.0
# The share of the result that the protection of the rank may take away.
_TOLERATED_SHRINKAGE = 1e-2


def fit_expansion(problem: Problem, basis: Array) -> tuple[Array, Solution]:
    """The coefficients of the columns of `basis`, which covers the padded grid, and their sum."""
    weight = problem.weights / lax.stop_gradient(jnp.max(problem.weights))
    root = safe_sqrt(weight)
    a, b = root[:, None] * crop(basis.T, problem.widths).T, root * problem.y
    coefficients, factored = least_squares(a, b)
    values = basis @ coefficients

    a, b, basis, x, g = lax.stop_gradient((a, b, basis, coefficients, values))
    misfit = b - a @ x
    ahead = slice(len(g) - problem.widths[0][1], None)
    # Growth is unproven if a change in the data no larger than the misfit would undo it.
    gain = jnp.sqrt(jnp.max(jnp.sum(squared(basis[ahead] @ factored.inverse_r), axis=1), initial=0))
    peak = jnp.max(jnp.abs(g[ahead]), initial=0)
    unproven = (peak > _UNPROVEN_GROWTH) & (gain * jnp.linalg.norm(misfit) > peak)
    lost = factored.solve_normal(factored.ridge * x)
    shrunk = (jnp.linalg.norm(lost) > _TOLERATED_SHRINKAGE * jnp.linalg.norm(x)) & (
        jnp.linalg.norm(a @ lost) > _TOLERATED_SHRINKAGE**2 * jnp.linalg.norm(b)
    )
    status = first_failure(flag(shrunk, Status.OVERFLOW), flag(unproven, Status.UNSUPPORTED_GROWTH))
    size = jnp.linalg.norm(a) * jnp.linalg.norm(b)
    residual = jnp.linalg.norm(apply_adjoint(a, misfit)) / jnp.where(size > 0, size, 1)
    return coefficients, Solution(values, status, Report(residual, jnp.zeros((), jnp.int32)))
