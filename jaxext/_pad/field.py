"""`pad` for one field, centred and at unit size: predict row by row, and then column by column."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._grid import Shape, Widths, padded_shape
from .._linalg.dense import squared
from .._linalg.lstsq import least_squares
from .._linalg.stencil import lagged
from .._tracing import anywhere
from .average import Tally, average, errors_by_lead, held, squared_error
from .estimators import precision, regress
from .gaps import fill_field

_MAX_EQUATIONS = 6144
_EQUATIONS_PER_TAP = 6
_SHARPNESS = 3.0
_DEPTH_SHARES = (1 / 6, 1 / 2, 1)


class _Stencil(NamedTuple):
    """`depth` rows of `width` samples predict the next row. Two-way fits also use the field turned around."""

    depth: int
    width: int
    two_way: bool


# Deep stencils carry a period forward, and wide ones follow slanted features. The first is one-way,
# to continue growth and decay.
_STENCILS = (_Stencil(32, 1, False), _Stencil(20, 7, True), _Stencil(9, 15, True), _Stencil(4, 31, True))


def footprint(shape: Shape, widths: Widths, stencil: Shape | None, stride: int) -> int:
    taps = 160 if stencil is None else math.prod(stencil)
    return 8 * taps * min(math.prod(shape), _MAX_EQUATIONS) + 128 * math.prod(padded_shape(shape, widths))


def fill(z: Array, seen: Array, stencil: Shape | None, stride: int) -> Array:
    return lax.cond(anywhere(~jnp.all(seen)), jax.checkpoint(lambda z: fill_field(z, seen)), lambda z: z, z)


def pad(z: Array, seen: Array, widths: Widths, stencil: Shape | None, stride: int) -> Array:
    weight = _sample_weights(z)
    tall = _pad_rows(z, z, weight, widths[0], stencil, stride)
    return _pad_rows(tall.T, z.T, weight.T, widths[1], stencil and stencil[::-1], stride).T


def _sample_weights(z: Array) -> Array:
    """Low where a small model predicts badly, as along sharp edges."""
    if min(z.shape) < 6:
        return jnp.ones_like(z.real)
    lags = lagged(z, (3, 3)).reshape(9, -1).T
    errors = squared(lags[:, -1] - lags[:, :-1] @ least_squares(lags[:, :-1], lags[:, -1])[0]).reshape(
        len(z) - 2, -1
    )
    return jnp.pad(precision(errors, jnp.ones(errors.shape, bool)), 1, mode="edge")


def _stencils(shape: Shape, stencil: Shape | None, stride: int) -> list[_Stencil]:
    rows, columns = shape
    if stencil is not None:
        return [_Stencil(max(1, stencil[0] - 1), stencil[1], False)]
    fitted = []
    for depth, width, two_way in _STENCILS:
        width = min(width, columns // 3 | 1)
        affordable = (2 * rows // 3) * (columns - width + 1) // (_EQUATIONS_PER_TAP * width)
        fitted.append(_Stencil(max(1, min(depth, rows // 3, affordable)), width, two_way))
    return fitted


def _pad_rows(
    field: Array, data: Array, weight: Array, width: tuple[int, int], stencil: Shape | None, stride: int
) -> Array:
    """Add rows to `field`, with models fitted to `data`."""
    count = max(width)
    if count == 0:
        return field
    stencils = _stencils(data.shape, stencil, stride)
    shares = _DEPTH_SHARES if stencil is None else (1,)
    flips = [flip for flip, wanted in zip((-1, 1), width, strict=True) if wanted]
    sides = tuple(jnp.stack([array[::flip] for flip in flips]) for array in (field, data, weight))
    added = lax.map(lambda side: _continue(side[0], side[1], side[2], count, stencils, shares, stride), sides)
    return jnp.concatenate([added[0, : width[0]][::-1], field, added[-1, : width[1]]])


def _continue(
    field: Array,
    data: Array,
    weight: Array,
    count: int,
    stencils: list[_Stencil],
    shares: tuple[float, ...],
    stride: int,
) -> Array:
    """The next `count` rows. The models are scored by forecasting rows of the field from those before."""
    rows, reach = len(field), max(stencil.depth for stencil in stencils) * stride
    leads = max(1, min(count, rows - reach, rows // 4))
    origins = [rows, rows - leads, rows - math.ceil(leads / 2)]
    filled = jnp.pad(field, ((reach, leads), (0, 0)))
    states = jnp.stack([filled[origin : origin + reach] for origin in origins])

    def candidates(stencil: _Stencil) -> Array:
        constants, taps = _fit(data, weight, stencil, stencils, shares, stride)
        return jax.vmap(lambda state: _run(state, constants, taps, stencil, stride, count))(states)

    runs = jnp.concatenate(lax.map(jax.checkpoint(candidates), _Stencil(*jnp.array(stencils, int).T)), axis=1)
    last_row = jnp.broadcast_to(states[:, None, -1:], runs[:, :1].shape)
    runs = jnp.concatenate(
        [runs, jnp.zeros_like(last_row), *([last_row] if len(stencils) > 1 else [])], axis=1
    )
    truth = jnp.stack([filled[origin + reach : origin + reach + leads] for origin in origins[1:]])
    errors = jnp.mean(squared_error(runs[1:, :, :leads], truth[:, None]), axis=-1)
    errors = errors_by_lead(errors, jnp.array(origins[1:])[:, None] + jnp.arange(leads) < rows)
    errors = errors[:, jnp.minimum(jnp.arange(count), leads - 1)]
    return average(runs[0], errors, _SHARPNESS, Tally.start(field, len(errors)))[0]


def _fit(
    data: Array,
    weight: Array,
    stencil: _Stencil,
    stencils: list[_Stencil],
    shares: tuple[float, ...],
    stride: int,
) -> tuple[Array, Array]:
    """For several depths, predict each sample of the row that follows the stencil.

    The middle one serves the interior and the others the sides, so no sample beyond the sides is needed.
    `stencil` is traced, and `stencils` bounds it.
    """
    rows, columns = data.shape
    most, widest = max(depth * width for depth, width, _ in stencils), max(width for _, width, _ in stencils)
    across = columns - (stencil.width - 1) * stride
    places, equations = (rows - stencil.depth * stride) * across, min(data.size, _MAX_EQUATIONS)
    number = jnp.arange(equations)
    place = jnp.where(places > equations, (number * (places / equations)).astype(int), number)
    row, column = place // across + stencil.depth * stride, place % across
    back, aside = jnp.divmod(jnp.arange(most), stencil.width)
    back, aside = jnp.pad(back + 1, (widest, 0)), jnp.concatenate([jnp.arange(widest), aside])
    used = (back <= stencil.depth) & (aside < stencil.width)

    def gather(data: Array, weight: Array) -> tuple[Array, Array]:
        samples = data[row[:, None] - stride * back, column[:, None] + stride * aside] * used
        return samples, weight[row, column + stride * (stencil.width // 2)] * (number < places)

    samples, weights = gather(data, weight)
    if any(two_way for _, _, two_way in stencils):
        turned, turned_weights = gather(data[::-1, ::-1].conj(), weight[::-1, ::-1])
        samples, weights = (
            jnp.concatenate([samples, turned]),
            jnp.concatenate([weights, turned_weights * stencil.two_way]),
        )
    sizes = jnp.ceil(stencil.depth * jnp.array(shares)).astype(int) * stencil.width
    return regress(samples[:, :widest], samples[:, widest:], weights, sizes)


def _run(state: Array, constants: Array, taps: Array, stencil: _Stencil, stride: int, count: int) -> Array:
    """Forecast `count` rows from the rows `state` with each model: shape (models, count, columns)."""
    reach, columns = state.shape
    position, phase = jnp.divmod(jnp.arange(columns), stride)
    start = jnp.clip(position - stencil.width // 2, 0, (columns - 1 - phase) // stride + 1 - stencil.width)
    start = jnp.maximum(start, 0)
    back, aside = jnp.divmod(jnp.arange(taps.shape[-1]), stencil.width)
    row = jnp.maximum(reach - stride * (back + 1), 0)
    column = phase[:, None] + stride * (start[:, None] + aside)
    constants, taps = constants[:, position - start], taps[:, position - start]

    def step(states: Array, _: None) -> tuple[Array, Array]:
        new = held(constants + jnp.sum(taps * states[:, row, column], axis=-1))
        return jnp.concatenate([states[:, 1:], new[:, None]], axis=1), new

    return lax.scan(step, jnp.broadcast_to(state, (len(taps), reach, columns)), length=count)[1].swapaxes(
        0, 1
    )
