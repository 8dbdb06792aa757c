"""Noise in the gaps of a line or of channels: the solve of a fill, with white noise in place of the data."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, crop
from ..._core.floats import safe_sqrt, squared
from ..._core.runs import Runs, mean_where
from ..._models.vector import VectorModel
from ..backtest import bounded
from ..channels.trials import lost
from ..fill.line import Notes
from ..fill.vector import cancel, completeness, inputs_from, loudness, supported, widest
from ..record import Record, in_parts
from ..settings import Order
from ..white import Stream, fixed_noise, normals, unit_uniform
from .calibration import Size, probed
from .lots import LOT

# Draws follow the local loudness more closely than a fill's weights do.
_STEADINESS = 0.25
# A model that is to know its own errors needs this many times the equations of a mere candidate.
_CARE = 4
# It is fitted once and not in turns, so it can afford this many taps.
_TAPS = 128


def width_for(size: int, columns: int) -> int:
    return widest(size // _CARE, columns, _TAPS, _TAPS)


def with_noise_in_gaps(
    noise: Array,
    y: Array,
    rest: Array,
    notes: Notes,
    seeds: Array,
    widths: Widths,
    order: Order | None,
    lot: int = LOT,
) -> Array:
    """`noise` (count, padded length), after the channels if there are any, with new draws in the gaps."""
    if y.ndim == 1:
        noise, y, rest, notes, seeds = jax.tree.map(lambda one: one[None], (noise, y, rest, notes, seeds))
        return with_noise_in_gaps(noise, y, rest, notes, seeds, widths, order, lot)[0]

    record, missing, count = Record.of(y, crop(rest, widths)), lost(y), noise.shape[1]
    tested = notes.tested
    masks = jnp.stack([record.marks(missing | tested), record.marks(missing)])
    x = bounded(record.columns(crop(rest, widths)))
    seasons = record.scaled(notes.season) if order is None else x[:, :0]
    units = record.channel_units[:, None]
    misses = safe_sqrt(squared(notes.misses / units))
    miss = jnp.tile(mean_where(misses, tested, axis=1), 1 + record.is_complex)
    model, weight = _model_of(x, masks[1], miss, seasons, record.length)

    def white(number: Array) -> Array:
        numbers = jax.vmap(lambda seed: normals(seed, number, Stream.GAPS, len(x), noise.dtype))(seeds)
        return math.sqrt(1 + record.is_complex) * in_parts(numbers).T

    def make(case: Array, numbers: Array) -> Array:
        changes = cancel(model, weight, jax.vmap(white)(numbers), masks[case], record.length)
        return jax.vmap(record.restored)(changes) / units

    (of_trial, of_data), draws = probed(make, 1, count, lot)
    u = jax.vmap(unit_uniform, (None, 0, None))(seeds[0], jnp.arange(count), x.dtype)

    def sizes(misses: Array, tested: Array, of_trial: Array, of_data: Array, missing: Array) -> Array:
        size = Size.of(misses[None], of_trial[None], tested[None], cells=1)
        return size.bounded(of_data, missing).at(u)

    draws = (
        units[..., None]
        * jax.vmap(sizes)(misses, tested, of_trial, of_data, missing)
        * jnp.moveaxis(draws, 0, 1)
    )
    on_grid = ((0, 0), (0, 0), *widths)
    return jnp.where(jnp.pad(missing[:, None], on_grid), jnp.pad(draws, on_grid), noise)


def _model_of(x: Array, free: Array, miss: Array, seasons: Array, length: Array) -> tuple[VectorModel, Array]:
    """Of the completed columns x (n, columns), with the weight of its errors at each instant.

    A fill is smoother than the truth. In a short gap, noise at the size of its `miss` makes up for that.
    """
    size, columns = x.shape
    width, (inputs, ridges) = width_for(size, columns), inputs_from(seasons)
    order = supported(width, length // _CARE, columns, width)
    lengths = jax.vmap(lambda gaps: Runs.of(gaps).length, 1, 1)(free)
    roughness = free * miss / jnp.maximum(lengths, 1) * fixed_noise(~free * x, 1)
    records = jnp.concatenate([x[None], roughness])
    model = VectorModel.fit(
        records, inputs, ridges, completeness(free, length, x.dtype), length, order, width
    )
    seen = ~free & (jnp.arange(size)[:, None] < length)
    return model, 1 / loudness(model.errors(x) + model.driven(inputs), seen, _STEADINESS)
