"""The three programs behind `pad`, each for a batch with the extended axes last and NaN in the gaps.

`survey` says what there is to mend, `mend` fills the gaps, and `finish` adds the margins. A plain call
compiles only what its data need. Under a trace all of it is compiled, and skipped at run time.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.axes import Widths
from .._core.batching import Layout, Shortcut, map_signals
from .._core.floats import magnitude, squared
from .._core.inputs import Shape, working_dtype
from .._core.limits import BRIEF_SAMPLES
from .._core.runs import Runs, ends, mean_where
from .._core.status import nan_unless
from .._core.tracing import anywhere, compiled
from .anomalies import Anomalies, hot_points
from .fill.field import field_grid, fill_field
from .fill.line import Gaps, Work, fill_line, most_for
from .fill.segment import SEGMENT, width_for
from .forecast.field import extend_field, field_footprint
from .forecast.fixed import Fixed
from .forecast.line import extend_complete, extend_line, is_read_whole, line_footprint

# A line's fill and forecast cost far more for each sample than the library's other work does.
_BRIEF_LINE = BRIEF_SAMPLES // 8
# A branch that a layer seldom takes runs in smaller chunks, since every call allocates its memory.
_RARE = 8


class Plan(NamedTuple):
    """What fixes the programs' shapes."""

    layout: Layout
    stencil: Shape | None  # from `order`
    stride: int

    @property
    def ndim(self) -> int:
        return len(self.layout.axes)

    @property
    def fixed(self) -> Fixed | None:
        return None if self.stencil is None else Fixed(self.stencil[0] - 1, self.stride)


class Standard(NamedTuple):
    """The kept samples of a signal, centred and at unit size, and zeros elsewhere."""

    x: Array
    scale: Array
    mean: Array
    spread: Array

    @classmethod
    def of(cls, y: Array, kept: Array) -> "Standard":
        y = jnp.where(kept, y, 0)
        scale = magnitude(lax.stop_gradient(y))
        mean = mean_where(y / scale, kept)
        centred = kept * (y / scale - mean)
        variance = mean_where(squared(centred), kept)
        spread = jnp.sqrt(jnp.where(variance > 0, variance, 1))
        return cls(centred / spread, scale, mean, spread)

    def restore(self, x: Array) -> Array:
        return self.scale * (self.mean + self.spread * x)


def observed(y: Array) -> tuple[Array, Array]:
    """The samples in working precision, and which there are. A signal with an infinite one has none."""
    seen = ~jnp.isnan(y) & ~jnp.any(jnp.isinf(y))
    return jnp.where(seen, y, 0).astype(working_dtype(y)), seen


def _inspect(y: Array, seen: Array, plan: Plan) -> tuple[Array, Anomalies | None]:
    """The samples to keep. With `order` that is all, since a layer must be continuous in its input."""
    if plan.stencil is not None:
        return seen, None
    y = y / magnitude(lax.stop_gradient(y))
    if y.ndim > 1:
        return seen & ~hot_points(y, seen), None
    anomalies = Anomalies.of(y, seen)
    return anomalies.kept(seen), anomalies


def _is_flawed(seen: Array, kept: Array, anomalies: Anomalies | None) -> Array:
    if seen.ndim > 1:
        return jnp.any(seen) & ~jnp.all(kept)
    first, last = ends(seen)
    return (jnp.sum(kept) <= last - first) & jnp.any(seen) | (
        anomalies is not None and jnp.any(anomalies.jumps)
    )


@compiled("plan", brief=lambda y, _: y.size <= BRIEF_SAMPLES)
def survey(y: Array, plan: Plan) -> Array:
    """For the batch: whether anything needs mending, and then on a line the arguments of `Work.just`."""

    def one(y: Array) -> Array:
        y, seen = observed(y)
        kept, anomalies = _inspect(y, seen, plan)
        flawed = _is_flawed(seen, kept, anomalies)[None]
        return jnp.concatenate([flawed, Gaps.of(kept).census()]) if y.ndim == 1 else flawed

    counts = map_signals(one, [y], plan.layout, 32 * math.prod(y.shape[-plan.ndim :]))
    return jnp.max(counts, axis=tuple(range(counts.ndim - 1)), initial=0)


def _unmended(values: Array, seen: Array) -> tuple[Array, Array]:
    return nan_unless(seen, values), jnp.zeros_like(values)


def mending_footprint(shape: Shape, plan: Plan) -> int:
    if len(shape) > 1:
        return 48 * math.prod(field_grid(shape))
    size = min(shape[0], SEGMENT)
    return 64 * shape[0] + 32 * size * width_for(size, most_for(plan.fixed))


@compiled("plan", "work", brief=lambda y, *_: y.size <= _BRIEF_LINE)
def mend(y: Array, plan: Plan, work: Work | None) -> tuple[Array, Array]:
    """The samples without gaps, outliers and jumps, and the jumps' levels. A line's ends may be NaN."""

    def one(y: Array) -> tuple[Array, Array]:
        values, seen = observed(y)
        kept, anomalies = _inspect(values, seen, plan)

        def repair() -> tuple[Array, Array]:
            levels = jnp.zeros_like(values)
            if anomalies is not None:
                levels = magnitude(lax.stop_gradient(values)) * anomalies.levels(seen)
            standard = Standard.of(values - levels, kept)
            if work is None:
                x, covered = fill_field(standard.x, kept), jnp.any(kept)
            else:
                x, covered = fill_line(standard.x, kept, work, plan.fixed), Runs.spanning(kept).marked
            return nan_unless(covered, jnp.where(kept, values - levels, standard.restore(x))), levels

        flawed = _is_flawed(seen, kept, anomalies)
        return lax.cond(anywhere(flawed), repair, lambda: _unmended(values, seen))

    def untouched(y: Array) -> tuple[Array, tuple[Array, Array]]:
        values, seen = observed(y)
        flawed = _is_flawed(seen, *_inspect(lax.stop_gradient(values), seen, plan))
        return flawed, _unmended(values, seen)

    shape = y.shape[-plan.ndim :]
    shortcut = Shortcut(untouched, 16 * math.prod(shape))
    return map_signals(one, [y], plan.layout, mending_footprint(shape, plan), shortcut)


def finishing_footprint(shape: Shape, widths: Widths, plan: Plan) -> int:
    if len(shape) > 1:
        return field_footprint(shape, widths, plan.stencil)
    return line_footprint(shape[0], max(widths[0]), plan.fixed)


def _is_brief(y: Array, mended: Any, levels: Any, wanted: Any, widths: Widths, plan: Plan, *_: Any) -> bool:
    return (
        y.size <= (_BRIEF_LINE if plan.ndim == 1 else BRIEF_SAMPLES) and max(map(max, widths)) <= _BRIEF_LINE
    )


@compiled("widths", "plan", "forecasts", brief=_is_brief)
def finish(
    y: Array,
    mended: ArrayLike,
    levels: ArrayLike,
    wanted: ArrayLike | None,
    widths: Widths,
    plan: Plan,
    forecasts: bool,
) -> Array:
    """The result, with the observed samples put back. In a size class, only `wanted` of the widths count."""

    def one(y: Array, mended: Array, levels: Array, complete: Fixed | None = None) -> Array:
        values, seen = observed(mended)
        if forecasts:
            standard = Standard.of(values, seen)
            if complete is not None:
                x = extend_complete(standard.x, widths, complete)
            elif y.ndim == 1:
                x = extend_line(standard.x, seen, widths, wanted, plan.fixed)
            else:
                x = extend_field(standard.x, widths, plan.stencil, plan.stride)
            values = jnp.where(jnp.pad(seen, widths), jnp.pad(values, widths), standard.restore(x))
        guess = (values + jnp.pad(levels, widths, "edge")).astype(y.dtype)
        valid = jnp.isfinite(guess) & jnp.any(observed(y)[1])
        given = jnp.pad(y, widths, constant_values=jnp.nan)
        return jnp.where(jnp.isnan(given), nan_unless(valid, guess), given)

    def as_a_layer(y: Array, mended: Array, levels: Array) -> tuple[Array, Array]:
        return jnp.any(jnp.isnan(mended)), one(y, mended, levels, plan.fixed)

    shape = y.shape[-plan.ndim :]
    footprint = finishing_footprint(shape, widths, plan)
    if plan.ndim > 1 or wanted is not None or not is_read_whole(shape[0], plan.fixed):
        return map_signals(one, [y, mended, levels], plan.layout, footprint)
    shortcut = Shortcut(as_a_layer, footprint // 2)
    return map_signals(one, [y, mended, levels], plan.layout, _RARE * footprint, shortcut)
