"""Measuring the exponentials in a record: how many there are, and each one's frequency, rate and size."""

from jax import Array
from jax.typing import ArrayLike

from ..._core.axes import Axis, as_signals, to_last
from ..._core.batching import Layout, layout_of, map_signals
from ..._core.compiling import compiled
from ..._core.inputs import Scalar, as_count, as_scalar, working_dtype
from ..._core.limits import MAX_MODES, check_limit, check_memory
from ..._core.status import describe, has_failed, warn
from ..._models.model import as_step
from .measure import LEAST_SAMPLES, measure
from .result import Grid, Modes
from .search import footprint_of


def modes(
    y: ArrayLike, *, axis: Axis = None, most: int = 8, start: Scalar = 0.0, step: Scalar = 1.0
) -> Modes:
    """Find the exponentials that the data support, their number included, with standard errors.

    With t = x - start, a real signal is fitted by

        level + slope t + sum of amplitude exp(growth_rate t) cos(2 pi frequency t + phase).

    A complex one has exp(i ...) for the cosine. The rest is taken for white noise, and the printed table
    says if it is large or not white. A signal that cannot be fitted gets NaN, and outside `jit` a warning
    says why.

    Args:
        y: real or complex samples, with NaN where one is missing. Other axes are a batch.
        axis: the axis of the signal, by default the last.
        most: the largest count, which is the length of the result's arrays. It is static under `jit`.
        start, step: sample i lies at x = start + i step.

    >>> t = np.arange(200) / 1000
    >>> y = np.exp(-12 * t) * np.cos(2 * np.pi * 50 * t) + np.random.default_rng(0).normal(0, 0.02, 200)
    >>> found = jaxext.modes(y, step=1 / 1000)
    >>> int(found.count), round(float(found.frequency[0])), round(float(found.growth_rate[0]))
    (1, 50, -12)
    """
    y, axes = as_signals(y, axis, 1)
    most = as_count(most, "most")
    size = y.shape[axes[0]]
    if size < LEAST_SAMPLES:
        raise ValueError(
            f"Too few samples: modes needs at least {LEAST_SAMPLES}, but y has {size} along the axis. "
            "Check `axis`, or give a longer record."
        )
    check_limit(most, MAX_MODES, "modes", "Lower `most`, or filter the record into bands.")
    footprint = check_memory(footprint_of(size, most), "Lower `most`, or use a part of the record.")
    grid = Grid(as_scalar(start, "start"), as_step(step))
    found = _modes(y, grid, most, layout_of(y, axes), footprint)
    if has_failed(found.status):
        warn("modes", describe(found.status))
    return found


@compiled("most", "layout", "footprint")
def _modes(y: Array, grid: Grid, most: int, layout: Layout, footprint: int) -> Modes:
    y = to_last(y, layout.axes).astype(working_dtype(y))
    return map_signals(lambda y, grid: measure(y, grid, most), [y, grid], layout, footprint)
