"""The entry point for draws."""

from collections.abc import Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.axes import Axis, PadWidth, from_last, moved, to_last
from .._core.inputs import as_count, as_samples
from .._core.signals import rounded
from .._core.status import warn
from . import signal
from .draws import values_and_noise
from .pad import completion, failures
from .periodic import close, fold
from .request import Request, as_request
from .run.runner import Runner
from .settings import Margins, Run
from .white import seeds_for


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
    key, samples, count = as_key(key), as_samples(y, "y"), as_count(count, "count")
    request = as_request(y, samples.shape, pad_width, axis, order, stride, channel_axis, periodic)
    samples, ndim = to_last(rounded(samples, request.axes), request.signal_axes), len(request.axes)
    run = Runner.of(samples, request, count)
    values, draws = drawn(seeds_for(key, samples.shape[:-ndim]), samples, request, count, run)
    if message := failures(samples, values, ndim):
        warn("sample", message)
    draws = moved(draws, (-1 - ndim,), (-draws.ndim,))
    return run.place(from_last(draws, request.signal_axes))


def drawn(seeds: Array, samples: Any, request: Request, count: int, run: Runner) -> tuple[Array, Array]:
    """`padded`'s values, and draws of them, whose axis comes just before the extended ones."""
    seeds = run.place(seeds)

    def draw(y: Array, margins: Margins, run: Run) -> tuple[Array, Array]:
        values, noise = values_and_noise(completion(request), y, seeds, margins, request.order, count, run)
        return values, noise if request.periodic else run.by_channel(signal.moved, values, noise)

    values, draws = run.in_size_class(draw, samples)
    if request.periodic:
        values = run.by_channel(close, values, widths=request.widths)
        draws = run.by_channel(signal.moved, values, run.by_channel(fold, draws, widths=request.widths))
    return values, draws


def as_key(key: Any) -> Array:
    if isinstance(key, Array | np.ndarray):
        typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
        if key.shape == () if typed else (key.dtype == np.uint32 and key.ndim == 1):
            return cast(Array, key)
    raise TypeError(
        f"sample takes one random key first, such as jax.random.key(0); got {type(key).__name__}."
    )
