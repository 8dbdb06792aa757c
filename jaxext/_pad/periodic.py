"""Closing a padded signal into a ring: the forecasts from both ends are cross-faded over the margins."""

import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import Widths, crop
from .._core.inputs import working_dtype
from .._core.tracing import compiled
from .forecast.line import cross_fade

# Measured from the middle of the data's range, in half-ranges, a margin is left alone up to the first
# distance and never passes the second.
_FREE, _BOUND = 2.5, 3.0


def doubled(widths: Widths) -> Widths:
    """Each forecast must cross both margins."""
    return tuple((before + after,) * 2 for before, after in widths)


def fold(values: Array, widths: Widths) -> Array:
    """From values padded by the `doubled` widths to those padded by `widths`."""
    for axis, (before, after) in enumerate(widths, values.ndim - len(widths)):
        size = before + after
        back, data, ahead = jnp.split(values, [size, values.shape[axis] - size], axis)
        position = jnp.arange(1, size + 1, dtype=values.real.dtype) / (size + 1)
        share = jnp.expand_dims(cross_fade(position), range(1, values.ndim - axis))
        end, start = jnp.split((1 - share) * ahead + share * back, [after], axis)
        values = jnp.concatenate([start, data, end], axis)
    return values


@compiled("widths")
def close(values: Array, widths: Widths) -> Array:
    """As `fold`, without the swing that a trend or growth would make across a wide margin."""
    axes, data = tuple(range(-len(widths), 0)), crop(values, doubled(widths))
    ring, wide = fold(values.astype(working_dtype(values)), widths), data.astype(working_dtype(values))

    def middle(part: Array) -> Array:
        return jnp.max(part, axes, keepdims=True) / 2 + jnp.min(part, axes, keepdims=True) / 2

    centre = lax.complex(middle(wide.real), middle(wide.imag)) if jnp.iscomplexobj(wide) else middle(wide)
    radius = jnp.max(jnp.abs(wide - centre), axes, keepdims=True)
    far = jnp.abs(ring - centre) > _FREE * radius
    distance = jnp.abs(jnp.where(far, ring - centre, 1))
    room = (_BOUND - _FREE) * jnp.where(radius > 0, radius, 1)
    allowed = _FREE * radius + (radius > 0) * room * jnp.tanh((distance - _FREE * radius) / room)
    return jnp.where(far, centre + (ring - centre) * (allowed / distance), ring).astype(values.dtype)
