"""What the examples share: where pictures go, and the paper's test functions."""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


def save(figure: Figure, name: str) -> None:
    """Write a picture to the folder that JAXEXT_OUTPUT names, by default `output`."""
    path = Path(os.environ.get("JAXEXT_OUTPUT", "output")) / f"{name}.png"
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
    plt.close(figure)
    print(f"Saved {path}")


def relative_error(got: ArrayLike, want: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.linalg.norm(np.asarray(got) - want, axis=axis) / np.linalg.norm(want, axis=axis)


def with_noise(clean: np.ndarray, draws: int) -> np.ndarray:
    """The paper's noise, uniform in [-0.2, 0.2], with the draws on a new first axis."""
    return clean + np.random.default_rng(0).uniform(-0.2, 0.2, (draws, *clean.shape))


def f1(x: np.ndarray) -> np.ndarray:
    return 2 * np.sin(2 * x) - np.cos(x) + 0.8**x + 1 / (1 + x)


def f2(x: np.ndarray) -> np.ndarray:
    return x**1.5 * np.sin(x) + 5 * np.cos(2 * x) / (1 + x**2)


def f3(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 0.6 * y * np.sin(3 * (x - y)) + 0.4 * np.cos(4 * (x + y)) - (2 - x) ** 2


def f4(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 20 * np.exp(-((2 - x) ** 2)) + x * (x + 1) - y * (y**2 + 1) + 2
