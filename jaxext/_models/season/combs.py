"""Sums over the same phase of other cycles, as one convolution for any period."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._linalg.fourier import Fourier, fast_size
from .period import LEAST_CYCLES


def longest_cycle(size: int) -> int:
    """The samples that hold any period of such a record, and its neighbours for interpolation."""
    return math.ceil(size / LEAST_CYCLES) + 2


class Reading(NamedTuple):
    """Which other cycles have a say in a sample's season. A back-test must not find its answers there."""

    nearest: Array | int = 0  # none within this many samples
    # For a forecast, the first sample that tests it. Those from there on inform only later ones, and so does
    # every sample in a profile that drifts.
    tested_from: Array | None = None


class Combs(NamedTuple):
    """For each discount d, the sum over whole k other than 0 of d^(|k| - 1) x[t + k P].

    The sums come on a ring that starts with the record, goes on for a cycle and a half, and ends with the
    half cycle before it. The convolution needs a longer ring, so that no tooth wraps round.
    """

    fourier: Fourier
    onward: Array  # the gains that carry a sample to later cycles
    back: Array
    tested_from: Array | None

    @classmethod
    def of(
        cls, like: Array, period: Array, span: Array, discounts: tuple[float, ...], reading: Reading
    ) -> "Combs":
        """A tooth that falls between two samples is shared between them."""
        size = fast_size(math.ceil(len(like) * (2 + 2.5 / LEAST_CYCLES)) + 8)
        fourier, lags = Fourier((size,), jnp.iscomplexobj(like)), jnp.arange(size // 2).astype(period.dtype)
        cycles = jnp.round(lags / period)
        beyond = cycles - jnp.maximum(jnp.ceil(reading.nearest / period), 1)
        teeth = jnp.maximum(1 - jnp.abs(lags - cycles * period), 0)
        teeth *= (beyond >= 0) & (lags < span + period)
        rates = np.log(np.array(discounts, period.dtype))[:, None]
        onward = fourier.forward(teeth * jnp.exp(rates * jnp.maximum(beyond, 0)))
        looks_back = (rates == 0) | (reading.tested_from is None)
        return cls(fourier, onward, looks_back * onward.conj(), reading.tested_from)

    @property
    def fixed(self) -> "Combs":
        """With the first discount alone."""
        return self._replace(onward=self.onward[:1], back=self.back[:1])

    def sums(self, x: Array) -> Array:
        """Of x (n,). Shape (discounts, ring)."""
        cycle, whole = longest_cycle(len(x)), self._convolved(x)
        ring, before = fast_size(len(x) + 2 * cycle), cycle // 2
        return jnp.hstack([whole[:, : ring - before], whole[:, -before:]])

    def _convolved(self, x: Array) -> Array:
        if self.tested_from is None:
            return self.fourier.filter(self.onward + self.back, x)
        whole, untested = self.fourier.forward(jnp.stack([x, x * (jnp.arange(len(x)) < self.tested_from)]))
        return self.fourier.inverse(self.onward * whole + self.back * untested)
