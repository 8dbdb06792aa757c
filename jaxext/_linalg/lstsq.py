"""Least squares that stays accurate, with finite derivatives, when the columns are dependent."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .dense import adjoint, apply_adjoint, epsilon, one_at_a_time, squared
from .implicit import Residual, implicit


class Factored(NamedTuple):
    """The frozen QR factors of a matrix A stacked on its ridge rows."""

    q: Array  # the rows that belong to A
    inverse_r: Array
    ridge: Array  # what was added to the diagonal of A^H A to protect its rank

    def solve(self, b: Array) -> Array:
        return self.inverse_r @ apply_adjoint(self.q, b)

    def solve_normal(self, rhs: Array) -> Array:
        return self.inverse_r @ apply_adjoint(self.inverse_r, rhs)


@one_at_a_time
def _qr(matrix: Array) -> tuple[Array, Array]:
    q, r = jnp.linalg.qr(matrix)
    return q, solve_triangular(r, jnp.eye(len(r), dtype=r.dtype))


@one_at_a_time
def triangle(matrix: Array) -> Array:
    """R of a QR factorisation: few rows with the same least-squares solutions as the matrix."""
    return jnp.linalg.qr(matrix, mode="r")


def _ridge(a: Array) -> Array:
    """The square of eps^(3/4) of a typical column.

    That is far enough above rounding to silence directions that hold nothing else, and too small to
    bias the others.
    """
    power = jnp.sum(squared(a)) / a.shape[1]
    return epsilon(a) ** 1.5 * jnp.where(power > 0, power, 1)


def factor(a: Array, penalty: Array | float = 0.0) -> Factored:
    """Factor A^H A + diag(penalty), without forming it."""
    a, penalty = lax.stop_gradient((a, penalty))
    ridge = _ridge(a)
    rows = jnp.diag(jnp.broadcast_to(jnp.sqrt(ridge + penalty), a.shape[1:]))
    q, inverse_r = _qr(jnp.concatenate([a, rows]))
    return Factored(q[: len(a)], inverse_r, ridge)


def minimiser(gradient: Residual, factored: Factored, b: Array) -> Array:
    """The least-squares solution, differentiable through half the `gradient(x, s)` of |A x - s b|^2."""
    solution = factored.solve(lax.stop_gradient(b))
    return implicit(lambda x, s: gradient(x, s) + factored.ridge * x, solution, factored.solve_normal)


def least_squares(a: Array, b: Array, penalty: Array | float = 0.0) -> tuple[Array, Factored]:
    """Minimise |A x - b|^2 + sum(penalty |x|^2)."""
    factored = factor(a, penalty)
    return minimiser(lambda x, s: apply_adjoint(a, a @ x - s * b) + penalty * x, factored, b), factored


_back_substitute = one_at_a_time(lambda r, b: solve_triangular(r, b))


def nested_least_squares(a: Array, b: Array, sizes: Array) -> Array:
    """Fit the columns of b with only the first `size` columns of A, for each of `sizes`, at the cost of one.

    A leading block of R is the R of the leading columns, and the same holds for its inverse. The result
    has shape (A's columns, sizes, b's columns), with zeros for the columns left out.
    """
    count = a.shape[1]
    ridge = _ridge(lax.stop_gradient(a))
    ridge_rows = jnp.sqrt(ridge) * jnp.eye(count, count + b.shape[1], dtype=a.dtype)
    r = triangle(lax.stop_gradient(jnp.block([[a, b], [ridge_rows]])))[:count]
    used = jnp.repeat(jnp.arange(count)[:, None] < sizes, b.shape[1], axis=1)
    solution = _back_substitute(r[:, :count], used * jnp.tile(r[:, count:], len(sizes)))
    inverse_r = _back_substitute(r[:, :count], jnp.eye(count, dtype=a.dtype))

    def equation(x: Array, s: Array) -> Array:
        return jnp.where(used, adjoint(a) @ (a @ (used * x) - s * jnp.tile(b, len(sizes))) + ridge * x, x)

    def inverse(rhs: Array) -> Array:
        return jnp.where(used, inverse_r @ (used * (adjoint(inverse_r) @ rhs)), rhs)

    return implicit(equation, solution, inverse).reshape(count, len(sizes), -1)
