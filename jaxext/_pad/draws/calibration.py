"""Sizing a model's draws by how far the fill missed the samples that were hidden from it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.floats import safe_sqrt, squared
from ..._core.runs import mean_where
from ..backtest import count_tests, local_log_errors
from .lots import LOT, in_lots

# This many draws measure the size of error that the model expects.
PROBES = LOT
# Where nothing can be tested, the model's own size is raised by this factor.
_UNTESTED = math.sqrt(2)
# A test is noisy, so the size is a geometric mean: of its own with this weight, and the model's.
_TRUST = 0.75
# A fill that beats the model by more than this log factor has a better one. The excess counts in full.
_BEYOND_CHANCE = 1.0
# The log of that size has the first variance, as loudness changes, and the second over the number of tests.
_LEAST_DOUBT, _DOUBT_OF_ONE = 0.1, 1.0
# No fill misses by more than two unrelated samples of unit variance differ, on average.
_UNRELATED = 2 / math.sqrt(math.pi)


def probed(make: Callable[[Array, Array], Array], trials: int, count: int, lot: int) -> tuple[Array, Array]:
    """The mean sizes of the model's errors (trials + 1, ...), and `count` draws, from `make(case, numbers)`.

    The cases are each trial, and then the data.
    """
    probing = trials * PROBES

    def make_lot(numbers: Array) -> Array:
        return make(jnp.minimum(numbers[0] // PROBES, trials), numbers)

    noise = in_lots(make_lot, probing + max(count, PROBES), lot)
    probes = noise[: probing + PROBES].reshape(trials + 1, PROBES, *noise.shape[1:])
    return jnp.mean(safe_sqrt(squared(probes)), axis=1), noise[probing : probing + count]


class Size(NamedTuple):
    """A model's draw is multiplied by factor exp(doubt u), for a number u of unit variance."""

    factor: Array  # at each place
    doubt: Array

    @classmethod
    def of(cls, misses: Array, expected: Array, tested: Array, cells: int) -> "Size":
        """From the sizes of the misses (trials, *grid) and those `expected`, in `cells` along each axis.

        Mean sizes are compared, since one loud miss would rule a mean square.
        """
        real = misses.dtype
        both = jnp.stack([mean_where(sizes, tested, axis=0) for sizes in (misses, expected)])
        positions = [(jnp.arange(size, dtype=real) + 0.5) / size for size in misses.shape[1:]]
        actual, modelled = local_log_errors(both, jnp.any(tested, axis=0), positions, cells)
        tests = jnp.sum(jax.vmap(count_tests)(tested), dtype=real)
        log_ratio = actual - modelled
        shrunk = log_ratio - (1 - _TRUST) * jnp.maximum(log_ratio, -_BEYOND_CHANCE)
        factor = jnp.where(tests > 0, jnp.exp(shrunk), _UNTESTED)
        return cls(factor, jnp.sqrt(_LEAST_DOUBT + _DOUBT_OF_ONE / (tests + 1)))

    def bounded(self, expected: Array, missing: Array) -> "Size":
        """For a signal at unit size. A trial may leave a wave untested, which the model then inflates."""
        typical = mean_where(self.factor * expected, missing)
        return self._replace(factor=self.factor / jnp.maximum(typical / _UNRELATED, 1))

    def at(self, u: Array) -> Array:
        """Shape (draws, *grid)."""
        return self.factor * jnp.expand_dims(jnp.exp(self.doubt * u), range(1, 1 + self.factor.ndim))
