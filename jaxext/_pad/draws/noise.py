"""Noise with a signal's texture, at the size of the misses in its trials."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import Widths, crop, padded_shape
from ..._core.floats import epsilon, safe_sqrt, squared
from ..._core.inputs import Shape, working_dtype
from ..._core.runs import Runs, ends, mean_where, window
from ..._core.standard import Standard
from ..fill.field import field_grid
from .texture import field_texture, line_texture
from .trials import TRIALS
from .white import correlation_root, normals

# This many draws measure the spread that the model expects in each trial.
PROBES = 16
# The trials know the spread as well as this many independent errors would, so a draw's size is Student's.
_FREEDOM = 4
# Where nothing can be tested, the model's own variance is raised by this factor.
_UNTESTED = 2.0
# Two trials are noisy, so the variance is a geometric mean: of theirs with this weight, and the model's own.
_TRUST = 0.65
# A trial has less data and may go astray. No miss counts for more than this multiple of the record's peak.
_WORST_MISS = 4

# From the numbers of some draws to their white noise, and to a Student factor for each.
_Source = Callable[[Array], tuple[Array, Array]]


class Lots(NamedTuple):
    """How the draws are made, which changes none of them."""

    size: int = PROBES  # made at a time; it divides `PROBES`
    gaps: bool = True  # whether a line may have any


def calibrated_noise(
    cases: list[Array],
    results: list[Array],
    seeds: Array,
    widths: Widths,
    count: int,
    has_seasons: bool,
    lots: Lots | None = None,
) -> Array:
    """Shape (count, *padded shape), after the channels if there are any.

    The `cases` are the data and then each trial, and the `results` are their completions, by a
    definition that `has_seasons` or not.
    """
    ndim, dtype, lots = len(widths), working_dtype(results[0]), lots or Lots()
    seen = ~jnp.isnan(jnp.stack(cases, -1 - ndim))
    fills = crop(jnp.stack(results, -1 - ndim), widths).astype(dtype)
    if seeds.ndim == 1:
        white = functools.partial(_white, seeds, seen[0], widths, dtype)
        return _noise(jax.vmap(white), seen, fills, widths, count, has_seasons, lots)

    known = jax.vmap(_box)(seen[:, 0]) & jnp.isfinite(fills[:, 0])
    root, any_seen = correlation_root(fills[:, 0], known), jnp.any(seen[:, 0], axis=0)

    def of_channel(channel: Array) -> Array:
        def mixed(draw: Array) -> tuple[Array, Array]:
            white, factors = jax.vmap(lambda seed: _white(seed, any_seen, widths, dtype, draw))(seeds)
            return jnp.tensordot(root[channel], white, 1), factors[channel]

        return _noise(jax.vmap(mixed), seen[channel], fills[channel], widths, count, has_seasons, lots)

    return jax.vmap(of_channel)(jnp.arange(len(seeds)))


def white_shape(padded: Shape) -> Shape:
    return (2, *padded) if len(padded) == 1 else field_grid(padded)


def _white(seed: Array, seen: Array, widths: Widths, dtype: np.dtype, draw: Array) -> tuple[Array, Array]:
    """One draw's white noise and Student factor. On a line, places count from the observed samples."""
    shape = white_shape(padded_shape(seen.shape, widths))
    numbers = normals(seed, draw, _FREEDOM + math.prod(shape), dtype)
    parts = 2 if dtype.kind == "c" else 1  # which share a number's variance
    factor = lax.rsqrt(parts * jnp.mean(numbers[:_FREEDOM].real ** 2))
    if seen.ndim > 1:
        return numbers[_FREEDOM:].reshape(shape), factor
    size, (first, last) = shape[1], ends(jnp.pad(seen, widths))
    onward, back = numbers[_FREEDOM:].reshape(size, 2).T
    return jnp.stack([window(onward, -first, size), window(back[::-1], size - 1 - last, size)]), factor


def _noise(
    source: _Source, seen: Array, fills: Array, widths: Widths, count: int, has_seasons: bool, lots: Lots
) -> Array:
    """For one channel, from the masks and the fills (1 + trials, *shape). A failed trial tests nothing."""
    box, extended = _box(seen[0]), tuple(range(1, seen.ndim))
    usable = jnp.all(jnp.isfinite(fills) | ~box, extended, keepdims=True)
    standard = Standard.of(fills[0], box & usable[0])
    x = standard.x
    misses = jnp.minimum(jnp.abs(standard.apply(fills[1:]) - x), _WORST_MISS * jnp.max(jnp.abs(x))) ** 2
    tested = seen[0] & ~seen[1:] & usable[0] & usable[1:]

    texture = (
        line_texture(x, seen[0], widths, has_seasons, lots.gaps)
        if x.ndim == 1
        else field_texture(x, seen[0], widths)
    )

    def lot(draws: Array) -> tuple[Array, Array]:
        """The first draws probe each trial in turn. The others are those of the data."""
        trial = draws[0] // PROBES
        white, factors = source(draws)
        return texture(seen[jnp.where(trial < TRIALS, trial + 1, 0)], white), factors

    probing = TRIALS * PROBES
    total = lots.size * math.ceil((probing + max(count, PROBES)) / lots.size)
    made = lax.map(jax.checkpoint(lot), jnp.arange(total).reshape(-1, lots.size))
    noise, factors = (array.reshape(total, *array.shape[2:]) for array in made)
    probes = crop(noise[: probing + PROBES], widths).reshape(TRIALS + 1, PROBES, *x.shape)
    powers = jnp.mean(squared(probes), axis=1)

    def variance(region: Array) -> Array:
        """Over the model's own, from the tested samples of a region."""
        actual, modelled = (jnp.sum(tested * region * power) for power in (misses, powers[:TRIALS]))
        ratio = actual / jnp.where(modelled > 0, modelled, 1) + epsilon(x) ** 2
        return jnp.where(modelled > 0, ratio**_TRUST, _UNTESTED)

    # A trial may leave a wave untested. But no fill can miss by more than two unrelated samples differ.
    unrelated = 2 * mean_where(squared(x), seen[0])
    most = unrelated / (mean_where(powers[TRIALS], box & ~seen[0]) + epsilon(x) ** 2)
    filled = jax.vmap(_box)(seen[1:])
    variances = jnp.where(jnp.pad(box, widths), jnp.minimum(variance(filled), most), variance(~filled))
    size = jnp.where(jnp.pad(seen[0], widths), 0, standard.unit * safe_sqrt(variances))
    wanted = slice(probing, probing + count)
    return size * jnp.expand_dims(factors[wanted], extended) * noise[wanted]


def _box(known: Array) -> Array:
    """The smallest box around the known samples. Inside it `pad` fills, and outside it forecasts."""
    box = jnp.ones_like(known)
    for axis in range(known.ndim):
        others = tuple(other for other in range(known.ndim) if other != axis)
        box &= jnp.expand_dims(Runs.spanning(jnp.any(known, others)).marked, others)
    return box
