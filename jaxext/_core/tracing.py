"""How the library meets JAX's tracer: compilation, pytrees and batch-wide branches."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

# From an array of this size on, running can outlast compiling, so XLA is left at its defaults.
_LARGE = 2**16
# More would lengthen compilation for little.
_UNROLLED_STEPS = 8

_RANKS: dict[type, dict[str, int]] = {}


def compiled(*static: str, brief: Callable[..., bool] = lambda *_: False) -> Callable[[Function], Function]:
    """`jax.jit`, with the arithmetic that the library's code is written for.

    The three contexts last only while the function is traced. They let `a @ b` mean a product
    at full precision (not TF32) and let a real array scale a complex one, whatever the caller set.
    `brief` says of the arguments whether the run is too short to be worth optimising.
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

        nested = jax.jit(traced, static_argnames=static)

        @functools.cache
        def outermost(options: tuple[tuple[str, Any], ...]) -> Callable[..., Any]:
            return jax.jit(traced, static_argnames=static, compiler_options=dict(options))

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            # JAX takes compiler options on the outermost `jit` only.
            if not is_plain_call(args):
                return nested(*args, **kwargs)
            return outermost(_quick_options(args, brief(*args)))(*args, **kwargs)

        return cast(Function, call)

    return decorate


def _quick_options(arguments: Any, brief: bool) -> tuple[tuple[str, Any], ...]:
    """On a CPU, level 1 halves the time to compile for a few percent of run time. Level 0 halves it again."""
    large = any(getattr(leaf, "size", 0) >= _LARGE for leaf in jax.tree.leaves(arguments))
    if large or not on_cpu() or jax.config.read("jax_disable_most_optimizations"):
        return ()
    options = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0 if brief else 1}
    return tuple(filter(_is_known, options.items()))


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """XLA renames its options between releases."""
    try:
        jax.jit(lambda x: x).lower(0).compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def on_cpu(array: Any = None) -> bool:
    """Where the array lies, or else where JAX puts new ones. That chooses how a program is shaped."""
    if isinstance(array, Array) and not is_traced(array):
        return next(iter(array.devices())).platform == "cpu"
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device or jax.default_backend()) == "cpu"


def sweep(step: Callable[[Any, Any], Any], start: Any, items: Any = None, **options: Any) -> Any:
    """`lax.scan` for many light steps. On an accelerator a turn of a loop costs more than such a step."""
    return lax.scan(step, start, items, unroll=1 if on_cpu() else _UNROLLED_STEPS, **options)


def is_plain_call(arguments: Any) -> bool:
    """Whether no transformation is at work. Under `jit` even a constant comes back from the device traced."""
    return not any(map(is_traced, jax.tree.leaves(arguments))) and not is_traced(jax.device_put(False))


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
