"""From a function of one signal to a function of a batch: broadcast, shard, then map in chunks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core.primitives import linear_solve_p
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from .inputs import Shape
from .skipping import anywhere
from .tracing import is_traced, leaf_ranks, on_cpu

# Working numbers in one chunk on a CPU, which is fastest within its cache.
_CPU_CHUNK = 2**22
# An accelerator is fastest when it is full. A chunk leaves most of it to other arrays and to gradients.
_MEMORY_SHARE = 1 / 3
# In bytes, for a device that does not say, or that says 0 as the cuda_async allocator can.
_ASSUMED_MEMORY = 2**33


class Layout(NamedTuple):
    """Where the signals lie: along which axes of the array, and on which devices."""

    axes: Shape
    mesh: AbstractMesh | None = None
    spec: tuple[Any, ...] = ()  # the mesh axes that split each batch axis
    cpu: bool | None = None  # None leaves it to JAX's default device


class Shortcut(NamedTuple):
    """A cheap function of one signal, which returns whether its result is wrong, and then that result."""

    function: Callable[..., tuple[Array, Any]]
    footprint: int


def layout_of(y: Array, axes: Shape, *settings: Any) -> Layout:
    """The data decide. If they are not split, the first of the settings that is split does."""
    arrays = [(y, [axis for axis in range(-y.ndim, 0) if axis not in axes])]
    for tree in settings:
        each = zip(jax.tree.leaves(tree), leaf_ranks(tree, 0), strict=True)
        arrays += [(leaf, list(range(jnp.ndim(leaf) - rank))) for leaf, rank in each]
    placed = [found for array, batch in arrays if (found := _placement(array, batch))]
    if not placed:
        return Layout(axes, cpu=on_cpu(y))
    mesh, spec = next((found for found in placed if any(found[1])), placed[0])
    return Layout(axes, mesh, spec, on_cpu(y))


def _placement(array: Any, batch: list[int]) -> tuple[AbstractMesh, tuple[Any, ...]] | None:
    """The array's mesh, if it is left to the library, and the mesh axes that split each batch axis."""
    if not isinstance(array, Array):
        return None
    sharding = jax.typeof(array).sharding if is_traced(array) else array.sharding
    if not isinstance(sharding, NamedSharding):
        return None
    mesh = sharding.mesh.abstract_mesh
    if not mesh.explicit_axes and (mesh.size <= 1 or mesh.manual_axes):
        return None
    whole = (*sharding.spec, *[None] * (array.ndim - len(sharding.spec)))
    spec = [whole[axis] for axis in batch]
    if is_traced(array) and not any(spec):
        # A trace does not show how automatic axes split an array: assume the first axis that they divide.
        free = list(mesh.auto_axes)
        for position, axis in enumerate(batch):
            taken: list[str] = []
            while free and array.shape[axis] % math.prod(mesh.shape[n] for n in [*taken, free[0]]) == 0:
                taken.append(free.pop(0))
            spec[position] = tuple(taken) or None
    return mesh, tuple(spec)


def batch_shape(operands: Sequence[Any], ndim: int) -> Shape:
    """The shape to which the operands' batch axes broadcast."""
    shapes = [
        jnp.shape(leaf)[: jnp.ndim(leaf) - rank]
        for operand in operands
        for leaf, rank in zip(jax.tree.leaves(operand), leaf_ranks(operand, ndim), strict=True)
    ]
    try:
        return jnp.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"The batch shapes {list(dict.fromkeys(filter(None, shapes)))} of the data, the model and the "
            "method do not broadcast. Give each setting once, or once for each signal, and check `axis`."
        ) from None


def map_signals(function: Callable[..., Any], operands: Sequence[Any], layout: Layout, footprint: int) -> Any:
    """Apply `function(*operands)` to each signal, as `map_batch` does, once the operands are broadcast.

    A bare array among the operands has the signal's axes last. A leaf without batch axes is not
    mapped, so work that depends on such leaves alone is shared.
    """
    batch = batch_shape(operands, len(layout.axes))
    leaves, structure = jax.tree.flatten(list(operands))
    ranks = [rank for operand in operands for rank in leaf_ranks(operand, len(layout.axes))]
    mapped = {
        i: jnp.broadcast_to(leaf, batch + leaf.shape[leaf.ndim - rank :])
        for i, (leaf, rank) in enumerate(zip(leaves, ranks, strict=True))
        if jnp.ndim(leaf) > rank
    }
    shared = {i: leaf for i, leaf in enumerate(leaves) if i not in mapped}

    def one(own: dict[int, Array], shared: dict[int, Array]) -> Any:
        return function(*jax.tree.unflatten(structure, [(own | shared)[i] for i in range(len(leaves))]))

    return map_batch(one, mapped, shared, len(batch), layout, footprint)


def map_batch(
    function: Callable[[Any, Any], Any],
    mapped: Any,
    shared: Any,
    batch_ndim: int,
    layout: Layout,
    footprint: int,
    shortcut: Shortcut | None = None,
    apart: bool = False,
) -> Any:
    """Apply `function(own, shared)` to each signal's own part of `mapped`, on the device that holds it.

    The leaves of `mapped` start with the batch's axes. `footprint` is the count of working numbers for one
    signal. With a `shortcut`, a device runs `function` only if the shortcut is wrong for one of its signals.
    A CPU takes signals `apart` if their work differs so much that a chunk would do the most for each.
    """
    cpu = on_cpu() if layout.cpu is None else layout.cpu

    def on_device(mapped: Any, shared: Any) -> Any:
        def over_batch(function: Callable[[Any, Any], Any], footprint: int, apart: bool = False) -> Any:
            if not batch_ndim:
                return function(mapped, shared)
            local = jax.tree.leaves(mapped)[0].shape[:batch_ndim]
            flat = jax.tree.map(lambda leaf: leaf.reshape(math.prod(local), *leaf.shape[batch_ndim:]), mapped)
            most = 1 if apart and cpu else max(1, _chunk_numbers(flat, cpu) // footprint)
            results = _in_chunks(lambda own: function(own, shared), flat, most)
            return jax.tree.map(lambda leaf: leaf.reshape(local + leaf.shape[1:]), results)

        if shortcut is None:
            return over_batch(function, footprint, apart)
        wrong, cheap = over_batch(*shortcut)
        # The checkpoint keeps reverse mode from storing the factors of a branch that is not taken.
        whole = jax.checkpoint(lambda: over_batch(function, footprint, apart))
        return lax.cond(anywhere(wrong), whole, lambda: cheap)

    if layout.mesh is None:
        return on_device(mapped, shared)
    split = PartitionSpec(*[None] * (batch_ndim - len(layout.spec)), *layout.spec)
    return _on_shards(on_device, layout.mesh, (mapped, shared), (split, PartitionSpec()), split)


def pool(reduce: Callable[[Array], Array], matrices: Array, layout: Layout) -> Array:
    """Reduce a batch of matrices, stacked row on row, without moving them off their devices.

    `reduce` must give the same for a stack of its own results as for all their rows.
    """
    names = tuple(jax.tree.leaves(layout.spec))

    def on_device(matrices: Array) -> Array:
        own = reduce(matrices.reshape(-1, matrices.shape[-1]))
        if not names:
            return own
        slots = jnp.zeros((lax.axis_size(names), *own.shape), own.dtype).at[lax.axis_index(names)].set(own)
        return reduce(lax.psum(slots, names).reshape(-1, own.shape[-1]))

    if layout.mesh is None:
        return on_device(matrices)
    split = PartitionSpec(*[None] * (matrices.ndim - 2 - len(layout.spec)), *layout.spec)
    return _on_shards(on_device, layout.mesh, (matrices,), (split,), PartitionSpec())


def _on_shards(
    function: Callable[..., Any],
    mesh: AbstractMesh,
    arguments: tuple[Any, ...],
    specs: tuple[PartitionSpec, ...],
    result_spec: PartitionSpec,
) -> Any:
    used = set(jax.tree.leaves([tuple(spec) for spec in specs]))
    if not mesh.auto_axes:
        pairs = zip(arguments, specs, strict=True)
        arguments = tuple(jax.reshard(argument, NamedSharding(mesh, spec)) for argument, spec in pairs)
    if spare := tuple(name for name in mesh.explicit_axes if name not in used):
        # An enclosing vmap may hide a split over these, which JAX's explicit rules cannot follow.
        function = jax.sharding.auto_axes(function, axes=spare, out_sharding=PartitionSpec())
    if not (manual := set(mesh.axis_names) - {*spare, *mesh.manual_axes}):
        with jax.sharding.use_abstract_mesh(mesh):
            return function(*arguments)
    return jax.shard_map(
        function, mesh=mesh, in_specs=specs, out_specs=result_spec, axis_names=manual, check_vma=False
    )(*arguments)


def device_memory() -> int:
    """The bytes that JAX may use on an accelerator."""
    return int((jax.local_devices()[0].memory_stats() or {}).get("bytes_limit") or _ASSUMED_MEMORY)


def _chunk_numbers(batch: Any, cpu: bool) -> int:
    if cpu:
        return _CPU_CHUNK
    # A power of two gives all processes of a cluster one program, though their devices differ a little.
    budget = 2 ** int(math.log2(_MEMORY_SHARE * device_memory()))
    leaves = [leaf for leaf in jax.tree.leaves(batch) if jnp.issubdtype(leaf.dtype, jnp.inexact)]
    return budget // max([4, *(leaf.dtype.itemsize for leaf in leaves)])


def kept(array: Array) -> Array:
    """Mark what is small but dear, so that a gradient stores it for the batch and need not find it again."""
    return checkpoint_name(array, "kept")


def _keeping(numbers: int) -> Callable[..., bool]:
    """What a gradient stores of a chunk: all that is `kept`, and each solution of up to so many numbers."""
    is_named = jax.checkpoint_policies.save_only_these_names("kept")

    def policy(primitive: Any, *operands: Any, **params: Any) -> bool:
        is_small_solve = primitive is linear_solve_p and not may_reach(operands[-1].size - numbers, 1)
        return is_small_solve or is_named(primitive, *operands, **params)

    return policy


def _in_chunks(function: Callable[[Any], Any], batch: Any, most: int) -> Any:
    count = jax.tree.leaves(batch)[0].shape[0]
    if most == 1:
        return lax.map(jax.checkpoint(function), batch)
    if not may_reach(count, most + 1):
        return jax.vmap(function)(batch)
    chunks, size = _chunking(count, most)

    def first(leaf: Array, rows: int) -> Array:
        """Repeating the last signal spares a second compilation for a ragged chunk."""
        return leaf if leaf.shape[0] == rows else jnp.take(leaf, jnp.arange(rows), axis=0, mode="clip")

    split = jax.tree.map(
        lambda leaf: first(leaf, chunks * size).reshape(chunks, size, *leaf.shape[1:]), batch
    )
    policy = _keeping(size * max(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(batch)))
    results = lax.map(jax.checkpoint(jax.vmap(function), policy=policy), split)
    return jax.tree.map(lambda leaf: first(leaf.reshape(chunks * size, *leaf.shape[2:]), count), results)


def _chunking(count: int, most: int) -> tuple[int, int]:
    """The number of chunks, and their size."""
    chunks = (count - 1) // most + 1
    if not jax.export.is_symbolic_dim(count):
        # An even split, if there is one not far off, spares copies of the batch.
        chunks = next((even for even in range(chunks, 2 * chunks) if count % even == 0), chunks)
    return chunks, (count - 1) // chunks + 1


def may_reach(count: int, least: int) -> bool:
    """The size of a symbolic batch, as in `jax.export`, may be any."""
    return jax.export.is_symbolic_dim(count) or count >= least
