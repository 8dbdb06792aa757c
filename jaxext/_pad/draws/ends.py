"""Noise past the ends of a line, with the `Spread` of its forecasts."""

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, crop
from ..._core.runs import Runs, ends, window
from ..._linalg.fourier import Fourier, fast_size
from ..forecast.line import around
from ..forecast.spread import Spread
from ..white import Stream, correlation_root, normals, unit_uniform
from .lots import LOT, in_lots


def noise_past_ends(
    y: Array, rest: Array, spread: Spread, seeds: Array, widths: Widths, count: int, lot: int = LOT
) -> Array:
    """Shape (count, padded length), after the channels if there are any. They share their shocks."""
    if y.ndim == 1:
        y, rest, spread, seeds = jax.tree.map(lambda array: array[None], (y, rest, spread, seeds))
        return noise_past_ends(y, rest, spread, seeds, widths, count, lot)[0]

    seen, dtype, leads = ~jnp.isnan(y), spread.response.dtype, spread.response.shape[-1]
    filled, (first, last) = crop(rest, widths).astype(dtype), ends(jnp.any(seen, axis=0))
    is_inside = Runs.between(first, last, y.shape[1]).marked
    root = (
        correlation_root(filled, is_inside & jnp.isfinite(filled)) if len(y) > 1 else jnp.ones((1, 1), dtype)
    )
    fourier = Fourier((fast_size(2 * leads),), dtype.kind == "c")
    gains = fourier.forward(spread.response)

    def of_channel(white: Array, seen: Array, spread: Spread, gain: Array, u: Array) -> Array:
        """Time counts from the far end of all channels, so that one instant has one shock."""
        own_first, own_last = ends(seen)
        starts = 2 + jnp.stack([last - own_first, own_last - first])
        shocks = jax.vmap(window, (0, 0, None))(white, starts, leads)
        noise = spread.rough * fourier.filter(gain, shocks)[:, :leads] + spread.smooth * white[:, :1]
        return around(jnp.zeros(len(seen), dtype), seen, jnp.exp(spread.doubt * u) * noise, widths)

    def draw(number: Array) -> Array:
        white = jax.vmap(lambda seed: normals(seed, number, Stream.ENDS, 2 * (leads + 1), dtype))(seeds)
        white = (root @ white).reshape(len(y), -1, 2).mT
        u = unit_uniform(seeds[0], number, spread.doubt.dtype)
        return jax.vmap(of_channel, (0, 0, 0, 0, None))(white, seen, spread, gains, u)

    return jnp.moveaxis(in_lots(jax.vmap(draw), count, lot), 0, 1)
