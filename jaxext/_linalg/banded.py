"""Direct solvers for Hermitian positive block-banded systems, linear in the number of blocks."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.floats import epsilon
from .._core.skipping import sweep_first
from .dense import adjoint, apply_adjoint, whiten, with_least_shift
from .implicit import Map
from .stencil import by_phase, gram_bands, lagged

# Below this size a block costs more in overhead than in arithmetic.
SMALLEST_BLOCK = 16


class BlockCholesky(NamedTuple):
    """A factored matrix."""

    inverses: Array  # of the factor's diagonal blocks
    couplings: Array
    used: Array | None = None  # the blocks past so many have a right-hand side of zero

    def solve(self, rhs: Array) -> Array:
        """For a right-hand side of any shape, filled up with zeros."""

        def forward(carried: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            inverse, coupling, b = step
            y = inverse @ (b - carried)
            return apply_adjoint(coupling, y), y

        def backward(following: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
            inverse, coupling, y = step
            x = apply_adjoint(inverse, y - coupling @ following)
            return x, x

        count, size, _ = self.inverses.shape
        b = jnp.pad(rhs.ravel(), (0, count * size - rhs.size)).reshape(count, size)
        blocks, nothing = (self.inverses, self.couplings), jnp.zeros_like(b[0])
        y = sweep_first(forward, nothing, (*blocks, b), self.used)[1]
        x = sweep_first(backward, nothing, (*blocks, y), self.used, reverse=True)[1]
        return x.ravel()[: rhs.size].reshape(rhs.shape)


def block_tridiagonal_solver(
    diagonal: Array, upper: Array, noise: Array | float = 0.0, used: Array | None = None
) -> BlockCholesky:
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

        return sweep_first(eliminate, jnp.zeros_like(upper[0]), (diagonal, upper), used, whole=lax.scan)[1]

    return BlockCholesky(*with_least_shift(factorise, diagonal), used)


def ring_solver(bands: Array, noise: Array | float) -> Map:
    """Solve for unknowns (count, size) on a ring, where `bands[d, j]` couples j to j + d modulo count.

    Taking the ring in the order 0, last, 1, last but one, ... keeps neighbours close and leaves no corner.
    """
    reach, count, size = len(bands) - 1, bands.shape[1], bands.shape[2]
    behind = [jnp.roll(adjoint(bands[d]), d, axis=0) for d in range(reach, 0, -1)]
    couplings = jnp.concatenate([jnp.stack(behind), bands])
    if count < len(couplings):  # the bands overlap round the ring
        couplings = jnp.sum(by_phase(couplings, count), axis=0)

    group = min(2 * reach, count)
    rows = np.arange(math.ceil(count / group) * group).reshape(-1, group, 1)
    columns = rows[:, :1] + np.arange(2 * group)
    own, other = (np.where(i % 2 == 0, i // 2, count - 1 - i // 2) for i in (rows, columns))
    band = np.where((rows < count) & (columns < count), (other - own + reach) % count, len(couplings))
    strips = couplings.at[band, own].get(mode="fill", fill_value=0)
    strips = strips.reshape(-1, group, 2, group, size, size).transpose(2, 0, 1, 4, 3, 5)
    diagonal, upper = strips.reshape(2, -1, group * size, group * size)
    solve = block_tridiagonal_solver(diagonal, upper, noise).solve
    folded = own.ravel()[:count]
    return lambda rhs: solve(rhs[folded])[np.argsort(folded)]


def band_block(bandwidth: int, size: int) -> int:
    """The block size that `penalised_solver` uses."""
    return min(size, max(bandwidth, SMALLEST_BLOCK))


def _banded_solver(bands: Array, rows: Array | None = None) -> BlockCholesky:
    """Solve with the matrix whose entry [i, i + d] is `bands[i, d]`, or with its first `rows` alone."""
    size = band_block(bands.shape[1] - 1, len(bands))
    bands = bands[:, : size + 1]
    filled = jnp.pad(bands, ((0, -len(bands) % size), (0, 2 * size + 1 - bands.shape[1])))
    # Reading rows of 2 size + 1 entries as rows of 2 size moves each one place to the right.
    strips = filled.reshape(-1, size * (2 * size + 1))[:, :-size].reshape(-1, size, 2 * size)
    triangle, upper = jnp.split(strips, 2, axis=-1)
    used = None if rows is None else -(-rows // size)
    return block_tridiagonal_solver(triangle + adjoint(jnp.triu(triangle, 1)), upper, used=used)


def free_solver(bands: Array, free: Array) -> Map:
    """The same, where the rows and columns that are not `free` are those of the identity.

    The free unknowns are moved together, which widens no band. So the cost follows their number.
    """
    size, width = bands.shape
    places = jnp.flatnonzero(free, size=size, fill_value=size)
    others = lagged(jnp.pad(places, (0, width - 1), constant_values=size), (width,)).T
    distances = jnp.where(others < size, others - places[:, None], width)
    packed = bands.at[places[:, None], distances].get(mode="fill", fill_value=0)
    is_spare = (places == size)[:, None] & (np.arange(width) == 0)
    solve = _banded_solver(packed + is_spare, jnp.sum(free)).solve
    ranks = jnp.cumsum(free) - 1
    return lambda rhs: jnp.where(free, solve(rhs.at[places].get(mode="fill", fill_value=0))[ranks], rhs)


class Penalty(NamedTuple):
    """The term sum(weight |C g|^2), for the stencil C with these taps."""

    taps: Array
    weight: Array
    stride: int = 1

    @classmethod
    def of_differences(cls, order: int, weight: Array) -> "Penalty":
        return cls(
            jnp.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)], weight.dtype), weight
        )


def penalised_bands(penalties: list[Penalty], diagonal: Array, overhang: int = 0) -> Array:
    """Of diag(diagonal) + the sum of C^H diag(weight) C, on a line. Everything given is frozen.

    Stencils may reach `overhang` samples past either end, where the line is zero.
    """
    size, width = len(diagonal), max((term.taps.shape[-1] - 1) * term.stride for term in penalties) + 1
    bands = jnp.pad(diagonal[:, None], ((0, 0), (0, width - 1)))
    for taps, weight, stride in penalties:
        own = gram_bands(taps, weight, size + 2 * overhang, stride)[overhang : overhang + size]
        spare = width - 1 - (own.shape[1] - 1) * stride
        bands = bands + lax.pad(own, jnp.zeros((), own.dtype), ((0, 0, 0), (0, spare, stride - 1)))
    return bands


def penalised_solver(penalties: list[Penalty], diagonal: Array) -> BlockCholesky:
    return _banded_solver(penalised_bands(penalties, diagonal))
