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
from records import Records, packaged, windows, with_channels
from scipy import interpolate, ndimage, signal

import jaxext

Filler = Callable[[np.ndarray], np.ndarray]  # from a window with NaN where it is hidden, to the whole window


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


def through(curve: Callable[..., Filler]) -> Filler:
    return lambda y: curve(np.flatnonzero(~np.isnan(y)), y[~np.isnan(y)])(np.arange(len(y)))


def blobs(index: np.ndarray, chance: np.ndarray) -> np.ndarray:
    cloud = ndimage.gaussian_filter(chance, 4)
    return cloud > np.quantile(cloud, 0.7)


INTERPOLATORS: dict[str, Filler] = {
    "straight lines": through(functools.partial(interpolate.make_interp_spline, k=1)),
    "cubic spline": through(interpolate.CubicSpline),
    "PCHIP": through(interpolate.PchipInterpolator),
}
INPAINTERS: dict[str, Filler] = {
    "biharmonic": FIELD_PEERS["biharmonic"],
    "nearest": lambda z: z[*ndimage.distance_transform_edt(np.isnan(z), None, False, True)],
}
# The window, the peers, and the missing samples from their indices and a uniform number for each.
FILLS = {
    "signals": (
        (200,),
        INTERPOLATORS,
        {
            "a gap of 40": lambda i, chance: abs(i[0] - 99.5) < 20,
            "bursts of 8": lambda i, chance: i[0] % 32 >= 24,
            "30% at random": lambda i, chance: chance < 0.3,
            "70% at random": lambda i, chance: chance < 0.7,
            "one in two kept": lambda i, chance: i[0] % 2 > 0,
            "one in four kept": lambda i, chance: i[0] % 4 > 0,
        },
    ),
    "fields": (
        (96, 96),
        INPAINTERS,
        {
            "a hole of 16 x 16": lambda i, chance: np.all(abs(i - 47.5) < 8, axis=0),
            "blobs, 30%": blobs,
            "50% at random": lambda i, chance: chance < 0.5,
            "90% at random": lambda i, chance: chance < 0.9,
            "every second row": lambda i, chance: i[0] % 2 > 0,
            "dead columns, 3 wide": lambda i, chance: abs(i[1] % 24 - 12) < 2,
        },
    ),
    "volumes": (
        (24, 24, 24),
        INPAINTERS,
        {
            "a hole of 6 x 6 x 6": lambda i, chance: np.all(abs(i - 11.5) < 3, axis=0),
            "70% at random": lambda i, chance: chance < 0.7,
            "half of the traces": lambda i, chance: chance[i[0], i[1], 0] < 0.5,
        },
    ),
}
DRAWN = {
    "32 ahead of 128": np.arange(160) >= 128,
    "a gap of 24 in 200": abs(np.arange(200) - 99.5) < 12,
    "a hole of 10 x 10 in 48 x 48": np.pad(np.ones((10, 10), bool), 19),
}
# The missing samples of four channels, from a generator and the indices of the channel and the time.
LOST = {
    "30% at random": lambda rng, c, t: rng.random(t.shape) < 0.3,
    "one for 24": lambda rng, c, t: (c == rng.integers(4)) & (abs(t - rng.integers(20, 180) - 0.5) < 12),
    "two for 24": lambda rng, c, t: (c % 2 == rng.integers(2)) & (abs(t - rng.integers(20, 180) - 0.5) < 12),
    "all, at the last 12": lambda rng, c, t: t >= 188,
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
    print_table(task, list(guesses), rows)


def score_fills(task: str, records: Records, dtype: type) -> None:
    shape, peers, patterns = FILLS[task]
    cut = [window for y in records.values() for window in windows(y, shape)]
    if not cut:
        print(f"\n{task}: no record is large enough.")
        return
    rng, rows, truth, ratios = np.random.default_rng(0), {}, np.array(cut), []
    for name, pattern in patterns.items():
        hidden = np.array([pattern(np.indices(shape), rng.random(shape)) for _ in cut])
        hidden.reshape(len(cut), -1)[:, [0, -1]] = False  # so that no peer has to extrapolate on a line
        holed = np.where(hidden, np.nan, truth)
        guesses = [np.asarray(jaxext.pad(holed.astype(dtype), 0, axis=range(1, truth.ndim)))]
        guesses += [np.array([peer(window) for window in holed]) for peer in peers.values()]
        axes = tuple(range(-len(shape), 0))
        errors = np.sqrt(np.mean((guesses - truth) ** 2, axes, where=hidden)) / np.nanstd(holed, axes)
        rows[name] = np.exp(np.log(errors).mean(1))
        ratios.append(errors[0] / errors[1])
    print_table(f"{task}, {len(cut)} windows", ["jaxext", *peers], rows)
    print(f"\nIn its worst case jaxext has {np.max(ratios):.2f} times the error of: {next(iter(peers))}.")


def score_draws(task: str, records: Records, dtype: type) -> None:
    """The CRPS is over pad's mean absolute error: 1 for no spread, 0.71 for ideal Gaussian draws."""
    print(f"\n| {task} | windows | in the central 90% | CRPS |\n| --- | --- | --- | --- |")
    for name, hidden in DRAWN.items():
        truth = np.array([window for y in records.values() for window in windows(y, hidden.shape)])
        if not len(truth):
            continue
        holed, axes = np.where(hidden, np.nan, truth).astype(dtype), range(1, truth.ndim)
        draws = np.asarray(jaxext.sample(jax.random.key(0), holed, 0, 200, axis=axes))[:, :, hidden]
        point, truth = np.asarray(jaxext.pad(holed, 0, axis=axes))[:, hidden], truth[:, hidden]
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        crps = np.mean(abs(draws - truth) - abs(draws - np.roll(draws, 1, axis=0)) / 2, axis=(0, 2))
        ratio = np.exp(np.mean(np.log(crps / abs(point - truth).mean(1))))
        print(f"| {name} | {len(truth)} | {np.mean((low <= truth) & (truth <= high)):.0%} | {ratio:.2f} |")


def score_far(task: str, _: Records, dtype: type) -> None:
    """Processes whose ideal band is known, from 50 to 100 ahead of 200 samples."""
    print(f"\n| {task} | in the central 90% | width over the ideal |\n| --- | --- | --- |")
    shocks, t = np.random.default_rng(7).standard_normal((64, 300)), np.arange(300)
    processes = {
        "a random walk": (shocks.cumsum(axis=1), np.sqrt(t[250:] - 199)),
        "a line in noise": (0.03 * t + shocks, 1),
        "a tone in noise": (2 * np.sin(0.25 * t) + shocks, 1),
        "x[t] = 0.6 x[t - 1] + noise": (signal.lfilter([1], [1, -0.6], shocks), 1.25),
    }
    for name, (truth, spread) in processes.items():
        draws = jaxext.sample(jax.random.key(0), truth[:, :200].astype(dtype), (0, 100), 200)
        (low, high), far = np.quantile(draws[..., 250:], [0.05, 0.95], axis=0), truth[:, 250:]
        width = np.median(np.mean((high - low) / (3.29 * spread), axis=1))
        print(f"| {name} | {np.mean((low <= far) & (far <= high)):.0%} | {width:.2f} |")


def score_channels(task: str, _: Records, dtype: type) -> None:
    """The error with `channel_axis` over that without, as a geometric mean over the windows and masks."""
    print(f"\n| {task} |", " | ".join(LOST), "|\n|" + " --- |" * (len(LOST) + 1))
    rng = np.random.default_rng(0)
    for name, record in with_channels().items():
        truth = np.stack([record[:, start : start + 200] for start in (0, record.shape[1] - 200)] * 4)
        truth, ratios = truth / truth.std(axis=2, keepdims=True), []
        for pattern in LOST.values():
            lost = np.stack([pattern(rng, *np.indices(window.shape)) for window in truth])
            holed = np.where(lost, np.nan, truth).astype(dtype)
            together, alone = (jaxext.pad(holed, 0, channel_axis=axis) - truth for axis in (1, None))
            powers = [np.sum((lost * miss) ** 2, axis=(1, 2)) for miss in (together, alone)]
            ratios.append(np.exp(np.mean(np.log(powers[0] / powers[1])) / 2))
        print(f"| {name} |", " | ".join(f"{ratio:.2f}" for ratio in ratios), "|")


def print_table(title: str, methods: list[str], rows: dict[str, np.ndarray]) -> None:
    print(f"\n| {title} |", " | ".join(methods), "|\n|" + " --- |" * (len(methods) + 1))
    for name, row in rows.items():
        print(f"| {name} |", " | ".join(f"**{e:.3g}**" if e == row.min() else f"{e:.3g}" for e in row), "|")


if __name__ == "__main__":
    scorers = dict.fromkeys(TASKS, score) | dict.fromkeys(FILLS, score_fills)
    scorers |= {"channels": score_channels, "draws": score_draws, "far": score_far}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=list(scorers), default=list(scorers))
    parser.add_argument("--data", type=Path, help="a folder of .npy files to use instead")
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
        scorers[task](task, found, np.float32 if options.float32 else np.float64)
