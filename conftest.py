"""Settings for the tests and for the examples in docstrings."""

from typing import Any

import jax
import numpy as np
import pytest

import jaxext

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)
# The suite's time goes to compiling many small shapes, not to running them.
jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture(autouse=True)
def _docstring_names(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace.update(jax=jax, jaxext=jaxext, np=np)


@pytest.fixture(autouse=True, scope="module")
def _release_programs() -> None:
    """Each compiled program holds memory maps, of which a process may have only so many."""
    jax.clear_caches()
