"""`nn.pad` beside `jnp.pad`, in float32: python benchmarks/layer.py [cost] [accuracy] [pad]

`cost` times a value and gradient. `accuracy` shows what `noise` trades. `pad` adds `pad(order=12)` to both.
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import records
from measure import seconds

import jaxext

Padding = Callable[[jax.Array], jax.Array]
Widths = tuple[tuple[int, int], ...]
COMPILATIONS, ROUNDS = 3, 15


def fft_filter(padded: jax.Array, _: None) -> jax.Array:
    return jnp.fft.irfft(jnp.fft.rfft(padded)[:, :12], padded.shape[-1]) ** 2


def convolution(layout: str, padded: jax.Array, kernel: jax.Array) -> jax.Array:
    numbers = layout, "OI" + layout.strip("NC"), layout
    return jax.lax.conv_general_dilated(
        padded, kernel, (1,) * (kernel.ndim - 2), "VALID", None, None, numbers
    )


def compare(case: str, layer: Callable[..., jax.Array], shapes: Any, widths: Widths, ours: Padding) -> None:
    """The paddings take turns, so that a change in the machine's speed falls on all."""
    rng = np.random.default_rng(0)
    arguments = [shape and jnp.asarray(rng.normal(size=shape), np.float32) for shape in shapes]

    def first_step(padding: Padding) -> tuple[float, Any]:
        jax.clear_caches()
        start = time.perf_counter()
        step = jax.value_and_grad(lambda x, weights: jnp.sum(layer(padding(x), weights) ** 2), (0, 1))
        program = jax.jit(step).lower(*arguments).compile()
        jax.block_until_ready(program(*arguments))
        return time.perf_counter() - start, program

    paddings = ours, lambda x: jnp.pad(x, widths), lambda x: jnp.pad(x, widths, "reflect")
    firsts = [[first_step(padding) for padding in paddings] for _ in range(COMPILATIONS)]
    programs = [program for _, program in firsts[-1]]
    first = np.median([[taken for taken, _ in pair] for pair in firsts], axis=0)
    later = np.median(
        [[seconds(one, *arguments, repeats=3) for one in programs] for _ in range(ROUNDS)], axis=0
    )
    memory = [program.memory_analysis().temp_size_in_bytes for program in programs]
    cells = (
        f"{first[0] / first[1]:.1f} ({first[0]:.1f} s)",
        f"{later[0] / later[1]:.2f} ({1e3 * later[0]:.1f} ms)",
        f"{memory[0] / memory[1]:.1f} ({memory[0] / 1e6:.1f} MB)",
        f"{later[2] / later[1]:.2f}",
    )
    print(f"| {case} |", " | ".join(cells), "|", flush=True)


def cost(with_pad: bool) -> None:
    print(
        "\n| over zero padding | first step | later steps | memory | later steps of `reflect` |\n|"
        + " --- |" * 5
    )
    whole, one = (0, 0), (1, 1)
    spectral = fft_filter, [(256, 64), None], (whole, (16, 16))
    cases = {
        "FFT filter on 256 x 64, by 16, order 12": (*spectral, 12),
        "the same on 64 x 16,384": (fft_filter, [(64, 16384), None], (whole, (16, 16)), 12),
        "3 x 3 convolution on 8 x 32 x 32 x 32, order 2": (
            functools.partial(convolution, "NCHW"),
            [(8, 32, 32, 32), (32, 32, 3, 3)],
            (whole, whole, one, one),
            2,
        ),
        "the same, channels last": (
            functools.partial(convolution, "NHWC"),
            [(8, 32, 32, 32), (32, 32, 3, 3)],
            (whole, one, one, whole),
            2,
        ),
        "the same on 2 x 128 x 128 x 32": (
            functools.partial(convolution, "NHWC"),
            [(2, 128, 128, 32), (32, 32, 3, 3)],
            (whole, one, one, whole),
            2,
        ),
    }
    for case, (layer, shapes, widths, order) in cases.items():
        compare(case, layer, shapes, widths, functools.partial(jaxext.nn.pad, pad_width=widths, order=order))
    if with_pad:
        compare("the first, with `pad(order=12)`", *spectral, lambda y: jaxext.pad(y, 16, order=12))


def activations() -> np.ndarray:
    """Rows of 96, as channels might hold: tones, rectified tones, hinges, fronts, chirps and spikes."""
    rng, t = np.random.default_rng(0), np.arange(96)

    def uniform(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (200, 1))

    tones = sum(uniform(0.2, 1) * np.cos(uniform(0, 1.2) * t + uniform(0, 7)) for _ in range(3))
    since = t - uniform(10, 86)
    kinds = np.maximum(tones, 0), np.maximum(since, 0), np.tanh(since / uniform(0.5, 12))
    rare = np.cos(uniform(0, 0.008) * t**2), rng.random(tones.shape) < 0.05
    return np.concatenate([tones + rng.normal(0, 0.03, tones.shape), tones, *kinds, *rare])


def relative_error(padding: Padding, truths: np.ndarray, width: int) -> float:
    """The geometric mean of the RMS errors on the margins, over that of the best mode of `numpy.pad`."""
    shown = truths[(slice(None), *[slice(width, -width)] * (truths.ndim - 1))]
    widths = [(0, 0), *[(width, width)] * (truths.ndim - 1)]

    def score(padded: np.ndarray) -> float:
        return np.exp(np.mean(np.log(np.linalg.norm((padded - truths).reshape(len(truths), -1), axis=1))))

    best = min(score(np.pad(shown, widths, mode)) for mode in ("edge", "reflect", "mean"))
    return score(np.asarray(padding(jnp.asarray(shown, np.float32)))) / best


def swing_and_gradient(padding: Padding) -> tuple[float, float]:
    """The most, over all activations, of the result's peak over the data's and of the gradient's norm."""
    y = jnp.asarray(activations()[:, 16:-16], np.float32)
    values, pull = jax.vjp(padding, y)
    cotangent = np.random.default_rng(1).normal(size=values.shape).astype(np.float32)
    cotangent[:, 16:-16] = 0
    (gradient,) = pull(cotangent / np.linalg.norm(cotangent, axis=1, keepdims=True))
    return np.max(abs(values).max(1) / (abs(y).max(1) + 1e-9)), np.linalg.norm(gradient, axis=1).max()


def accuracy(with_pad: bool) -> None:
    print("\n| | tones | records | pictures | swing | gradient |\n|" + " --- |" * 6)
    packaged = records.packaged().values()
    lines, pictures = (
        np.array([window for record in packaged for window in records.windows(record, shape)])
        for shape in ((96,), (48, 48))
    )
    functions = {
        f"`noise={noise}`": functools.partial(jaxext.nn.pad, noise=noise) for noise in (0, 0.01, 0.1)
    }
    for name, function in (functions | ({"`pad(order=...)`": jaxext.pad} if with_pad else {})).items():
        on_lines = functools.partial(function, pad_width=16, order=12)
        on_pictures = functools.partial(function, pad_width=3, axis=(1, 2), order=6)
        errors = [relative_error(on_lines, truths, 16) for truths in (activations()[:200], lines)]
        errors.append(relative_error(on_pictures, pictures, 3))
        swing, gradient = swing_and_gradient(on_lines)
        print(
            f"| {name} |",
            *(f"{error:.2f} |" for error in errors),
            f"{swing:.1f} | {gradient:,.0f} |",
            flush=True,
        )


TABLES = {"cost": cost, "accuracy": accuracy}
if unknown := set(sys.argv[1:]) - {*TABLES, "pad"}:
    sys.exit(f"Unknown names {sorted(unknown)}. Choose from {[*TABLES, 'pad']}.")
print(f"Device: {jax.devices()[0].device_kind}; JAX {jax.__version__}; float32")
for table in [name for name in sys.argv[1:] if name in TABLES] or TABLES:
    TABLES[table]("pad" in sys.argv)
