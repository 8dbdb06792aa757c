"""Samples as a user holds them, refused where a plain array of them would be another signal."""

import sys
from typing import Any

import jax
import numpy as np
from jax import Array

from .dates import dates_in, runs_evenly
from .inputs import Shape, in_default_dtype

# Of a signal's range. Rounding that is coarser leaves it under fifty levels.
_COARSEST_ROUNDING = 0.01
# Of its size. A range under this is the rounding of double precision, and the signal is a constant.
_LEAST_RANGE = 1e-13
_KINDS = {"pandas": ("Series", "DataFrame"), "xarray": ("DataArray", "Dataset")}


def library_of(obj: Any) -> str | None:
    """That of a labelled object. One that has not been imported can have made none."""
    for name, kinds in _KINDS.items():
        if any(isinstance(obj, getattr(sys.modules.get(name), kind, ())) for kind in kinds):
            return name
    return None


def check_axis_is_given(given: Any, axis: Any, ndim: int) -> None:
    """A table has a signal in each column, but the default axis runs along its rows."""
    if axis is None and ndim == 1 and hasattr(type(given), "columns"):
        raise ValueError(
            "y is a DataFrame and no axis is given. Time usually runs down its columns: pass axis=0, or use "
            "jaxext.labelled.pad, which also keeps the labels. If each row is a signal, pass axis=-1."
        )


def check_dates(given: Any, axes: Shape) -> None:
    """Samples are read by position, so any dates along their axes must rise evenly."""
    for index in _indexes(given, axes):
        for labels in map(index.get_level_values, range(index.nlevels)):
            places = np.flatnonzero(labels.notna())
            dates = dates_in(labels[places])
            if dates is not None and dates.nunique() > 1 and not runs_evenly(dates, places):
                raise ValueError(
                    f"The dates of y, from {labels[0]} to {labels[-1]}, do not rise evenly: rows are absent, "
                    "repeated or out of order. Use jaxext.labelled.pad, or first sort_index() and asfreq(). "
                    "To take the rows as evenly spaced, pass y.to_numpy()."
                )


def _indexes(given: Any, axes: Shape) -> list[Any]:
    if library_of(given) == "pandas":
        return [given.axes[axis] for axis in axes]
    return [given.get_index(given.dims[axis]) for axis in axes] if library_of(given) else []


def rounded(samples: Array | np.ndarray, axes: Shape) -> Any:
    """In JAX's default precision, if that keeps the variation of each signal along the axes."""
    if isinstance(samples, Array):
        return samples
    with np.errstate(over="ignore", invalid="ignore"):
        narrow = in_default_dtype(samples)
        if narrow.dtype != samples.dtype and samples.size:
            _check_variation(samples, narrow, axes)
    return narrow


def _check_variation(samples: np.ndarray, narrow: np.ndarray, axes: Shape) -> None:
    parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
    lows = np.stack([np.fmin.reduce(part, axes) for part in parts])
    highs = np.stack([np.fmax.reduce(part, axes) for part in parts])
    span = np.max(highs - lows, axis=0)
    size = np.max(np.maximum(highs, -lows), axis=0)
    info, tolerated = np.finfo(narrow.dtype), _COARSEST_ROUNDING * span
    # A faint tail may underflow beside signals that do not.
    is_out_of_range = (size > info.max) | (np.fmax.reduce(size, None) < info.tiny)
    varies = span > _LEAST_RANGE * size
    erased = varies & (tolerated < info.eps * size)
    if erased.any():  # most data need no such pass
        erased &= np.fmax.reduce(abs(samples - narrow), axes) > tolerated
    erased |= varies & is_out_of_range
    if erased.any():
        first = tuple(np.argwhere(erased)[0].tolist())
        subject = f"The signal at {list(first)}" if first else "The signal"
        raise ValueError(
            f"{subject} has a size of {size[first]:.3g} and varies by {span[first]:.3g}, which JAX's default "
            f"{narrow.dtype} cannot hold. Subtract its offset or rescale it, set jax_enable_x64, or use "
            "jaxext.labelled.pad. If the variation does not matter, convert it yourself with astype."
        )


def on_device(samples: Array | np.ndarray, axes: Shape) -> Array:
    """As `rounded`."""
    return samples if isinstance(samples, Array) else jax.device_put(rounded(samples, axes))
