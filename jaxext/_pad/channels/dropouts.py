"""Where one channel is missing and others are not, a regression on them explains a part of it.

The rest is filled like any signal. If the others explain nothing, the rest is the channel itself.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import Widths, crop
from ..._core.batching import Layout, map_signals
from ..._core.floats import squared
from ..._core.runs import Runs, mean_where, straight_lines, window
from ..._core.tracing import anywhere, compiled
from ..._linalg.lstsq import least_squares
from ..._models.burg import burg
from ..._models.recurrence import as_taps
from ..backtest import caution, hide_like_gaps, log_error, squared_error, weights_for
from ..fill.relax import Errors, fitting
from ..forecast.fixed import Fixed
from ..forecast.line import extend_complete
from ..stages import Standard, observed

# The other channels are read at these offsets in time. The candidates use the first none, one, three or all.
_OFFSETS, _USED = (0, -1, 1, -2, 2), (0, 1, 3, 5)
# Where an offset reaches past the grid, a model of this order continues the channel.
_EDGE_ORDER = 8
# A regression is fitted and tested on this many samples around the channel's dropouts.
_WINDOW = 2048
# In the test, a model of this order stands in for the whole fill.
_ORDER, _ITERATIONS = 64, 10
_SHARPNESS = 3.0


@compiled("widths", "layout")
def split(y: Array, alone: Array, widths: Widths, layout: Layout) -> tuple[Array, Array]:
    """What the other channels explain on the padded grid, and the data less that. `alone` has no gaps."""

    def one(y: Array, alone: Array) -> tuple[Array, Array]:
        standard, seen = jax.vmap(Standard.of)(*jax.vmap(observed)(alone)), jax.vmap(observed)(y)[1]
        x, missing = standard.x, ~seen & jnp.any(seen, axis=0)
        fixed = Fixed(max(1, min(_EDGE_ORDER, x.shape[1] // 3)), 1)
        edged = jax.vmap(lambda x: extend_complete(x, ((max(_OFFSETS),) * 2,), fixed))(x)
        sources = jnp.concatenate([window(edged, max(_OFFSETS) + offset, x.shape[1]) for offset in _OFFSETS])

        def explain(channel: Array) -> Array:
            middle = mean_where(jnp.arange(y.shape[1], dtype=jnp.float32), missing[channel]).astype(int)
            size = min(_WINDOW, y.shape[1])
            start = jnp.clip(middle - size // 2, 0, y.shape[1] - size)
            others = (jnp.arange(len(sources)) % len(x) != channel)[:, None] * window(
                sources, start + widths[0][0], size
            )
            arguments = (
                window(x[channel], start + widths[0][0], size),
                others,
                window(seen[channel], start, size),
                window(missing[channel], start, size),
            )
            wanted = jnp.any(missing[channel])
            return wanted * lax.cond(
                anywhere(wanted), lambda: _coefficients(*arguments), lambda: 0 * others[:, 0]
            )

        shared = lax.map(jax.checkpoint(explain), jnp.arange(len(x))) @ sources
        shared *= (standard.scale * standard.spread)[:, None]
        return shared, y - crop(shared, widths)

    return map_signals(one, [y, alone], layout, 64 * math.prod(alone.shape[-2:]))


@compiled("widths")
def join(y: Array, alone: Array, shared: Array, own: Array, widths: Widths) -> Array:
    is_new = jnp.pad(jnp.isnan(y), ((0, 0),) * (y.ndim - 1) + widths, constant_values=True)
    return jnp.where(is_new, (shared + own).astype(alone.dtype), alone)


def _coefficients(x: Array, others: Array, seen: Array, missing: Array) -> Array:
    """The back-tested average of regressions on the values, and on the steps, which ignore slow drift."""
    hidden = hide_like_gaps(seen, missing)
    sizes = jnp.array(_USED) * (len(others) // len(_OFFSETS))

    def fit(seen: Array, on_steps: Array) -> Array:
        counted = Runs.of(seen).behind > on_steps
        both = jnp.concatenate([others, x[None]])
        both -= on_steps * window(both, -1, len(x))
        both = counted * (both - mean_where(both, counted, axis=1)[:, None])
        spare = (jnp.sum(counted) - sizes).astype(x.real.dtype)

        def refit(noise: Array, _: None) -> tuple[Array, Array]:
            c = least_squares(both[:-1], both[-1], noise, sizes)[0]
            left = jnp.sum(squared(both[-1] - c @ both[:-1]), axis=1) / jnp.maximum(spare, 1)
            return jnp.min(jnp.where(spare > sizes, left, left[0])), c

        # A second fit takes the first's noise as its ridge. Else it would fit that noise with huge multiples
        # of the differences between nearly equal sources, which cancel only where it was fitted.
        return lax.scan(refit, jnp.zeros((), x.real.dtype), length=2)[1][-1]

    shown = seen & ~hidden
    fits = lax.map(lambda job: fit(*job), (jnp.stack([seen, seen, shown, shown]), jnp.array([0, 1, 0, 1])))
    final, tested = fits.reshape(2, -1, len(others))
    inside, width = Runs.spanning(seen), max(1, min(_ORDER, len(x) // 6))
    order, free = jnp.clip(jnp.sum(shown) // 6, 1, width), inside.marked & ~shown

    def test(rest: Array) -> Array:
        rest -= mean_where(rest, shown)
        start = inside.marked * straight_lines(rest, shown)
        errors = Errors.of(as_taps(burg(shown * rest, Runs.of(shown), order, width)), fitting(inside, order))
        fill = start + errors.cancel(errors.whitened(start), free, errors.banded_solver(free), _ITERATIONS)
        return log_error(mean_where(squared_error(fill, rest), hidden))

    prior = caution(len(final), 1, jnp.sum(hidden, dtype=x.real.dtype))
    return weights_for(lax.map(test, x - tested @ others), _SHARPNESS, prior) @ final
