"""Settings for the tests and for the examples in docstrings."""

import gc
import os
from collections.abc import Iterator
from typing import Any

import jax
import matplotlib
import numpy as np
import pytest

import jaxext

matplotlib.use("agg")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)
# The suite's time goes to tracing and compiling many small shapes, not to running them.
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 50, 50)
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, whose idle BLAS threads would starve each other
os.environ["XLA_FLAGS"] = "--xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"


@pytest.fixture
def optimised() -> Iterator[None]:
    """For the few tests that run for longer than they compile."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(jax=jax, jaxext=jaxext, np=np)


@pytest.fixture(autouse=True, scope="module")
def _release_programs() -> None:
    """Each compiled program holds memory maps, of which a process may have only so many."""
    jax.clear_caches()
