"""Choosing the stencil and the stride of a 2-D model, by a back-test on a small copy of the field.

One stencil leaves a field so free that its fit says little: the margins hang on their bending. So the field
is averaged down to blocks, its rim is hidden, and the paper's problem is solved densely for each candidate.
"""

import itertools
import math
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.axes import to_last
from .._core.batching import Layout, layout_of, map_signals
from .._core.compiling import compiled
from .._core.floats import epsilon, magnitude, squared
from .._core.inputs import Shape, working_dtype
from .._core.precision import footprint_in_double, in_double
from .._core.skipping import only_if
from .._core.status import Status, nan_unless, screen
from .._linalg.dense import adjoint, apply_adjoint, apply_inverse, inverse_factor
from .._linalg.differences import stiffness
from .._linalg.lstsq import factor
from .._linalg.stencil import residuals
from .._models.fit import Settings, fit_least_squares
from .._models.model import Model2D
from .._models.nearest.records import Placing
from .smooth import Smooth
from .smooth.field import smooth_footprint

# A dense solve of this size takes milliseconds.
_MOST_BLOCKS = 21**2
_MOST_POINTS, _STRIDES = 6, (1, 2, 3)  # along each axis, and in blocks
# Of each side. A narrower rim does not show how noise grows, and a wider one leaves too little to extend.
_RIM = 1 / 5
# As shares of a side: the margins that `extend` should be able to add, or else the next.
_MARGINS = 1 / 2, 1 / 8, 0
# Beside mu, which is at most 1e4, this weight makes the model a constraint. The solve then has this error.
_MODEL_WEIGHT, _SOLVE_ERROR = 1e8, 1e-4
# Above the rounding of that weight. It settles what the bending of a narrow grid leaves open.
_LEAST_MASS = 1e-7
# So many steps settle scattered gaps. They leave a hole wrong, so a block counts by this power of its share.
_RELAXATIONS, _PARTIAL_POWER = 8, 8


class _Candidate(NamedTuple):
    stencil: Shape
    stride: int  # in blocks


def choose_field(
    y: Array, weights: Array | None, stride: int | None, placing: Placing, layout: Layout, pooled: bool
) -> tuple[Model2D, Array]:
    """A model and a status for each field, or for all. It is the least-squares fit to the blocks."""
    shape = tuple(y.shape[axis] for axis in layout.axes)
    widths = map(Fraction, itertools.count(1))
    width = next(one for one in widths if math.prod(_counts(shape, one)) <= _MOST_BLOCKS)
    strides: Shape = _STRIDES
    if stride is not None:
        strides = (max(1, math.floor(stride / width)),)
        width = Fraction(stride, strides[0])
    candidates = _candidates(shape, width, strides)
    if not candidates:
        least = 2 * (stride or 1) + 1
        raise ValueError(f"Too few samples: choosing a model needs a side of at least {least}, not {shape}.")
    means, weight, scores = _back_test(y, weights, width, candidates, layout)
    stencil, blocks = candidates[int(jax.device_get(scores).argmin())]
    settings = Settings(stencil, blocks, None, 0.0, 1.0, 0.0, 0.0)
    p, _, status = fit_least_squares(means, weight, settings, layout_of(means, (-2, -1)), pooled)
    return Model2D(p, round(blocks * width), start=placing.start, step=placing.step), status


def _counts(shape: Shape, width: Fraction) -> Shape:
    return tuple(max(1, math.floor(side / width)) for side in shape)


def _tested(counts: Shape) -> Shape:
    """As many blocks as a back-test takes. Only a small stride that is given leaves more."""
    sides = (tuple(min(count, most) for count in counts) for most in range(_MOST_BLOCKS, 0, -1))
    return next(side for side in sides if math.prod(side) <= _MOST_BLOCKS)


def _candidates(shape: Shape, width: Fraction, strides: Shape) -> tuple[_Candidate, ...]:
    """Stencils that span up to half the tested blocks, and are within the limits of `extend` if any is."""
    tested = _tested(_counts(shape, width))
    every = dict.fromkeys(
        _Candidate(tuple(min(points, math.ceil(count / stride / 2)) for count in tested), stride)
        for points, stride in itertools.product(range(2, _MOST_POINTS + 1), strides)
    )
    possible = tuple(candidate for candidate in every if math.prod(candidate.stencil) > 1)

    def is_allowed(candidate: _Candidate, margin: float) -> bool:
        padded = tuple(side + 2 * math.ceil(margin * side) for side in shape)
        try:
            smooth_footprint(padded, candidate.stencil, round(candidate.stride * width), penalised=False)
        except ValueError:
            return False
        return True

    allowed = (tuple(one for one in possible if is_allowed(one, margin)) for margin in _MARGINS)
    return next(filter(None, allowed), possible)


@compiled("width", "candidates", "layout")
def _back_test(
    y: Array, weights: Array | None, width: Fraction, candidates: tuple[_Candidate, ...], layout: Layout
) -> tuple[Array, Array, Array]:
    """Each field's block means with their weights, and each candidate's score summed over the fields."""
    y = to_last(y, layout.axes).astype(working_dtype(y))
    counts = _counts(y.shape[-2:], width)
    middle = tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(counts, _tested(counts), strict=True))

    def one(y: Array, weights: Array | None) -> tuple[Array, Array, Array]:
        samples = screen(y, weights)
        means, weight = _block_means(samples.values, samples.weight, width)
        scores = in_double(partial(_scores, candidates, epsilon(y)), y.dtype, means[middle], weight[middle])
        # The blocks of a field that is not valid get its fault, for the fit to report.
        means = jnp.where(samples.status == Status.INFINITE_SAMPLE, jnp.inf, samples.scale * means)
        weight = jnp.where(samples.status == Status.NO_DATA, 0, weight)
        weight = jnp.where(samples.status == Status.BAD_WEIGHT, -1, weight)
        return means, weight, nan_unless(samples.status == 0, scores)

    footprint = footprint_in_double(8 * _MOST_BLOCKS**2, y.dtype) + 8 * math.prod(y.shape[-2:])
    means, weight, scores = map_signals(one, [y, weights], layout, footprint)
    return means, weight, jnp.nansum(scores, axis=tuple(range(scores.ndim - 1)))


def _block_means(y: Array, weight: Array, width: Fraction) -> tuple[Array, Array]:
    """And their weights. A width that is not whole gives two sizes of block, which recur with the stride."""

    def members(side: int, count: int) -> Array:
        block = np.arange(side) * width.denominator // width.numerator
        return (block == jnp.arange(count)[:, None]).astype(weight.dtype)

    rows, columns = map(members, y.shape, _counts(y.shape, width))
    seen = weight > 0
    variances = seen * jnp.max(weight) / jnp.where(seen, weight, 1)
    size, count, variance = (rows @ array @ columns.T for array in (jnp.ones_like(weight), seen, variances))
    means = rows @ y @ columns.T / jnp.maximum(count, 1)

    def without_gaps() -> Array:
        """The mean of a part of a block lies off its centre. So a missing sample follows its neighbours."""
        is_known = rows.T @ (count > 0) @ columns

        def relax(_: int, guess: Array) -> Array:
            return jnp.where(seen, y, _around(is_known * guess) / jnp.maximum(_around(is_known), 1))

        first = jnp.where(seen, y, rows.T @ means @ columns)
        return rows @ lax.fori_loop(0, _RELAXATIONS, relax, first) @ columns.T / size

    block_weight = (count / size) ** _PARTIAL_POWER * count / (variance + (count == 0))
    return only_if(~jnp.all(seen), without_gaps, means), block_weight


def _around(grid: Array) -> Array:
    """The sum over each point and its eight neighbours."""
    return residuals(jnp.pad(grid, 1), jnp.ones((3, 3), grid.dtype))


def _scores(candidates: tuple[_Candidate, ...], eps: float, y: Array, weight: Array) -> Array:
    """The logarithm of the squared error on the rim, plus what the coefficients gain by having seen it."""
    shape = y.shape
    rims = [round(_RIM * side) for side in shape]
    inner = [side - 2 * rim for side, rim in zip(shape, rims, strict=True)]
    is_shown = np.pad(np.ones(inner, bool), [(rim, rim) for rim in rims]).ravel()
    bending = jax.vmap(lambda unit: stiffness(unit, 2).ravel())(jnp.eye(y.size).reshape(-1, *shape))
    y, weight = y.ravel(), weight.ravel() / magnitude(weight)
    # The solve is for the deviation from the mean, so that an offset costs it no digits.
    mean = jnp.sum(weight * y) / jnp.sum(weight)
    rounding = jnp.sum(weight * (_SOLVE_ERROR**2 * squared(y - mean) + eps**1.5 * squared(y)))

    def score(candidate: tuple[Array, Array, Array]) -> Array:
        stencil, stride, mu = candidate
        constraints, spare = _constraints(y, weight, shape, stencil, stride, eps)
        mass = mu * is_shown * weight
        hessian = bending + jnp.diag(mass + _LEAST_MASS) + _MODEL_WEIGHT * adjoint(constraints) @ constraints
        load = mass * (y - mean) - _MODEL_WEIGHT * mean * apply_adjoint(constraints, jnp.sum(constraints, 1))
        extended = mean + apply_inverse(inverse_factor(hessian, 0), load)
        error = jnp.sum(~is_shown * weight * squared(extended - y))
        logarithm = jnp.log(error + rounding + np.finfo(float).tiny)
        return nan_unless(spare > 0, logarithm + (jnp.prod(stencil) - 1) / spare)

    rows = [(*candidate, Smooth()._mu(candidate.stride)) for candidate in candidates]
    scores = lax.map(score, tuple(map(np.array, zip(*rows, strict=True))))
    # One sparse field must not rule a candidate out for its batch.
    return jnp.where(jnp.isnan(scores), jnp.nanmax(scores) + 1, scores)


def _constraints(
    y: Array, weight: Array, shape: Shape, stencil: Array, stride: Array, eps: float
) -> tuple[Array, Array]:
    """C for the least-squares model of a flattened grid, and how many equations that had to spare.

    C has a row for each point, which is zero unless the stencil fits with its newest point there.
    """
    places = np.indices(shape).reshape(2, 1, -1)
    lags = np.indices((_MOST_POINTS,) * 2).reshape(2, -1, 1)
    fits = jnp.all(places >= stride * (stencil[:, None, None] - 1), axis=0)
    is_used = fits & jnp.all(lags < stencil[:, None, None], axis=0)
    row, column = jnp.where(is_used, places - stride * lags, 0)
    index = row * shape[1] + column  # (lags, places)
    root = jnp.sqrt(fits[0] * jnp.min(weight[index], axis=0, where=is_used, initial=1))
    equations = is_used * y[index] * root
    taps = jnp.append(1, -factor(equations[1:], equations[0], eps=eps).solution)
    entries = is_used * taps[:, None] / jnp.linalg.norm(taps)
    constraints = jnp.zeros((y.size, y.size), y.dtype).at[np.arange(y.size), index].add(entries)
    return constraints, jnp.sum(root > 0) - (jnp.prod(stencil) - 1)
