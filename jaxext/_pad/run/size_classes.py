"""Rounding a line's length and widths up, so that a plain call can reuse the programs of another.

The added samples are NaN before the record. The host adds and removes them, since on a device each new shape
would compile.
"""

import numpy as np

from ..._core.limits import size_class
from ..settings import Margins
from .job import Job

# Up to this many signals, and numbers in their results, a larger program costs less than compiling another.
_FEW_SIGNALS, _FEW_NUMBERS = 32, 2**23
# The smallest classes.
_LENGTH, _WIDTH = 512, 256
# So few lines are filled in no window below the smallest class, since each window compiles for seconds.
_VERY_FEW_SIGNALS = 4


def class_of(job: Job, signals: int) -> Job | None:
    """The job that is run instead, if that pays."""
    widest = max(job.widths[0])
    width = widest and size_class(widest, _WIDTH)
    rounded = job._replace(shape=(size_class(job.shape[0], _LENGTH, 2),), widths=((width, width),))
    lines = signals * max(job.channels, 1)
    if lines <= _VERY_FEW_SIGNALS:
        rounded = rounded._replace(least_span=_LENGTH)
    is_small = lines <= _FEW_SIGNALS and lines * max(job.draws, 1) * rounded.padded_points <= _FEW_NUMBERS
    return rounded if job.is_line and is_small else None


def widened(y: np.ndarray, job: Job, rounded: Job) -> tuple[np.ndarray, Margins]:
    added = rounded.points - job.points
    longer = np.pad(y, [(0, 0)] * (y.ndim - 1) + [(added, 0)], constant_values=np.nan)
    return longer, Margins(rounded.widths, job.widths, added)


def narrowed(values: np.ndarray, job: Job, rounded: Job) -> np.ndarray:
    (_, room), (_, wanted) = rounded.widths[0], job.widths[0]
    end = values.shape[-1] - room + wanted
    return values[..., end - job.padded_points : end]
