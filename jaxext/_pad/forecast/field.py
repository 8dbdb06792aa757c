"""Margins of a field or a volume, one axis after another, each slab predicted from the slabs before it.

A stencil fitted by least squares is exact on clean fields, and can grow. Burg's method, on each wavenumber
across the slab, has a long memory at little cost and follows slanted features.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.axes import Widths, crop_to
from ..._core.floats import epsilon
from ..._core.inputs import Shape
from ..._core.runs import Runs, window
from ..._core.status import nan_unless
from ..._linalg.fourier import Fourier, fast_size
from ..._linalg.stencil import equation_count, sampled_stencils
from ..._models.burg import burg
from ..._models.recurrence import ceiling, continuation, held
from ..._models.regression import regress
from ..backtest import errors_by_lead, squared_error
from ..settings import Order
from .consensus import Scores, Tally, consensus

# The stencil's depth, and its width on each other axis, by the number of axes.
_STENCIL = {2: (12, 5), 3: (6, 3)}
_DEPTH_SHARES = (1 / 6, 1 / 2, 1)
EQUATIONS, _EQUATIONS_PER_TAP = 3072, 6
# Burg's highest order, and how many wavenumbers on either side share a model in each of its fits.
_ORDER, _ORDER_SHARES, _POOLS = 32, (1 / 16, 1 / 4, 1 / 2, 1), (1.5, 6.0)
# Wavenumbers further apart than this would count less than 1e-24 in a pool.
_POOL_BLOCK = 64
# Only this many of the latest slabs are read, and they are closed into a ring across this many points.
_MEMORY, _BORDER = 192, 16
_SHARPNESS = 3.0


def extend_field(z: Array, widths: Widths, order: Order | None) -> Array:
    """z on the padded grid. An overflow along one axis spoils the margins of the later ones."""
    stencil, stride = order or (None, 1)
    field = z
    for axis, (before, after) in enumerate(widths):
        if before or after:
            own = stencil and (stencil[axis], *stencil[:axis], *stencil[axis + 1 :])
            slabs, data = jnp.moveaxis(field, axis, 0), jnp.moveaxis(z, axis, 0)
            field = jnp.moveaxis(_add_slabs(slabs, data, before, after, own, stride), 0, axis)
    return field


def _add_slabs(
    field: Array, data: Array, before: int, after: int, stencil: Shape | None, stride: int
) -> Array:
    """Along the first axis. The stencil is fitted to the `data`, which lack the margins added so far."""
    memory = _MEMORY if stencil is None else max(_MEMORY, 4 * stencil[0] * stride)
    in_range = jnp.abs(field) < math.sqrt(ceiling(field))  # its squares are summed
    flips = [flip for flip, wanted in ((-1, before), (1, after)) if wanted]
    safe = jnp.where(in_range, field, 0)
    sides = tuple(jnp.stack([array[::flip][-memory:] for flip in flips]) for array in (safe, data))
    added = lax.map(lambda side: _continue(side[0], side[1], max(before, after), stencil, stride), sides)
    added = nan_unless(jnp.all(in_range), added)
    return jnp.concatenate([added[0, :before][::-1], field, added[-1, :after]])


def _continue(field: Array, data: Array, count: int, stencil: Shape | None, stride: int) -> Array:
    """The next `count` slabs. Each model also forecasts the last slabs from those before, and is scored."""
    leads = min(count, len(field) // 4)
    hidden = (0, leads, (leads + 1) // 2)
    runs = [_by_stencil(field, data, hidden, count, stencil, stride)]
    if stencil is None:
        runs.append(_by_wavenumber(field, hidden, count))
    forecasts = jnp.concatenate([*runs, jnp.zeros_like(runs[0][:, :1])], axis=1)
    forecasts = forecasts.reshape(*forecasts.shape[:3], -1)
    leads = max(leads, 1)
    points = field.reshape(len(field), -1).T
    truth = jnp.stack([window(points, len(field) - back, leads).T for back in hidden[1:]])
    errors = jnp.mean(squared_error(forecasts[1:, :, :leads], truth[:, None]), axis=-1)
    tested = np.arange(leads) < np.array(hidden[1:])[:, None]
    scores = Scores(errors_by_lead(errors, tested), _SHARPNESS)
    every = jnp.arange(count)
    final = jnp.moveaxis(forecasts[0], -1, 0)
    values = consensus(final, every, scores.at(every), Tally.start(field, forecasts.shape[1])).values
    return values.T.reshape(count, *field.shape[1:])


def _affordable(shape: Shape) -> Shape:
    """The default stencil, with the slab that it predicts, cut down to what the data support."""
    depth, width = _STENCIL[len(shape)]
    across = tuple(min(width, size // 3 | 1) for size in shape[1:])
    equations = 2 * shape[0] // 3 * equation_count(shape[1:], across, 1)
    settled = equations // (_EQUATIONS_PER_TAP * math.prod(across))
    depth = max(1, min(depth, shape[0] // 3, settled))
    return 1 + depth, *across


def _by_stencil(
    field: Array, data: Array, hidden: Shape, count: int, stencil: Shape | None, stride: int
) -> Array:
    """Forecasts (origins, depths, count, *slab).

    A patch of the next slab is fitted point by point. Its middle serves the interior and the rest the
    sides, so no sample beyond the sides is needed.
    """
    shares = _DEPTH_SHARES if stencil is None else (1,)
    stencil = _affordable(data.shape) if stencil is None else (max(2, stencil[0]), *stencil[1:])
    depth, patch, slab = stencil[0] - 1, math.prod(stencil[1:]), field.shape[1:]
    lacking = max(0, depth * stride + 1 - len(data))
    data = jnp.pad(data, [(lacking, 0)] + [(0, 0)] * len(slab), "edge")
    lags = sampled_stencils(data, stencil, EQUATIONS, stride)
    orders = patch * np.ceil(depth * np.array(shares)).astype(int)
    # Many stencils fit a clean field. Without white noise of this power, rounding would choose among them.
    equations, noise = lags.shape[1], epsilon(data)
    weight, targets = jnp.ones(equations), lags[-patch:, None]
    p, constant = regress(lags[:-patch], targets, weight, jnp.asarray(orders), ridge=noise * equations)
    sources, role = _patches(slab, stencil[1:], stride)
    p, constant = p[role].reshape(len(role), len(shares), depth, patch), constant[role]

    def step(state: Array, _: None) -> tuple[Array, Array]:
        new = held(constant.T + jnp.einsum("xmdk,omdxk->omx", p, state[:, :, ::stride, sources]))
        return jnp.concatenate([state[:, :, 1:], new[:, :, None]], axis=2), new

    points, reach = field.reshape(len(field), -1).T, depth * stride
    state = jnp.stack([window(points, len(field) - back - reach, reach).T for back in hidden])
    values = lax.scan(step, jnp.repeat(state[:, None], len(shares), axis=1), length=count)[1]
    return jnp.moveaxis(values, 0, 2).reshape(len(hidden), len(shares), count, *slab)


def _patches(slab: Shape, patch: Shape, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """For each point of a slab, the flat indices of the nearest patch that fits, and its place in that."""
    size, points = np.array(slab)[:, None], np.array(patch)[:, None]
    position, phase = np.divmod(np.indices(slab).reshape(len(slab), -1), stride)
    in_phase = (size - 1 - phase) // stride + 1
    start = np.maximum(np.minimum(position - points // 2, in_phase - points), 0)
    offsets = np.indices(patch).reshape(len(patch), 1, -1)
    sources = phase[..., None] + stride * (start[..., None] + offsets)
    roles = np.ravel_multi_index(tuple(position - start), patch)
    return np.ravel_multi_index(tuple(sources), slab, "clip"), roles


def _by_wavenumber(field: Array, hidden: Shape, count: int) -> Array:
    """Forecasts (origins, models, count, *slab). The trials' models do not see the hidden slabs."""
    size, slab, real = len(field), field.shape[1:], field.real.dtype
    ring = field
    for axis, points in enumerate(slab, 1):
        ring = _closed(ring, axis, fast_size(points + _BORDER) - points)
    fourier = Fourier(ring.shape[1:], jnp.iscomplexobj(field))
    waves = jnp.moveaxis(fourier.forward(ring), 0, -1)
    width = max(1, min(_ORDER, size // 3))
    orders = jnp.asarray(np.ceil(width * np.array(_ORDER_SHARES)).astype(int))

    def fit(back: Array, reach: Array) -> Array:
        smoothers = [
            _smoother(points, kept, reach) for points, kept in zip(fourier.shape, waves.shape, strict=False)
        ]

        def pool(sums: Array) -> Array:
            for smooth in smoothers:
                sums = smooth(sums)
            return sums

        return burg(waves, Runs.between(0, size - 1 - back, size), orders, width, tapered=False, pool=pool)

    p = jax.vmap(jax.vmap(fit, (None, 0)), (0, None))(jnp.array(hidden[:2]), jnp.array(_POOLS, real))
    fit_of_origin, wavenumbers = np.minimum(np.arange(len(hidden)), 1), math.prod(waves.shape[:-1])
    p = p[fit_of_origin].reshape(len(hidden), -1, wavenumbers, width)

    histories = jnp.stack([window(waves, size - back - width, width).reshape(-1, width) for back in hidden])
    values = jax.vmap(jax.vmap(functools.partial(continuation, count=count), (1, 0), -1))(p, histories)
    return crop_to(fourier.inverse(values.reshape(*values.shape[:3], *waves.shape[:-1])), slab)


def _smoother(points: int, kept: int, reach: Array) -> Callable[[Array], Array]:
    """A Gaussian sum over the first axis, which then comes last. It holds `kept` of a ring of wavenumbers.

    Each block of them reads its neighbours alone, so memory follows their number. An FFT would bury the
    weak waves in the rounding of the strong.
    """
    block = kept if kept <= 3 * _POOL_BLOCK else _POOL_BLOCK
    targets = jnp.arange(math.ceil(kept / block) * block).reshape(-1, block)
    sources = targets if block == kept else (targets[:, :1] + jnp.arange(-block, 2 * block)) % kept
    apart = jnp.abs(sources[:, :, None] - targets[:, None])
    distance = jnp.minimum(apart, jnp.abs(points - apart)).astype(reach.dtype)
    kernel = jnp.exp(-0.5 * (distance / reach) ** 2)

    def smooth(sums: Array) -> Array:
        near = sums[None] if block == kept else sums[sources]
        return jnp.einsum("bs...,bst->...bt", near, kernel).reshape(*sums.shape[1:], -1)[..., :kept]

    return smooth


def _closed(field: Array, axis: int, count: int) -> Array:
    """Add a ramp from the last point along `axis` round to the first, so that the FFT sees no jump."""
    first, last = (lax.index_in_dim(field, index, axis) for index in (0, -1))
    ramp = np.linspace(0, 1, count + 2, dtype=field.real.dtype)[1:-1]
    share = np.expand_dims(ramp, tuple(range(1, field.ndim - axis)))
    return jnp.concatenate([field, last + share * (first - last)], axis)
