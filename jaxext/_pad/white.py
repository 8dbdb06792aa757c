"""White noise in which each number depends on its signal, its draw and its place, and on no shape."""

import enum
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.compiling import compiled
from .._core.floats import epsilon, magnitude, squared
from .._core.inputs import Shape
from .._linalg.dense import adjoint

# Under `vmap`, JAX's other generators give a key numbers that depend on its neighbours.
_GENERATOR = "threefry2x32"
# Each run of this many numbers has a key of its own.
_BLOCK = 64
_ROOT_STEPS = 12


class Stream(enum.IntEnum):
    """The independent parts of a draw."""

    GAPS = 0
    ENDS = 1
    SIZE = 2
    FIT = 3


@compiled("shape", brief=lambda *_: True)
def seeds_for(key: Array, shape: Shape) -> Array:
    """The data of a key for each signal of a batch, shape (*shape, 2)."""
    return seeds_of(root_of(key), jnp.arange(math.prod(shape)).reshape(shape))


@compiled(brief=lambda *_: True)
def root_of(key: Array) -> Array:
    """Plain bits that stand for the key, and that may be used again."""
    return jax.random.bits(key, (2,), jnp.uint32)


@compiled(brief=lambda *_: True)
def seeds_of(root: Array, numbers: Array | np.ndarray) -> Array:
    """The same for a part of a batch: the signals that have these `numbers` in the whole."""
    key = jax.random.wrap_key_data(root, impl=_GENERATOR)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers.ravel())
    return jax.random.key_data(keys).reshape(*numbers.shape, 2)


def normals(seed: Array, draw: Array | int, stream: Stream, size: int, dtype: np.dtype) -> Array:
    """The first `size` of a draw's endless standard normal numbers."""
    key = _key(seed, draw, stream)

    def block(number: Array) -> Array:
        return jax.random.normal(jax.random.fold_in(key, number), (_BLOCK,), dtype)

    numbers = jnp.arange(math.ceil(size / _BLOCK))
    return jax.vmap(block)(numbers).ravel()[:size]


def fixed_noise(x: Array, draws: int) -> Array:
    """Shape (draws, n, columns), for x (n, columns). It flips with a column's sign, as results must."""
    numbers = normals(jnp.zeros(2, jnp.uint32), 0, Stream.FIT, draws * x.size, np.dtype(np.float32))
    white = jnp.moveaxis(numbers.astype(x.dtype).reshape(*x.shape, draws), -1, 0)
    return jnp.where(jnp.sum(x * white[0], axis=0) < 0, -white, white)


def unit_uniform(seed: Array, draw: Array, dtype: np.dtype) -> Array:
    """A draw's one number of unit variance that has no tails."""
    return jax.random.uniform(_key(seed, draw, Stream.SIZE), (), dtype, -math.sqrt(3), math.sqrt(3))


def _key(seed: Array, draw: Array | int, stream: Stream) -> Array:
    return jax.random.fold_in(
        jax.random.wrap_key_data(seed, impl=_GENERATOR), len(Stream) * draw + int(stream)
    )


def correlation_root(y: Array, known: Array) -> Array:
    """For y (channels, n), the matrix that gives white noise the correlation C of the channels' steps.

    Newton-Schulz iteration takes (C, I) to (C^1/2, C^-1/2), by products alone.
    """
    y = jnp.where(known, y, 0)
    y /= jax.vmap(magnitude)(lax.stop_gradient(y))[:, None]
    steps = jnp.where(known[:, 1:] & known[:, :-1], jnp.diff(y), 0)
    steps /= jax.vmap(magnitude)(lax.stop_gradient(steps))[:, None]
    steps *= lax.rsqrt(jnp.sum(squared(steps), axis=1, keepdims=True) + epsilon(y))
    identity = jnp.eye(len(y), dtype=y.dtype)
    correlation = jnp.where(identity != 0, 1, steps @ adjoint(steps))

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        root, inverse = pair
        correction = (3 * identity - inverse @ root) / 2
        return (root @ correction, correction @ inverse), None

    # The iteration needs eigenvalues below 1.
    (root, _), _ = lax.scan(step, (correlation / len(y), identity), length=_ROOT_STEPS)
    return math.sqrt(len(y)) * root
