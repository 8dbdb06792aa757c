"""Quick looks at an extension and at a model. These need matplotlib, and run on the host."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._extension import Extension
from ._grid import as_host_array, padded_shape
from ._models.model import Model1D

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["extension", "roots"]


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("jaxext.plot needs matplotlib: pip install matplotlib") from error
    return plt.subplots(layout="constrained")[1]


def extension(y: Any, result: Extension, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one signal `y` (n,) with its extension, or one extended field with the data's outline.

    Of complex values it draws the real part. Returns the axes: `ax`, or those of a new figure.

    >>> y = np.sin(0.3 * np.arange(50))
    >>> len(jaxext.plot.extension(y, jaxext.extend(y, (0, 20), jaxext.fit(y, 2))).lines)
    2
    """
    if not isinstance(result, Extension):
        raise TypeError(f"result must be the Extension that extend returns, got {type(result).__name__}.")
    y, values = as_host_array(y, "y").real, np.asarray(result.values).real
    if result._axes == (-1, -2):
        y, values = y.T, values.T
    if y.ndim != len(result._widths) or values.shape != padded_shape(y.shape, result._widths):
        raise ValueError(
            f"Cannot draw y of shape {y.shape} with values of shape {values.shape}. "
            "Extend one signal or one field, and pass the same y."
        )
    ax = _axes(ax)
    axes = [np.asarray(x) for x in (result.x if isinstance(result.x, tuple) else [result.x])]
    on_data = [x[before : len(x) - after] for x, (before, after) in zip(axes, result._widths, strict=True)]
    if y.ndim == 1:
        ax.axvspan(on_data[0][0], on_data[0][-1], color="0.94")
        ax.plot(on_data[0], y, ".", color="0.45", markersize=3, label="data")
        ax.plot(axes[0], values, label="extension")
        ax.set(xlabel="x")
        ax.legend()
    else:
        ax.figure.colorbar(ax.pcolormesh(axes[0], axes[1], values.T), ax=ax, shrink=0.8)
        ax.plot(on_data[0][[0, -1, -1, 0, 0]], on_data[1][[0, 0, -1, -1, 0]], "w--", linewidth=1)
        ax.set(xlabel="x", ylabel="y", aspect="equal")
    return ax


def roots(model: Model1D, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the roots (..., m) of a 1-D model beside the unit circle. Those outside it grow.

    >>> jaxext.plot.roots(jaxext.Model1D([-1.0, 1.0])).collections[0].get_offsets().shape
    (2, 2)
    """
    if not isinstance(model, Model1D):
        raise TypeError(f"Only a Model1D has roots, got {type(model).__name__}.")
    points, circle = np.asarray(model.roots()).ravel(), np.exp(2j * np.pi * np.linspace(0, 1, 200))
    ax = _axes(ax)
    ax.plot(circle.real, circle.imag, color="0.7", linewidth=1)
    ax.scatter(points.real, points.imag, marker="x", zorder=3)
    ax.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    return ax
