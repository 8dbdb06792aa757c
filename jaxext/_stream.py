"""Streaming a batch that is too large for memory through the devices at hand."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ._core.inputs import as_count, as_host_array
from ._core.signals import rounded


def map_batches(
    function: Callable[[Any], Any], y: Any, batch_size: int, *, out: Any = None, progress: bool = False
) -> Any:
    """Apply `function` to `y` in chunks along its first axis, each split over all local devices.

    It runs on the host and compiles `function` once: the last chunk is filled up with copies of its
    last signal. `function` runs under `jit`, so failures do not warn; return `.ok` to see them.

    Args:
        function: maps a chunk (batch, ...) to an array (batch, ...), or to a pytree of such arrays.
            It must treat the signals independently.
        y: an array, a `numpy.memmap`, or anything else that has a shape and can be sliced.
        batch_size: the signals in one chunk. It is rounded up to a multiple of the device count.
        out: where to write the results, such as a memory-mapped file; a pytree if `function` returns one.
        progress: show a bar. This needs tqdm.

    Returns:
        `out`, or new NumPy arrays of shape (len(y), ...).

    >>> jaxext.map_batches(lambda chunk: chunk.sum(axis=1), np.ones((5, 3)), batch_size=2).tolist()
    [3.0, 3.0, 3.0, 3.0, 3.0]
    """
    y = y if hasattr(y, "shape") else as_host_array(y, "y")
    if not y.shape:
        raise ValueError("y needs a first axis to split into chunks, but is a scalar.")
    devices, count = jax.local_devices(), y.shape[0]
    size = len(devices) * math.ceil(min(as_count(batch_size, "batch_size"), max(count, 1)) / len(devices))
    mesh = Mesh(np.array(devices), ("signals",))

    def load(start: int) -> jax.Array:
        part = _as_chunk(getattr(y, "iloc", y)[start : start + size])
        if part.dtype.kind in "fc":
            part = rounded(part, tuple(range(1, part.ndim)))
        filling = [(0, size - len(part))] + [(0, 0)] * (part.ndim - 1)
        part = np.pad(part, filling, "edge" if len(part) else "constant")
        return jax.device_put(part, NamedSharding(mesh, PartitionSpec("signals")))

    chunk = load(0)
    with jax.set_mesh(mesh):  # in place of any that the caller has set
        lowered = jax.jit(function).lower(chunk)
    out = _destination(lowered.out_info, size, count, out)
    run = lowered.compile()
    for start in _with_bar(range(0, count, size)) if progress else range(0, count, size):
        results = run(chunk)
        if start + size < count:  # read while the devices work
            chunk = load(start + size)
        for target, result in zip(jax.tree.leaves(out), jax.tree.leaves(results), strict=True):
            target[start : start + size] = np.asarray(result)[: count - start]
    return out


def _as_chunk(part: Any) -> np.ndarray:
    """Whatever can mark a gap becomes floats, with or without one, so that all chunks have one dtype."""
    is_nullable = not all(isinstance(dtype, np.dtype) for dtype in np.ravel(getattr(part, "dtypes", [])))
    array = np.asarray(part)
    if is_nullable or np.ma.isMaskedArray(part) or array.dtype.kind in "OUSMm":
        return as_host_array(part, "y")
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _destination(results: Any, size: int, count: int, out: Any) -> Any:
    leaves = jax.tree.leaves(results)
    structure: object = jax.tree.structure(results)
    if any(leaf.shape[:1] != (size,) for leaf in leaves):
        raise ValueError(
            f"function must keep the first axis, but a chunk of {size} gave shapes "
            f"{[leaf.shape for leaf in leaves]}. Return batched arrays, such as `.values` of an Extension."
        )
    if out is None:
        return jax.tree.map(lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), results)
    wanted = [((count, *leaf.shape[1:]), leaf.dtype.name) for leaf in leaves]
    targets = jax.tree.leaves(out)
    if structure != jax.tree.structure(out) or not all(
        not isinstance(target, jax.Array)
        and target.shape == shape
        and np.can_cast(leaf.dtype, target.dtype, "same_kind")
        for target, leaf, (shape, _) in zip(targets, leaves, wanted, strict=True)
    ):
        raise ValueError(
            f"out does not fit the results. Give writable NumPy arrays of shape and dtype {wanted}."
        )
    return out


def _with_bar(starts: range) -> Iterable[int]:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: pip install tqdm") from error
    return tqdm(starts, unit="chunk")
