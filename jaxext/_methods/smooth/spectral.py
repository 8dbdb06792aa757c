"""A preconditioner for a 2-D F with a finite `model_weight`, with no limit on the stride.

H is a convolution plus a mask. A transform along one axis leaves a banded problem across the other for each
wavenumber, which keeps the edges of the data and of the grid exact in that direction. The sum of both ways
round is wrong only near the corners and in holes. A plain convolution, confined to the missing points, stands
in for those.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import crop_to
from ..._core.floats import epsilon, squared
from ..._core.inputs import Shape
from ..._linalg.banded import BlockCholesky, Penalty, band_block, penalised_solver
from ..._linalg.fourier import Fourier, fast_size
from ..._linalg.implicit import Map
from ..energy import Energy

# The transforms' grid is this much wider than the field, so that opposite edges do not meet.
_BORDER = 16
# Beyond the data, waves longer than about 30 samples bend less than this, and are held by their edges.
_LEAST_STIFFNESS = 1e-3
# The convolution's share, since the two sums cover the margins too, and its floor over the typical stiffness.
_HOLE_SHARE, _HOLE_FLOOR = 0.3, 1 / 30


def footprint(shape: Shape, stencil: Shape, stride: int) -> int:
    return 16 * math.prod(shape) * band_block((max(stencil) - 1) * stride, max(shape))


def preconditioner(energy: Energy) -> Map:
    """An approximate inverse of H, symmetric and positive. The energy is frozen."""
    problem, mass = energy.problem, energy.mass
    spaced = lax.pad(problem.taps, jnp.zeros((), problem.taps.dtype), [(0, 0, problem.stride - 1)] * 2)
    shape = tuple(
        fast_size(size + reach + _BORDER) for size, reach in zip(mass.shape, spaced.shape, strict=True)
    )
    fourier, free = Fourier(shape, jnp.iscomplexobj(problem.y)), mass == 0
    down = _across(energy, spaced[:: problem.stride], jnp.sum(mass, 1) / problem.y.shape[1], shape[1])
    along = _across(energy, spaced.T[:: problem.stride], jnp.sum(mass, 0) / problem.y.shape[0], shape[0])

    stiffness = fourier.laplacian(mass.dtype) ** 2 + jnp.asarray(energy.model_weight) * squared(
        fourier.forward(jnp.flip(spaced))
    )
    stiffness += _HOLE_FLOOR * jnp.exp(jnp.mean(jnp.log(stiffness + epsilon(mass))))
    softness = _HOLE_SHARE * (1 / stiffness - 1 / (stiffness + jnp.max(mass)))
    return lambda r: down(r) + along(r.T).T + free * crop_to(fourier.filter(softness, free * r), r.shape)


def _across(energy: Energy, taps: Array, mass: Array, length: int) -> Map:
    """The inverse of H if its rows were rings of this length and of one mass. `taps` span the strides."""
    fourier, one = Fourier((length,), jnp.iscomplexobj(taps)), jnp.ones((), mass.dtype)
    waves, bends = fourier.forward(jnp.flip(taps, 1)).T, fourier.laplacian(mass.dtype)
    least = jnp.minimum(_LEAST_STIFFNESS, jnp.max(mass))

    def factor(wave: Array, bend: Array) -> BlockCholesky:
        terms = [
            Penalty(wave, jnp.asarray(energy.model_weight), energy.problem.stride),
            Penalty.of_differences(2, one),
            Penalty.of_differences(1, bend),
        ]
        return penalised_solver(terms, mass + bend**2 + least)

    factors = jax.vmap(factor)(waves, bends)
    return lambda r: crop_to(
        fourier.inverse(jax.vmap(BlockCholesky.solve, (0, 1), 1)(factors, fourier.forward(r))), r.shape
    )
