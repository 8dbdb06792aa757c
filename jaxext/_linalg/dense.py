"""Dense kernels. The factorisations are for frozen (`stop_gradient`) input, unless they say otherwise."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.scipy.linalg import solve_triangular

from .._core.compiling import exactly
from .._core.floats import epsilon, squared
from .._core.skipping import anywhere
from .._core.tracing import Function, on_cpu, values_only
from .implicit import implicit_root

Factors = TypeVar("Factors")


def adjoint(matrix: Array) -> Array:
    return matrix.conj().mT


def apply_adjoint(matrix: Array, vector: Array) -> Array:
    """A^H v, with no transposed copy of A."""
    return (vector.conj() @ matrix).conj()


def adjoint_of(linear: Callable[[Any], Any], like: Any) -> Callable[[Any], Any]:
    """The adjoint of a linear map whose input is shaped `like`."""
    transpose = jax.linear_transpose(linear, like)
    return lambda image: jax.tree.map(jnp.conj, transpose(jax.tree.map(jnp.conj, image))[0])


def householder(x: Array) -> tuple[Array, Array]:
    """v and s such that (I - v v^H) x is -s times the first unit vector. x need not be frozen."""
    norm = jnp.sqrt(jnp.sum(squared(x)))
    signed_norm = jnp.where(x[0] == 0, 1, jnp.sign(x[0])) * norm
    first = jnp.arange(len(x)) == 0
    return (x + first * signed_norm) * lax.rsqrt(norm * (norm + jnp.abs(x[0]))), signed_norm


def one_at_a_time(function: Function) -> Function:
    """Under `vmap` on a CPU, run `function` in a loop.

    A batched LAPACK call waits on XLA's thread pool from inside it, so two at once can deadlock.
    """
    # A caller's own `vmap` traces it again, under the caller's settings.
    exact = exactly(function, values_only.value)
    guarded = custom_vmap(exact)

    def in_a_loop(*stacks: Array) -> Any:
        return lax.map(lambda items: guarded(*items), stacks)

    @guarded.def_vmap
    def rule(size: int, batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        pairs = zip(arguments, batched, strict=True)
        stacks = [a if mapped else jnp.broadcast_to(a, (size, *a.shape)) for a, mapped in pairs]
        if values_only.value and on_cpu():
            result = in_a_loop(*stacks)
        else:
            result = lax.platform_dependent(*stacks, cpu=in_a_loop, default=jax.vmap(exact))
        return result, jax.tree.map(lambda _: True, result)

    return cast(Function, functools.wraps(function)(guarded))


@one_at_a_time
def whiten(matrix: Array, columns: Array) -> Array:
    """L^-1 columns, where matrix = L L^H. NaN if the matrix is not positive definite."""
    return solve_triangular(lax.linalg.cholesky(matrix, symmetrize_input=False), columns, lower=True)


def _shifted(matrix: Array, shift: Array | float) -> Array:
    diagonal = jnp.diagonal(matrix).real
    floor = epsilon(matrix) * jnp.max(diagonal)
    return matrix + jnp.diag(shift * (diagonal + floor))


def inverse_factor(matrix: Array, shift: Array | float) -> Array:
    """L^-1, where L L^H is the matrix with its diagonal raised by `shift` of itself."""
    return whiten(_shifted(matrix, shift), jnp.eye(len(matrix), dtype=matrix.dtype))


def smooth_inverse_factor(matrix: Array, shift: float) -> Array:
    """The `inverse_factor` W of a real matrix A that is not frozen, with the derivatives of W A W^T = 1."""
    frozen, unit = inverse_factor(lax.stop_gradient(matrix), shift), jnp.eye(len(matrix), dtype=matrix.dtype)
    if values_only.value:
        return frozen

    def equation(w: Array) -> Array:
        lower = jnp.tril(w)
        return jnp.tril(lower @ _shifted(matrix, shift) @ lower.T - unit) + jnp.triu(w, 1)

    return implicit_root(equation, frozen, lambda b: (jnp.tril(b) - unit * b / 2) @ frozen + jnp.triu(b, 1))


def apply_inverse(factor: Array, vector: Array) -> Array:
    """A^-1 v from the `inverse_factor` of A."""
    return apply_adjoint(factor, factor @ vector)


def with_least_shift(factorise: Callable[[Array], Factors], like: Array) -> Factors:
    """`factorise(shift)` for the first of eps, 16 eps, 256 eps, ... that gives finite factors.

    Rounding can leave a semidefinite matrix slightly indefinite. The factors only precondition,
    so a shift costs iterations and no accuracy.
    """

    def attempt(state: tuple[Array, Array, Factors]) -> tuple[Array, Array, Factors]:
        shift = state[0]
        factors = factorise(shift)
        failed = ~jnp.isfinite(sum(jnp.sum(leaf) for leaf in jax.tree.leaves(factors)))
        return jnp.where(failed, 16 * shift, shift), anywhere(failed & (shift < 1e-2)), factors

    shift = jnp.asarray(epsilon(like), jnp.finfo(like.dtype).dtype)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(factorise, shift))
    return lax.while_loop(lambda state: state[1], attempt, (shift, jnp.array(True), blank))[2]
