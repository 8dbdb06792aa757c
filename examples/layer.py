"""Train a small Fourier network through the padding of its hidden channels: python examples/layer.py [seeds]

Its FFT wraps around, and neither task is periodic. In the first the signal goes on past the window, and the
answer depends on how. In the second the ends are walls, with nothing beyond them to predict.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from training import SEEDS, Batch, Trainer, print_table, rms

import jaxext

LENGTH, MARGIN, BORDER, CHANNELS, MODES = 64, 16, 8, 4, 20
STEPS, BATCH = 600, 16
Parameters = dict[str, jax.Array]
Padding = Callable[[jax.Array, Parameters], jax.Array]
WIDTHS = ((0, 0), (0, 0), (MARGIN, MARGIN))
PADDINGS: dict[str, Padding] = {
    "zeros": lambda h, _: jnp.pad(h, WIDTHS),
    "reflect": lambda h, _: jnp.pad(h, WIDTHS, "reflect"),
    "`nn.pad`": lambda h, _: jaxext.nn.pad(h, WIDTHS),
    "`nn.pad`, periodic": lambda h, _: jaxext.nn.pad(h, WIDTHS, periodic=True),
    "`nn.pad`, noise learned": lambda h, own: jaxext.nn.pad(h, WIDTHS, noise=jnp.exp(own["log noise"])),
}


def band_pass(rng: np.random.Generator, count: int) -> Batch:
    """Three tones on a slope, with noise, and the same tones weighted by a pass band."""
    t = np.arange(LENGTH)
    spans = (0.1, 1.0), (0, 2 * np.pi), (0.3, 1)
    frequency, phase, amplitude = (rng.uniform(*span, (count, 3, 1)) for span in spans)
    tones = amplitude * np.sin(frequency * t + phase)
    slope = rng.normal(0, 0.02, (count, 1)) * (t - LENGTH / 2)
    window = tones.sum(1) + slope + rng.normal(0, 0.03, (count, LENGTH))
    return window, np.sum(tones * np.exp(-(((frequency - 0.55) / 0.2) ** 2)), axis=1)


def boundary_value(rng: np.random.Generator, count: int) -> Batch:
    """A source f, and the u that solves u - 36 u'' = f and is zero just past both ends."""
    source, _ = band_pass(rng, count)
    curvature = np.eye(LENGTH, k=-1) - 2 * np.eye(LENGTH) + np.eye(LENGTH, k=1)
    return source, np.linalg.solve(np.eye(LENGTH) - 36 * curvature, source.T).T


def initial(rng: np.random.Generator) -> Parameters:
    shapes = {"lift": (CHANNELS, 1), "spectral": (2, CHANNELS, CHANNELS, MODES), "read": (CHANNELS,)}
    weights = {name: jnp.asarray(rng.normal(0, 0.3, shape)) for name, shape in shapes.items()}
    return weights | {"log noise": jnp.full(CHANNELS, np.log(0.01), jnp.float32)}


def network(padding: Padding, parameters: Parameters, window: jax.Array) -> jax.Array:
    hidden = padding(jnp.tanh(0.3 * parameters["lift"] * window[:, None]), parameters)
    modes = jnp.fft.rfft(hidden)[..., :MODES]
    mixed = jnp.einsum("bim,iom->bom", modes, jax.lax.complex(*parameters["spectral"]))
    hidden = jnp.fft.irfft(mixed, hidden.shape[-1])[..., MARGIN:-MARGIN]
    return 10 * jnp.einsum("bot,o->bt", jax.nn.gelu(hidden), parameters["read"])


predictors = {name: jax.jit(functools.partial(network, padding)) for name, padding in PADDINGS.items()}
trainers = {name: Trainer(predict, 0.03, STEPS) for name, predict in predictors.items()}
for title, task in (("Band-pass", band_pass), ("Boundary-value problem", boundary_value)):
    held_out, truth = task(np.random.default_rng(1000), 512)
    rows = {name: ([], trainer) for name, trainer in trainers.items()}
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        start, batches = initial(rng), [task(rng, BATCH) for _ in range(STEPS)]
        for name, (figures, trainer) in rows.items():
            errors = predictors[name](trainer.fit(start, batches), held_out) - truth
            figures.append([rms(errors[:, np.r_[-BORDER:BORDER]]), rms(errors)])
    print_table(title, ["border", "overall"], rows)
