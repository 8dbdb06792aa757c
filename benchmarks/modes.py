"""The accuracy of `modes` and `pad` on noisy damped tones: python benchmarks/modes.py [records]

The baseline is least squares that is told the number of tones, and starts at the true values.
"""

import sys

import baselines
import jax
import numpy as np

import jaxext

jax.config.update("jax_enable_x64", True)
SIZE, AHEAD = 256, 64
# The number of tones, the size of the noise, and the share of the samples that is missing.
CASES = [(1, 0.5, 0), (3, 0.05, 0), (3, 0.5, 0), (3, 0.05, 0.5), (6, 0.05, 0)]


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def row(records: int, count: int, noise: float, missing: float) -> str:
    rng, t = np.random.default_rng(count), np.arange(SIZE + AHEAD)
    truths = [baselines.random_tones(rng, count, SIZE) for _ in range(records)]
    clean = np.array([baselines.tones(t, *truth) for truth in truths])
    y = clean[:, :SIZE] + rng.normal(0, noise, (records, SIZE))
    y[rng.random(y.shape) < missing] = np.nan

    found, padded = jaxext.modes(y), np.asarray(jaxext.pad(y, (0, AHEAD)))
    fits = np.array([baselines.fit_tones(one, truth) for one, truth in zip(y, truths, strict=True)])
    ideal = np.array([baselines.tones(t, *fit) for fit in fits])

    is_right = np.asarray(found.count) == count
    ours, errors = (np.asarray(each.frequency)[is_right, :count] for each in (found, found.errors))
    order = np.argsort(ours, axis=1)
    ours, errors = (np.take_along_axis(each, order, axis=1) for each in (ours, errors))
    true, theirs = (np.array(each)[is_right, :count] for each in (truths, fits))
    figures = [
        f"{np.mean(is_right):.0%}",
        f"{rms(ours - true) / rms(theirs - true):.2f}",
        f"{np.mean(np.abs(ours - true) < 2 * errors):.0%}",
        f"{rms((padded - clean)[:, SIZE:]) / rms((ideal - clean)[:, SIZE:]):.2f}",
    ]
    return f"| {count} | {noise} | {missing:.0%} | " + " | ".join(figures) + " |"


COLUMNS = [
    "tones",
    "noise",
    "missing",
    "right count",
    "frequency error",
    "within two errors",
    "`pad`'s error",
]
print("|", " | ".join(COLUMNS), "|\n|" + " --- |" * len(COLUMNS))
for case in CASES:
    print(row(int(sys.argv[1]) if sys.argv[1:] else 200, *case), flush=True)
