"""Plausible completions: `pad`'s result plus textured noise, sized by its errors on hidden samples."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.axes import Axis, PadWidth, Widths, crop, from_last, padded_shape, to_last
from .._core.batching import Layout, map_signals
from .._core.floats import epsilon, magnitude, safe_sqrt, squared
from .._core.inputs import as_count, as_samples, warn_of_columns, working_dtype
from .._core.limits import check_memory
from .._core.runs import Runs, ends, mean_where
from .._core.status import is_readable, nan_unless, warn
from .._core.tracing import compiled, is_plain_call
from .._linalg.dense import adjoint
from .backtest import hide_like_gaps, hide_like_holes
from .pad import failures, padded
from .periodic import fold
from .request import Request, as_request
from .stages import Standard
from .texture import field_texture, line_texture, noise_shape

_TRIALS = 2
# The first trial hides as much of each end as is forecast there, within these shares of the record. The
# second hides twice that.
_RIM_SHARES = (1 / 16, 1 / 6)
# Draws are made this many at a time, and as many measure the spread that the model expects in each trial.
_AT_ONCE = 16
# The trials know the spread as well as this many independent errors would, so a draw's size is Student's.
_FREEDOM = 4
# Where nothing can be tested, the model's own variance is raised by this factor.
_UNTESTED = 2.0
# Two trials are noisy, so the variance is a geometric mean: of theirs with this weight, and the model's own.
_TRUST = 0.65
# A trial has less data and may go astray. No miss counts for more than this multiple of the record's peak.
_WORST_MISS = 4
_ROOT_STEPS = 12


def sample(
    key: Array,
    y: ArrayLike,
    pad_width: PadWidth,
    count: int,
    *,
    axis: Axis = None,
    order: int | Sequence[int] | None = None,
    stride: int = 1,
    channel_axis: int | None = None,
    periodic: bool = False,
) -> Array:
    """Draw plausible versions of `pad`'s result: for error bars, multiple imputation and natural fills.

    The draws are centred on `pad`'s result, keep the observed samples, and have the signal's own texture.
    Their spread is calibrated by how far `pad` misses samples that are hidden from it. For a fixed key they
    are differentiable in `y`.

    Args:
        key: from `jax.random.key`.
        y, pad_width, axis, order, stride, channel_axis, periodic: as for `pad`.
        count: the number of draws.

    Returns:
        `count` arrays with the shape of `pad`'s result, on a new first axis.

    >>> y = np.sin(0.3 * np.arange(100)) + np.random.default_rng(0).normal(0, 0.1, 100)
    >>> low, high = np.quantile(jaxext.sample(jax.random.key(0), y, (0, 20), 200), [0.05, 0.95], axis=0)
    >>> bool(low[110] < np.sin(0.3 * 110) < high[110] < low[110] + 1)
    True
    """
    if not isinstance(pad_width, Mapping):
        warn_of_columns(y, axis)
    key, samples, count = _as_key(key), as_samples(y, "y"), as_count(count, "count")
    request = as_request(samples.shape, pad_width, axis, order, stride, channel_axis, periodic)
    samples = to_last(samples, request.signal_axes)
    shape = padded_shape(samples.shape[-len(request.axes) :], request.widths)
    check_memory(8 * count * math.prod(shape), "Ask for fewer draws at a time, with a new key for each lot.")
    layout = request.plan(samples).layout
    cases = _with_trials(samples, request.widths, layout)
    results = padded(cases, request)
    if message := failures(samples, results[0], len(request.axes)):
        warn("sample", message)
    gaps = not (is_plain_call(samples) and is_readable(samples)) or bool(np.isnan(samples).any())
    draws = _draw(key, cases, results, count, request, layout, gaps)
    return from_last(draws, request.signal_axes)


def _as_key(key: Any) -> Array:
    if isinstance(key, Array | np.ndarray):
        typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
        if key.shape == () if typed else (key.dtype == np.uint32 and key.ndim == 1):
            return cast(Array, key)
    raise TypeError(
        f"sample takes one random key first, such as jax.random.key(0); got {type(key).__name__}."
    )


@compiled("widths", "layout")
def _with_trials(y: Array, widths: Widths, layout: Layout) -> Array:
    """On a new first axis, the data and then each trial, which hides samples like those to be drawn."""

    def one(y: Array) -> Array:
        seen, cases = ~jnp.isnan(y), [y]
        bounds: list[Any] = [ends(seen)] if y.ndim == 1 else [(0, size - 1) for size in y.shape]
        missing = ~seen & (Runs.spanning(seen).marked if y.ndim == 1 else True)
        for trial in range(_TRIALS):
            turn = (lambda mask: mask, jnp.flip)[trial % 2]
            hidden = turn(
                hide_like_gaps(turn(seen), turn(missing), sparing=True)
                if y.ndim == 1
                else hide_like_holes(turn(seen))
            )
            hidden &= jnp.any(missing)
            for axis, ((first, last), (before, after)) in enumerate(zip(bounds, widths, strict=True)):
                beyond = jnp.array([before + first, after + y.shape[axis] - 1 - last])
                least, most = (jnp.asarray(share * (last - first + 1)).astype(int) for share in _RIM_SHARES)
                rim = (trial + 1) * (beyond > 0) * jnp.clip(beyond, least, most)
                index = lax.broadcasted_iota(int, y.shape, axis)
                hidden |= (index < first + rim[0]) | (index > last - rim[1])
            cases.append(nan_unless(~hidden, y))
        return jnp.stack(cases)

    return jnp.moveaxis(
        map_signals(one, [y], layout, 16 * math.prod(y.shape[-len(widths) :])), -1 - len(widths), 0
    )


@compiled("count", "request", "layout", "gaps")
def _draw(
    key: Array, cases: Array, results: Array, count: int, request: Request, layout: Layout, gaps: bool
) -> Array:
    ndim, dtype, widths = len(request.axes), working_dtype(cases), request.reach
    batch, shape = cases.shape[1:-ndim], padded_shape(cases.shape[-ndim:], widths)
    lots, (white_key, size_key) = math.ceil(count / _AT_ONCE), jax.random.split(key)
    white = jax.random.normal(
        white_key, (*batch, (_TRIALS + lots) * _AT_ONCE * math.prod(noise_shape(shape))), dtype
    )
    if request.channel_axis is not None:
        white = _correlation_root(crop(results[0], request.widths).astype(dtype)) @ white
    sizes = jax.random.normal(size_key, (*batch, count, _FREEDOM), jnp.finfo(dtype).dtype)
    sizes = lax.rsqrt(jnp.mean(sizes**2, axis=-1))

    def one(cases: Array, results: Array, white: Array, sizes: Array) -> Array:
        fills = crop(results, request.widths).astype(dtype)
        white = white.reshape(_TRIALS + lots, _AT_ONCE, *noise_shape(shape))
        noise = _noise(~jnp.isnan(cases), fills, white, widths, gaps)[:count] * sizes.reshape(-1, *[1] * ndim)
        noise = fold(noise, request.widths) if request.periodic else noise
        is_new = jnp.pad(jnp.isnan(cases[0]), request.widths, constant_values=True)
        return jnp.where(is_new, (results[0] + noise).astype(results.dtype), results[0])

    # Each operand gets the signal's axes, and one more before them.
    operands = [
        *(jnp.moveaxis(a, 0, -1 - ndim) for a in (cases, results)),
        *(a.reshape(*batch, -1, *[1] * ndim) for a in (white, sizes)),
    ]
    layout = layout._replace(axes=(-1 - ndim, *layout.axes))
    return jnp.moveaxis(map_signals(one, operands, layout, 8 * white.shape[-1]), -1 - ndim, 0)


def _noise(seen: Array, fills: Array, white: Array, widths: Widths, gaps: bool) -> Array:
    """From the masks and the fills of the data and the trials, calibrated noise on the padded grid."""
    usable = jnp.all(jnp.isfinite(fills))
    fills = jnp.where(usable, fills, 0)
    standard = Standard.of(fills[0], jnp.ones_like(seen[0]))
    unit = standard.scale * standard.spread
    x, known = jnp.pad(standard.x, widths), jnp.pad(seen, ((0, 0), *widths))
    texture = line_texture(x, known[0], gaps) if x.ndim == 1 else field_texture(x, known[0])
    case = np.pad(np.arange(1, _TRIALS + 1), (0, len(white) - _TRIALS))
    noise = lax.map(jax.checkpoint(lambda job: texture(*job)), (known[case], white))
    worst = _WORST_MISS**2 * jnp.max(squared(x))
    errors = jnp.pad(jnp.minimum(squared((fills[1:] - fills[0]) / unit), worst), ((0, 0), *widths))
    expected, tested, within = (
        jnp.mean(squared(noise[:_TRIALS]), axis=1),
        known[0] & ~known[1:],
        jax.vmap(_box)(known),
    )

    def variance(region: Array) -> Array:
        actual, modelled = (jnp.sum(tested * region * power) for power in (errors, expected))
        ratio = actual / jnp.where(modelled > 0, modelled, 1) + epsilon(x) ** 2
        return jnp.where(modelled > 0, ratio**_TRUST, _UNTESTED)

    # A trial may leave a wave untested. But no fill can miss by more than two unrelated samples differ.
    in_gaps = mean_where(squared(noise[_TRIALS]), within[0] & ~known[0]) + epsilon(x) ** 2
    most = 2 * mean_where(squared(x), known[0]) / in_gaps
    factor = safe_sqrt(jnp.where(within[0], jnp.minimum(variance(within[1:]), most), variance(~within[1:])))
    return unit * factor * noise[_TRIALS:].reshape(-1, *x.shape)


def _box(known: Array) -> Array:
    """The smallest box around the known samples. Inside it `pad` fills, and outside it forecasts."""
    box = jnp.ones_like(known)
    for axis in range(known.ndim):
        others = tuple(other for other in range(known.ndim) if other != axis)
        box &= jnp.expand_dims(Runs.spanning(jnp.any(known, others)).marked, others)
    return box


def _correlation_root(y: Array) -> Array:
    """A matrix that gives white noise the correlation of the channels' steps, by Newton-Schulz iteration."""
    steps = jnp.diff(jnp.where(jnp.isfinite(y), y, 0))
    steps /= jnp.vectorize(magnitude, signature="(n)->()")(lax.stop_gradient(steps))[..., None]
    steps *= lax.rsqrt(jnp.sum(squared(steps), axis=-1, keepdims=True) + epsilon(y))
    identity = jnp.eye(y.shape[-2], dtype=y.dtype)
    correlation = jnp.where(identity != 0, 1, steps @ adjoint(steps))

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        correction = (3 * identity - pair[1] @ pair[0]) / 2
        return (pair[0] @ correction, correction @ pair[1]), None

    start = correlation / len(identity), jnp.broadcast_to(identity, correlation.shape)
    return math.sqrt(len(identity)) * lax.scan(step, start, length=_ROOT_STEPS)[0][0]
