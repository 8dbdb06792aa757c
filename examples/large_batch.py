"""Extend a file of signals that need not fit in memory: python examples/large_batch.py [count]

A million signals take 4.2 GB of temporary disk.
"""

import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from common import f1
from numpy.lib.format import open_memmap

import jaxext

count, chunk = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000, 4096
own_memory = []


def extend(y: jax.Array) -> jax.Array:
    return jaxext.extend(y, (0, 350), jaxext.fit(y, 6, 50), jaxext.Smooth(1e-3)).values


class Watched:
    """A file that notes the process's own memory, without the page cache, whenever it is read (Linux)."""

    def __init__(self, array: np.ndarray) -> None:
        self.array, self.shape = array, array.shape

    def __getitem__(self, rows: slice) -> np.ndarray:
        if (status := Path("/proc/self/status")).exists():
            own_memory.append(int(status.read_text().split("RssAnon:")[1].split()[0]) / 1e6)
        return self.array[rows]


with tempfile.TemporaryDirectory() as folder:
    signals = open_memmap(Path(folder, "signals.npy"), "w+", np.float32, (count, 350))
    rng, clean = np.random.default_rng(0), f1(0.02 * np.arange(350))
    for part in np.array_split(signals, -(-count // chunk)):
        part[:] = clean + rng.uniform(-0.2, 0.2, part.shape)

    out = open_memmap(Path(folder, "extended.npy"), "w+", np.float32, (count, 700))
    start = time.perf_counter()
    jaxext.map_batches(extend, Watched(signals), chunk, out=out, progress=True)
    print(f"{count:,} signals in {time.perf_counter() - start:.0f} s; {np.isnan(out[:, -1]).sum()} failed")
    if own_memory:
        print(f"own memory at most {max(own_memory):.2f} GB")
