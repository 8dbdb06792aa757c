"""`pad` and `sample` for pandas and xarray objects, with their labels continued. These run on the host."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeVar

from jax import Array

from .._core.inputs import as_count
from .._core.signals import library_of
from .._pad.sample import as_key
from .._pad.white import root_of
from ._call import Call, Draws

__all__ = ["pad", "sample"]

_Labelled = TypeVar("_Labelled")
_PadWidth = int | Sequence[int] | Sequence[Sequence[int]] | Mapping[Any, int | Sequence[int]]


def pad(
    obj: _Labelled,
    pad_width: _PadWidth = 0,
    *,
    dim: Hashable | Sequence[Hashable] = None,
    channel_dim: Hashable = None,
    max_gap: Any = None,
    order: int | Sequence[int] | None = None,
    stride: int = 1,
    periodic: bool = False,
) -> _Labelled:
    """Fill the gaps of a Series, DataFrame, DataArray or Dataset, and continue it with its labels.

    The labels must lie on a grid: of dates, periods, timedeltas or numbers. Rows that are absent from it are
    gaps. Rows are sorted, unless their labels are numbers that fall throughout. Observed values come back bit
    for bit, and each float keeps its precision whatever JAX's default is. What is not numeric is kept, and is
    missing in the new rows. A dask array stays lazy.

    Args:
        obj: NaN and NA are missing.
        pad_width: in samples: a number, (before, after), a pair for each dim, or a dict from dims to either.
            With 0, only gaps are filled.
        dim: one, two or three extended dims; the others are a batch. For pandas they are "index" and
            "columns". By default the keys of `pad_width`, or else "index" or xarray's only dim.
        channel_dim: with one extended dim, a dim of up to 32 channels that inform each other.
        max_gap: with one extended dim, a longer gap stays missing as a whole. An integer counts samples.
            A duration such as "6h", or a float, is in the labels' units. The margins are always filled.
        order, stride, periodic: as for `jaxext.pad`.

    Returns:
        A new object of the same kind, with its names, attributes and other coordinates.

    >>> import pandas as pd
    >>> years = [2011, 2012, 2013, 2014, 2016, 2017, 2018, 2019, 2020]
    >>> jaxext.labelled.pad(pd.Series(years, years) - 2000, (0, 1)).round(2).loc[[2015, 2021]].tolist()
    [15.0, 21.0]
    """
    return _answer(obj, Call(pad_width, dim, channel_dim, max_gap, order, stride, periodic))


def sample(
    key: Array,
    obj: Any,
    pad_width: _PadWidth,
    count: int,
    *,
    dim: Hashable | Sequence[Hashable] = None,
    channel_dim: Hashable = None,
    max_gap: Any = None,
    order: int | Sequence[int] | None = None,
    stride: int = 1,
    periodic: bool = False,
) -> Any:
    """Draw plausible versions of `labelled.pad`'s result, as `jaxext.sample` does.

    Args:
        key: from `jax.random.key`. The draws do not depend on how a dask array is chunked.
        obj, pad_width, dim, channel_dim, max_gap, order, stride, periodic: as for `labelled.pad`.
        count: the number of draws.

    Returns:
        For a Series, a DataFrame with a column for each draw. A DataFrame gains a last level of columns, and
        an xarray object a first dim. Each is named "draw".

    >>> import pandas as pd
    >>> y = pd.Series(np.sin(0.3 * np.arange(100)), pd.period_range("2001-01", periods=100, freq="M"))
    >>> draws = jaxext.labelled.sample(jax.random.key(0), y, (0, 20), 200)
    >>> draws.shape, draws.columns.name, str(draws.index[-1])
    ((120, 200), 'draw', '2010-12')
    """
    draws = Draws(root_of(as_key(key)), as_count(count, "count"))
    return _answer(obj, Call(pad_width, dim, channel_dim, max_gap, order, stride, periodic, draws))


def _answer(obj: Any, call: Call) -> Any:
    # Imported only now, since each needs its library.
    if library_of(obj) == "pandas":
        from ._pandas import answer_pandas

        return answer_pandas(obj, call)
    if library_of(obj) == "xarray":
        from ._xarray import answer_xarray

        return answer_xarray(obj, call)
    raise TypeError(
        f"jaxext.labelled takes a Series, DataFrame, DataArray or Dataset, got {type(obj).__name__}. "
        "For a plain array, use jaxext.pad or jaxext.sample."
    )
