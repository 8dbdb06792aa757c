"""Quick looks at an extension, a model and modes. These need matplotlib, and run on the host."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._core.axes import Widths, padded_shape
from ._core.inputs import as_host_array
from ._core.signals import library_of
from ._methods.modes.result import Modes
from ._methods.result import Extension
from ._models.model import Model1D

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["extension", "modes", "roots"]

# The share of the draws that each band of a fan holds, and its opacity.
_BANDS = ((0.9, 0.2), (0.5, 0.3))


def _subplots(**options: Any) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("jaxext.plot needs matplotlib: pip install matplotlib") from error
    return plt.subplots(layout="constrained", **options)[1]


def _axes(ax: "Axes | None") -> "Axes":
    return _subplots() if ax is None else ax


class _Picture(NamedTuple):
    """One signal or field."""

    y: np.ndarray
    draws: np.ndarray  # (count, *padded); one for a result that has no draws
    axes: Sequence[Any]  # the coordinates along each padded axis
    widths: Widths
    names: Sequence[str] = ("x", "y")  # of the horizontal and the vertical axis
    name: str = ""  # of the values


def extension(y: Any, result: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw one signal `y` (n,) with its extension, or one extended field with the data's outline.

    `result` is the `Extension` from `extend`, the array from `pad`, or the draws from `sample`. Draws of a
    signal become a fan with the central 50% and 90%, and of a field the first is shown. Of complex values the
    real part is drawn.

    With a result from `labelled`, the axes show its labels. Variables, and columns or other slices whose
    labels are text, are drawn as one signal each.

    Returns the axes: `ax`, or those of a new figure.

    >>> y = np.sin(0.3 * np.arange(50))
    >>> len(jaxext.plot.extension(y, jaxext.extend(y, (0, 20), jaxext.fit(y, 2))).lines)
    2
    """
    pictures = _by_labels(y, result) or [_by_position(as_host_array(y, "y").real, result)]
    ax = _axes(ax)
    import matplotlib  # `_axes` has said how to get it

    # Dates in full would overlap.
    with matplotlib.rc_context({"date.converter": "concise"}):
        if pictures[0].y.ndim == 2:
            _draw_field(ax, pictures[0])
        else:
            for picture in pictures:
                _draw_signal(ax, picture, is_alone=len(pictures) == 1)
            ax.legend()
    return ax


def _by_labels(y: Any, result: Any) -> list[_Picture]:
    """Empty, unless both have labels and those place the data in the result."""
    if not (library_of(y) and library_of(result)):
        return []
    from .labelled._views import overlays

    return [_Picture(*overlay) for overlay in overlays(y, result)]


def _by_position(y: np.ndarray, result: Any) -> _Picture:
    if isinstance(result, Extension):
        draws, widths = np.asarray(result.values).real[None], result._widths
        if result._axes == (-1, -2):
            y, draws = y.T, draws.swapaxes(-1, -2)
        if y.ndim != len(widths) or draws.shape[1:] != padded_shape(y.shape, widths):
            raise _mismatch(y, draws[0])
        axes = [np.asarray(x) for x in (result.x if isinstance(result.x, tuple) else [result.x])]
    else:
        draws = as_host_array(result, "result").real
        draws = draws[None] if draws.ndim == y.ndim else draws
        widths = _locate(y, draws[0] if draws.ndim else draws)
        axes = [
            np.arange(-before, size + after) for size, (before, after) in zip(y.shape, widths, strict=True)
        ]
    return _Picture(y, draws, axes, widths)


def _on_data(picture: _Picture) -> list[Any]:
    return [x[first : len(x) - last] for x, (first, last) in zip(picture.axes, picture.widths, strict=True)]


def _draw_field(ax: "Axes", picture: _Picture) -> None:
    across, up = _on_data(picture)
    mesh = ax.pcolormesh(*picture.axes, picture.draws[0].T)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.8, label=picture.name)
    ax.plot(across[[0, -1, -1, 0, 0]], up[[0, 0, -1, -1, 0]], "w--", linewidth=1)
    ax.set(xlabel=picture.names[0], ylabel=picture.names[1])
    # Named dims may have different units.
    ax.set_aspect("equal" if tuple(picture.names) == ("x", "y") else "auto")


def _draw_signal(ax: "Axes", picture: _Picture, is_alone: bool) -> None:
    """Among several, each has one colour and one entry in the legend."""
    (x,), (on_data,), draws = picture.axes, _on_data(picture), picture.draws
    prefix = "" if is_alone else "_"  # which matplotlib leaves out of a legend
    ax.axvspan(on_data[0], on_data[-1], color="0.94", zorder=0)
    (dots,) = ax.plot(on_data, picture.y, ".", color="0.45", markersize=3, label=f"{prefix}data")
    (line,) = ax.plot(x, np.median(draws, axis=0), label="extension" if is_alone else picture.name)
    for share, alpha in _BANDS if len(draws) > 1 else ():
        low, high = np.quantile(draws, [0.5 - share / 2, 0.5 + share / 2], axis=0)
        ax.fill_between(x, low, high, color=line.get_color(), alpha=alpha, lw=0, label=f"{prefix}{share:.0%}")
    ax.set(xlabel=picture.names[0])
    if not is_alone:
        dots.set_color(line.get_color())
    elif picture.name:
        ax.set(ylabel=picture.name)


def _locate(y: np.ndarray, values: np.ndarray) -> Widths:
    """`pad` keeps the observed samples, so they show where the data lie. The first match wins."""
    if y.ndim not in (1, 2) or values.ndim != y.ndim or np.any(np.less(values.shape, y.shape)):
        raise _mismatch(y, values)
    seen, room = ~np.isnan(y), np.subtract(values.shape, y.shape)
    kept = y[seen].astype(values.dtype)
    for corner in np.ndindex(*room + 1):
        if np.array_equal(values[tuple(map(slice, corner, np.add(corner, y.shape)))][seen], kept):
            return tuple((first, int(spare) - first) for first, spare in zip(corner, room, strict=True))
    raise _mismatch(y, values)


def _mismatch(y: np.ndarray, values: np.ndarray) -> ValueError:
    return ValueError(
        f"Cannot draw y of shape {y.shape} with values of shape {values.shape}. "
        "Extend one signal or one field, and pass the same y."
    )


def modes(y: Any, found: Modes, *, axes: "Sequence[Axes] | None" = None) -> "Sequence[Axes]":
    """Draw one signal `y` (n,) with the fit that `jaxext.modes` found and its line; each mode; and the rest.

    Of complex values the real part is drawn. Returns the three axes: `axes`, or those of a new figure.

    >>> y = np.sin(0.3 * np.arange(200))
    >>> [len(ax.lines) for ax in jaxext.plot.modes(y, jaxext.modes(y))]
    [3, 1, 1]
    """
    if not isinstance(found, Modes):
        raise TypeError(f"found must be the result of jaxext.modes, got {type(found).__name__}.")
    y = as_host_array(y, "y").real
    if y.ndim != 1 or found.count.ndim:
        raise ValueError(
            f"Cannot draw y of shape {y.shape} with the modes of a batch of shape {found.count.shape}. "
            "Pass one signal, and its own modes."
        )
    x = float(found._grid.start) + float(found._grid.step) * np.arange(len(y))
    line, *parts = np.asarray(found._terms_at(x)).real
    fit = np.asarray(found.at(x)).real
    whole, apart, rest = axes = _subplots(nrows=3, sharex=True) if axes is None else axes
    whole.plot(x, y, ".", color="0.45", markersize=3, label="data")
    whole.plot(x, fit, label="fit")
    whole.plot(x, line, "k--", linewidth=1, label="level and slope")
    for k in range(int(found.count)):
        label = f"frequency {float(found.frequency[k]):.4g}, growth {float(found.growth_rate[k]):.2g}"
        apart.plot(x, parts[k], linewidth=1, label=label)
    rest.plot(x, y - fit, ".", color="0.45", markersize=3)
    whole.legend()
    if found.count:
        apart.legend(fontsize="small")
    apart.set(ylabel="modes")
    rest.set(xlabel="x", ylabel="rest")
    return axes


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
