"""Choosing the stencil and the stride of a 2-D model, by a back-test on a small copy of the field.

One stencil leaves a field so free that its fit says little: the margins hang on their bending. So the field is
averaged down to blocks, its rim is hidden, and the paper's problem is solved densely for each candidate.
"""

import itertools
import math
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
from .._core.status import Status, nan_unless, screen
from .._linalg.dense import adjoint, solve_definite
from .._linalg.differences import stiffness
from .._linalg.lstsq import factor
from .._models.fit import Settings, fit_least_squares
from .._models.model import Model2D
from .._models.records import Placing
from .smooth import Smooth
from .smooth.field import smooth_footprint

# A dense solve of this size takes milliseconds.
_MOST_BLOCKS = 21**2
_MOST_POINTS, _STRIDES = 6, (1, 2, 3)  # along each axis, and in blocks
# Of each side. A narrower rim does not show how noise grows, and a wider one leaves too little to extend.
_RIM = 1 / 5
# As shares of a side: the margins that `extend` should be able to add, or else the next.
_MARGINS = 1 / 2, 1 / 8, 0
# Beside mu, which is at most 1e4, this weight makes the model a constraint.
_MODEL_WEIGHT = 1e8
# Of an observed block's. It settles what the bending of a narrow grid leaves open.
_LEAST_MASS = 1e-10
# The mean of a part of a block lies off its centre, so it counts by this power of that part.
_PARTIAL_POWER = 8


class _Candidate(NamedTuple):
    stencil: Shape
    stride: int  # in blocks


def choose_field(
    y: Array, weights: Array | None, stride: int | None, placing: Placing, layout: Layout, pooled: bool
) -> tuple[Model2D, Array]:
    """A model and a status for each field, or for all. It is the least-squares fit to the blocks."""
    shape = tuple(y.shape[axis] for axis in layout.axes)
    width: float = next(b for b in itertools.count(1) if math.prod(_counts(shape, b)) <= _MOST_BLOCKS)
    strides: Shape = _STRIDES
    if stride is not None:
        strides = (max(1, math.floor(stride / width)),)
        width = stride / strides[0]
    candidates = _candidates(shape, width, strides)
    if not candidates:
        least = 2 * (stride or 1) + 1
        raise ValueError(f"Too few samples: choosing a model needs a side of at least {least}, not {shape}.")
    means, weight, scores = _back_test(y, weights, width, candidates, layout)
    stencil, blocks = candidates[int(jax.device_get(scores).argmin())]
    settings = Settings(stencil, blocks, None, 0.0, 1.0, 0.0, 0.0)
    p, _, status = fit_least_squares(means, weight, settings, layout_of(means, (-2, -1)), pooled)
    return Model2D(p, round(blocks * width), start=placing.start, step=placing.step), status


def _counts(shape: Shape, width: float) -> Shape:
    return tuple(max(1, math.floor(side / width)) for side in shape)


def _tested(counts: Shape) -> Shape:
    """As many blocks as a back-test takes. Only a small stride that is given leaves more."""
    sides = (tuple(min(count, most) for count in counts) for most in range(_MOST_BLOCKS, 0, -1))
    return next(side for side in sides if math.prod(side) <= _MOST_BLOCKS)


def _candidates(shape: Shape, width: float, strides: Shape) -> tuple[_Candidate, ...]:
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
    y: Array, weights: Array | None, width: float, candidates: tuple[_Candidate, ...], layout: Layout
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
        weight = jnp.where(
            samples.status == Status.BAD_WEIGHT, -1, weight * (samples.status != Status.NO_DATA)
        )
        return means, weight, nan_unless(samples.status == 0, scores)

    footprint = footprint_in_double(8 * _MOST_BLOCKS**2, y.dtype) + 8 * math.prod(y.shape[-2:])
    means, weight, scores = map_signals(one, [y, weights], layout, footprint)
    return means, weight, jnp.nansum(scores, axis=tuple(range(scores.ndim - 1)))


def _block_means(y: Array, weight: Array, width: float) -> tuple[Array, Array]:
    """And their weights. A width that is not whole gives blocks of two sizes, which recur with each stride."""

    def averaging(side: int, count: int) -> Array:
        is_inside = jnp.floor((jnp.arange(side) + 0.5) / width) == jnp.arange(count)[:, None]
        return is_inside / jnp.sum(is_inside, axis=1, keepdims=True, dtype=weight.dtype)

    rows, columns = map(averaging, y.shape, _counts(y.shape, width))
    seen = weight > 0
    variances = seen * jnp.max(weight) / jnp.where(seen, weight, 1)
    total, share, variance = (rows @ array @ columns.T for array in (y, seen, variances))
    return total / (share + (share == 0)), share ** (_PARTIAL_POWER + 1) / (variance + (share == 0))


def _scores(candidates: tuple[_Candidate, ...], eps: float, y: Array, weight: Array) -> Array:
    """The logarithm of the squared error on the rim, plus what the coefficients gain by having seen it."""
    shape, size = y.shape, y.size
    rims = [round(_RIM * side) for side in shape]
    inner = [side - 2 * rim for side, rim in zip(shape, rims, strict=True)]
    is_shown = np.pad(np.ones(inner, bool), [(rim, rim) for rim in rims]).ravel()
    units = jnp.eye(size).reshape(size, *shape)
    bending = jax.vmap(lambda unit: stiffness(unit, 2).ravel())(units)
    y, weight = y.ravel(), weight.ravel() / magnitude(weight)
    rounding = eps**1.5 * jnp.sum(weight * squared(y)) + np.finfo(float).tiny
    places = np.indices(shape).reshape(2, 1, -1)
    lags = np.indices((_MOST_POINTS,) * 2).reshape(2, -1, 1)

    def score(candidate: tuple[Array, Array]) -> Array:
        stencil, stride = candidate
        fits = jnp.all(places >= stride * (stencil[:, None, None] - 1), axis=0)
        is_used = fits & jnp.all(lags < stencil[:, None, None], axis=0)
        row, column = jnp.where(is_used, places - stride * lags, 0)
        index = row * shape[1] + column  # (points of the stencil, equations), from the newest point

        root = jnp.sqrt(fits[0] * jnp.min(weight[index], axis=0, where=is_used, initial=1))
        equations = is_used * y[index] * root
        taps = jnp.append(1, -factor(equations[1:], equations[0], eps=eps).solution)
        unit_taps = is_used * taps[:, None] / jnp.linalg.norm(taps)
        constraints = jnp.zeros((size, size), y.dtype).at[np.arange(size), index].add(unit_taps)

        mass = Smooth()._mu(stride) * (is_shown * weight + _LEAST_MASS)
        hessian = bending + jnp.diag(mass) + _MODEL_WEIGHT * adjoint(constraints) @ constraints
        error = jnp.sum(~is_shown * weight * squared(solve_definite(hessian, is_shown * mass * y) - y))
        unknowns = jnp.prod(stencil) - 1
        spare = jnp.sum(root > 0) - unknowns
        return nan_unless(spare > 0, jnp.log(error + rounding) + unknowns / spare)

    scores = lax.map(score, tuple(map(np.array, zip(*candidates, strict=True))))
    return jnp.where(jnp.isnan(scores), jnp.nanmax(scores) + 1, scores)
