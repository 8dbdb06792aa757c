"""Sharing the signals of a plain call among the cores of a CPU, since XLA runs a loop on one."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ..._core.inputs import Shape
from ..._core.lapack_threads import serial_lapack

# All threads together have no more working numbers than this, so many cores cannot exhaust the memory.
_SHARED_NUMBERS = 2**28


def on_every_core(function: Callable[[Any], Any], arrays: Any, batch: Shape, footprint: int) -> Any:
    """`function` of each signal's own part of the arrays. The results are on the host."""
    device = next(iter(jax.tree.leaves(arrays)[0].devices()))
    is_x64, on_host = jax.config.jax_enable_x64, jax.device_get(arrays)  # type: ignore[attr-defined]

    def of_signal(index: Shape) -> Any:
        # A thread inherits none of its caller's contexts.
        with (
            jax.enable_x64(is_x64),
            jax.default_device(device),
            jax.debug_nans(False),
            jax.transfer_guard("allow"),
        ):
            return jax.device_get(function(jax.tree.map(lambda whole: whole[index], on_host)))

    threads = min(_cores(), max(1, _SHARED_NUMBERS // footprint))
    with serial_lapack() as is_serial, ThreadPoolExecutor(threads if is_serial else 1) as pool:
        results = list(pool.map(of_signal, np.ndindex(batch)))
    return jax.tree.map(lambda *each: np.stack(each).reshape(batch + each[0].shape), *results)


def _cores() -> int:
    """That this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
