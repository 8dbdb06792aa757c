"""The step of `relax` for channels: set the missing samples of x (n, channels) by a vector model."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import epsilon, safe_sqrt
from ..._core.runs import mean_where, moving_sum, window
from ..._core.skipping import only_if
from ..._linalg.banded import free_solver
from ..._linalg.cg import solve_positive
from ..._linalg.dense import adjoint_of
from ..._models.vector import VectorModel

# A solve costs (order x channels)^2 for each missing sample, so that product stays near this.
_BAND = 64
_EQUATIONS_PER_TAP = 4
# One solve settles about so many numbers, and at least so many instants. It looks a quarter further ahead.
_NUMBERS, _INSTANTS = 2**15, 1024
_ITERATIONS = 10
# The local power of the errors is their mean over this many instants.
_LOCAL = 32
# A season is nearly a sum of its own earlier values, and its profile is itself an estimate.
_SEASON_RIDGE = 1e-2
# An instant that is only guessed still has this share of the typical say, so that some equation always does.
_GUESSED = 0.02


def widest(size: int, channels: int, most: int, taps: int = _BAND) -> int:
    """The highest order for an array of this size."""
    return max(1, min(most, max(2, taps // channels), size // (_EQUATIONS_PER_TAP * channels)))


def supported(order: Array | int, length: Array, channels: int, width: int) -> Array:
    """The order, or as much of it as a record of this length can settle."""
    return jnp.minimum(order, jnp.clip(length // (_EQUATIONS_PER_TAP * channels), 1, width))


def piece_sizes(size: int, channels: int) -> tuple[int, int]:
    """How many instants one solve settles, and how many it reads."""
    hop = max(_INSTANTS, _NUMBERS // channels)
    return (size, size) if size <= hop else (hop, hop + hop // 4)


def inputs_from(seasons: Array) -> tuple[Array, Array]:
    """A constant, and the seasons (n, any number) at each instant and the one before. Then their ridges.

    As inputs they serve as far as they help. Taking them out would leave their own errors in the record.
    """
    inputs = jnp.hstack(
        [jnp.ones((len(seasons), 1), seasons.dtype), seasons, window(seasons.T, -1, len(seasons)).T]
    )
    return inputs, _SEASON_RIDGE * (jnp.arange(inputs.shape[1]) > 0).astype(inputs.dtype)


def completeness(free: Array, length: Array, real: jnp.dtype) -> Array:
    """How much the equations at each instant say. A channel counts by how often it is missing."""
    missing = jnp.sum(free, axis=0, dtype=real)
    guessed = free.astype(real) @ missing / jnp.maximum(jnp.sum(missing), 1)
    typical = 1 - jnp.sum(guessed) / jnp.maximum(length, 1).astype(real)
    return jnp.maximum(1 - guessed, 0) + _GUESSED * typical


def loudness(errors: Array, seen: Array, steadiness: float) -> Array:
    """The power of the errors around each instant over its mean, pulled towards 1 by `steadiness` to one."""
    power = seen * errors**2
    relative = power / (mean_where(power, seen) + epsilon(power))
    totals = jnp.stack([jnp.sum(relative, axis=1), jnp.sum(seen, axis=1, dtype=power.dtype)])
    sums = moving_sum(jnp.pad(totals, ((0, 0), (0, _LOCAL // 2))), _LOCAL)[:, _LOCAL // 2 :]
    # One more sample, at the mean power, stands in where none was seen.
    return (steadiness + (sums[0] + 1) / (sums[1] + 1)) / (steadiness + 1)


def cancel(model: VectorModel, weight: Array, loads: Array, free: Array, length: Array) -> Array:
    """For each of the loads (count, n, channels), the change d to the free samples that minimises

        |sqrt(weight) errors(d) + load|^2 + |d|^2 / length.

    The last term bounds the waves that vanish on every known sample. With a record's own errors as the load
    this is its fill, and with white noise a draw of that fill's error.

    A long record goes piece by piece. Each starts from the last one's result, and is open at its far end.
    """
    size, channels = free.shape
    (hop, reach), width = piece_sizes(size, channels), model.width
    weight *= jnp.arange(size) < length
    damping = 1 / jnp.maximum(length, 1).astype(weight.dtype)
    if hop == size:
        return _cancel_piece(model, weight, loads, free, damping)

    def settle(known: Array, start: Array) -> tuple[Array, Array]:
        own_loads, own_free = (window(array.mT, start, reach).mT for array in (loads, free))
        is_new = (start == 0) | (jnp.arange(reach) >= width)
        own_weight, own_free = is_new * window(weight, start, reach), own_free & is_new[:, None]
        settled = jnp.pad(known, ((0, 0), (0, reach - width), (0, 0)))

        def solve() -> Array:
            left = own_loads + safe_sqrt(own_weight)[:, None] * jax.vmap(model.errors)(settled)
            return settled + _cancel_piece(model, own_weight, left, own_free, damping)

        change = only_if(jnp.any(own_free), solve, settled, dear=True)
        return change[:, hop : hop + width], change[:, :hop]

    starts = hop * jnp.arange(math.ceil(size / hop))
    pieces = lax.scan(jax.checkpoint(settle), jnp.zeros_like(loads[:, :width]), starts)[1]
    return jnp.moveaxis(pieces, 0, 1).reshape(len(loads), -1, channels)[:, :size]


def _cancel_piece(model: VectorModel, weight: Array, loads: Array, free: Array, damping: Array) -> Array:
    root = safe_sqrt(weight)[:, None]

    def whiten(change: Array) -> Array:
        return root * model.errors(free * change)

    spread = adjoint_of(whiten, loads[0])
    frozen, frozen_weight = lax.stop_gradient((model, weight))
    bands = frozen.bands(frozen_weight)
    solve = free_solver(bands + damping * (jnp.arange(bands.shape[1]) == 0), free.ravel())

    def operator(change: Array) -> Array:
        return jnp.where(free, spread(whiten(change)) + damping * change, change)

    def precondition(r: Array) -> Array:
        return solve(r.ravel()).reshape(r.shape)

    def one(load: Array) -> Array:
        tolerance = epsilon(load) ** 0.6
        return -solve_positive(operator, spread(load), precondition, tolerance, _ITERATIONS, False, damping)[
            0
        ]

    return jax.vmap(one)(loads)
