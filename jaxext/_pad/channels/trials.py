"""The samples that test the channels together against each alone, and how such a test is judged."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import Widths, crop
from ..._core.runs import GOLDEN, Runs, ends
from ..._core.standard import observed
from ..._core.status import nan_unless
from ..backtest import HIDDEN_SHARE, LONGEST_TEST, TESTS, typical_length
from ..fill.gaps import inner_gaps
from ..settings import Margins

TRIALS = 2
# Past the ends, the vector model is tested and used for up to this many samples.
HORIZON = 512
# So many hidden samples, or `TESTS` gaps, settle a channel's test. Its later gaps need not be filled again.
_ENOUGH = 128


class Hidden(NamedTuple):
    """For each trial, the samples (channels, n) that it does not see. That is all of them if it is idle."""

    in_gaps: Array
    at_ends: Array


def lost(y: Array) -> Array:
    """The missing samples of the channels that have any data, from the first instant with any to the last."""
    seen = jax.vmap(observed)(y)[1]
    return ~seen & _span(seen).marked & jnp.any(seen, axis=1, keepdims=True)


def tested_leads(y: Array, margins: Margins) -> Array:
    """How many instants are hidden at the start, and at the end: none where nothing is forecast."""
    span = _span(jax.vmap(observed)(y)[1]).marked
    return (margins.beyond(span) > 0) * jnp.minimum(jnp.sum(span) // LONGEST_TEST, HORIZON)


def hide(y: Array, margins: Margins) -> Hidden:
    seen = jax.vmap(observed)(y)[1]
    span, leads = _span(seen), tested_leads(y, margins)
    is_kept = (span.behind > leads[0]) & (span.ahead > leads[1]) & jnp.any(leads > 0)
    missing = lost(y)
    in_gaps = jax.vmap(_with_real_gaps)(_copies(missing, span), missing, seen)
    return Hidden(in_gaps | ~span.marked | ~jnp.any(missing), jnp.broadcast_to(~is_kept, y.shape))


def without(values: Array, hidden: Hidden, widths: Widths) -> list[Array]:
    """The data of each trial, from the completed channels."""
    return [nan_unless(~mask, crop(values, widths)) for mask in hidden]


def pooled(log_errors: Array, tested: Array) -> Array:
    """Log errors (candidates, channels, ...), in which the first candidate is the channel alone.

    One trial is noisy, so a channel's verdict is pooled half and half with the median of those `tested`.
    """
    against_alone = log_errors - log_errors[:1]
    counts = jnp.expand_dims(tested | ~jnp.any(tested), range(1, log_errors.ndim - 1))
    median = jnp.nanmedian(nan_unless(counts, against_alone), axis=1, keepdims=True)
    return log_errors[:1] + (against_alone + median) / 2


def log_prior(rivals: int, real: jnp.dtype, odds: float = 1.0) -> Array:
    """The channel alone has these odds against all its rivals. Shape (1 + rivals, 1)."""
    return jnp.asarray(np.log([odds * rivals, *[1] * rivals])[:, None], real)


def _span(seen: Array) -> Runs:
    return Runs.spanning(jnp.any(seen, axis=0))


def _copies(missing: Array, span: Runs) -> Array:
    """The gaps, moved round the record by the same steps in all channels. What is lost together stays so."""
    runs, length = jax.vmap(Runs.of)(missing), jnp.maximum(jnp.sum(span.marked), 1)
    first, place = ends(span.marked)[0], span.behind - 1
    pattern = missing & (runs.behind <= jnp.maximum(length // LONGEST_TEST, 1))
    # In whole numbers, so that no rounding can choose a sample.
    allowed = (HIDDEN_SHARE * length.astype(jnp.float32)).astype(int)
    most = jnp.maximum(jnp.max(jnp.sum(pattern, axis=1)), 1)
    count = jnp.clip(allowed // most, 1, TESTS)

    # If even one copy is too much, each gap draws a lot. Gaps with the same ends draw the same.
    lots = _scrambled(_scrambled(place - runs.behind) + runs.length.astype(jnp.uint32)) >> 24
    chance = 256 * jnp.sum(pattern, axis=1, keepdims=True).astype(jnp.float32) ** -1 * allowed
    pattern &= lots < chance

    def add(copies: Array, copy: tuple[Array, Array]) -> tuple[Array, None]:
        number, jitter = copy
        shift = number * length // (count + 1) + jitter * (length // (2 * count + 2)) // 64
        return copies | (number <= count) & pattern[:, first + (place + shift) % length], None

    numbers = np.arange(1, TESTS + 1)
    jitters = (64 * (GOLDEN * numbers % 1 - 0.5)).astype(int)
    copies = lax.scan(add, jnp.zeros_like(missing), (numbers, jitters))[0] & span.marked
    # Under regular loss every copy may fall on the gaps themselves.
    return jnp.where(jnp.any(copies & ~missing), copies, jnp.roll(copies, 1, axis=1))


def _scrambled(numbers: Array) -> Array:
    """Knuth's multiplicative hash, with the high bits folded back in."""
    product = numbers.astype(jnp.uint32) * np.uint32(2654435761)
    return (product ^ (product >> 15)) * np.uint32(2654435761)


def _with_real_gaps(copies: Array, missing: Array, seen: Array) -> Array:
    """For one channel, enough of the copies, and the real gaps up to their last. Its ends are spared."""
    own = Runs.spanning(seen)
    hidden = copies & seen & (own.behind > 1) & (own.ahead > 1)
    enough = jnp.maximum(_ENOUGH, TESTS * typical_length(missing).astype(int))
    hidden &= jnp.cumsum(hidden) <= enough
    unseen = hidden | inner_gaps(seen)
    starts = jnp.arange(len(seen)) - Runs.of(unseen).behind
    return unseen & (starts < ends(hidden)[1])
