"""Derivatives of a solution from the equation that it solves, never from the steps that found it."""

from collections.abc import Callable

import jax
from jax import Array, lax

Map = Callable[[Array], Array]


def implicit(equation: Map, solution: Array, inverse_jacobian: Map) -> Array:
    """Give a frozen root of `equation` its derivatives, of every order, in what the equation closes over.

    Differentiating f(x, t) = 0 gives J dx = -f_t dt. The solve with J is itself differentiated from J's
    product alone, so `inverse_jacobian` is needed only at this point and can be frozen too.
    """

    def transposed(_: Map, cotangent: Array) -> Array:
        return jax.vjp(inverse_jacobian, cotangent)[1](cotangent)[0]

    def tangent_solve(jacobian: Map, rhs: Array) -> Array:
        return lax.custom_linear_solve(jacobian, rhs, lambda _, b: inverse_jacobian(b), transposed)

    return lax.custom_root(equation, solution, lambda _, root: root, tangent_solve)
