"""Train a small Equinox network to sharpen tiles of photographs: python examples/tiles.py [seeds]

A tile is cut from a larger picture, so its border pixels have neighbours that the network cannot see. The
seam is how far its result lies from what the same weights give when they do see them.

The pictures are those that scikit-image ships. Its documentation credits each.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import skimage
from scipy.ndimage import gaussian_filter
from training import SEEDS, Batch, Trainer, print_table, rms

import jaxext

TILE, CHANNELS, LAYERS = 24, 8, 3
STEPS, BATCH = 1000, 8
Padding = Callable[[jax.Array], jax.Array]
WIDTHS = ((0, 0), (1, 1), (1, 1))
PADDINGS: dict[str, Padding] = {
    "zeros": lambda h: jnp.pad(h, WIDTHS),
    "reflect": lambda h: jnp.pad(h, WIDTHS, "reflect"),
    "edge": lambda h: jnp.pad(h, WIDTHS, "edge"),
    "`nn.pad`, order 2": lambda h: jaxext.nn.pad(h, WIDTHS, order=2),
}


class Sharpener(eqx.Module):
    """3 x 3 convolutions, whose result is added to the input."""

    layers: list[eqx.nn.Conv2d]

    def __init__(self, key: jax.Array) -> None:
        widths, keys = [1, *[CHANNELS] * (LAYERS - 1), 1], jax.random.split(key, LAYERS)
        self.layers = [eqx.nn.Conv2d(widths[i], widths[i + 1], 3, key=keys[i]) for i in range(LAYERS)]

    def correction(self, tile: jax.Array, padding: Padding) -> jax.Array:
        hidden = tile[None]
        for layer in self.layers[:-1]:
            hidden = jax.nn.relu(layer(padding(hidden)))
        return self.layers[-1](padding(hidden))[0]


def predictor(padding: Padding) -> Callable[[Sharpener, jax.Array], jax.Array]:
    return jax.jit(
        lambda network, tiles: tiles + jax.vmap(lambda one: network.correction(one, padding))(tiles)
    )


@jax.jit
def with_context(network: Sharpener, wider: jax.Array) -> jax.Array:
    """With no padding, on tiles that have their true surroundings."""
    return inner(wider) + jax.vmap(lambda one: network.correction(one, lambda h: h))(wider)


def inner(wider: jax.Array) -> jax.Array:
    return wider[:, LAYERS:-LAYERS, LAYERS:-LAYERS]


def pictures(*names: str) -> list[np.ndarray]:
    """Each as (2, height, width): blurred with a little noise, and sharp. They have unit variance."""
    rng, pairs = np.random.default_rng(0), []
    for name in names:
        sharp = np.atleast_3d(getattr(skimage.data, name)()).mean(axis=-1)
        sharp = (sharp - sharp.mean()) / sharp.std()
        blurred = gaussian_filter(sharp, 1.0) + rng.normal(0, 0.01, sharp.shape)
        pairs.append(np.stack([blurred, sharp]).astype(np.float32))
    return pairs


def tiles(rng: np.random.Generator, pairs: list[np.ndarray], count: int, side: int = TILE) -> Batch:
    cut = []
    for index in rng.integers(len(pairs), size=count):
        top, left = rng.integers(np.subtract(pairs[index].shape[1:], side))
        cut.append(pairs[index][:, top : top + side, left : left + side])
    blurred, sharp = np.stack(cut, axis=1)
    return blurred, sharp


seen, unseen = (
    pictures("astronaut", "brick", "coffee", "grass"),
    pictures("camera", "chelsea", "coins", "gravel"),
)
wider, truth = tiles(np.random.default_rng(1000), unseen, 256, TILE + 2 * LAYERS)
border = np.pad(np.zeros((TILE - 2, TILE - 2), bool), 1, constant_values=True)
predictors = {name: predictor(padding) for name, padding in PADDINGS.items()}
rows = {name: ([], Trainer(predict, 0.01, STEPS)) for name, predict in predictors.items()}
for seed in range(SEEDS):
    rng = np.random.default_rng(seed)
    start, batches = Sharpener(jax.random.key(seed)), [tiles(rng, seen, BATCH) for _ in range(STEPS)]
    for name, (figures, trainer) in rows.items():
        network = trainer.fit(start, batches)
        result = predictors[name](network, inner(wider))
        errors, seam = result - inner(truth), result - with_context(network, wider)
        figures.append([rms(errors[:, border]), rms(errors), rms(seam[:, border])])
print_table("Sharpening tiles", ["border", "overall", "seam"], rows)
