"""The one step of every fill by a stencil: set the missing samples to minimise the model's I."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import epsilon, faintest_power, safe_sqrt, squared
from ..._core.runs import Runs, mean_where, moving_sum
from ..._linalg.banded import Penalty, free_solver, penalised_bands
from ..._linalg.cg import solve_positive
from ..._linalg.fourier import Fourier
from ..._linalg.implicit import Map

# The local power of the prediction errors is their mean over this many samples.
_LOCAL = 32
# Within this factor of the typical power it is chance, and changes no weight.
_STEADY = 3.0
# No stretch counts as quieter than this share of the typical power.
_QUIETEST = 1e-4


class Errors(NamedTuple):
    """A model's forward and backward errors, at the sample predicted. I is their weighted power."""

    taps: Array
    weight: Array  # (2, *grid); zero where the stencil would wrap around
    fourier: Fourier
    gains: Array
    damping: Array | float = 0.0  # the weight of the squared change, beside I

    @classmethod
    def of(cls, taps: Array, weight: Array) -> "Errors":
        fourier = Fourier(weight.shape[1:], jnp.iscomplexobj(taps))
        gain = fourier.forward(jnp.flip(taps))
        return cls(taps, weight.astype(taps.real.dtype), fourier, jnp.stack([gain, gain.conj()]))

    def at(self, x: Array) -> Array:
        return self.fourier.filter(self.gains, x)

    def spread(self, errors: Array) -> Array:
        """The adjoint of `at`."""
        return self.fourier.inverse(jnp.sum(self.gains.conj() * self.fourier.forward(errors), axis=0))

    @property
    def anchor(self) -> Array:
        """A pull towards the present values, at least strong enough to keep the system definite."""
        power = jnp.sum(squared(lax.stop_gradient(self.taps)))
        return epsilon(self.taps) ** 1.5 * power + self.damping

    def cancel(self, errors: Array, free: Array, precondition: Map, iterations: int) -> Array:
        """The change to the free samples that removes the most of errors (2, *grid), already whitened."""

        def operator(change: Array) -> Array:
            pulled = self.spread(self.weight * self.at(free * change)) + self.anchor * change
            return jnp.where(free, pulled, change)

        load = free * self.spread(safe_sqrt(self.weight) * errors)
        tolerance, least = epsilon(load) ** 0.6, lax.stop_gradient(self.anchor)
        return -solve_positive(
            operator, load, precondition, tolerance, iterations, strict=False, least=least
        )[0]

    def whitened(self, x: Array) -> Array:
        return safe_sqrt(self.weight) * self.at(x)

    def banded_solver(self, free: Array) -> Map:
        """On a line, the exact preconditioner for `cancel`."""
        taps, (forward, backward), anchor = lax.stop_gradient((self.taps, self.weight, self.anchor))
        width = len(taps) - 1
        terms = [
            Penalty(taps, jnp.pad(forward, (0, width))),
            Penalty(taps[::-1].conj(), jnp.pad(backward, (width, 0))),
        ]
        return free_solver(penalised_bands(terms, jnp.full(free.shape, anchor), overhang=width), free)

    def by_loudness(self, x: Array, seen: Array) -> "Errors":
        """On a line, trust each equation by the errors that lead up to it, so a loud event stays put."""
        counted = in_own_time(seen & (self.weight > 0))
        power = counted * in_own_time(squared(self.at(x)))
        sums, counts = moving_sum(jnp.stack([power, counted.astype(power.dtype)]), _LOCAL)
        typical = mean_where(power, counted) + faintest_power(x)
        # A few samples say little: one more, at the typical power, stands in for those that are absent.
        absent = (1 - counts / _LOCAL) ** 2
        ratio = (sums / typical + absent) / (counts + absent) + _QUIETEST
        latest = lax.cummax(jnp.where(counted, jnp.arange(len(x)), 0), axis=1)
        ratio = in_own_time(jnp.take_along_axis(ratio, latest, axis=1))
        return self._replace(weight=self.weight * jnp.clip(ratio, 1 / _STEADY, _STEADY) / ratio)


def in_own_time(both: Array) -> Array:
    """Turn the backward one of a pair around."""
    return jnp.stack([both[0], both[1, ::-1]])


def fitting(runs: Runs, order: Array | int) -> Array:
    """Where the forward and the backward stencil lie within the runs."""
    return jnp.stack(runs) > order
