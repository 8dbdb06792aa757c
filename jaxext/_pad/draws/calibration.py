"""Sizing a model's draws by how far the fill missed the samples that were hidden from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import safe_sqrt, squared
from ..._core.runs import mean_where
from ..backtest import MEAN_SIZE, count_tests, local_log_errors
from .lots import LOT, in_lots

# This many draws measure the variance that the model expects.
PROBES = LOT
# Where nothing can be tested, the model's own size is raised by this factor.
_UNTESTED = math.sqrt(2)
# A test is noisy, so the size is a geometric mean: of its own with this weight, and the model's.
_TRUST = 0.75
# The log of that size has this variance, as loudness changes, and 1 more over the number of tests.
_LEAST_DOUBT, _MOST_DOUBT = 0.1, 0.6


def probed(make: Callable[[Array, Array], Array], trials: int, count: int, lot: int) -> tuple[Array, Array]:
    """The model's variances (trials + 1, ...), and `count` draws, from `make(case, numbers)`.

    The cases are each trial, and then the data.
    """
    probing = trials * PROBES

    def make_lot(numbers: Array) -> Array:
        return make(jnp.minimum(numbers[0] // PROBES, trials), numbers)

    noise = in_lots(make_lot, probing + max(count, PROBES), lot)
    probes = noise[: probing + PROBES].reshape(trials + 1, PROBES, *noise.shape[1:])
    return jnp.mean(squared(probes), axis=1), noise[probing : probing + count]


class Size(NamedTuple):
    """A model's draw is multiplied by factor exp(doubt u), for a number u of unit variance."""

    factor: Array  # at each place
    doubt: Array

    @classmethod
    def of(cls, misses: Array, variances: Array, tested: Array, cells: int) -> "Size":
        """From the sizes of the misses (trials, *grid) of a signal at unit size, in `cells` along each axis.

        Mean sizes are compared, since one loud miss would rule a mean square.
        """
        real, expected = misses.dtype, MEAN_SIZE * safe_sqrt(variances)
        both = jnp.stack([mean_where(sizes, tested, axis=0) for sizes in (misses, expected)])
        positions = [(jnp.arange(size, dtype=real) + 0.5) / size for size in misses.shape[1:]]
        actual, modelled = local_log_errors(both, jnp.any(tested, axis=0), positions, cells)
        tests = jnp.sum(jax.vmap(count_tests)(tested), dtype=real)
        factor = jnp.where(tests > 0, jnp.exp(_TRUST * (actual - modelled)), _UNTESTED)
        return cls(factor, jnp.sqrt(jnp.minimum(_LEAST_DOUBT + 1 / jnp.maximum(tests, 1), _MOST_DOUBT)))

    def bounded(self, variances: Array, missing: Array) -> "Size":
        """A trial may leave a wave untested. But no fill misses by more than two unrelated samples differ."""
        power = mean_where(self.factor**2 * variances, missing)
        return self._replace(factor=self.factor * lax.rsqrt(jnp.maximum(power / 2, 1)))

    def at(self, u: Array) -> Array:
        """Shape (draws, *grid)."""
        return self.factor * jnp.expand_dims(jnp.exp(self.doubt * u), range(1, 1 + self.factor.ndim))
