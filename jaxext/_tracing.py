"""How the library meets JAX's tracer: compilation, pytrees and batch-wide branches."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

_RANKS: dict[type, dict[str, int]] = {}


def compiled(*static: str) -> Callable[[Function], Function]:
    """`jax.jit`, with the arithmetic that the library's code is written for.

    The three contexts last only while the function is traced. They let `a @ b` mean a product
    at full precision (not TF32) and let a real array scale a complex one, whatever the caller set.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def traced(*args: Any, **kwargs: Any) -> Any:
            with (
                jax.default_matmul_precision("highest"),
                jax.numpy_dtype_promotion("standard"),
                jax.numpy_rank_promotion("allow"),
            ):
                return function(*args, **kwargs)

        return cast(Function, jax.jit(traced, static_argnames=static))

    return decorate


def assign(instance: Any, **fields: Any) -> None:
    """Set the fields of a frozen dataclass while it is being built."""
    vars(instance).update(fields)


def pytree(**ranks: int) -> Callable[[Class], Class]:
    """Register a dataclass whose named fields are data, and whose other fields are structure.

    Each keyword gives the number of axes that the field has for one signal; any before them are a
    batch. Unflattening skips `__init__`, which is therefore free to check and convert its arguments.
    """

    def register(cls: Class) -> Class:
        static = [field.name for field in dataclasses.fields(cls) if field.name not in ranks]

        def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in ranks]
            return children, tuple(getattr(node, name) for name in static)

        def unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> Any:
            node: Any = object.__new__(cls)
            assign(node, **dict(zip([*static, *ranks], [*structure, *children], strict=True)))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        _RANKS[cls] = ranks
        return cls

    return register


def leaf_ranks(tree: Any, rank: int) -> list[int]:
    """For each leaf, how many trailing axes belong to one signal.

    A bare array has `rank`. The leaves of a foreign pytree, such as a user's variation, have no batch.
    """
    if type(tree) in _RANKS:
        return [r for name, own in _RANKS[type(tree)].items() for r in leaf_ranks(getattr(tree, name), own)]
    if jax.tree_util.all_leaves([tree]):
        return [rank]
    return [jnp.ndim(leaf) for leaf in jax.tree.leaves(tree)]


@custom_vmap
def anywhere(flag: Array) -> Array:
    """Whether `flag` holds for any signal of the enclosing `vmap`s.

    On a batched flag `lax.cond` runs both branches. On this one it stays a real branch.
    """
    return jnp.any(flag)


@anywhere.def_vmap
def _anywhere_in_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(flag)), False


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)
