"""Double precision inside a call whose arrays are single.

Roots that lie close together move far when a model's coefficients are rounded, and an offset, a trend or slow
tones put several near 1. So a model keeps what rounding drops from its coefficients, and is fitted and solved
in double precision.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .compiling import compiled
from .inputs import as_samples, as_stored
from .tracing import Tree
from .x64 import call_in_x64


class Precise(NamedTuple):
    """The numbers high + low. Derivatives go through `high`, and `low` is what rounding it dropped."""

    high: Array
    low: Array

    def map(self, rearrange: Callable[[Array], Array]) -> "Precise":
        return Precise(rearrange(self.high), rearrange(self.low))


def as_precise(value: Any, name: str) -> Precise:
    """Coefficients as a user gives them. Those in float64 keep their digits under any default."""
    if isinstance(value, Precise):
        return value
    given = as_samples(value, name)
    high = as_stored(given, name)
    if isinstance(given, Array):
        return Precise(high, _zeros_like(high))
    with np.errstate(invalid="ignore"):
        return Precise(high, as_stored(given - given.astype(high.dtype), name))


@compiled()
def _zeros_like(array: Array) -> Array:
    return jnp.zeros_like(array)


def in_double(function: Callable[..., Tree], dtype: np.dtype, *arguments: Any) -> Tree:
    """`function(*arguments)`, computed in double precision and rounded to that of `dtype`.

    A `Precise` argument arrives as its sum, and the function may `split` a result to keep its digits. It may
    close over no traced array. A derivative computes it a second time, so freeze what needs none.
    """
    leaves, structure = jax.tree.flatten(arguments)

    def wide(arrays: dict[int, Array]) -> Tree:
        given = jax.tree.unflatten(structure, [arrays.get(i, leaf) for i, leaf in enumerate(leaves)])
        results = function(*jax.tree.map(_widened, given, is_leaf=lambda node: isinstance(node, Precise)))
        return jax.tree.map(lambda leaf: _in_precision(leaf, dtype), results)

    arrays = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, Array)}
    return wide(arrays) if jax.config.jax_enable_x64 else call_in_x64(wide, arrays)  # type: ignore[attr-defined]


def footprint_in_double(numbers: int, dtype: np.dtype) -> int:
    """So many working numbers in double precision, counted in those of `dtype`."""
    return numbers * 64 // jnp.finfo(dtype).bits


def split(wide: Array, dtype: np.dtype) -> Precise:
    """Inside `in_double`: the two parts that the precision of `dtype` holds."""
    info = jnp.finfo(dtype)

    def rounded(part: Array) -> Array:
        # XLA may drop a conversion there and back, but never this.
        return lax.reduce_precision(part, info.nexp, info.nmant)

    high = lax.complex(rounded(wide.real), rounded(wide.imag)) if jnp.iscomplexobj(wide) else rounded(wide)
    return Precise(high, lax.stop_gradient(wide - high))


def precisely(function: Callable[..., Array], dtype: np.dtype, *arguments: Any) -> Precise:
    """`in_double`, for one result that keeps its digits."""
    return in_double(lambda *wide: split(function(*wide), dtype), dtype, *arguments)


def _widened(leaf: Any) -> Any:
    if isinstance(leaf, Precise):
        return _widened(leaf.high) + _widened(lax.stop_gradient(leaf.low))
    return _in_precision(leaf, np.dtype(float))


def _in_precision(leaf: Any, dtype: np.dtype) -> Any:
    """Real stays real, and complex stays complex. Anything else is left alone."""
    if not isinstance(leaf, Array) or not jnp.issubdtype(leaf.dtype, jnp.inexact):
        return leaf
    real = jnp.finfo(dtype).dtype
    return leaf.astype(np.result_type(real, np.complex64) if jnp.iscomplexobj(leaf) else real)
