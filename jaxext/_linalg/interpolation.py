"""Local polynomials through evenly spaced values."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

# Degree 7 follows a tone of six samples to a cycle to 0.1%. More would amplify noise at the ends.
POINTS = 8


def lagrange(positions: Array, size: int, count: Array | None = None) -> tuple[Array, Array]:
    """Indices and weights (positions, points) that interpolate `size` values, or the first `count`."""
    nodes = np.arange(min(POINTS, size))
    last = (size if count is None else count) - len(nodes)
    first = jnp.clip(jnp.floor(positions) - (len(nodes) - 1) // 2, 0, last)
    distances = (positions - first)[:, None, None] - nodes.astype(positions.dtype)
    products = jnp.prod(jnp.where(nodes[:, None] == nodes, 1, distances), axis=2)
    at_nodes = [math.prod(node - other for other in nodes if other != node) for node in nodes]
    return first.astype(int)[:, None] + nodes, products / np.array(at_nodes, positions.dtype)
