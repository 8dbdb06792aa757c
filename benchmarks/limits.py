"""Run problems near each stated size limit, under a cap: python benchmarks/limits.py [case ...]"""

import functools

import jax
import numpy as np
from measure import cost, main, plain_cost

import jaxext
from jaxext import Prony, Smooth, Spline


def waves(*shape: int) -> np.ndarray:
    x, y = np.indices(shape)[[0, -1]]
    clean = np.sin(0.05 * x + 0.03 * y) + 0.5 * np.cos(0.11 * x - 0.07 * y)
    return clean + np.random.default_rng(0).normal(0, 0.05, shape)


def extend(
    shape: tuple[int, ...],
    width: int,
    order: int | tuple[int, int],
    stride: int,
    method: Smooth | Spline | Prony,
) -> str:
    def run(y: jax.Array) -> jaxext.Extension:
        # Before the start of a line, the spare roots of a fit to noise would explode.
        return jaxext.extend(y, (0, width) if y.ndim == 1 else width, jaxext.fit(y, order, stride), method)

    spent, result = cost(run, waves(*shape), repeats=0)
    assert result.ok, result.explain()
    name = "`model_weight`" if getattr(method, "model_weight", None) else f"`{type(method).__name__}`"
    problem = f"{name}, {_size(shape)} padded by {width}, order {order}, stride {stride}"
    return f"{problem} | {result.iterations} | {spent}"


def pad(shape: tuple[int, ...], width: int, hole: int = 0, share: float = 0.0) -> str:
    y = waves(*shape)
    y[(slice(100, 100 + hole),) * y.ndim] = y[np.random.default_rng(1).random(shape) < share] = np.nan

    def run() -> None:
        assert np.isfinite(jaxext.pad(y, width, axis=range(y.ndim))).all()

    gap = f"a gap {hole} wide" if hole else f"{share:.0%} missing" if share else "no gap"
    return f"`pad`, {_size(shape)} padded by {width}, {gap} | | {plain_cost(run, repeats=1)}"


def _size(shape: tuple[int, ...]) -> str:
    return " x ".join(f"{size:,}" for size in shape)


CASES = {
    "terms": functools.partial(extend, (3000,), 100, 1024, 1, Smooth()),
    "length": functools.partial(extend, (19_000_000,), 1000, 6, 50, Smooth()),
    "penalty": functools.partial(extend, (350_000,), 1000, 6, 50, Smooth(model_weight=1.0)),
    "prony": functools.partial(extend, (1_000_000,), 1000, 6, 10, Prony()),
    "spline": functools.partial(extend, (1_000_000,), 1000, 6, 10, Spline()),
    "field": functools.partial(extend, (256, 256), 32, (4, 4), 8, Smooth()),
    "phase": functools.partial(extend, (256, 256), 32, (4, 4), 5, Smooth()),
    "dense": functools.partial(extend, (96, 96), 16, (8, 8), 2, Smooth()),
    "wide": functools.partial(extend, (768, 768), 128, (4, 4), 64, Smooth()),
    "small_stride": functools.partial(extend, (480, 480), 16, (4, 4), 1, Smooth(1.0, model_weight=100.0)),
    "pad_gap": functools.partial(pad, (1_000_000,), 1000, 50),
    "pad_line": functools.partial(pad, (8_000_000,), 1000, 0),
    "pad_field": functools.partial(pad, (512, 512), 32, 20),
    "pad_image": functools.partial(pad, (2048, 2048), 32, 0),
    "pad_volume": functools.partial(pad, (128, 128, 128), 0, share=0.3),
}

if __name__ == "__main__":
    main(CASES, ["problem", "iterations", "run", "compile", "peak memory"])
