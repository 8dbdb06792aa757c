"""Settings for the tests and for the examples in docstrings."""

import os
from typing import Any

import jax
import matplotlib
import numpy as np
import pytest

import jaxext

matplotlib.use("agg")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)
# The suite's time goes to compiling many small shapes, not to running them.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(jax=jax, jaxext=jaxext, np=np)


@pytest.fixture(autouse=True, scope="module")
def _release_programs() -> None:
    """Each compiled program holds memory maps, of which a process may have only so many."""
    jax.clear_caches()
