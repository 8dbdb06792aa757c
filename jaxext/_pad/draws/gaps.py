"""Noise in the gaps of a line or of channels: the solve of their fill, with white noise in place of the data."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, crop
from ..._models.vector import VectorModel
from ..backtest import bounded
from ..channels.trials import lost
from ..fill.line import Notes
from ..fill.vector import cancel, completeness, inputs_from, loudness, supported, widest
from ..record import Record, in_parts
from ..settings import Order
from ..white import Stream, normals, unit_uniform
from .calibration import DOUBT, bounded_size, probed, tested_size
from .lots import LOT

# Draws follow the local loudness more closely than a fill's weights do.
_STEADINESS = 0.25
# A model that is to know its own errors needs twice the equations of one that is only a candidate.
_CARE = 2


def with_noise_in_gaps(
    noise: Array,
    y: Array,
    values: Array,
    notes: Notes,
    seeds: Array,
    widths: Widths,
    order: Order | None,
    lot: int = LOT,
) -> Array:
    """`noise` (count, padded length), after the channels if there are any, with new draws in the gaps."""
    if y.ndim == 1:
        one = jax.tree.map(lambda array: array[None], (noise, y, values, notes, seeds))
        return with_noise_in_gaps(*one, widths, order, lot)[0]

    record, missing, count = Record.of(y), lost(y), noise.shape[1]
    tested = notes.misses > 0
    masks = jnp.stack([record.marks(missing | tested), record.marks(missing)])
    x = bounded(record.columns(crop(values, widths)))
    seasons = record.scaled(notes.season) if order is None else x[:, :0]
    model, weight = _model_of(x, masks[1], seasons, record.length)
    units = record.channel_units[:, None]

    def white(number: Array) -> Array:
        numbers = jax.vmap(lambda seed: normals(seed, number, Stream.GAPS, len(x), noise.dtype))(seeds)
        return math.sqrt(1 + record.is_complex) * in_parts(numbers).T

    def make(case: Array, numbers: Array) -> Array:
        changes = cancel(model, weight, jax.vmap(white)(numbers), masks[case], record.length)
        return jax.vmap(record.restored)(changes) / units

    (of_trial, of_data), draws = probed(make, 1, count, lot)
    sizes = jax.vmap(tested_size)((notes.misses / units) ** 2, of_trial, tested)
    sizes = units * jax.vmap(bounded_size)(sizes, of_data, missing)[:, None]
    u = jax.vmap(unit_uniform, (None, 0, None))(seeds[0], jnp.arange(count), sizes.dtype)
    draws = jnp.moveaxis(sizes * jnp.exp(DOUBT * u)[:, None, None] * draws, 0, 1)
    on_grid = ((0, 0), (0, 0), *widths)
    return jnp.where(jnp.pad(missing[:, None], on_grid), jnp.pad(draws, on_grid), noise)


def _model_of(x: Array, free: Array, seasons: Array, length: Array) -> tuple[VectorModel, Array]:
    """Of the completed columns x (n, columns), with the weight of its errors at each instant."""
    size, columns = x.shape
    width, (inputs, ridges) = widest(size // _CARE, columns), inputs_from(seasons)
    order = supported(width, length // _CARE, columns, width)
    model = VectorModel.fit(x[None], inputs, ridges, completeness(free, x.dtype), length, order, width)
    seen = ~free & (jnp.arange(size)[:, None] < length)
    return model, 1 / loudness(model.errors(x) + model.driven(inputs), seen, _STEADINESS)
