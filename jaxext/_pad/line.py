"""`pad` for one signal, centred and at unit size."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._grid import Shape, Widths
from .._tracing import anywhere
from . import candidates
from .average import Tally, average
from .gaps import fill_line, observed_span

# A forecast looks back this far: eight times its own length, within these bounds.
_WINDOW = (4096, 32768)
_MAX_SHORTFALL = 4

_Carry = tuple[list[Array], Tally]


def _window(size: int, count: int, reach: int) -> int:
    return min(size, max(_WINDOW[0], min(8 * count, _WINDOW[1]), 8 * reach))


def footprint(shape: Shape, widths: Widths, stencil: Shape | None, stride: int) -> int:
    (size,), count = shape, max(widths[0])
    if stencil is None:
        fitted = min(size, candidates.FIT_LENGTH)
        return 128 * size + 8 * count + 4 * fitted * min(fitted // 2, candidates.MAX_ORDER)
    return 128 * size + 8 * count + 6 * _window(size, count, stencil[0] * stride) * stencil[0]


def fill(x: Array, seen: Array, stencil: Shape | None, stride: int) -> Array:
    first, last = observed_span(seen)
    reach = None if stencil is None else 2 * stencil[0] * stride
    has_gaps = anywhere(jnp.sum(seen) <= last - first)
    return lax.cond(has_gaps, jax.checkpoint(lambda x: fill_line(x, seen, reach)), lambda x: x, x)


def pad(x: Array, seen: Array, widths: Widths, stencil: Shape | None, stride: int) -> Array:
    (size,), (before, after) = x.shape, widths[0]
    first, last = observed_span(seen)
    count = max(before, after)

    def side(job: tuple[Array, Array, Array]) -> Array:
        x, last, wanted = job
        needed = size - 1 - last + wanted
        blank = jnp.zeros(size + count, x.dtype)
        return lax.cond(
            anywhere(needed > 0),
            lambda: _continue(x, last, span, needed, count, stencil, stride),
            lambda: blank,
        )

    span = last - first + 1
    right, left = lax.map(
        side, (jnp.stack([x, x[::-1]]), jnp.stack([last, size - 1 - first]), jnp.array([after, before]))
    )
    index = jnp.arange(-before, size + after)
    left, right = (
        jnp.pad(left[: size + before][::-1], (0, after)),
        jnp.pad(right[: size + after], (before, 0)),
    )
    return jnp.where(index < first, left, jnp.where(index > last, right, jnp.pad(x, widths)))


def _continue(
    x: Array, last: Array, span: Array, needed: Array, count: int, stencil: Shape | None, stride: int
) -> Array:
    """Forecast `needed` samples from the `span` that end at `last`, placed after it in len(x) + count."""
    window = _window(len(x), count, 0 if stencil is None else stencil[0] * stride)
    valid = jnp.minimum(span, window)
    recent = jnp.roll(x, len(x) - 1 - last)[-window:] * (jnp.arange(window, 0, -1) <= valid)
    level = jnp.sum(recent) / valid
    recent -= level * (jnp.arange(window, 0, -1) <= valid)
    if stencil is None:
        groups, errors = candidates.search(recent, valid)
    else:
        groups, errors = candidates.single(recent, valid, stencil[0] - 1, stride)

    # Missing samples at the end lengthen the forecast, so it runs in blocks and skips those not needed.
    block = max(groups) * math.ceil(min(max(count, len(x) // 16, 8), 1024) / max(groups))
    # A longer back-test tells the models apart more surely.
    sharpness = jnp.clip(2 * (valid.astype(errors.dtype) / 128) ** 0.25, 2, 4)

    # Noise damps a model the more, the shorter its reach. That counts against it past the leads tested.
    reach = jnp.concatenate([stride * models.orders for stride, models in groups.items()]).astype(
        errors.dtype
    )
    shortfall = jnp.where(reach > 0, jnp.minimum(jnp.max(reach) / jnp.maximum(reach, 1), _MAX_SHORTFALL), 1)

    def advance(states: list[Array], tally: Tally, start: Array) -> tuple[_Carry, Array]:
        runs = [models.run(state, block) for models, state in zip(groups.values(), states, strict=True)]
        forecasts = jnp.concatenate([values for _, values in runs])[..., None]
        leads = start + jnp.arange(block)
        untested = jnp.clip(2 * leads.astype(errors.dtype) / valid - 0.5, 0, 1)
        expected = errors[:, jnp.minimum(leads, errors.shape[1] - 1)] * shortfall[:, None] ** untested
        values, tally = average(forecasts, expected, sharpness, tally)
        return ([state for state, _ in runs], tally), values[:, 0]

    def advance_if_needed(carry: _Carry, start: Array) -> tuple[_Carry, Array]:
        idle = carry, jnp.zeros(block, x.dtype)
        return lax.cond(anywhere(start < needed), lambda: advance(*carry, start), lambda: idle)

    carry = (
        [models.state(recent, stride) for stride, models in groups.items()],
        Tally.start(recent, len(errors)),
    )
    forecast = lax.scan(jax.checkpoint(advance_if_needed), carry, jnp.arange(0, len(x) + count, block))[1]
    return jnp.roll(level + forecast.ravel()[: len(x) + count], last + 1)
