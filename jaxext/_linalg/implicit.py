"""Derivatives of a solution from the equation that it solves, never from the steps that found it.

All rest on `custom_linear_solve`, which is a primitive. JAX 0.10 drops a `custom_jvp` rule, and so that of
`custom_root`, once it has differentiated a `scan` in reverse: a second derivative is then silently wrong.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

Map = Callable[[Array], Array]
Residual = Callable[[Array, Array], Array]
Pair = tuple[Array, Array]
PairMap = Callable[[Array, Array], Pair]


def _transposed(linear: Map) -> Map:
    return lambda cotangent: jax.vjp(linear, cotangent)[1](cotangent)[0]


def bordered_solve(operator: PairMap, rhs: Pair, solve: PairMap, solve_transposed: PairMap) -> Pair:
    """`custom_linear_solve` for an array and a few more unknowns.

    They travel as one vector, since its transpose rule rejects a part that no tangent reaches.
    """
    size = rhs[0].size

    def join(pair: Pair) -> Array:
        return jnp.concatenate([part.ravel() for part in pair])

    def split(vector: Array) -> Pair:
        return vector[:size].reshape(rhs[0].shape), vector[size:].reshape(rhs[1].shape)

    def joined(function: PairMap) -> Callable[..., Array]:
        return lambda *arguments: join(function(*split(arguments[-1])))

    return split(
        lax.custom_linear_solve(joined(operator), join(rhs), joined(solve), joined(solve_transposed))
    )


def implicit(residual: Residual, solution: Array, inverse: Map) -> Array:
    """Give a frozen solution of A x = b its derivatives, of every order, in what `residual` closes over.

    `residual(x, s)` is A x - s b. With s = 1 as a further equation, the right-hand side is (0, 1) for the
    solution, which is known, and (r, 0) for every derivative. Those take `inverse`, a frozen A^-1.
    """

    def solve(b: Array, s: Array) -> Pair:
        return jnp.where(s == 1, solution, inverse(b)), s

    def solve_transposed(b: Array, s: Array) -> Pair:
        return _transposed(inverse)(b), jnp.zeros_like(s)  # s is constant, and needs no cotangent

    rhs = jnp.zeros_like(solution), jnp.ones((), solution.dtype)
    return bordered_solve(lambda x, s: (residual(x, s), s), rhs, solve, solve_transposed)[0]


def implicit_root(equation: Map, root: Array, inverse_jacobian: Map) -> Array:
    """As `implicit`, for a frozen root of a nonlinear equation."""

    def newton_step(equation: Map, root: Array) -> Array:
        """It has length zero, but carries the first derivative where the rule is dropped."""
        step = inverse_jacobian(equation(root))
        return root - implicit(lambda x, s: x - s * step, jnp.zeros_like(root), lambda b: b)

    def tangent_solve(jacobian: Map, rhs: Array) -> Array:
        return lax.custom_linear_solve(
            jacobian, rhs, lambda _, b: inverse_jacobian(b), lambda _, b: _transposed(inverse_jacobian)(b)
        )

    return lax.custom_root(equation, root, newton_step, tangent_solve)
