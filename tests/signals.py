"""Seeded signals of every kind that has made a result depend on how it was called."""

import numpy as np


def kinds(rng, size):
    t, between = np.arange(size), rng.uniform
    tones = sum(between(0.3, 1) * np.sin(between(0.1, 1) * t + between(0, 6)) for _ in range(3))
    noisy, period = np.sin(0.3 * t) + rng.normal(0, 0.05, size), rng.integers(4, 14)
    return {
        "tones": tones,
        "parabola": (t / size - between()) ** 2,
        "damped": np.exp(-between(0.02, 0.2) * t) * np.cos(between(0.2, 1) * t),
        "front": np.tanh((t - between(0.2, 0.9) * size) / between(2, 12)),
        "chirp": np.sin(between(0.06, 0.4) * t * t / size),
        "bump": np.exp(-(((t - between(0.2, 1) * size) / between(5, 15)) ** 2)),
        "ReLU": np.maximum(tones, 0),
        "hinge": np.maximum(t / size - between(0.3, 0.95), 0),
        "spikes": 1.0 * (rng.random(size) < 0.06),
        "square": 1.0 * (t % period < period // 2),
        "constant": np.full(size, between(-1, 1)),
        "counts": 1.0 * rng.poisson(1, size),
        "walk": rng.normal(size=size).cumsum(),
        "outlier": noisy + 9 * (t == rng.integers(size)),
        "last outlier": noisy + 9 * (t == size - 1),
        "jump": noisy + 9 * (t > rng.integers(3, size - 4)),
    }


def gap_patterns(rng, y):
    t = np.arange(len(y))
    return {
        "complete": t < 0,
        "ends": (t < rng.integers(1, 6)) | (t >= len(y) - rng.integers(0, 6)),
        "beside the peak": abs(t - np.argmax(y)) == 1,
        "gap": abs(t - rng.integers(12, len(y) - 12)) < 6,
        "scattered": rng.random(len(y)) < 0.3,
    }


def generated(seed, size):
    """Names, and an array of each kind under each pattern of gaps."""
    rng = np.random.default_rng(seed)
    cases = {
        f"{kind}, {pattern}": np.where(missing, np.nan, y)
        for kind, y in kinds(rng, size).items()
        for pattern, missing in gap_patterns(rng, y).items()
    }
    return list(cases), np.array(list(cases.values()))
