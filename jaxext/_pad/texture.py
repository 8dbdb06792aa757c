"""Noise with a signal's own texture, which vanishes on its known samples and grows away from them.

It is the solve of a fill, with white noise in place of the data. Each function takes a completed signal at
unit size. It returns a map from a mask of known samples and white noise (draws, *noise_shape) to such noise
(draws, *shape).
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import crop
from .._core.floats import safe_sqrt, squared
from .._core.inputs import Shape
from .._core.runs import Runs, ends, mean_where
from .._core.tracing import anywhere
from .._linalg.fourier import Fourier, fast_size
from .._models.burg import burg
from .._models.recurrence import as_taps, continuation
from .fill.field import field_borders, field_grid
from .fill.relax import Errors, fitting
from .fill.spectrum import learn, most_likely

# The order is a third of the record up to this cap, and less where length x order would pass the budget.
_PER_TAP, _MAX_ORDER, _MIN_ORDER, _BUDGET = 3, 128, 8, 2**21
_LINE_ITERATIONS, _FIELD_ITERATIONS = 10, 40

Texture = Callable[[Array, Array], Array]


def noise_shape(shape: Shape) -> Shape:
    return (2, *shape) if len(shape) == 1 else field_grid(shape)


def line_texture(x: Array, seen: Array, gaps: bool) -> Texture:
    size, index = len(x), jnp.arange(len(x))
    width = max(1, min(_MAX_ORDER, size // _PER_TAP, max(_MIN_ORDER, _BUDGET // size)))
    record = Runs.spanning(seen)
    order = jnp.clip(jnp.sum(seen) // _PER_TAP, 1, width)
    p = burg(record.marked * x, record, order, width)
    model = Errors.of(as_taps(p), fitting(record, order))
    spread = safe_sqrt(mean_where(squared(model.at(x)), seen & (model.weight > 0)))
    response = continuation(p[None], jnp.ones(1, x.dtype), size)[0]
    fourier = Fourier((fast_size(2 * size),), jnp.iscomplexobj(x))
    gain = fourier.forward(jnp.pad(response, (1, 0), constant_values=1))

    def texture(known: Array, white: Array) -> Array:
        first, last = ends(known)
        beyond = jnp.stack([index > last, index < first])
        noise = jnp.sum(
            beyond * fourier.filter(jnp.stack([gain, gain.conj()]), beyond * white)[..., :size], axis=1
        )
        inside = Runs.between(first, last, size)
        free = inside.marked & ~known

        def within() -> Array:
            errors = Errors.of(
                model.taps, fitting(inside, jnp.minimum(order, (last - first) // 2))
            ).by_loudness(x, known)
            # As in a fill, damping bounds the waves that vanish on every known sample.
            errors = errors._replace(damping=spread**2 / (last - first + 1))
            solve = errors.banded_solver(free)
            # I counts each error twice, once in each direction.
            return math.sqrt(2) * jax.vmap(lambda load: errors.cancel(load, free, solve, _LINE_ITERATIONS))(
                white
            )

        if gaps:
            noise += lax.cond(anywhere(free), within, lambda: jnp.zeros_like(noise))
        return spread * noise

    return texture


def field_texture(z: Array, seen: Array) -> Texture:
    borders = field_borders(z.shape)
    spectrum, filled = learn(jnp.pad(seen * z, borders), ~jnp.pad(seen, borders), z.size)
    fourier = Fourier.of(filled)
    # The whitened fill has unit power for each observed point.
    power = jnp.vdot(filled, fourier.filter(1 / spectrum, filled)).real / jnp.maximum(jnp.sum(seen), 1)

    def texture(known: Array, white: Array) -> Array:
        def draw(white: Array) -> Array:
            free = ~jnp.pad(known, borders)
            return most_likely(
                jnp.zeros_like(white), free, spectrum, _FIELD_ITERATIONS, fourier.forward(white)
            )

        return safe_sqrt(power) * crop(jax.vmap(draw)(white), borders)

    return texture
