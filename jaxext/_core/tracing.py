"""How the library meets JAX's tracer: what is being traced, for which device, and pytrees."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import get_opaque_trace_state

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
Tree = TypeVar("Tree")

# More would lengthen compilation for little.
_UNROLLED_STEPS = 8

_RANKS: dict[type, dict[str, int]] = {}

# True while the program of a plain call is traced. Nothing can differentiate that, so it needs no rules.
values_only = jax.make_user_context(False)
# True while a program is traced whose run is too short to repay any code that only saves time.
brief_run = jax.make_user_context(False)


def on_cpu(array: Any = None) -> bool:
    """Where the array lies, or else where JAX puts new ones. That chooses how a program is shaped."""
    if isinstance(array, Array) and not is_traced(array):
        return next(iter(array.devices())).platform == "cpu"
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device or jax.default_backend()) == "cpu"


def sweep(step: Callable[[Any, Any], Any], start: Any, items: Any = None, **options: Any) -> Any:
    """`lax.scan` for many light steps. On an accelerator a turn of a loop costs more than such a step."""
    steps = options["length"] if items is None else len(jax.tree.leaves(items)[0])
    if on_cpu():
        # Two steps are a shorter program than a loop.
        return lax.scan(step, start, items, unroll=steps <= 2, **options)

    def fenced(state: Any, item: Any) -> Any:
        """Fused with the steps before it, a step would compute their sums again for each term of its own."""
        return step(lax.optimization_barrier(state), item)

    return lax.scan(fenced, start, items, unroll=_UNROLLED_STEPS, **options)


def is_plain_call() -> bool:
    """Whether no transformation is at work. The arguments cannot tell, since a closure may hold a tracer."""
    with jax.core.eval_context():
        untransformed = get_opaque_trace_state()
    return get_opaque_trace_state() == untransformed


def is_staged() -> bool:
    """Whether a program is being built, as under `jit`. Then even a constant comes back traced."""
    with jax.transfer_guard_host_to_device("allow"):
        return not is_plain_call() and is_traced(jax.device_put(False))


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
            children = [(jax.tree_util.GetAttrKey(name), vars(node)[name]) for name in ranks]
            return children, tuple(getattr(node, name) for name in static)

        def unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> Any:
            node: Any = object.__new__(cls)
            assign(node, **dict(zip([*static, *ranks], [*structure, *children], strict=True)))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        _RANKS[cls] = ranks
        return cls

    return register


@jax.tree_util.register_static
class Fixed:
    """A number or an array in a pytree's structure, where no optimiser reaches it.

    The library's own programs take it as data, so that a new value compiles nothing.
    """

    def __init__(self, value: Any) -> None:
        self.value = value
        self._key = np.shape(value), np.asarray(jax.device_get(value), float).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"Fixed({self.value!r})"


def unfixed(tree: Tree) -> Tree:
    """With each `Fixed` value as a leaf."""

    def is_fixed(node: Any) -> bool:
        return isinstance(node, Fixed)

    return jax.tree.map(lambda node: node.value if is_fixed(node) else node, tree, is_leaf=is_fixed)


def leaf_ranks(tree: Any, rank: int) -> list[int]:
    """For each leaf, how many trailing axes belong to one signal.

    A bare array has `rank`. The leaves of a foreign pytree, such as a user's variation, have no batch.
    """
    if type(tree) in _RANKS:
        return [r for name, own in _RANKS[type(tree)].items() for r in leaf_ranks(vars(tree)[name], own)]
    if jax.tree_util.all_leaves([tree]):
        return [rank]
    return [jnp.ndim(leaf) for leaf in jax.tree.leaves(tree)]


def frozen(tree: Tree) -> Tree:
    """`lax.stop_gradient` of the arrays in it. Its other leaves, such as shapes, stay as they are."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if isinstance(leaf, Array) else leaf, tree)


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)
