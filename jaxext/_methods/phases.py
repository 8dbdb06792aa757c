"""The fields that obey a 2-D model, phase by phase."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.inputs import Shape
from .._core.limits import check_limit
from .._linalg.dense import apply_inverse, inverse_factor, with_least_shift
from .._linalg.implicit import Map
from .._linalg.nullspace import dense_null_space
from .._linalg.stencil import equation_count

# Both bound a dense factorisation, whose time grows as their cube.
MAX_PHASE_POINTS = 4096
MAX_DENSE_UNKNOWNS = 6144
GRID_REMEDY = "Raise the stride or pad less. Or use Smooth with a finite model_weight, or jaxext.pad."
_COLUMNS_AT_ONCE = 48


class Kind(NamedTuple):
    """A rectangle of phases that have one shape. A stride that does not divide the grid leaves up to four."""

    phases: tuple[slice, ...]
    shape: Shape

    @property
    def layout(self) -> Shape:
        return tuple(part.stop - part.start for part in self.phases)

    def samples(self, width: int, stride: int) -> Array:
        """Their positions in a flattened grid with rows of `width`: shape (phases, points)."""
        rows, columns = (
            jnp.arange(part.start, part.stop, dtype=jnp.int32)[:, None]
            + stride * jnp.arange(size, dtype=jnp.int32)
            for part, size in zip(self.phases, self.shape, strict=True)
        )
        return (width * rows[:, None, :, None] + columns[:, None]).reshape(-1, math.prod(self.shape))


def kinds_of(shape: Shape, stride: int) -> list[Kind]:
    def runs(size: int) -> list[tuple[slice, int]]:
        length, longer = divmod(size, stride)
        both = [(slice(0, longer), length + 1), (slice(longer, stride), length)]
        return [(part, count) for part, count in both if part.start < part.stop and count]

    return [Kind(*zip(*pair, strict=True)) for pair in itertools.product(*map(runs, shape))]


def freedom(shape: Shape, stencil: Shape) -> int:
    """The dimension of the fields of one phase that obey the model."""
    return math.prod(shape) - equation_count(shape, stencil, 1)


def constraint_matrix(taps: Array, shape: Shape) -> Array:
    """C for one phase, shape (equations, points)."""
    rows, columns = (
        jnp.stack([jnp.eye(max(0, size - points + 1), size, k, dtype=taps.dtype) for k in range(points)])
        for size, points in zip(shape, taps.shape, strict=True)
    )
    matrix = jnp.einsum("kai,kbj->abij", rows, jnp.einsum("kl,lbj->kbj", taps, columns))
    return matrix.reshape(-1, math.prod(shape))


def null_space(taps: Array, shape: Shape) -> Array:
    return dense_null_space(constraint_matrix(taps, shape))


def _flat(parts: list[Array]) -> Array:
    return jnp.concatenate([part.ravel() for part in parts])


def _take(vector: Array, index: Array) -> Array:
    return vector.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False, unique_indices=True)


class PhaseSpace(NamedTuple):
    """An orthonormal basis for the grid: one matrix (points, freedom) for each kind of phase."""

    shape: Shape
    stride: int
    bases: list[Array]
    samples: list[Array]  # of each kind
    places: Array  # of each sample of the grid, among all those

    @classmethod
    def of(cls, shape: Shape, stride: int, basis_of: Callable[[Shape], Array]) -> "PhaseSpace":
        kinds = kinds_of(shape, stride)
        samples = [kind.samples(shape[1], stride) for kind in kinds]
        order = _flat(samples)
        places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))
        return cls(shape, stride, [basis_of(kind.shape) for kind in kinds], samples, places.reshape(shape))

    @property
    def kinds(self) -> list[Kind]:
        return kinds_of(self.shape, self.stride)

    @property
    def sizes(self) -> list[int]:
        return [
            math.prod(kind.layout) * basis.shape[1]
            for kind, basis in zip(self.kinds, self.bases, strict=True)
        ]

    def split(self, grid: Array) -> list[Array]:
        """The samples of each kind, shape (phases, points)."""
        return [_take(grid.ravel(), samples) for samples in self.samples]

    def join(self, parts: list[Array]) -> Array:
        """The inverse of `split`."""
        return _take(_flat(parts), self.places)

    def reduce(self, grid: Array) -> Array:
        """Z^H g."""
        pairs = zip(self.split(grid), self.bases, strict=True)
        return _flat([part @ basis.conj() for part, basis in pairs])

    def by_kind(self, w: Array) -> list[Array]:
        """The unknowns of each kind, shape (phases, freedom)."""
        pairs = zip(jnp.split(w, list(itertools.accumulate(self.sizes[:-1]))), self.bases, strict=True)
        return [part.reshape(-1, basis.shape[1]) for part, basis in pairs]

    def expand(self, w: Array) -> Array:
        """Z w."""
        return self.join([part @ basis.T for part, basis in zip(self.by_kind(w), self.bases, strict=True)])


def direct_solver(space: PhaseSpace, operator: Map) -> Map:
    """Factor Z^H A Z as a dense matrix. Acts on reduced vectors."""
    size, dtype = sum(space.sizes), space.bases[0].dtype

    def columns(index: Array) -> Array:
        # With the batch between the rows and the columns of a grid, products on either side need no copy.
        grids = jax.vmap(space.expand, 0, 1)((index[:, None] == jnp.arange(size)).astype(dtype))
        return jax.vmap(space.reduce, 1)(jax.vmap(operator, 1, 1)(grids))

    batch = math.ceil(size / math.ceil(size / _COLUMNS_AT_ONCE))
    index = jnp.arange(math.ceil(size / batch) * batch).reshape(-1, batch)
    matrix = lax.map(columns, index).reshape(-1, size)[:size].T
    return functools.partial(
        apply_inverse, with_least_shift(lambda shift: inverse_factor(matrix, 16 * shift), matrix)
    )


def space_footprint(shape: Shape, stencil: Shape, stride: int) -> tuple[int, int]:
    """The working numbers of a `PhaseSpace` for the model, and its dimension."""
    kinds = kinds_of(shape, stride)
    points = math.prod(kinds[0].shape)
    check_limit(
        points, MAX_PHASE_POINTS, "points in one phase (the padded grid's, over stride^2)", GRID_REMEDY
    )
    return 4 * len(kinds) * points**2, sum(
        math.prod(kind.layout) * freedom(kind.shape, stencil) for kind in kinds
    )


def dense_footprint(unknowns: int) -> int:
    check_limit(unknowns, MAX_DENSE_UNKNOWNS, "unknowns in the directly solved system", GRID_REMEDY)
    return 4 * unknowns**2
