"""Closing a padded signal into a ring: the forecasts from both ends are cross-faded over the margins."""

import jax.numpy as jnp
from jax import Array, lax

from .._core.axes import Widths, crop
from .._core.inputs import working_dtype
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


def close(values: Array, widths: Widths) -> Array:
    """As `fold` for one signal, without the swing that a trend or growth would make across a wide margin."""
    finite = jnp.isfinite(values)
    # What is not finite is folded on its own, so that it stays out of the gradient.
    failures = fold(lax.stop_gradient(jnp.where(finite, 0, values)), widths)
    safe = jnp.where(finite, values, 0).astype(working_dtype(values))
    ring = _held_near(fold(safe, widths), crop(safe, doubled(widths)))
    return jnp.where(jnp.isfinite(failures), ring.astype(values.dtype), failures)


def _held_near(ring: Array, data: Array) -> Array:
    """A distance d past the free one becomes room tanh(d / room)."""

    def middle(part: Array) -> Array:
        return jnp.max(part) / 2 + jnp.min(part) / 2

    centre = lax.complex(middle(data.real), middle(data.imag)) if jnp.iscomplexobj(data) else middle(data)
    radius = jnp.max(jnp.abs(data - centre))
    free, room = _FREE * radius, (_BOUND - _FREE) * radius
    far = jnp.abs(ring - centre) > free
    distance = jnp.abs(jnp.where(far, ring - centre, 1))
    excess = (distance - free) / jnp.where(room > 0, room, 1)
    allowed = free + room * jnp.tanh(excess)
    return jnp.where(far, centre + (ring - centre) * (allowed / distance), ring)
