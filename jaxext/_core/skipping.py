"""Leaving out work that no signal needs. Each function gives a signal the same values in any batch."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .tracing import on_cpu, sweep

Tree = TypeVar("Tree")

# So few blank pieces cost less than one that is computed.
_LEAST_GROUP = 16


@custom_vmap
def _most(values: Array) -> Array:
    """The largest of these flags or counts, over all signals of the enclosing `vmap`s."""
    return jnp.max(values, initial=values.dtype.type(0))


@_most.def_vmap
def _most_in_batch(size: int, batched: list[bool], values: Array) -> tuple[Array, bool]:
    return _most(values), False


def anywhere(flag: Array) -> Array:
    """Whether `flag` holds for any signal of the enclosing `vmap`s.

    On a batched flag `lax.cond` runs both branches. On this one it stays a real branch.
    """
    return _most(jnp.asarray(flag, bool))


def choose(condition: Array | np.ndarray, this: Tree, other: Tree) -> Tree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


def only_if(needed: Array, work: Callable[[], Tree], otherwise: Tree, dear: bool = False) -> Tree:
    """`work() if needed else otherwise`, where a CPU does the work only if some signal needs it.

    On an accelerator a branch is a trip to the host, and some signal of a chunk seldom fails to need the
    work. So there it is done regardless, unless it is `dear`: many times what the call may cost without it.
    """
    if not (dear or on_cpu()):
        return choose(needed, work(), otherwise)
    return lax.cond(anywhere(needed), lambda: choose(needed, work(), otherwise), lambda: otherwise)


def or_zeros(needed: Array, work: Callable[[], Tree]) -> Tree:
    """`only_if`, with zeros where the work is not needed. It is traced once."""
    traced = jax.jit(work)
    return only_if(needed, traced, jax.tree.map(jnp.zeros_like, traced.eval_shape()))


def side_by_side(function: Callable[[Any], Tree], items: Any) -> Tree:
    """Map over a few items: in turn on a CPU, so that each may skip work, and at once on an accelerator."""
    return lax.map(function, items) if on_cpu() else jax.vmap(function)(items)


def scan_blocks(
    advance: Callable[[Tree, Array], tuple[Tree, Any]],
    state: Tree,
    starts: Array,
    end: Array,
    blank: Any = None,
    dear: bool = True,
) -> tuple[Tree, Any]:
    """`lax.scan(advance, state, starts)`, in which a block that starts at or past `end` gives `blank`.

    A gradient stores the state between blocks alone.
    """

    def block(state: Tree, start: Array) -> tuple[Tree, Any]:
        return only_if(start < end, lambda: advance(state, start), (state, blank), dear)

    return lax.scan(jax.checkpoint(block), state, starts)


def sweep_first(
    step: Callable[[Tree, Any], tuple[Tree, Any]],
    state: Tree,
    items: Any,
    count: Array | None,
    reverse: bool = False,
    whole: Callable[..., Any] = sweep,
) -> tuple[Tree, Any]:
    """A loop in which only the first `count` items matter. A CPU skips the rest, and gives zeros for them.

    That has no reverse derivative. With no count, and on an accelerator, where each turn would ask the host
    whether to go on, the `whole` loop runs.
    """
    if count is None or not on_cpu():
        return whole(step, state, items, reverse=reverse)
    size = len(jax.tree.leaves(items)[0])
    end = jnp.minimum(_most(count), size)

    def item(index: Array | int) -> Any:
        return jax.tree.map(lambda stack: lax.dynamic_index_in_dim(stack, index, keepdims=False), items)

    def advance(turn: Array, progress: tuple[Tree, Any]) -> tuple[Tree, Any]:
        index = end - 1 - turn if reverse else turn
        state, result = step(progress[0], item(index))
        store = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
        return state, jax.tree.map(store, progress[1], result)

    shapes = jax.eval_shape(step, state, item(0))[1]
    blank = jax.tree.map(lambda one: jnp.zeros((size, *one.shape), one.dtype), shapes)
    return lax.fori_loop(0, end, advance, (state, blank))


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
        return only_if(start >= 0, lambda: piece(jnp.maximum(start, 0)), blank, dear=True)

    def add(total: Array, start: Array) -> tuple[Array, None]:
        place = jnp.maximum(start, 0)
        covered = lax.dynamic_slice_in_dim(total, place, len(blank))
        return lax.dynamic_update_slice_in_dim(total, covered + piece_or_blank(start), place, 0), None

    def add_group(total: Array, first: Array) -> tuple[Array, None]:
        return lax.scan(add, total, lax.dynamic_slice_in_dim(starts, first, group))

    nothing = jnp.zeros(len(marked) + len(blank), blank.dtype)
    total, _ = scan_blocks(add_group, nothing, group * jnp.arange(groups), jnp.sum(marked))
    return total[: len(marked)]
