"""Where one channel is missing and others are not, a regression on them explains a part of it.

The rest is filled like any signal. If the others explain nothing, the rest is the channel itself.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import Widths
from ..._core.floats import squared
from ..._core.runs import Runs, ends, mean_where, straight_lines, window
from ..._core.skipping import only_if
from ..._core.standard import Standard, observed
from ..._core.status import nan_unless
from ..._linalg.lstsq import least_squares
from ..._models.burg import burg
from ..._models.recurrence import as_taps
from ..backtest import caution, hide_like_gaps, log_error, squared_error, weights_for
from ..fill.relax import Errors, fitting

# The other channels are read at these offsets in time. The candidates use the first none, one, three or all.
_OFFSETS, _USED = (0, -1, 1, -2, 2), (0, 1, 3, 5)
# So each channel is completed this much further than is asked.
REACH = max(_OFFSETS)
# A regression is fitted and tested on this many samples around the channel's dropouts.
WINDOW = 2048
# In the test, a model of this order stands in for the whole fill.
_ORDER, _ITERATIONS = 64, 10
_SHARPNESS = 3.0
# A source must be observed at more than one in so many of the dropouts.
_LEAST_SHOWN = 20


def lost(y: Array) -> tuple[Array, Array]:
    """For y (channels, n): the observed samples, and the dropouts of the channels that have any data."""
    seen = jax.vmap(observed)(y)[1]
    return seen, ~seen & jnp.any(seen, axis=0) & jnp.any(seen, axis=1, keepdims=True)


def remove_shared(alone: Array, y: Array, widths: Widths) -> Array:
    """Each completed channel, less what the others explain of it if it has dropouts.

    shared[c, t] is the sum over the channels k and the offsets j of coefficients[c, j, k] x[k, t + j].
    """
    seen, missing = lost(y)
    span = Runs.spanning(jnp.any(seen, axis=0)).marked
    usable = jnp.any(seen, axis=1, keepdims=True) & jnp.isfinite(alone)
    standard = jax.vmap(Standard.of)(alone, usable & jnp.pad(span, widths))
    x = usable * jax.vmap(Standard.apply)(standard, alone)
    size, before = min(WINDOW, y.shape[1]), widths[0][0]

    def explain(channel: Array) -> Array:
        start = _window_start(missing[channel], span, size)
        # A channel that is lost with this one has only a guess to offer.
        shown = jnp.sum(seen & missing[channel], axis=1, keepdims=True)
        is_other = shown * _LEAST_SHOWN > jnp.sum(missing[channel])
        others = jnp.concatenate([is_other * window(x, before + start + offset, size) for offset in _OFFSETS])
        own = window(x[channel], before + start, size)
        own_seen, own_missing = (window(mask[channel], start, size) for mask in (seen, missing))
        return only_if(
            jnp.any(missing[channel]),
            lambda: _coefficients(own, others, own_seen, own_missing),
            jnp.zeros(len(others), x.dtype),
        )

    coefficients = lax.map(jax.checkpoint(explain), jnp.arange(len(x))).reshape(len(x), len(_OFFSETS), -1)
    shared = sum(coefficients[:, j] @ window(x, offset, x.shape[1]) for j, offset in enumerate(_OFFSETS))
    return (alone - standard.unit[:, None] * shared).astype(alone.dtype)


def own_part(y: Array, unexplained: Array) -> Array:
    """The observed samples of what is unexplained, in the channels that have dropouts."""
    seen, missing = lost(y)
    return nan_unless(seen & jnp.any(missing, axis=1, keepdims=True), unexplained)


def add_shared(own: Array, y: Array, alone: Array, unexplained: Array, widths: Widths) -> Array:
    """From the completed `own_part`, the channels on a grid that is narrower by `REACH` at each end."""
    has_dropouts = jnp.any(lost(y)[1], axis=1, keepdims=True)
    is_new = jnp.pad(jnp.isnan(y), ((0, 0), *widths), constant_values=True)
    values = jnp.where(has_dropouts & is_new, own + (alone - unexplained), alone)
    return values[:, REACH:-REACH]


def _window_start(missing: Array, span: Array, size: int) -> Array:
    """Of the `size` samples around the middle of the dropouts, within the span as far as they fit."""
    first, last = ends(span)
    middle = jnp.sum(jnp.cumsum(missing) <= jnp.sum(missing) // 2)
    return jnp.maximum(first, jnp.minimum(middle - size // 2, last + 1 - size))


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
