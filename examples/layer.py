"""Train a small spectral network through the padding of its hidden channels.

The task is to recover a band-passed signal from a noisy, non-periodic window. The filter reaches past the
window's ends, and the network's FFT wraps around, so what lies beyond the ends matters.
"""

import functools
import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxext

LENGTH, MARGIN, CHANNELS, MODES = 64, 16, 4, 20
STEPS, BATCH, SEEDS = 600, 16, 3
Padding = Callable[[jax.Array], jax.Array]
Parameters = dict[str, jax.Array]
PADDINGS: dict[str, Padding] = {
    "zeros": lambda h: jnp.pad(h, ((0, 0), (0, 0), (MARGIN, MARGIN))),
    "reflect": lambda h: jnp.pad(h, ((0, 0), (0, 0), (MARGIN, MARGIN)), "reflect"),
    "jaxext.pad, order 12": lambda h: jaxext.pad(h, MARGIN, order=12),
    "the same, periodic": lambda h: jaxext.pad(h, MARGIN, order=12, periodic=True),
}


def examples(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Three tones on a slope, and the same tones weighted by a pass band."""
    t = np.arange(LENGTH)
    frequency, phase, amplitude = (
        rng.uniform(*span, (count, 3, 1)) for span in ((0.1, 1.0), (0, 2 * np.pi), (0.3, 1))
    )
    tones = amplitude * np.sin(frequency * t + phase)
    window = (
        tones.sum(1)
        + rng.normal(0, 0.02, (count, 1)) * (t - LENGTH / 2)
        + rng.normal(0, 0.03, (count, LENGTH))
    )
    return window, np.sum(tones * np.exp(-(((frequency - 0.55) / 0.2) ** 2)), axis=1)


def initial(rng: np.random.Generator) -> Parameters:
    shapes = {"lift": (CHANNELS, 1), "spectral": (2, CHANNELS, CHANNELS, MODES), "read": (CHANNELS,)}
    return {name: jnp.asarray(rng.normal(0, 0.3, shape)) for name, shape in shapes.items()}


def network(parameters: Parameters, window: jax.Array, padding: Padding) -> jax.Array:
    hidden = padding(jnp.tanh(0.3 * parameters["lift"] * window[:, None]))
    mixed = jnp.einsum(
        "bim,iom->bom", jnp.fft.rfft(hidden)[..., :MODES], jax.lax.complex(*parameters["spectral"])
    )
    hidden = jnp.fft.irfft(mixed, hidden.shape[-1])[..., MARGIN:-MARGIN]
    return 10 * jnp.einsum("bot,o->bt", jax.nn.gelu(hidden), parameters["read"])


optimizer = optax.adam(optax.cosine_decay_schedule(0.03, STEPS))


@functools.partial(jax.jit, static_argnums=0)
def train_step(
    padding: Padding, parameters: Parameters, state: optax.OptState, window: jax.Array, target: jax.Array
) -> tuple[Parameters, optax.OptState]:
    gradient = jax.grad(lambda p: jnp.mean((network(p, window, padding) - target) ** 2))(parameters)
    update, state = optimizer.update(gradient, state)
    return optax.apply_updates(parameters, update), state


predict = jax.jit(network, static_argnums=2)
held_out, truth = examples(np.random.default_rng(1000), 512)
print(f"| padding | held-out RMS error, {SEEDS} seeds | step (ms) |\n| --- | --- | --- |")
for name, padding in PADDINGS.items():
    errors, times = [], []
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        parameters = initial(rng)
        state = optimizer.init(parameters)
        for _ in range(STEPS):
            batch, start = examples(rng, BATCH), time.perf_counter()
            parameters, state = jax.block_until_ready(train_step(padding, parameters, state, *batch))
            times.append(time.perf_counter() - start)
        errors.append(np.sqrt(np.mean((predict(parameters, held_out, padding) - truth) ** 2)))
    print(f"| {name} | {np.mean(errors):.4f} ± {np.std(errors):.4f} | {1e3 * np.median(times):.1f} |")
