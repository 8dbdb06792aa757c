"""Making draws a few at a time."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

# The most that are made at once. Any smaller lot divides this.
LOT = 16


def in_lots(make: Callable[[Array], Array], count: int, lot: int) -> Array:
    """`make(numbers)` for the numbers up to `count`, along the first axis."""
    numbers = jnp.arange(lot * math.ceil(count / lot))
    made = lax.map(jax.checkpoint(make), numbers.reshape(-1, lot))
    return made.reshape(-1, *made.shape[2:])[:count]
