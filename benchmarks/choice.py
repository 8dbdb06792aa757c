"""The error of `extend` with the model that `fit` chooses: python benchmarks/choice.py [case ...]

Beside it stands the best of a search by hand with least squares, picked with the truth in view.
"""

import itertools
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy import special

import jaxext

DRAWS = 9


class Case(NamedTuple):
    function: Callable[..., np.ndarray]
    end: float  # the data cover [0, end) along each axis
    size: int
    margin: int  # after a signal, and all round a field
    noise: float  # uniform, up to this


CASES = {
    "Airy": Case(lambda x: special.airy(-3 - x)[0], 9, 180, 90, 0.01),
    "Bessel": Case(lambda x: special.j1(5 + x), 30, 180, 90, 0.005),
    "root": Case(lambda x: np.sqrt(1 + x), 8, 180, 90, 0.01),
    "Gompertz": Case(lambda x: np.exp(-4 * np.exp(-x)), 3.5, 180, 90, 0.005),
    "chirp": Case(lambda x: np.cos(x + x**2 / 90), 24, 180, 90, 0.01),
    "tones": Case(lambda x: np.cos(x) + np.sin(2.7 * x) / 2, 18, 180, 90, 0.5),
    "f1": Case(lambda x: 2 * np.sin(2 * x) - np.cos(x) + 0.8**x + 1 / (1 + x), 7, 350, 350, 0.2),
    "f2": Case(lambda x: x**1.5 * np.sin(x) + 5 * np.cos(2 * x) / (1 + x**2), 7, 700, 700, 0.2),
    "f3": Case(
        lambda x, y: 0.6 * y * np.sin(3 * (x - y)) + 0.4 * np.cos(4 * (x + y)) - (2 - x) ** 2,
        4.1,
        41,
        20,
        0.2,
    ),
    "f4": Case(lambda x, y: 2 + x - y + x**2 - y**3 + 20 * np.exp(-((x - 2) ** 2)), 4.1, 41, 20, 0.2),
}


def row(name: str) -> str:
    function, end, size, margin, noise = CASES[name]
    ndim = function.__code__.co_argcount
    widths = [(margin * (ndim - 1), margin)] * ndim
    x = end / size * np.arange(-widths[0][0], size + margin)
    truth = function(*np.ix_(*[x] * ndim))
    is_new = np.pad(np.zeros((size,) * ndim, bool), widths, constant_values=True)
    seen = truth[~is_new].reshape((size,) * ndim)
    draws = seen + np.random.default_rng(0).uniform(-noise, noise, (DRAWS, *seen.shape))
    axes = tuple(range(-ndim, 0))

    def errors(y: np.ndarray, *settings: object) -> np.ndarray:
        values = np.asarray(jaxext.extend(y, widths[0], jaxext.fit(y, *settings, axis=axes)).values)
        distance = np.linalg.norm((values - truth)[..., is_new], axis=-1) / np.linalg.norm(truth[is_new])
        return np.nan_to_num(distance, nan=np.inf)

    alone = [errors(y) for y in draws]
    orders = (2, 4, 6) if ndim == 1 else ((3, 3), (4, 4))
    tried = itertools.product(orders, (size // parts for parts in (20, 10, 7)[: 3 if ndim == 1 else 2]))
    by_hand = min(np.median(errors(draws, *settings)) for settings in tried)
    return f"| {name} | {np.median(alone):.2g} | {np.max(alone):.2g} | {by_hand:.2g} |"


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", RuntimeWarning)  # a poor setting misses the data
    print("| case | chosen | its worst draw | best by hand |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or CASES:
        print(row(name), flush=True)
