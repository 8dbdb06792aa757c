"""Leaving out work that no signal needs. Each function gives a signal the same values in any batch."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

Tree = TypeVar("Tree")

# So few blank pieces cost less than one that is computed.
_LEAST_GROUP = 16


@custom_vmap
def anywhere(flag: Array) -> Array:
    """Whether `flag` holds for any signal of the enclosing `vmap`s.

    On a batched flag `lax.cond` runs both branches. On this one it stays a real branch.
    """
    return jnp.any(flag)


@anywhere.def_vmap
def _anywhere_in_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(flag)), False


def choose(condition: Array | np.ndarray, this: Tree, other: Tree) -> Tree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


def only_if(needed: Array, work: Callable[[], Tree], otherwise: Tree) -> Tree:
    """`work() if needed else otherwise`, where the work is done only if some signal needs it."""
    return lax.cond(anywhere(needed), lambda: choose(needed, work(), otherwise), lambda: otherwise)


def scan_blocks(
    advance: Callable[[Tree, Array], tuple[Tree, Any]],
    state: Tree,
    starts: Array,
    end: Array,
    blank: Any = None,
) -> tuple[Tree, Any]:
    """`lax.scan(advance, state, starts)`, in which a block that starts at or past `end` gives `blank`.

    A gradient stores the state between blocks alone.
    """

    def block(state: Tree, start: Array) -> tuple[Tree, Any]:
        return only_if(start < end, lambda: advance(state, start), (state, blank))

    return lax.scan(jax.checkpoint(block), state, starts)


def sum_of_pieces(piece: Callable[[Array], Array], marked: Array, most: int, blank: Array) -> Array:
    """Lay `piece(i)` down from each marked index i, of which there are up to `most`, and add them up.

    A piece is shaped like `blank`. Only one exists at a time, and the sum is cut to the length of `marked`.
    """
    # Places are skipped in groups, since even a blank piece costs its length.
    group = min(most, max(_LEAST_GROUP, math.isqrt(most)))
    groups = math.ceil(most / group)
    starts = jnp.flatnonzero(marked, size=groups * group, fill_value=-1)

    @jax.checkpoint
    def piece_or_blank(start: Array) -> Array:
        return only_if(start >= 0, lambda: piece(jnp.maximum(start, 0)), blank)

    def add(total: Array, start: Array) -> tuple[Array, None]:
        place = jnp.maximum(start, 0)
        covered = lax.dynamic_slice_in_dim(total, place, len(blank))
        return lax.dynamic_update_slice_in_dim(total, covered + piece_or_blank(start), place, 0), None

    def add_group(total: Array, first: Array) -> tuple[Array, None]:
        return lax.scan(add, total, lax.dynamic_slice_in_dim(starts, first, group))

    nothing = jnp.zeros(len(marked) + len(blank), blank.dtype)
    total, _ = scan_blocks(add_group, nothing, group * jnp.arange(groups), jnp.sum(marked))
    return total[: len(marked)]
