"""The entry point: checks, scaling and batching around the padding of one signal or field."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .. import _grid
from .._batching import Layout, layout_of, map_signals
from .._grid import Axis, PadWidth, Shape, Widths
from .._linalg.dense import squared
from .._models.fit import check_record, stencil_for
from .._status import Status, describe, first_failure, flag, has_failed, nan_unless, screen, warn
from .._tracing import compiled, is_traced
from . import field, line


def pad(
    y: ArrayLike,
    pad_width: PadWidth,
    *,
    axis: Axis = -1,
    order: int | Sequence[int] | None = None,
    stride: int = 1,
) -> Array:
    """Continue a signal or field past its ends and fill its gaps, with nothing to set.

    Observed samples come back bit for bit. The rest is an average of linear prediction models, weighted
    by how well each forecasts a hidden part of the data. Growth is continued only as far as that test
    supports it. Where a signal cannot be continued (no data, an infinite sample, overflow) the new
    samples are NaN, and outside `jit` a warning says why.

    Args:
        y: any shape. NaN is missing.
        pad_width: as in `numpy.pad`, over the extended axes only. With 0, only the gaps are filled.
        axis: the axis of a signal, or the two axes of a field. The others are a batch.
        order: skip the search and use this order, as in `fit`. Far cheaper, and meant for layers.
        stride: with `order`, the distance in samples between the points of the stencil.

    Returns:
        `y`, padded along the extended axes.

    >>> np.round(np.asarray(jaxext.pad([0, 1, 2, 3, np.nan, 5, 6, 7, 8, 9], (1, 2)), float), 2).tolist()
    [-1.0, 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0]
    """
    y, stride = _grid.as_inexact(y, "y"), _grid.as_count(stride, "stride")
    orders = None if order is None else _grid.as_counts(order, "order")
    ndim = len(orders or (1,)) if axis is None else len(axis) if isinstance(axis, Sequence) else 1
    if ndim not in (1, 2):
        raise ValueError(f"pad works along one axis or two, got axis={axis!r}. Pad further axes in turn.")
    axes, stencil = _grid.as_axes(axis, ndim, y.shape), None
    widths = _grid.as_widths(pad_width, ndim)
    if orders is not None:
        if len(orders) > ndim:
            raise ValueError(f"order={order!r} is a 2-D stencil. Pass two axes, such as axis=(-2, -1).")
        stencil = stencil_for(orders * (ndim // len(orders)))
        check_record(tuple(y.shape[axis] for axis in axes), stencil, stride, math.prod(stencil) - 1)
    elif stride != 1:
        raise ValueError("stride goes with order. Give both, or neither to let pad choose.")
    # Filling gaps is half of the program, and need not be compiled for data that are known to have none.
    missing = jnp.any(jnp.isnan(y))
    gaps = is_traced(missing) or bool(missing)
    values, status = _pad(y, widths, layout_of(y, axes), stencil, stride, gaps)
    if has_failed(status):
        warn("pad", describe(status))
    return values


@compiled("widths", "layout", "stencil", "stride", "gaps")
def _pad(
    y: Array, widths: Widths, layout: Layout, stencil: Shape | None, stride: int, gaps: bool
) -> tuple[Array, Array]:
    engine = line if len(widths) == 1 else field
    y = _grid.to_last(y, layout.axes)
    footprint = engine.footprint(y.shape[-len(widths) :], widths, stencil, stride)
    _grid.check_memory(footprint, "Pad a part of the data near each edge, or pad less far.")

    def one(y: Array) -> tuple[Array, Array]:
        samples = screen(y.astype(_grid.working_dtype(y)))
        seen, count = samples.weight > 0, jnp.sum(samples.weight)
        mean = jnp.sum(samples.values) / count
        centred = seen * (samples.values - mean)
        variance = jnp.sum(squared(centred)) / count
        spread = jnp.sqrt(jnp.where(variance > 0, variance, 1))
        x = engine.fill(centred / spread, seen, stencil, stride) if gaps else centred / spread
        guess = samples.scale * (mean + spread * engine.pad(x, seen, widths, stencil, stride))
        guess = guess.astype(y.dtype)
        finite = jnp.isfinite(guess)
        status = first_failure(samples.status, flag(~jnp.all(finite), Status.OVERFLOW))
        observed = jnp.pad(y, widths, constant_values=jnp.nan)
        return jnp.where(
            jnp.isnan(observed), nan_unless(finite & (samples.status == 0), guess), observed
        ), status

    values, status = map_signals(one, [y], layout, footprint)
    return _grid.from_last(values, layout.axes), status
