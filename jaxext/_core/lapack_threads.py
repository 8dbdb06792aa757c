"""Keeping LAPACK to one thread for a while.

On a CPU, jaxlib 0.10 calls the LAPACK that comes with SciPy. That is mostly OpenBLAS, which shares even a
small factorisation among all cores and spins while it waits. Two callers at once then take longer than one.
A later jaxlib brings its own, and may be installed without SciPy.
"""

import contextlib
import ctypes
import functools
import importlib.util
import threading
from collections.abc import Iterator
from typing import Any


class _Limit:
    """The count of threads is the process's. So the first holder lowers it, and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._before = threading.Lock(), 0, 1

    @contextlib.contextmanager
    def held(self, get_count: Any, set_count: Any) -> Iterator[bool]:
        with self._lock:
            if not self._holders:
                self._before = get_count()
                set_count(1)
            self._holders += 1
        try:
            yield True
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    set_count(self._before)


_LIMIT = _Limit()


def serial_lapack() -> contextlib.AbstractContextManager[bool]:
    """A context, which gives whether several threads may now call LAPACK without hindering each other."""
    controls = openblas_controls()
    return _LIMIT.held(*controls) if controls else contextlib.nullcontext(_scipy_lapack() is None)


@functools.cache
def openblas_controls() -> tuple[Any, Any] | None:
    """The functions that get and set its count of threads. None for any other LAPACK."""
    if (path := _scipy_lapack()) is None:
        return None
    for name in ("scipy_openblas", "openblas"):
        with contextlib.suppress(AttributeError, OSError):
            library = ctypes.CDLL(path)
            return getattr(library, f"{name}_get_num_threads"), getattr(library, f"{name}_set_num_threads")
    return None


@functools.cache
def _scipy_lapack() -> str | None:
    """The file through which jaxlib finds it."""
    module = importlib.util.find_spec("scipy") and importlib.util.find_spec("scipy.linalg.cython_lapack")
    return module.origin if module else None
