"""Orthonormal bases Z for the solutions of C z = 0, where C has full row rank.

Derivatives follow the solution of [C; Z0^H] Z = [0; I], with Z0 frozen at the present basis. It spans
the null space for every nearby C, so whatever depends on the space alone gets exact derivatives.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from .._core.tracing import sweep
from .dense import adjoint, householder, one_at_a_time
from .implicit import Map, implicit
from .stencil import residuals


def _follow(constraints: Map, basis: Array, inverse: Map) -> Array:
    count = basis.shape[1]
    rhs = jnp.eye(len(basis), count, count - len(basis), dtype=basis.dtype)
    return implicit(
        lambda z, s: jnp.concatenate([constraints(z), adjoint(basis) @ z]) - s * rhs, basis, inverse
    )


@one_at_a_time
def _complete_qr(matrix: Array) -> tuple[Array, Array]:
    q, r = jnp.linalg.qr(matrix, mode="complete")
    return q, r[: matrix.shape[1]]


@one_at_a_time
def _right_inverse(q: Array, r: Array) -> Array:
    return adjoint(solve_triangular(r, adjoint(q)))


def dense_null_space(constraints: Array) -> Array:
    """For C of shape (rows, size), a basis of shape (size, size - rows)."""
    rows, size = constraints.shape
    if rows == 0:
        return jnp.eye(size, dtype=constraints.dtype)
    q, r = _complete_qr(adjoint(lax.stop_gradient(constraints)))
    basis, right_inverse = q[:, rows:], _right_inverse(q[:, :rows], r)
    return _follow(lambda z: constraints @ z, basis, lambda b: right_inverse @ b[:rows] + basis @ b[rows:])


def banded_null_space(taps: Array, size: int) -> Array:
    """For sum_k taps[i, k] z[i + k] = 0, a basis of shape (size, order), in time linear in the size.

    `taps` has shape (size - order, order + 1), or broadcasts to it. This is Householder QR of C^H, one
    constraint at a time. It divides by no tap, and keeps growing and decaying solutions alike.
    """
    order = taps.shape[-1] - 1
    if size <= order:
        return jnp.eye(size, dtype=taps.dtype)
    frozen = jnp.broadcast_to(lax.stop_gradient(taps), (size - order, order + 1))
    identity = jnp.eye(order, dtype=taps.dtype)
    mirrors, pivots, pivot_columns = sweep(_eliminate, identity, frozen)[1]

    def apply_q(head: Array, tail: Array) -> Array:
        def reflect(window: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            mirror, entering = step
            block = jnp.concatenate([entering[None], window])
            block -= mirror[:, None] * jnp.sum(mirror.conj()[:, None] * block, axis=0)
            return block[:-1], block[-1]

        return jnp.concatenate(sweep(reflect, tail, (mirrors, head), reverse=True))

    def inverse(rhs: Array) -> Array:
        def substitute(recent: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            row, pivot, column, target = step
            window = jnp.pad(recent, ((0, 1), (0, 0)))
            amount = (target - jnp.sum(row[:, None] * window, axis=0)) / pivot
            return (window + column[:, None] * amount)[1:], amount

        steps = (frozen, pivots, pivot_columns, rhs[:-order])
        return apply_q(sweep(substitute, jnp.zeros_like(rhs[-order:]), steps)[1], rhs[-order:])

    def constraints(basis: Array) -> Array:
        return jax.vmap(lambda z: residuals(z, taps), 1, 1)(basis)

    return _follow(constraints, apply_q(jnp.zeros_like(frozen[:, 1:]), identity), inverse)


def _eliminate(window: Array, row: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    """Admit one more sample, then reflect so that only the first basis vector breaks this constraint.

    `window` holds the latest `order` samples of the basis so far.
    """
    grown = jnp.pad(window, (0, 1)) + jnp.diag(jnp.arange(len(row)) == len(window))
    mirror, signed_norm = householder(jnp.sum(row[:, None] * grown, axis=0).conj())
    turned = grown - jnp.sum(grown * mirror, axis=1, keepdims=True) * mirror.conj()
    return turned[1:, 1:], (mirror, -signed_norm.conj(), turned[:, 0])
