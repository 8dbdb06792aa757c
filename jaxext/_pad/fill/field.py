"""Filling a field or a volume: a back-tested average of the smoothest fill, a spectrum's and a stencil's."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import Widths, crop
from ..._core.floats import epsilon, smooth_step, squared
from ..._core.inputs import Shape
from ..._core.runs import mean_where
from ..._core.skipping import only_if
from ..._linalg.fourier import Fourier, fast_size
from ..._linalg.lstsq import least_squares
from ..._linalg.stencil import placements, sampled_stencils
from ..._models.recurrence import as_taps
from ..backtest import caution, hide_like_holes, local_log_errors, squared_error, weights_for
from .relax import Errors
from .spectrum import affordable, learn, most_likely, power_law

# The grid is this much wider than the data, so that opposite edges do not meet.
_BORDER = 16
_ITERATIONS = 30
_CELLS, _SHARPNESS = 4, 3.0
# The stencil is for fields that obey one exactly, to within this share of their variance. At twice
# that it has faded out.
_STENCIL_POINTS, _EXACT, _STENCIL_ITERATIONS = {2: 6, 3: 3}, 1e-6, 600
EQUATIONS = 4096


def field_grid(shape: Shape) -> Shape:
    return tuple(fast_size(size + min(size, _BORDER)) for size in shape)


def field_borders(shape: Shape) -> Widths:
    return tuple((0, wide - size) for wide, size in zip(field_grid(shape), shape, strict=True))


def fill_field(z: Array, seen: Array) -> Array:
    real, borders = z.real.dtype, field_borders(z.shape)
    hidden = hide_like_holes(seen)
    masks, plane = jnp.stack([seen, seen & ~hidden]), _plane(z, seen)
    flat = z - plane

    free = ~jnp.pad(masks, ((0, 0), *borders))
    learnt, rough = learn(jnp.pad(seen * flat, borders), free[0], z.size)

    def complete(fills: Array, spectrum: Array) -> tuple[Array, Array]:
        """The fill and its trial. A spectrum has so few degrees of freedom that both can share it."""
        steps = affordable(_ITERATIONS, z.size)
        fills = jax.vmap(lambda start, free: most_likely(start, free, spectrum, steps))(fills, free)
        return fills, plane + crop(fills, borders)

    smoothest = power_law(Fourier.of(rough), real, 2, 0.01)
    starts = jnp.stack([rough, rough * (free[0] == free[1])])
    fills = lax.scan(jax.checkpoint(complete), starts, jnp.stack([learnt, smoothest]))[1][::-1]
    fills = jnp.concatenate([fills, _by_stencil(fills[1], masks)[None]])
    positions = [(jnp.arange(size, dtype=real) + 0.5) / size for size in z.shape]
    scores = local_log_errors(squared_error(fills[:, 1], z), hidden, positions, _CELLS)
    prior = jnp.expand_dims(caution(len(fills), 1, jnp.sum(hidden, dtype=real)), range(1, z.ndim + 1))
    return jnp.where(seen, z, jnp.sum(weights_for(scores, _SHARPNESS, prior) * fills[:, 0], axis=0))


def _plane(z: Array, seen: Array) -> Array:
    """The least-squares plane, shrunk by the share of the variance that it explains."""
    grids = jnp.meshgrid(*(jnp.linspace(-1, 1, size, dtype=z.real.dtype) for size in z.shape), indexing="ij")
    ramps = jnp.stack([ramp - mean_where(ramp, seen) for ramp in grids]).astype(z.dtype)
    predictors = (seen * ramps).reshape(z.ndim, -1)
    slopes, _ = least_squares(predictors, (seen * z).ravel())
    plane = jnp.tensordot(slopes, ramps, 1)
    variance = mean_where(squared(z), seen) + epsilon(z)
    return plane * mean_where(squared(plane), seen) / variance


def _by_stencil(fills: Array, masks: Array) -> Array:
    """Improve each fill to obey the stencil that the observed points obey, if there is one."""
    z, seen = fills[0], masks[0]
    stencil = tuple(max(1, min(_STENCIL_POINTS[z.ndim], size // 3)) for size in z.shape)
    if math.prod(stencil) == 1:
        return fills
    lags, marks = (sampled_stencils(grid, stencil, EQUATIONS) for grid in (z, seen))
    lags, complete = jnp.hstack([lags, lags[::-1].conj()]), jnp.tile(jnp.all(marks, axis=0), 2)
    p, _ = least_squares(complete * lags[:-1], complete * lags[-1])
    taps = as_taps(p)
    miss = mean_where(squared(taps @ lags), complete)
    is_settled = jnp.sum(complete) > 2 * len(taps)
    trust = is_settled * smooth_step(2 - miss / _EXACT)
    fits = jnp.pad(jnp.ones(placements(z.shape, stencil, 1), bool), [(points - 1, 0) for points in stencil])

    def obey(job: tuple[Array, Array]) -> Array:
        fill, known = job
        errors = Errors.of(taps.reshape(stencil), jnp.stack([fits, jnp.flip(fits)]))
        return fill + trust * errors.cancel(errors.whitened(fill), ~known, lambda r: r, _STENCIL_ITERATIONS)

    return only_if(trust > 0, lambda: lax.map(obey, (fills, masks)), fills, dear=True)
