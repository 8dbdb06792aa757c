"""Timing, and running each case in a process of its own, under a cap on memory and time."""

import os
import resource
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax

MEMORY_CAP_GB, TIME_CAP_S = 12, 600


class Cost(NamedTuple):
    compile_seconds: float
    run_seconds: float
    peak_gb: float

    def __str__(self) -> str:
        run = f"{1e3 * self.run_seconds:.3g} ms" if self.run_seconds < 1 else f"{self.run_seconds:.1f} s"
        return f"{run} | {self.compile_seconds:.1f} s | {self.peak_gb:.1f} GB"


def seconds(function: Callable[..., Any], *arguments: Any, repeats: int = 7) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def cost(function: Callable[..., Any], *arguments: Any, repeats: int = 7) -> tuple[Cost, Any]:
    """What `function` costs under `jit`, and its result."""
    arguments, start = jax.device_put(arguments), time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    compiled = time.perf_counter()
    result = jax.block_until_ready(program(*arguments))
    run = seconds(program, *arguments, repeats=repeats) if repeats else time.perf_counter() - compiled
    return Cost(compiled - start, run, peak_gb()), result


def plain_cost(call: Callable[[], Any], repeats: int = 5) -> Cost:
    """Outside `jit`, where work follows the gaps. The first call's excess is compilation."""
    first, run = seconds(call, repeats=1), seconds(call, repeats=repeats)
    return Cost(first - run, run, peak_gb())


def peak_gb() -> float:
    on_device = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    return on_device / 1e9 if on_device else _resident_gb()


def _resident_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def _enforce_memory_cap() -> None:
    # XLA reserves far more address space than it uses, so the system's own limit would not do.
    while _resident_gb() < MEMORY_CAP_GB:
        time.sleep(0.1)
    print(f"over the cap of {MEMORY_CAP_GB} GB", file=sys.stderr)
    os._exit(1)


def main(cases: Mapping[str, Callable[[], str]], columns: list[str], names: list[str] | None = None) -> None:
    """Print a table with one row for each of the `names`: by default those on the command line, or all."""
    if sys.argv[1:2] == ["--alone"]:
        jax.config.update("jax_enable_x64", True)
        threading.Thread(target=_enforce_memory_cap, daemon=True).start()
        if sys.argv[2] == "header":
            device = jax.devices()[0].device_kind
            print(f"Device: {device}; {os.cpu_count()} cores; JAX {jax.__version__}\n")
            print("|", " | ".join(columns), "|\n|" + " --- |" * len(columns))
        else:
            print("|", cases[sys.argv[2]](), "|")
        return
    names = names or sys.argv[1:] or list(cases)
    if unknown := set(names) - set(cases):
        sys.exit(f"Unknown cases {sorted(unknown)}. Choose from {list(cases)}.")
    for name in ["header", *names]:
        subprocess.run([sys.executable, sys.argv[0], "--alone", name], check=True, timeout=TIME_CAP_S)
