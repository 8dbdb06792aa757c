"""Turning a function into a program, and keeping a bounded number of such programs."""

import collections
import functools
import inspect
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, cast

import jax
import jaxlib.version

from .shards import as_local
from .tracing import Function, brief_run, is_plain_call, is_staged, on_cpu, unfixed, values_only

# From an array of this size on, running can outlast compiling, so XLA is left at its defaults.
_LARGE = 2**16
# Compiled code holds memory maps, and Linux ends a process that has 65,530. The library keeps to half.
MAX_MAPS = 2**15
# As measured, for each operation of a program: run plainly, and with its derivative or in a batch. Inside the
# caller's own program it holds none, and counts a little for the memory of its trace.
_PLAIN_MAPS, _TRANSFORMED_MAPS, _STAGED_MAPS = 0.4, 1.6, 0.1
# Without the fusion emitters, kernels share their maps: so many for a program, and for each operation.
_SHARED_MAPS = 64, 0.2
_EMITTERS = "xla_cpu_use_fusion_emitters"
# In these releases a large FFT waits on a CPU's pool of threads from inside it, so several at once can hang.
FFT_CAN_HANG = jaxlib.version.__version__ in ("0.11.1", "0.11.2")

_Options = tuple[tuple[str, Any], ...]


class _Program(NamedTuple):
    call: Any
    maps: float


class _Programs:
    """The programs used most recently. JAX frees the code of a function once nothing refers to it."""

    def __init__(self) -> None:
        self._kept: collections.OrderedDict[Hashable, _Program] = collections.OrderedDict()
        self._lock = threading.Lock()
        self._turns: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()

    def turn(self, key: Hashable) -> Any:
        """A lock for making this program, so that threads which all need it compile it once."""
        with self._lock:
            return self._turns.setdefault(key, threading.RLock())

    def find(self, key: Hashable) -> _Program | None:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
            return self._kept.get(key)

    def keep(self, key: Hashable, program: _Program) -> None:
        with self._lock:
            self._kept[key] = program
            total = sum(kept.maps for kept in self._kept.values())
            while total > MAX_MAPS and len(self._kept) > 1:
                total -= self._kept.popitem(last=False)[1].maps


_PROGRAMS = _Programs()


def compiled(*static: str, brief: Callable[..., bool] = lambda *_: False) -> Callable[[Function], Function]:
    """`jax.jit` for positional arguments, with the arithmetic that the library's code is written for.

    `brief` says of the arguments whether the run is too short to be worth optimising.
    """

    def decorate(function: Function) -> Function:
        names = list(inspect.signature(function).parameters)
        fixed = tuple(map(names.index, static))

        def run(*args: Any) -> Any:
            is_plain = is_plain_call()
            is_brief = is_plain and brief(*args)
            # JAX takes compiler options on the outermost `jit` only.
            options = _options(args, is_brief) if is_plain else ()
            rate = _PLAIN_MAPS if is_plain else _STAGED_MAPS if is_staged() else _TRANSFORMED_MAPS
            types = (arg if i in fixed else _type_of(arg) for i, arg in enumerate(args))
            key = function, options, is_brief, rate, *types
            if (program := _PROGRAMS.find(key)) is not None:
                return program.call(*args)
            with _PROGRAMS.turn(key):
                if (program := _PROGRAMS.find(key)) is None:
                    traced = exactly(_briefly(function) if is_brief else function, is_plain)
                    own = jax.jit(traced, static_argnums=fixed, compiler_options=dict(options))
                    least, each = _SHARED_MAPS if _EMITTERS in dict(options) else (0, rate)
                    program = _Program(own, least + each * _count_operations(own.trace(*args).jaxpr))
                    result = program.call(*args)
                    _PROGRAMS.keep(key, program)
                    return result
            return program.call(*args)

        @functools.wraps(function)
        def call(*args: Any) -> Any:
            # Arrays are on a device by now, so all that is sent is settings and the program's own constants.
            with jax.transfer_guard_host_to_device("allow"):
                return run(*(arg if i in fixed else unfixed(arg) for i, arg in enumerate(args)))

        return cast(Function, as_local(call, fixed))

    return decorate


def exactly(function: Callable[..., Any], is_plain: bool = False) -> Callable[..., Any]:
    """In it, `a @ b` is at full precision (not TF32) and a real array may scale a complex one.

    It is a new function each time, so that its programs can be freed on their own.
    """

    @functools.wraps(function)
    def traced(*args: Any) -> Any:
        with (
            jax.default_matmul_precision("highest"),
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
            values_only(is_plain),
        ):
            return function(*args)

    return traced


def _briefly(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def traced(*args: Any) -> Any:
        with brief_run(True):
            return function(*args)

    return traced


def _type_of(tree: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, *((getattr(leaf, "shape", ()), getattr(leaf, "dtype", None)) for leaf in leaves)


def _count_operations(program: Any) -> int:
    """Of a jaxpr or a tuple of them, with the bodies of loops, branches and calls. Zero for anything else."""
    if isinstance(program, tuple):
        return sum(map(_count_operations, program))
    return sum(1 + _count_operations(tuple(step.params.values())) for step in getattr(program, "eqns", ()))


def _options(arguments: Any, brief: bool) -> _Options:
    """For the program of a plain call."""
    large = any(getattr(leaf, "size", 0) >= _LARGE for leaf in jax.tree.leaves(arguments))
    options: dict[str, Any] = {"xla_cpu_multi_thread_eigen": False} if FFT_CAN_HANG else {}
    if not on_cpu():
        # XLA would compile trial kernels for each product, and the best is little faster than cuBLAS.
        options |= {"xla_gpu_enable_triton_gemm": False}
    elif not (large or jax.config.read("jax_disable_most_optimizations")):
        # The older emitters halve the time to compile, and run as fast. Level 0 halves it again.
        options |= {_EMITTERS: False, "xla_backend_optimization_level": 0 if brief else 2}
    return tuple(filter(_is_known, options.items()))


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """XLA renames its options between releases."""
    try:
        jax.jit(lambda x: x).lower(0).compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True
