"""What labels, groups and dask cost: python benchmarks/labelled.py [case ...]"""

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from measure import main, peak_gb, seconds

import jaxext
from jaxext import labelled

AHEAD = (0, 24)


def records(count: int, size: int) -> pd.DataFrame:
    """Noisy hourly tones, with a twentieth of the samples missing."""
    rng = np.random.default_rng(0)
    values = np.sin(np.arange(size)[:, None] * rng.uniform(0.1, 0.5, count)) + rng.normal(
        0, 0.1, (size, count)
    )
    values[rng.random(values.shape) < 0.05] = np.nan
    return pd.DataFrame(values, pd.date_range("2024-03-25", periods=size, freq="h", tz="Europe/Berlin"))


def series() -> str:
    bare = records(1, 400)[0]
    given = bare.dropna()
    labelled.pad(given, AHEAD)
    own, theirs = (
        seconds(labelled.pad, given, AHEAD, repeats=21),
        seconds(jaxext.pad, bare, AHEAD, repeats=21),
    )
    return f"a Series of 400 with rows absent | `pad` on its values | {own / theirs:.2f} times as long"


def frame() -> str:
    table = records(256, 128)
    labelled.pad(table, AHEAD)
    own = seconds(labelled.pad, table, AHEAD)
    theirs = seconds(lambda: jaxext.pad(table, AHEAD, axis=0))
    return f"a DataFrame of 256 columns of 128 | `pad` on its values | {own / theirs:.2f} times as long"


def groups() -> str:
    wide = records(100, 500)
    lengths = range(104, 504, 4)
    long = pd.concat({site: wide[site][-length:].dropna() for site, length in enumerate(lengths)})

    def by_group() -> pd.Series:
        return long.groupby(level=0, group_keys=False).apply(labelled.pad, AHEAD)

    first = seconds(labelled.pad, long[0], AHEAD, repeats=1)
    rest, again = seconds(by_group, repeats=1), seconds(by_group, repeats=1)
    cold = f"{(first + rest) / first:.2f} times as long: {first:.0f} s, and {rest:.0f} s more"
    batch = [seconds(lambda: labelled.pad(long.unstack(0), AHEAD), repeats=1) for _ in range(2)]
    compiling = batch[0] - batch[1]
    warm = f"{batch[1] / again:.2f} times as long: {batch[1]:.0f} s, after {compiling:.0f} s to compile"
    return (
        f"`groupby` over 100 lengths up to 500, from a cold start | its first group | {cold} |\n"
        f"| the same series as one batch | `groupby`, once compiled | {warm}"
    )


def stack() -> str:
    noise = dask.array.random.default_rng(0).standard_normal((2**20, 1024), chunks=(2**12, -1))
    lazy = xr.DataArray(noise, dims=("site", "time"))
    finite = np.isfinite(labelled.pad(lazy, {"time": AHEAD}, order=4)).all()
    elapsed = seconds(lambda: np.testing.assert_equal(bool(finite), True), repeats=1)
    memory = f"{peak_gb() * 1e9 / lazy.nbytes:.2f} times the memory: {peak_gb():.1f} GB, in {elapsed:.0f} s"
    return f"a dask stack of {lazy.nbytes / 1e9:.1f} GB in 256 chunks, `order=4` | its own size | {memory}"


if __name__ == "__main__":
    main({case.__name__: case for case in (series, frame, groups, stack)}, ["Case", "Baseline", "Ratio"])
