"""Score `jaxext.pad` beside established tools, on samples that are hidden from all of them.

An error is the RMS error over the standard deviation of what was shown. A table gives its geometric mean
over the windows of each record, and then over all windows.
"""

import argparse
import functools
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
import skimage
from peers import PEERS, Forecaster
from statsmodels.datasets import co2, elec_equip, elnino, macrodata, sunspots

import jaxext

Records = dict[str, np.ndarray]
Filler = Callable[[np.ndarray], np.ndarray]  # from a window with NaN where it is hidden, to the whole window
WINDOWS = 4


def packaged() -> Records:
    """Public records that statsmodels and scikit-image ship. Their documentation credits each."""
    macro = macrodata.load_pandas().data
    images = {name: getattr(skimage.data, name)() for name in ("brick", "camera", "coins", "grass", "moon")}
    return {
        "CO2": co2.load_pandas().data["co2"].interpolate().to_numpy(),
        "sunspots": sunspots.load_pandas().data["SUNACTIVITY"].to_numpy(),
        "El Nino": elnino.load_pandas().data.to_numpy()[:, 1:].ravel(),
        "electrical orders": elec_equip.load().data.to_numpy().ravel(),
        "US GDP": macro["realgdp"].to_numpy(),
        "US unemployment": macro["unemp"].to_numpy(),
        "brick, one row": images["brick"][256],
        "grass, one row": images["grass"][256],
        **images,
    }


def windows(record: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Evenly spaced, along the diagonal of a field. Those with gaps or with no variation are left out."""
    room = np.subtract(record.shape, shape) if record.ndim == len(shape) else np.array([-1])
    corners = np.unique(np.linspace(0, room, WINDOWS).astype(int), axis=0) if room.min() >= 0 else []
    cut = [record[tuple(map(slice, corner, corner + shape))].real.astype(float) for corner in corners]
    return [window for window in cut if np.isfinite(window).all() and window.std() > 0]


def by_forecasts(peer: Forecaster, window: np.ndarray) -> np.ndarray:
    """A forecast, faded into a second from the far side if there are data there."""
    hole = np.flatnonzero(np.isnan(window))
    before, after = window[: hole[0]], window[hole[-1] + 1 :]
    guess = peer(before, len(hole))
    if len(after):
        guess += np.linspace(0, 1, len(hole) + 2)[1:-1] * (peer(after[::-1], len(hole))[::-1] - guess)
    return np.concatenate([before, guess, after])


LINE_PEERS: dict[str, Filler] = {name: functools.partial(by_forecasts, peer) for name, peer in PEERS.items()}
FIELD_PEERS: dict[str, Filler] = {
    "edge": lambda z: np.pad(z[16:-16, 16:-16], 16, "edge"),
    "reflect": lambda z: np.pad(z[16:-16, 16:-16], 16, "reflect"),
    "biharmonic": lambda z: skimage.restoration.inpaint_biharmonic(np.nan_to_num(z), np.isnan(z)),
}
# The samples shown, the padding asked for, and a gap among the samples.
TASKS = {
    "short": ((128,), (0, 32), slice(0)),
    "long": ((1024,), (0, 128), slice(0)),
    "gap": ((256,), (0, 0), slice(116, 140)),
    "field": ((96, 96), (16, 16), slice(0)),
}


def score(task: str, records: Records, dtype: type) -> None:
    shape, widths, gap = TASKS[task]
    cut = [
        (name, w) for name, y in records.items() for w in windows(y, tuple(n + sum(widths) for n in shape))
    ]
    if not cut:
        print(f"\n{task}: no record is large enough.")
        return
    names, truth = map(np.array, zip(*cut, strict=True))
    shown = truth[:, *(slice(widths[0], widths[0] + size) for size in shape)].copy()
    shown[:, gap] = np.nan
    holed = np.pad(shown, [(0, 0)] + [widths] * len(shape), constant_values=np.nan)
    hidden = np.isnan(holed[0])
    guesses = {"jaxext": jaxext.pad(shown.astype(dtype), widths, axis=tuple(range(1, shown.ndim)))}
    for name, peer in (LINE_PEERS if len(shape) == 1 else FIELD_PEERS).items():
        guesses[name] = [peer(window) for window in holed]
    misses = (np.array([np.asarray(guess) for guess in guesses.values()]) - truth)[..., hidden]
    errors = np.sqrt(np.mean(misses**2, axis=-1)) / truth[:, ~hidden].std(axis=1)

    rows = {name: np.exp(np.log(errors[:, names == name]).mean(1)) for name in dict.fromkeys(names)}
    rows |= {f"all {len(names)} windows": np.exp(np.log(errors).mean(1)), "worst window": errors.max(1)}
    print(f"\n| {task} |", " | ".join(guesses), "|\n|" + " --- |" * (len(guesses) + 1))
    for name, row in rows.items():
        print(f"| {name} |", " | ".join(f"**{e:.3g}**" if e == row.min() else f"{e:.3g}" for e in row), "|")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=list(TASKS), default=list(TASKS))
    parser.add_argument("--data", type=Path, help="a folder of 1-D and 2-D .npy files to use instead")
    parser.add_argument("--float32", action="store_true")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", not options.float32)
    warnings.filterwarnings("ignore", module="statsmodels|pydmd|nmrglue")
    found = (
        {path.stem: np.load(path) for path in sorted(options.data.rglob("*.npy"))}
        if options.data
        else packaged()
    )
    if not found:
        parser.error(f"{options.data} holds no .npy file.")
    print(f"Device: {jax.devices()[0].device_kind}; JAX {jax.__version__}")
    for task in options.tasks:
        score(task, found, np.float32 if options.float32 else np.float64)
