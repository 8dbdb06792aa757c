"""Copies of a signal that hide samples like those to be drawn."""

import jax.numpy as jnp
from jax import Array

from ..._core.runs import ends
from ..._core.status import nan_unless
from ..backtest import hide_like_gaps, hide_like_holes
from ..fill.gaps import inner_gaps
from ..settings import Margins

TRIALS = 2
# The first trial hides as much of each end as is forecast there: at least the record's length over the first
# number, and at most that over the second. The second trial hides twice as much.
_LEAST_RIM, _MOST_RIM = 16, 6


def hide_samples(y: Array, margins: Margins) -> list[Array]:
    seen = ~jnp.isnan(y)
    inside = [_like_the_gaps(seen), jnp.flip(_like_the_gaps(jnp.flip(seen)))]
    return [nan_unless(~inside[trial] & ~_rims(seen, margins, trial + 1), y) for trial in range(TRIALS)]


def _like_the_gaps(seen: Array) -> Array:
    if seen.ndim > 1:
        return hide_like_holes(seen) & ~jnp.all(seen)
    missing = inner_gaps(seen)
    return hide_like_gaps(seen, missing, sparing=True) & jnp.any(missing)


def _rims(seen: Array, margins: Margins, multiple: int) -> Array:
    """A rim at each end that is continued. NaN before a record asks for none, so it changes no draw."""
    hidden = jnp.zeros_like(seen)
    for axis, size in enumerate(seen.shape):
        first, last = ends(seen if seen.ndim == 1 else jnp.ones(size, bool))
        before, after = margins.asked[0] if seen.ndim == 1 else margins.widths[axis]
        length, reaches = last - first + 1, jnp.stack([before, after + size - 1 - last])
        depths = multiple * (reaches > 0) * jnp.clip(reaches, length // _LEAST_RIM, length // _MOST_RIM)
        index = jnp.arange(size)
        within_depth = jnp.stack([index - first, last - index]) < depths[:, None]

        # Around a wide gap, rims of that depth would hide all the data. So the same share bounds their count.
        others = tuple(other for other in range(seen.ndim) if other != axis)
        counts = jnp.sum(seen, others)
        passed = jnp.stack([jnp.cumsum(counts), jnp.cumsum(counts[::-1])[::-1]])
        within_share = passed <= multiple * jnp.sum(counts) // _MOST_RIM
        hidden |= jnp.expand_dims(jnp.any(within_depth & within_share, axis=0), others)
    return hidden
