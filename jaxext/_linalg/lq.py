"""The LQ factorisation of a banded B, in one sweep: B = L Q, where Q has orthonormal rows.

The x of least norm with B x = b is Q^H L^-1 b, and its norm is that of L^-1 b. B B^H is never formed, so
roots that lie close together cost half the digits that a Cholesky factor would lose.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from .._core.tracing import sweep
from .dense import householder


def solve_lower(columns: Array, vacant: Array, loads: Array) -> tuple[Array, Array]:
    """L^-1 loads (size, count), and the reflections (size, bands) that make up Q.

    `columns` (size, bands) holds B[i + k, i] at [i, k]. `vacant` (bands - 1,) marks those of the first rows
    that are zero, as their loads must be.
    """

    def step(state: tuple[Array, Array], item: tuple[Array, Array]) -> tuple[Any, Any]:
        """`fill` is what earlier columns leave in the coming rows, and `owed` what earlier solutions add."""
        fill, owed = state
        column, load = item
        block = jnp.concatenate([column[None], jnp.pad(fill, ((0, 0), (0, 1)))])
        mirror, norm = householder(block[:, 0])
        turned = (block - mirror[:, None] * (mirror.conj() @ block))[:, 1:]
        solved = (owed[0] - load) / norm
        owed = jnp.pad(owed[1:], ((0, 1), (0, 0))) + turned[0][:, None] * solved
        return (turned[1:], owed), (solved, mirror)

    # A vacant row gets an unknown of its own, which comes out as zero.
    start = jnp.diag(vacant).astype(columns.dtype), jnp.zeros((len(vacant), loads.shape[1]), loads.dtype)
    return sweep(step, start, (columns, loads))[1]


def rotate_back(mirrors: Array, solved: Array) -> Array:
    """Q^H solved, shape (size, count)."""

    def step(later: Array, item: tuple[Array, Array]) -> tuple[Array, Array]:
        mirror, own = item
        block = jnp.concatenate([own[None], later])
        block -= mirror.conj()[:, None] * (mirror @ block)
        return block[1:], block[0]

    start = jnp.zeros((mirrors.shape[1] - 1, solved.shape[1]), solved.dtype)
    return sweep(step, start, (mirrors, solved), reverse=True)[1]
