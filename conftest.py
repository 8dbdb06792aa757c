"""Settings for the tests and for the examples in docstrings."""

import gc
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import matplotlib
import numpy as np
import pytest

import jaxext
from jaxext._core import compiling

matplotlib.use("agg")
gc.set_threshold(200_000, 50, 50)
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, whose idle BLAS threads would starve each other
# This leaves each file of tests three quarters of the memory maps that Linux allows.
_KEPT_MAPS = 2**14
# Both derivatives of `pad` with gaps take four minutes to compile on two busy cores.
_SLOW_SECONDS = 600


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--jax-defaults", action="store_true", help="change no JAX setting, as users run it")


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """Under the suite's own settings, the end-to-end set would only repeat the other tests."""
    return (collection_path.name == "test_end_to_end.py" and not config.getoption("--jax-defaults")) or None


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.timeout(_SLOW_SECONDS))


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("--jax-defaults"):
        return
    jax.config.update("jax_enable_x64", True)
    # The tests of sharding need four devices.
    jax.config.update("jax_platforms", os.environ.get("JAX_PLATFORMS", "cpu"))
    jax.config.update("jax_num_cpu_devices", 4)
    # The suite's time goes to tracing and compiling many small shapes, not to running them.
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    os.environ["XLA_FLAGS"] = "--xla_cpu_parallel_codegen_split_count=1"
    if jax.__version_info__ < (0, 11):
        os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"
    if "JAXEXT_TEST_CACHE" not in os.environ:
        folder = os.environ["JAXEXT_TEST_CACHE"] = tempfile.mkdtemp()
        config.add_cleanup(lambda: shutil.rmtree(folder))
    jax.config.update("jax_compilation_cache_dir", os.environ["JAXEXT_TEST_CACHE"])
    # JAX locks a cache that has a size limit, so no worker reads a file that another is still writing.
    jax.config.update("jax_compilation_cache_max_size", 2**32)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


@pytest.fixture
def optimised() -> Iterator[None]:
    """For the tests that run for longer than they compile."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def single_precision() -> Iterator[None]:
    """JAX's default, which the suite otherwise leaves."""
    with jax.enable_x64(False):
        yield


@pytest.fixture
def as_on_an_accelerator(monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    """The programs take the shape that they have there, and run here."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(compiling, "_PROGRAMS", compiling._Programs())
    jax.clear_caches()
    yield
    jax.clear_caches()


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(jax=jax, jaxext=jaxext, np=np)


@pytest.fixture(autouse=True, scope="module")
def _release_programs() -> None:
    """Each compiled program holds memory maps, of which a process may have only so many."""
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_text().count("\n") > _KEPT_MAPS:
        jax.clear_caches()
