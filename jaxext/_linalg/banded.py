"""Direct solvers for Hermitian positive block-banded systems, linear in the number of blocks."""

import math

import jax.numpy as jnp
from jax import Array, lax

from .dense import adjoint, apply_adjoint, epsilon, whiten, with_least_shift
from .implicit import Map

# Below this size a block costs more in overhead than in arithmetic.
_SMALLEST_BLOCK = 16


def block_tridiagonal_solver(diagonal: Array, upper: Array, noise: Array | float = 0.0) -> Map:
    """Block Cholesky of blocks (count, size, size); `upper[i]` couples block i to block i + 1.

    `noise` is the size of the terms that cancelled when the blocks were summed. Rows that are all
    zero are allowed if their right-hand side is zero too.
    """
    size = diagonal.shape[-1]
    identity = jnp.eye(size, dtype=diagonal.dtype)

    def factorise(shift: Array) -> tuple[Array, Array]:
        def eliminate(coupling: Array, blocks: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            own, onward = blocks
            entries = jnp.diagonal(own).real
            lift = shift * (entries + noise + epsilon(own) * jnp.max(entries))
            schur = own + identity * lift - adjoint(coupling) @ coupling
            inverse, coupling = jnp.split(
                whiten(schur, jnp.concatenate([identity, onward], axis=1)), 2, axis=1
            )
            return coupling, (inverse, coupling)

        return lax.scan(eliminate, jnp.zeros_like(upper[0]), (diagonal, upper))[1]

    factors = with_least_shift(factorise, diagonal)

    def forward(carried: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, coupling, b = step
        y = inverse @ (b - carried)
        return apply_adjoint(coupling, y), y

    def backward(following: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        inverse, coupling, y = step
        x = apply_adjoint(inverse, y - coupling @ following)
        return x, x

    def solve(rhs: Array) -> Array:
        b = jnp.pad(rhs.ravel(), (0, len(diagonal) * size - rhs.size)).reshape(-1, size)
        y = lax.scan(forward, jnp.zeros_like(b[0]), (*factors, b))[1]
        x = lax.scan(backward, jnp.zeros_like(b[0]), (*factors, y), reverse=True)[1]
        return x.ravel()[: rhs.size].reshape(rhs.shape)

    return solve


def ring_solver(bands: Array, noise: Array | float) -> Map:
    """Solve for unknowns (count, size) on a ring, where `bands[d, j]` couples j to j + d modulo count.

    Taking the ring in the order 0, last, 1, last but one, ... keeps neighbours close and leaves no corner.
    """
    reach, count, size = len(bands) - 1, bands.shape[1], bands.shape[2]
    group = min(2 * reach, count)
    blocks = math.ceil(count / group)
    index = jnp.arange(count)
    place = jnp.minimum(2 * index, 2 * (count - index) - 1)
    neighbour = place[(index + jnp.arange(reach + 1)[:, None]) % count]
    rows = jnp.concatenate([jnp.broadcast_to(place, neighbour.shape), neighbour[1:]])
    columns = jnp.concatenate([neighbour, rows[1 : reach + 1]]) - rows // group * group

    # Each row of blocks keeps its diagonal and upper part; the lower falls out of range and is dropped.
    strips = jnp.zeros((blocks * group, 2 * group, size, size), bands.dtype)
    entries = jnp.concatenate([bands, adjoint(bands[1:])])
    strips = strips.at[rows, columns].add(entries, mode="drop", wrap_negative_indices=False)
    strips = strips.reshape(blocks, group, 2, group, size, size).transpose(2, 0, 1, 4, 3, 5)
    diagonal, upper = strips.reshape(2, blocks, group * size, group * size)
    solve = block_tridiagonal_solver(diagonal, upper, noise)
    folded = jnp.where(index % 2 == 0, index // 2, count - 1 - index // 2)
    return lambda rhs: solve(rhs[folded])[place]


def band_block(bandwidth: int, size: int) -> int:
    """The block size that `banded_solver` uses."""
    return min(size, max(bandwidth, _SMALLEST_BLOCK))


def banded_solver(bands: Array) -> Map:
    """Solve with the matrix whose entry [i, i + d] is `bands[i, d]`."""
    size = band_block(bands.shape[1] - 1, len(bands))
    bands = bands[:, : size + 1]
    filled = jnp.pad(bands, ((0, -len(bands) % size), (0, 2 * size + 1 - bands.shape[1])))
    # Reading rows of 2 size + 1 entries as rows of 2 size moves each one place to the right.
    strips = filled.reshape(-1, size * (2 * size + 1))[:, :-size].reshape(-1, size, 2 * size)
    triangle, upper = jnp.split(strips, 2, axis=-1)
    return block_tridiagonal_solver(triangle + adjoint(jnp.triu(triangle, 1)), upper)
