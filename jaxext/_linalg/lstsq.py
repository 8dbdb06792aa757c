"""Least squares that stays accurate, with finite derivatives, when the unknowns are dependent.

The equations are x A = b. Unknowns and targets are row vectors, so that leading axes give several problems
with one matrix. Each unknown has a row of A, which is how lags are built and how LAPACK reads its columns.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .._core.floats import epsilon, squared
from .dense import adjoint, one_at_a_time
from .implicit import Residual, implicit
from .qr import triangle

# Up to this size R^-1 costs less than a call of its own. Past it, that call is dropped if nothing needs it.
_FEW_UNKNOWNS = 24


class Factored(NamedTuple):
    """The frozen solution, and R^-1 for A^T stacked on its ridge rows. Q is never formed."""

    solution: Array
    inverse_r: Array
    ridge: Array  # what was added to the diagonal of R^H R to protect its rank
    used: Array | bool

    def solve_normal(self, rhs: Array) -> Array:
        inverse = (self.used * (rhs @ self.inverse_r.conj())) @ self.inverse_r.T
        return jnp.where(self.used, inverse, rhs)


_back_substitute = one_at_a_time(lambda lower, b: solve_triangular(lower.T, b.T).T)


def _ridge(a: Array, eps: float) -> Array:
    """The square of eps^(3/4) of the largest row.

    That is far enough above rounding to silence directions that hold nothing else, and too small to
    bias the others.
    """
    power = jnp.max(jnp.sum(squared(a), axis=1))
    return eps**1.5 * jnp.where(power > 0, power, 1)


def factor(
    a: Array, b: Array, penalty: Array | float = 0.0, sizes: Array | None = None, eps: float | None = None
) -> Factored:
    """Factor the normal matrix plus diag(penalty), without forming it. A may hold data of a coarser `eps`."""
    a, b, penalty = lax.stop_gradient((a, b, penalty))
    count, ridge, both = len(a), _ridge(a, eps or epsilon(a)), jnp.concatenate([a, b.reshape(-1, a.shape[1])])
    protection = jnp.sqrt(ridge + penalty) * jnp.eye(len(both), count, dtype=a.dtype)
    lower, projected = jnp.split(triangle(jnp.hstack([both, protection]))[:, :count], [count])
    used = True if sizes is None else jnp.arange(count) < sizes[..., None]
    projected = used * projected.reshape(*b.shape[:-1], count)
    sides = jnp.eye(count, dtype=a.dtype), projected.reshape(-1, count)
    if count <= _FEW_UNKNOWNS:
        inverse, solution = jnp.split(_back_substitute(lower, jnp.concatenate(sides)), [count])
    else:
        inverse, solution = (_back_substitute(lower, side) for side in sides)
    return Factored(solution.reshape(projected.shape), inverse.T, ridge, used)


def without_ridge(factored: Factored, doublings: int) -> Array:
    """The solution with the bias of its ridge taken back, by 2^doublings steps of iterated Tikhonov.

    With K = ridge (R^H R)^-1 that is x (I + K + K^2 + ...) = x (I + K) (I + K^2) (I + K^4) ...
    Only singular values under sqrt(ridge / 2^doublings) stay silenced.
    """

    def double(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, power = state
        return x + x @ power, power @ power

    if not doublings:
        return factored.solution
    k = factored.ridge * factored.inverse_r.conj() @ factored.inverse_r.T
    return lax.fori_loop(0, doublings, double, (factored.solution, k))[0]


def minimiser(gradient: Residual, factored: Factored) -> Array:
    """The least-squares solution, differentiable through half the `gradient(x, s)` of |x A - s b|^2."""

    def equation(x: Array, s: Array) -> Array:
        return jnp.where(factored.used, gradient(factored.used * x, s) + factored.ridge * x, x)

    return implicit(equation, factored.solution, factored.solve_normal)


def least_squares(
    a: Array, b: Array, penalty: Array | float = 0.0, sizes: Array | None = None
) -> tuple[Array, Factored]:
    """Minimise |x A - b|^2 + sum(penalty |x|^2), for A (unknowns, equations) and b (..., equations).

    With `sizes`, which broadcasts against b's leading axes, each x uses only that many leading unknowns.
    They all cost one factorisation, since a leading block of R is the R of the leading rows of A.
    """
    factored = factor(a, b, penalty, sizes)
    return minimiser(lambda x, s: (x @ a - s * b) @ adjoint(a) + penalty * x, factored), factored


def shrinkage(a: Array, x: Array, penalty: Array, factored: Factored) -> Array:
    """What x would lose if its own fitted values were fitted again: penalty x (A A^H + penalty)^-1."""
    load = penalty * x
    frozen = factored._replace(solution=factored.solve_normal(lax.stop_gradient(load)))
    return minimiser(lambda z, s: (z @ a) @ adjoint(a) + penalty * z - s * load, frozen)
