"""Use an installed jaxext from outside the checkout."""

import importlib.util
import sys
from pathlib import Path

import jax
import numpy as np

import jaxext

package = Path(jaxext.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").exists()
assert not any(map(importlib.util.find_spec, ["matplotlib", "pandas", "xarray", "dask"]))

tone = np.sin(0.3 * np.arange(80))
np.testing.assert_allclose(jaxext.pad(tone[:60], (0, 20)), tone, atol=1e-3)
np.testing.assert_allclose(
    jaxext.extend(tone[:60], (0, 20), jaxext.fit(tone[:60], 2)).values, tone, atol=1e-3
)
print(f"jaxext {jaxext.__version__} works as installed, on JAX {jax.__version__} and NumPy {np.__version__}")
