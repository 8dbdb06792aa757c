"""Sizing a model's draws by how far the fill missed the samples that were hidden from it."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..._core.floats import epsilon, safe_sqrt, squared
from ..._core.runs import mean_where
from .lots import LOT, in_lots

# This many draws measure the variance that the model expects.
PROBES = LOT
# Where nothing can be tested, the model's own variance is raised by this factor.
_UNTESTED = 2.0
# A test is noisy, so the variance is a geometric mean: of its own with this weight, and the model's.
_TRUST = 0.65
# The standard deviation of the log of a draw's size.
DOUBT = 0.45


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


def tested_size(misses: Array, variances: Array, tested: Array) -> Array:
    """The factor for the model's draws, from the squared misses of a signal at unit size."""
    actual, modelled = mean_where(misses, tested), mean_where(variances, tested)
    ratio = actual / jnp.where(modelled > 0, modelled, 1) + epsilon(actual) ** 2
    return jnp.sqrt(jnp.where(modelled > 0, ratio**_TRUST, _UNTESTED))


def bounded_size(size: Array, variances: Array, missing: Array) -> Array:
    """A trial may leave a wave untested. But no fill can miss by more than two unrelated samples differ."""
    return jnp.minimum(size, safe_sqrt(2 / (mean_where(variances, missing) + epsilon(size) ** 2)))
