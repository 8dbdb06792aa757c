"""Noise with a signal's own texture, which vanishes on its known samples and grows away from them.

It is the solve of a fill, with white noise in place of the data. Each function takes a completed signal at
unit size. It returns a map from a mask of known samples and white noise to such noise (draws, *padded shape).
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, crop, padded_shape
from ..._core.floats import safe_sqrt, squared
from ..._core.limits import size_class
from ..._core.runs import Runs, ends, mean_where
from ..._core.skipping import only_if
from ..._linalg.fourier import Fourier, fast_size
from ..._models.burg import burg
from ..._models.recurrence import as_taps, continuation
from ..._models.season import LEAST_CYCLES
from ..fill.field import field_borders
from ..fill.gaps import inner_gaps
from ..fill.relax import Errors, fitting
from ..fill.seasonal import Cycles
from ..fill.spectrum import learn, most_likely

# The order is a third of the record up to this cap, and less where length x order would pass the budget.
_PER_TAP, _MAX_ORDER, _MIN_ORDER, _BUDGET = 3, 128, 8, 2**21
_LINE_ITERATIONS, _FIELD_ITERATIONS = 10, 40

Texture = Callable[[Array, Array], Array]


def line_width(size: int) -> int:
    """The highest order for data of this length. It is the same throughout a size class."""
    affordable = max(_MIN_ORDER, _BUDGET // size_class(size, 1, 2))
    return max(1, min(_MAX_ORDER, affordable, size // _PER_TAP))


def line_texture(x: Array, seen: Array, widths: Widths, has_seasons: bool, gaps: bool) -> Texture:
    """White noise has shape (draws, 2, padded length): the innovations forward, and backward."""
    width, record = line_width(len(x)), Runs.spanning(seen)
    order = jnp.clip(jnp.sum(seen) // _PER_TAP, 1, width)
    if has_seasons and len(x) > LEAST_CYCLES * _MAX_ORDER:
        # The model would take a season that it cannot reach across for noise.
        x -= record.marked * Cycles.of(x, record.marked).longer_than(_MAX_ORDER)
    p = burg(record.marked * x, record, order, width)
    model = Errors.of(as_taps(p), fitting(record, order))
    spread = safe_sqrt(mean_where(squared(model.at(x)), seen & (model.weight > 0)))

    (size,) = padded_shape(x.shape, widths)
    response = jnp.pad(continuation(p[None], jnp.ones(1, x.dtype), size)[0], (1, 0), constant_values=1)
    fourier = Fourier((fast_size(2 * size),), jnp.iscomplexobj(x))
    gain = fourier.forward(response)

    def past_the_ends(known: Array, white: Array) -> Array:
        """The model's response to the innovations beyond each end."""
        (first, last), index = ends(known), jnp.arange(size) - widths[0][0]
        beyond = jnp.stack([index > last, index < first])
        filtered = fourier.filter(jnp.stack([gain, gain.conj()]), beyond * white)[..., :size]
        return jnp.sum(beyond * filtered, axis=1)

    def in_the_gaps(known: Array, white: Array) -> Array:
        span, free = Runs.spanning(known), inner_gaps(known)
        length = jnp.maximum(jnp.sum(span.marked), 1)
        errors = Errors.of(model.taps, fitting(span, jnp.minimum(order, (length - 1) // 2)))
        # As in a fill, damping bounds the waves that vanish on every known sample.
        errors = errors.by_loudness(x, known)._replace(damping=spread**2 / length)
        solve = errors.banded_solver(free)
        noise = jax.vmap(lambda load: errors.cancel(load, free, solve, _LINE_ITERATIONS))(crop(white, widths))
        # I counts each error twice, once in each direction.
        return math.sqrt(2) * jnp.pad(noise, ((0, 0), *widths))

    def texture(known: Array, white: Array) -> Array:
        noise = past_the_ends(known, white)
        if gaps:
            has_gaps = jnp.any(inner_gaps(known))
            noise += only_if(has_gaps, lambda: in_the_gaps(known, white), jnp.zeros_like(noise))
        return spread * noise

    return texture


def field_texture(z: Array, seen: Array, widths: Widths) -> Texture:
    """White noise has shape (draws, *field_grid(padded shape))."""
    z, seen = jnp.pad(z, widths), jnp.pad(seen, widths)
    borders = field_borders(z.shape)
    spectrum, filled = learn(jnp.pad(seen * z, borders), ~jnp.pad(seen, borders), z.size)
    fourier = Fourier.of(filled)
    # The whitened fill has unit power for each observed point.
    power = jnp.vdot(filled, fourier.filter(1 / spectrum, filled)).real / jnp.maximum(jnp.sum(seen), 1)

    def texture(known: Array, white: Array) -> Array:
        free = ~jnp.pad(jnp.pad(known, widths), borders)

        def draw(white: Array) -> Array:
            return most_likely(
                jnp.zeros_like(white), free, spectrum, _FIELD_ITERATIONS, fourier.forward(white)
            )

        return safe_sqrt(power) * crop(jax.vmap(draw)(white), borders)

    return texture
