"""Filling gaps by turns: fit a model to the filled data, then minimise its I over the missing samples.

This is `Smooth(model_weight=...)` in the limit where the observed samples are fixed and S has no weight.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._linalg.banded import banded_solver
from .._linalg.cg import solve_positive
from .._linalg.dense import epsilon, safe_sqrt, squared
from .._linalg.implicit import Map
from .._linalg.lstsq import least_squares, nested_least_squares
from .._linalg.stencil import gram_bands, gram_product, lagged
from .._tracing import anywhere
from .estimators import past, precision

SEGMENT = 4096
_SEGMENT_ORDER, _WHOLE_ORDER, _BRIDGE_ORDER = 128, 256, 12
# A low order gives the next a good start, and leaves more stencils complete.
_ORDER_SHARES = (1 / 32, 1 / 12, 1 / 4, 1 / 2, 3 / 4, 1)
_SEGMENT_SHARES = (1 / 3, 1)  # they start from the bridge
# With this many complete equations for each coefficient, those that hold filled samples are left out.
_AMPLE = 6
_FIELD_STENCIL, _FIELD_TURNS, _FIELD_ITERATIONS = 6, 3, 600


def observed_span(seen: Array) -> tuple[Array, Array]:
    return jnp.argmax(seen), len(seen) - 1 - jnp.argmax(seen[::-1])


def _relax(x: Array, free: Array, hessian: Map, anchor: Array, precondition: Map, iterations: int) -> Array:
    """Minimise x^H H x over the free samples. A faint `anchor` to where they are keeps it definite."""

    def operator(change: Array) -> Array:
        return jnp.where(free, hessian(free * change) + anchor * change, change)

    tolerance = epsilon(x) ** 0.6
    return (
        x - solve_positive(operator, free * hessian(x), precondition, tolerance, iterations, strict=False)[0]
    )


def _trusted(complete: Array, usable: Array, coefficients: Array | int) -> Array:
    return jnp.where(jnp.sum(complete) >= _AMPLE * coefficients, complete, usable)


def fill_line(x: Array, seen: Array, reach: int | None) -> Array:
    """Fill between the first and last observed samples, with orders up to `reach` if it is given."""
    index = jnp.arange(len(x))
    before = lax.cummax(jnp.where(seen, index, observed_span(seen)[0]))
    after = lax.cummin(jnp.where(seen, index, observed_span(seen)[1]), reverse=True)
    share = ((index - before) / jnp.maximum(after - before, 1)).astype(x.real.dtype)
    x = x[before] + share * (x[after] - x[before])
    if len(x) <= SEGMENT:
        return _refine(x, seen, min(reach or _WHOLE_ORDER, _WHOLE_ORDER))[0]
    # One cheap model bridges the longest gaps. Overlapping segments then follow local behaviour.
    return _refine_segments(
        _refine(x, seen, _BRIDGE_ORDER)[0], seen, min(reach or _SEGMENT_ORDER, _SEGMENT_ORDER)
    )


def _refine_segments(x: Array, seen: Array, order: int) -> Array:
    starts = jnp.minimum(jnp.arange(0, len(x) - SEGMENT // 2, SEGMENT // 2), len(x) - SEGMENT)
    index = starts[:, None] + jnp.arange(SEGMENT)

    def refine(segment: tuple[Array, Array]) -> tuple[Array, Array]:
        x, seen = segment
        untouched = x, jnp.zeros_like(seen)
        return lax.cond(
            anywhere(~jnp.all(seen) & jnp.any(seen)),
            lambda: _refine(x, seen, order, _SEGMENT_SHARES),
            lambda: untouched,
        )

    values, filled = lax.map(jax.checkpoint(refine), (x[index], seen[index]))
    weight = filled * jnp.bartlett(SEGMENT + 2)[1:-1].astype(x.real.dtype)
    total = jnp.zeros_like(x.real).at[index].add(weight)
    return x + jnp.zeros_like(x).at[index].add(weight * (values - x[index])) / jnp.where(total > 0, total, 1)


def _refine(
    x: Array, seen: Array, most: int, shares: tuple[float, ...] = _ORDER_SHARES
) -> tuple[Array, Array]:
    """The better fill, and which samples it changed."""
    most, index = max(1, min(most, len(x) // 3)), jnp.arange(len(x))
    first, last = observed_span(seen)
    inside = (index >= first) & (index <= last) & jnp.any(seen)
    free = inside & ~seen
    top = jnp.clip(jnp.sum(seen) // 3 + jnp.sum(free) // 3 * (jnp.sum(seen) > 4 * jnp.sum(free)), 1, most)
    both_seen, both_inside = jnp.stack([seen, seen[::-1]]), jnp.stack([inside, inside[::-1]])
    holes = jnp.cumsum(~both_seen, axis=1)

    def turn(state: tuple[Array, Array], share: Array) -> tuple[tuple[Array, Array], None]:
        x, pilot = state
        order = jnp.maximum(jnp.ceil(top * share).astype(int), jnp.minimum(top, 4))
        rows = jax.vmap(lambda x: past(x, most))(jnp.stack([x, x[::-1].conj()]))
        fits = both_inside & jnp.roll(both_inside, order, axis=1) & (index >= order)
        usable = fits & both_seen
        complete = usable & (holes == jnp.roll(holes - ~both_seen, order, axis=1))
        weight = _trusted(complete, usable, order) * jax.vmap(precision)(squared(rows @ pilot), usable)
        rows = (safe_sqrt(weight)[..., None] * rows).reshape(-1, most + 1)
        taps = nested_least_squares(rows[:, 1:], rows[:, :1], order[None]).ravel()
        taps = jnp.pad(-taps, (1, 0), constant_values=1)
        return (_interpolate(x, free, taps, fits.astype(x.real.dtype)), taps), None

    pilot = jnp.zeros(most + 1, x.dtype)
    return lax.scan(jax.checkpoint(turn), (x, pilot), jnp.array(shares))[0][0], free


def _interpolate(x: Array, free: Array, taps: Array, fits: Array) -> Array:
    """Minimise the forward plus the backward prediction error. `fits` marks the equations of each."""
    order = len(taps) - 1
    stencils = jnp.stack([taps[::-1], taps.conj()])
    weights = jnp.stack([jnp.pad(fits[0], (0, order)), jnp.pad(fits[1, ::-1], (order, 0))])
    anchor = 16 * epsilon(x) * jnp.sum(squared(taps))

    def hessian(x: Array) -> Array:
        return jnp.sum(jax.vmap(gram_product, (None, 0, 0))(jnp.pad(x, order), stencils, weights), axis=0)[
            order:-order
        ]

    bands = jax.vmap(lambda taps, weight: gram_bands(taps, weight, len(x) + 2 * order))(stencils, weights)
    coupled = free[:, None] & lagged(jnp.pad(free, (0, order)), (order + 1,)).T
    bands = ((bands[0] + bands[1])[order:-order] * coupled).at[:, 0].add(jnp.where(free, anchor, 1))
    return _relax(x, free, hessian, anchor, banded_solver(lax.stop_gradient(bands)), iterations=20)


def fill_field(z: Array, seen: Array) -> Array:
    """Fill holes and ragged edges, with one quarter-plane model for each diagonal, run both ways."""
    stencil = tuple(max(1, min(_FIELD_STENCIL, size // 3)) for size in z.shape)
    points = math.prod(stencil)
    if points == 1:
        return z
    both_seen = jnp.stack([seen, seen[::-1]])
    # Any eighth of a very large field holds equations enough.
    thinning = math.ceil(z.size / 2**15) | 1

    def fit(z: Array, seen: Array) -> Array:
        lags, marks = (lagged(grid, stencil).reshape(points, -1)[:, ::thinning].T for grid in (z, seen))
        rows, marks = jnp.concatenate([lags, lags[:, ::-1].conj()]), jnp.concatenate([marks, marks[:, ::-1]])
        rows = rows * _trusted(jnp.all(marks, axis=1), marks[:, -1], points)[:, None]
        return jnp.pad(-least_squares(rows[:, :-1], rows[:, -1])[0], (0, 1), constant_values=1).reshape(
            stencil
        )

    def turn(z: Array, _: None) -> tuple[Array, None]:
        rising, falling = jax.vmap(fit)(jnp.stack([z, z[::-1]]), both_seen)
        stencils = jnp.stack([rising, falling[::-1], rising[::-1, ::-1].conj(), falling[:, ::-1].conj()])
        stencils /= jnp.sqrt(jnp.sum(squared(stencils)))

        def hessian(z: Array) -> Array:
            return jnp.sum(
                jax.vmap(lambda taps: gram_product(z, taps, jnp.ones((), z.real.dtype)))(stencils), axis=0
            )

        anchor = jnp.asarray(max(16 * epsilon(z), 1e-7), z.real.dtype)
        return _relax(z, ~seen, hessian, anchor, lambda r: r, _FIELD_ITERATIONS), None

    return lax.scan(jax.checkpoint(turn), z, length=_FIELD_TURNS)[0]
