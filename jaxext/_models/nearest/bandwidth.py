"""How far a long record can be averaged down before it loses an oscillation."""

import itertools

import jax.numpy as jnp
from jax import Array

from ..._core.axes import to_last
from ..._core.batching import Layout
from ..._core.compiling import compiled
from ..._core.floats import squared
from ..._core.inputs import working_dtype
from ..._linalg.fourier import Fourier, fast_size
from .blocks import Blocks, Sequences
from .records import Placing, Record, map_records

# An oscillation lifts the periodogram's peak in its octave this many times over that in one of the few below.
# White noise does so in one record of thousands, and a trend or a random walk falls with frequency.
_RISE, _OCTAVES_BELOW = 10.0, 3
# The peak of fewer bins is too uncertain to compare with.
_FEWEST_BINS = 16
# Of the highest peak. A fainter one is under 0.01% of the record, and may be a pattern in its rounding.
_FAINTEST = 1e-8


@compiled("layout")
def widest_strides(y: Array, weights: Array | None, layout: Layout) -> Array:
    """For the fastest oscillation in the batch, and for the slowest of each signal's strongest components."""
    y = to_last(y, layout.axes).astype(working_dtype(y))

    def one(record: Record, _: Array) -> tuple[Array, Array]:
        return _strides(Blocks.of(*record).sequences())

    fastest, strongest = map_records(one, y, weights, Placing(None, 0.0, 1.0), layout, 0, False)
    fastest = jnp.min(fastest, initial=y.shape[-1])
    return jnp.stack([fastest, jnp.max(strongest, initial=fastest)])


def _strides(record: Sequences) -> tuple[Array, Array]:
    """Powers of two that leave four to eight blocks to a cycle, or the length if there is no oscillation."""
    length = record.values.shape[1]
    size = fast_size(length)
    spectrum = Fourier((size,), jnp.iscomplexobj(record.values)).forward(record.values - record.mean())
    power = jnp.sum(squared(spectrum), axis=0)
    if len(power) == size:
        power += jnp.roll(power[::-1], 1)
    edges = [size >> halvings for halvings in range(1, (size // _FEWEST_BINS).bit_length())]
    peaks = jnp.stack([jnp.max(power[low + 1 : high + 1]) for high, low in itertools.pairwise(edges)])
    longer = jnp.pad(peaks, (0, _OCTAVES_BELOW), constant_values=jnp.inf)
    below = jnp.min(longer[jnp.arange(len(peaks))[:, None] + jnp.arange(1, _OCTAVES_BELOW + 1)], axis=1)
    rises = (peaks > _RISE * below) & (peaks > _FAINTEST * jnp.max(power))
    strides = jnp.maximum(2 ** jnp.arange(len(peaks)) // 2, 1)
    fastest, strongest = (
        jnp.min(strides, where=marked, initial=length)
        for marked in (rises, rises & (2 * peaks > jnp.max(power)))
    )
    return fastest, strongest
