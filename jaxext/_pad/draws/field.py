"""Noise in the holes and margins of a field, with its spectrum, at the size of the misses in two trials.

A field's forecasts have no innovations of their own to draw, and test one axis at a time. So `pad` is run
again, on copies that hide samples like those to be drawn.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, crop, padded_shape
from ..._core.floats import safe_sqrt
from ..._core.inputs import working_dtype
from ..._core.runs import Runs
from ..._core.standard import Standard
from ..._core.status import nan_unless
from ..._linalg.fourier import Fourier
from ..backtest import hide_like_holes, squared_error
from ..fill.field import field_borders, field_grid
from ..fill.spectrum import learn, most_likely
from ..white import Stream, normals, unit_uniform
from .calibration import Size, probed
from .lots import LOT

TRIALS = 2
# The first trial hides as much of each side as is forecast there: at least the field's size over the first
# number, and at most that over the second. The second trial hides twice as much.
_LEAST_RIM, _MOST_RIM = 16, 6
# A trial has less data and may go astray. No miss counts for more than this multiple of the field's peak.
_WORST_MISS = 4
_ITERATIONS = 40
# A field is rough in some parts and smooth in others, so the size is found in so many cells along each axis.
_CELLS = 4


def hide_samples(y: Array, widths: Widths) -> list[Array]:
    """The data of each trial."""
    seen = ~jnp.isnan(y)
    inside = [hide_like_holes(seen), jnp.flip(hide_like_holes(jnp.flip(seen)))]
    hidden = [inside[trial] & ~jnp.all(seen) | _rims(seen, widths, trial + 1) for trial in range(TRIALS)]
    return [nan_unless(~mask, y) for mask in hidden]


def noise_of_field(
    cases: list[Array], results: list[Array], seed: Array, widths: Widths, count: int, lot: int = LOT
) -> Array:
    """Shape (count, *padded shape), from the data and each trial, and their completions."""
    dtype, axes = working_dtype(results[0]), tuple(range(1, 1 + len(widths)))
    seen, fills = ~jnp.isnan(jnp.stack(cases)), crop(jnp.stack(results), widths).astype(dtype)
    box = _box(seen[0])
    usable = jnp.all(jnp.isfinite(fills) | ~box, axes, keepdims=True)
    standard = Standard.of(fills[0], box & usable[0])
    z = standard.x
    misses = jnp.minimum(
        safe_sqrt(squared_error(standard.apply(fills[1:]), z)), _WORST_MISS * jnp.max(jnp.abs(z))
    )
    tested = seen[0] & ~seen[1:] & usable[0] & usable[1:]

    texture, grid = _texture(z, seen[0], widths), field_grid(padded_shape(z.shape, widths))

    def draw(case: Array, number: Array) -> Array:
        white = normals(seed, number, Stream.GAPS, math.prod(grid), dtype).reshape(grid)
        return texture(jnp.roll(seen, -1, axis=0)[case], white)

    expected, noise = probed(jax.vmap(draw, (None, 0)), TRIALS, count, lot)
    of_trials, of_data = jnp.split(crop(expected, widths), [TRIALS])
    is_filled = jax.vmap(_box)(seen[1:])
    in_holes = Size.of(misses, of_trials, tested & is_filled, _CELLS).bounded(of_data[0], box & ~seen[0])
    outside = Size.of(misses, of_trials, tested & ~is_filled, _CELLS)
    u = jax.vmap(unit_uniform, (None, 0, None))(seed, jnp.arange(count), misses.dtype)
    in_holes, outside = (
        size._replace(factor=jnp.pad(size.factor, widths, "edge")) for size in (in_holes, outside)
    )
    sizes = jnp.where(jnp.pad(box, widths), in_holes.at(u), outside.at(u))
    return jnp.where(jnp.pad(seen[0], widths), 0, standard.unit * sizes * noise)


def _texture(z: Array, seen: Array, widths: Widths) -> Callable[[Array, Array], Array]:
    """From the known points and white noise, a draw of the error of a fill under z's spectrum."""
    z, seen = jnp.pad(z, widths), jnp.pad(seen, widths)
    borders = field_borders(z.shape)
    spectrum, filled = learn(jnp.pad(seen * z, borders), ~jnp.pad(seen, borders), z.size)
    fourier = Fourier.of(filled)
    # The whitened fill has unit power for each observed point.
    power = jnp.vdot(filled, fourier.filter(1 / spectrum, filled)).real / jnp.maximum(jnp.sum(seen), 1)

    def texture(known: Array, white: Array) -> Array:
        free = ~jnp.pad(jnp.pad(known, widths), borders)
        noise = most_likely(jnp.zeros_like(white), free, spectrum, _ITERATIONS, fourier.forward(white))
        return safe_sqrt(power) * crop(noise, borders)

    return texture


def _rims(seen: Array, widths: Widths, multiple: int) -> Array:
    """A rim at each side that is continued."""
    hidden = jnp.zeros_like(seen)
    for axis, (size, reaches) in enumerate(zip(seen.shape, widths, strict=True)):
        depths = [
            multiple * min(max(reach, size // _LEAST_RIM), size // _MOST_RIM) * (reach > 0)
            for reach in reaches
        ]
        index = jnp.arange(size)
        within_depth = jnp.stack([index < depths[0], index[::-1] < depths[1]])

        # Around a wide hole, rims of that depth would hide all the data. So that share bounds their count.
        counts = jnp.sum(seen, _other_axes(seen, axis))
        passed = jnp.stack([jnp.cumsum(counts), jnp.cumsum(counts[::-1])[::-1]])
        within_share = passed <= multiple * jnp.sum(counts) // _MOST_RIM
        hidden |= jnp.expand_dims(jnp.any(within_depth & within_share, axis=0), _other_axes(seen, axis))
    return hidden


def _box(known: Array) -> Array:
    """The smallest box around the known points. Inside it `pad` fills, and outside it forecasts."""
    box = jnp.ones_like(known)
    for axis in range(known.ndim):
        others = _other_axes(known, axis)
        box &= jnp.expand_dims(Runs.spanning(jnp.any(known, others)).marked, others)
    return box


def _other_axes(array: Array, axis: int) -> tuple[int, ...]:
    return tuple(other for other in range(array.ndim) if other != axis)
