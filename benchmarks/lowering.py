"""Count what holds a GPU back in the programs lowered for CUDA: python benchmarks/lowering.py [case ...]

Nothing runs, so no GPU is needed. Each count is for a whole call: the dearest branch of each conditional is
taken, and a loop whose length depends on the data counts once.
"""

import argparse
import collections
import functools
import re
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxext
from jaxext._pad.run.runner import Findings, Runner

COLUMNS = ["loop steps", "conditionals", "of these, in a loop", "solver calls, one for each signal"]
Counts = collections.Counter[str]


def operations(region: Any) -> list[Any]:
    return [view.operation for block in region for view in block]


def trip_count(loop: Any) -> int:
    """A scan compares its counter with one constant."""
    test = operations(loop.regions[0])
    compare = [op for op in test if op.name == "stablehlo.compare"]
    if len(compare) != 1 or len(test) > 3:
        return 1
    bound = re.search(r"stablehlo\.constant dense<(\d+)>", str(compare[0].operands[1].owner))
    return int(bound[1]) if bound else 1


def is_decided_at_run_time(conditional: Any) -> bool:
    """The choice of a platform also lowers to one, which the compiler folds away."""
    return (
        len(conditional.regions) > 1
        and getattr(conditional.operands[0].owner, "name", "") != "stablehlo.constant"
    )


def runs_for_each_signal(call: Any) -> bool:
    """cuBLAS batches a QR only of a short matrix, and cuSOLVER never batches the forming of Q."""
    target, shape = str(call.attributes["call_target_name"]), list(call.operands[0].type.shape)
    signals = np.prod(shape[:-2])
    return signals > 1 and ("orgqr" in target or ("geqrf" in target and shape[-2] // signals > 128))


def census(module: Any) -> Counts:
    functions = {function.name.value: function for function in module.body}

    @functools.cache
    def of_function(name: str, looped: bool) -> Counts:
        return of_region(functions[name].regions[0], looped)

    def of_region(region: Any, looped: bool) -> Counts:
        total: Counts = collections.Counter()
        for op in operations(region):
            if op.name == "func.call":
                total += of_function(op.attributes["callee"].value, looped)
            elif op.name == "stablehlo.while":
                body, steps = of_region(op.regions[1], True), trip_count(op)
                total.update(
                    {key: steps * count for key, count in (body + collections.Counter(COLUMNS[:1])).items()}
                )
            elif op.name in ("stablehlo.case", "stablehlo.if"):
                total += functools.reduce(
                    collections.Counter.__or__, (of_region(r, looped) for r in op.regions)
                )
                total.update(COLUMNS[1 : 2 + looped] if is_decided_at_run_time(op) else [])
            elif op.name == "stablehlo.custom_call" and len(op.operands) and runs_for_each_signal(op):
                total[COLUMNS[3]] += 1
        return total

    return of_function("main", False)


def with_gradient(function: Callable[[jax.Array], jax.Array]) -> Callable[[jax.Array], Any]:
    return jax.grad(lambda y: jnp.sum(function(y) ** 2))


def forecast(y: jax.Array) -> jax.Array:
    """What a plain call runs once it has seen that the data are complete."""

    def survey(runner: Runner, handling: Any, *_: Any) -> Findings | None:
        if handling.usual:
            return Findings(is_needed=True, measures=[0])
        return handling.is_needed and Findings(is_needed=False, measures=None)

    with mock.patch.object(Runner, "_survey", survey):
        return jaxext.pad(y, (0, 128))


CASES = {
    "extend": (
        "`fit` + `extend`, stride 1",
        350,
        lambda y: jaxext.extend(y, (0, 350), jaxext.fit(y, 6)).values,
    ),
    "stride": ("the same, stride 50", 350, lambda y: jaxext.extend(y, (0, 350), jaxext.fit(y, 6, 50)).values),
    "pad": ("`pad`, nothing to fill", 1024, forecast),
    "gaps": ("`pad`, with gaps", 1024, lambda y: jaxext.pad(y, (0, 128))),
    "layer": ("`nn.pad` by 16", 64, lambda y: jaxext.nn.pad(y, 16)),
}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("cases", nargs="*", default=list(CASES))
parser.add_argument("--memory", type=float, default=80, help="of the GPU, in GB, which sizes the chunks")
options = parser.parse_args()
if unknown := set(options.cases) - set(CASES):
    parser.error(f"Unknown cases {sorted(unknown)}. Choose from {list(CASES)}.")
print("| 1,024 signals |", " | ".join(COLUMNS), "|\n|" + " --- |" * (len(COLUMNS) + 1))
# Chunks and unrolling are chosen while tracing, so the trace is made as on a machine with a GPU.
with (
    mock.patch("jax.default_backend", return_value="gpu"),
    # JAX takes three quarters of a GPU's memory.
    mock.patch("jaxext._core.batching.device_memory", return_value=0.75e9 * options.memory),
):
    for name in options.cases:
        case, size, function = CASES[name]
        for label, program in (
            (f"{case}, {size} samples", function),
            ("its gradient", with_gradient(function)),
        ):
            traced = jax.jit(program).trace(jax.ShapeDtypeStruct((1024, size), np.float32))
            counts = census(traced.lower(lowering_platforms=("cuda",)).compiler_ir())
            print(f"| {label} |", " | ".join(f"{counts[column]:,}" for column in COLUMNS), "|", flush=True)
