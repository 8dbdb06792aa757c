"""From a function of one signal to a function of a batch: broadcast, shard, then map in chunks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

from ._grid import Shape
from ._tracing import is_traced, leaf_ranks

# Working numbers in one chunk: a CPU is fastest within its cache, an accelerator when it is full.
_CPU_CHUNK = 2**20
_ACCELERATOR_CHUNK = 2**27


class Layout(NamedTuple):
    """Where the signals lie: along which axes of the array, and on which devices."""

    axes: Shape
    mesh: AbstractMesh | None = None
    spec: tuple[Any, ...] = ()  # the mesh axes that split each batch axis


def layout_of(y: Array, axes: Shape) -> Layout:
    if jax.typeof(y).manual_axis_type.varying:
        raise ValueError(
            "jaxext cannot run in a shard_map that tracks varying axes. Pass check_vma=False to it, "
            "or call jaxext on the sharded array directly."
        )
    sharding = jax.typeof(y).sharding if is_traced(y) else y.sharding
    if not isinstance(sharding, NamedSharding) or (
        sharding.mesh.size <= 1 and not sharding.mesh.explicit_axes
    ):
        return Layout(axes)
    mesh = sharding.mesh.abstract_mesh
    if mesh.manual_axes:
        return Layout(axes)
    whole = (*sharding.spec, *[None] * (y.ndim - len(sharding.spec)))
    batch = [axis for axis in range(-y.ndim, 0) if axis not in axes]
    spec = [whole[axis] for axis in batch]
    if is_traced(y) and not any(spec):
        # A trace does not show how automatic axes split an array: assume the first axis that they divide.
        free = list(mesh.auto_axes)
        for position, axis in enumerate(batch):
            taken: list[str] = []
            while free and y.shape[axis] % math.prod(mesh.shape[name] for name in [*taken, free[0]]) == 0:
                taken.append(free.pop(0))
            spec[position] = tuple(taken) or None
    return Layout(axes, mesh, tuple(spec))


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
    """Apply `function(*operands)` to each signal, on the device that holds it.

    A bare array among the operands has the signal's axes last. A leaf without batch axes is not
    mapped, so work that depends on such leaves alone is shared. `footprint` is the count of
    working numbers for one signal.
    """
    batch = batch_shape(operands, len(layout.axes))
    leaves, structure = jax.tree.flatten(list(operands))
    ranks = [rank for operand in operands for rank in leaf_ranks(operand, len(layout.axes))]
    signal_shapes = {
        i: leaves[i].shape[leaves[i].ndim - rank :]
        for i, rank in enumerate(ranks)
        if jnp.ndim(leaves[i]) > rank
    }
    mapped = {i: jnp.broadcast_to(leaves[i], batch + shape) for i, shape in signal_shapes.items()}
    shared = {i: leaf for i, leaf in enumerate(leaves) if i not in mapped}

    def on_device(mapped: dict[int, Array], shared: dict[int, Array]) -> Any:
        def one(own: dict[int, Array]) -> Any:
            return function(*jax.tree.unflatten(structure, [(own | shared)[i] for i in range(len(leaves))]))

        if not mapped:
            return one({})
        local = mapped[min(mapped)].shape[: len(batch)]
        flat = {i: leaf.reshape(math.prod(local), *signal_shapes[i]) for i, leaf in mapped.items()}
        return jax.tree.map(
            lambda leaf: leaf.reshape(local + leaf.shape[1:]), _in_chunks(one, flat, footprint)
        )

    if layout.mesh is None:
        return on_device(mapped, shared)
    split = PartitionSpec(*[None] * (len(batch) - len(layout.spec)), *layout.spec)
    return _on_shards(on_device, layout.mesh, (mapped, shared), (split, PartitionSpec()), split)


def pool(reduce: Callable[[Array], Array], matrices: Array, layout: Layout) -> Array:
    """Reduce a batch of matrices, stacked row on row, without moving them off their devices.

    `reduce` must give the same for a stack of its own results as for all their rows.
    """
    entries = [entry if isinstance(entry, tuple) else (entry,) for entry in layout.spec if entry]
    names = tuple(name for entry in entries for name in entry)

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
    if mesh.are_all_axes_explicit:
        pairs = zip(arguments, specs, strict=True)
        arguments = tuple(jax.reshard(argument, NamedSharding(mesh, spec)) for argument, spec in pairs)
    return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=result_spec, check_vma=False)(
        *arguments
    )


def _in_chunks(function: Callable[[Any], Any], batch: Any, footprint: int) -> Any:
    count = len(jax.tree.leaves(batch)[0])
    budget = _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK
    chunks = math.ceil(count / max(1, budget // footprint))
    if chunks <= 1:
        return jax.vmap(function)(batch)
    size = math.ceil(count / chunks)

    def split(leaf: Array) -> Array:
        # Repeating the last signal spares a second compilation for a ragged chunk.
        filled = jnp.pad(leaf, [(0, chunks * size - count)] + [(0, 0)] * (leaf.ndim - 1), mode="edge")
        return filled.reshape(chunks, size, *leaf.shape[1:])

    results = lax.map(jax.vmap(function), jax.tree.map(split, batch))
    return jax.tree.map(lambda leaf: leaf.reshape(chunks * size, *leaf.shape[2:])[:count], results)
