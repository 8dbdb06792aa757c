"""The samples that test the channels together against each alone, and how such a test is judged."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import crop
from ..._core.runs import GOLDEN, Runs, ends
from ..._core.standard import observed
from ..._core.status import nan_unless
from ..backtest import HIDDEN_SHARE, LONGEST_TEST, TESTS, count_tests, hide_like_gaps
from ..fill.line import LONGEST_ASKED
from ..settings import Margins

# Past the ends, the vector model is tested and used for up to this many samples.
HORIZON = 512
# One or two tests say too little. To get so many, twice the usual share may be hidden.
_FEW = 4
# Each copy is off its place by this share of their spacing, to stay out of step with any cycle.
_JITTERS = ((GOLDEN * np.arange(1, TESTS + 1) % 1 - 0.5) / 2).astype(np.float32)
_LOT_BITS = 8


def lost(y: Array) -> Array:
    """The missing samples of the channels that have any data, from the first instant with any to the last."""
    seen = jax.vmap(observed)(y)[1]
    return ~seen & _span(seen).marked & jnp.any(seen, axis=1, keepdims=True)


def tested_leads(y: Array, margins: Margins) -> Array:
    """How many instants are hidden at the start, and at the end: none where nothing is forecast."""
    span = _span(jax.vmap(observed)(y)[1]).marked
    return (margins.beyond(span) > 0) * jnp.minimum(jnp.sum(span) // LONGEST_TEST, HORIZON)


def without_ends(y: Array, rest: Array, margins: Margins) -> tuple[Array, Array, Array]:
    """The completed channels without their start, and without their end. Then an empty mask.

    Each is all NaN if that end is not forecast.
    """
    span, leads = _span(jax.vmap(observed)(y)[1]), tested_leads(y, margins)
    without_start, without_end = (
        nan_unless((hidden > 0) & (distance > hidden), crop(rest, margins.widths)).astype(y.dtype)
        for hidden, distance in zip(leads, span, strict=True)
    )
    return without_start, without_end, jnp.zeros(y.shape, bool)


def like_the_gaps(y: Array) -> Array:
    """Samples to test on. A channel that the gaps' copies miss, as under regular loss, gets its own tests."""
    seen, missing = jax.vmap(observed)(y)[1], lost(y)
    copies = seen & _copies(missing, _span(seen))
    own = jax.vmap(hide_like_gaps)(seen, missing) & jnp.any(missing, axis=1, keepdims=True)
    own &= jax.vmap(Runs.of)(own).behind <= LONGEST_ASKED
    return jnp.where(jax.vmap(count_tests)(copies)[:, None] > 1, copies, own)


def pooled(log_errors: Array, tested: Array) -> Array:
    """Log errors (candidates, channels, ...), in which the first candidate is the channel alone.

    One trial is noisy, so a channel's verdict is pooled half and half with the median of those `tested`.
    """
    against_alone = log_errors - log_errors[:1]
    counts = jnp.expand_dims(tested | ~jnp.any(tested), range(1, log_errors.ndim - 1))
    median = jnp.nanmedian(nan_unless(counts, against_alone), axis=1, keepdims=True)
    return log_errors[:1] + (against_alone + median) / 2


def _span(seen: Array) -> Runs:
    return Runs.spanning(jnp.any(seen, axis=0))


def _copies(missing: Array, span: Runs) -> Array:
    """The gaps, moved round the record alike in all channels. What is lost together is hidden together."""
    runs, length = jax.vmap(Runs.of)(missing), jnp.maximum(jnp.sum(span.marked), 1)
    first, place = ends(span.marked)[0], span.behind - 1
    pattern = missing & (runs.behind <= jnp.clip(length // LONGEST_TEST, 1, LONGEST_ASKED))
    # These are whole numbers, so that no rounding can choose a sample.
    allowed, sizes = length // round(1 / HIDDEN_SHARE), jnp.maximum(jnp.sum(pattern, axis=1), 1)
    fitting, at_a_stretch = allowed // jnp.max(sizes), 2 * allowed // jnp.max(sizes)
    count = jnp.clip(jnp.maximum(fitting, jnp.minimum(at_a_stretch, _FEW)), 1, TESTS)
    # Where even one copy is too much, each gap draws a lot. Gaps with the same ends draw the same.
    hashes = _scrambled(_scrambled(place - runs.behind) + runs.length.astype(jnp.uint32))
    pattern &= (hashes >> (32 - _LOT_BITS)).astype(int) <= (allowed << _LOT_BITS) // sizes[:, None]

    def add(copies: Array, number: Array) -> tuple[Array, None]:
        step, jitter = length // (count + 1), jnp.asarray(_JITTERS)[number]
        shift = (number + 1) * step + (jitter * step.astype(jitter.dtype)).astype(int)
        return copies | (number < count) & pattern[:, first + (place + shift) % length], None

    return lax.scan(add, jnp.zeros_like(missing), jnp.arange(TESTS))[0]


def _scrambled(numbers: Array) -> Array:
    """Knuth's multiplicative hash, with the high bits folded back in."""
    product = numbers.astype(jnp.uint32) * np.uint32(2654435761)
    return (product ^ (product >> 15)) * np.uint32(2654435761)
