"""The result of `modes`."""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ..._core.batching import Layout, map_signals
from ..._core.compiling import compiled
from ..._core.inputs import Scalar, as_count, as_scalar
from ..._core.precision import Precise, precisely
from ..._core.status import is_ok, is_readable, nan_unless
from ..._core.tracing import pytree
from ..._models.model import Model1D, warn_if_unresolved
from .table import as_text

_RANKS = {"frequency": 1, "growth_rate": 1, "amplitude": 1, "phase": 1, "level": 0, "slope": 0, "noise": 0}


@pytree(start=0, step=0)
@dataclass(frozen=True, eq=False)
class Grid:
    """Sample i lies at x = start + i step."""

    start: Scalar
    step: Scalar


@pytree(**_RANKS)
@dataclass(frozen=True, eq=False)
class Estimates:
    """What `modes` measures, or the standard errors of that."""

    frequency: Array
    growth_rate: Array
    amplitude: Array
    phase: Array
    level: Array
    slope: Array
    noise: Array


@pytree(
    **_RANKS, count=0, errors=0, status=0, _log_amplitude=1, _oscillates=1, _unexplained=0, _colour=0, _grid=0
)
@dataclass(frozen=True, eq=False, repr=False)
class Modes(Estimates):
    """What `modes` returns. Not built by hand. It prints as a table.

    Attributes:
        count: the number of modes in each signal. The level and the slope are not counted.
        frequency: cycles per unit of x, shape (..., most), strongest first and NaN past `count`. It has a
            sign in complex data alone, and is 0 for a mode that does not oscillate.
        growth_rate: the g of the envelope exp(g x), likewise. Decay is negative.
        amplitude, phase: at the first sample, likewise. The phase is in radians.
        level, slope: the line under the modes, at the first sample and per unit of x.
        noise: the RMS of what the fit leaves.
        errors: one standard error for each of those seven, under the same names, if that rest is white.
        status: an integer for each signal, 0 if it was fitted. Otherwise the count is 0 and the rest NaN.
    """

    count: Array
    errors: Estimates
    status: Array
    _log_amplitude: Array  # which stays in range however fast a mode grows
    _oscillates: Array  # false if the frequency was held at zero or at the aliasing limit
    _unexplained: Array  # the share of the variance
    _colour: Array  # of the rest
    _grid: Grid

    @property
    def ok(self) -> Array:
        """Whether each signal was fitted, with the shape of the batch."""
        return is_ok(self.status)

    def at(self, x: ArrayLike) -> Array:
        """The fitted function at any coordinates. Its shape is that of the batch, followed by that of x.

        >>> round(float(jaxext.modes(np.exp(0.01 * np.arange(200))).at(100 * np.log(10))), 2)
        10.0
        """
        return _evaluate(self, self._points(x), True)

    def model(self, stride: int = 1) -> Model1D:
        """The `Model1D` that the fitted function obeys: it has the modes' roots, and two at 1 for the line.

        Its order is the least that holds every signal, or under `jit` that for `most` modes. Spare roots are
        zero, which frees a signal's first samples. On oversampled data a `stride` keeps the roots apart.

        >>> jaxext.modes(np.sin(0.3 * np.arange(200))).model().order
        4
        """
        stride = as_count(stride, "stride")
        p, orders = _recurrences(self, stride)
        if is_readable(orders):
            order = int(np.max(jax.device_get(orders), initial=1))
            p = p.map(lambda part: part[..., -order:])
        return Model1D(p, stride, start=_once(self._grid.start), step=_once(self._grid.step))

    def __repr__(self) -> str:
        if all(hasattr(leaf, "__array__") and is_readable(leaf) for leaf in jax.tree.leaves(self)):
            return as_text(jax.tree.map(np.asarray, self))
        return f"Modes(count={self.count!r}, ...)"

    def _terms_at(self, x: ArrayLike) -> Array:
        """The line and then each mode, along an axis before those of x."""
        return _evaluate(self, self._points(x), False)

    def _points(self, x: ArrayLike) -> Array:
        points = jnp.asarray(as_scalar(x, "x"))
        warn_if_unresolved("modes", self._grid.start, self._grid.step, points.dtype)
        return points

    def _exponents(self) -> tuple[Array, Array, Array]:
        """Of one signal: which modes exist, and the log of each at the first sample and per unit of x."""
        exists = jnp.arange(len(self.frequency)) < self.count
        fields = jnp.stack([self._log_amplitude, self.phase, self.growth_rate, self.frequency])
        log_amplitude, phase, growth_rate, frequency = jnp.where(exists, fields, 0)
        return exists, lax.complex(log_amplitude, phase), lax.complex(growth_rate, 2 * math.pi * frequency)


def _once(coordinate: Scalar) -> Scalar:
    """One number, if all signals have the same. A model with such coordinates can be mapped over."""
    if not is_readable(coordinate):
        return coordinate
    distinct = np.unique(jax.device_get(coordinate))
    return float(distinct[0]) if len(distinct) == 1 else coordinate


@compiled("summed")
def _evaluate(found: Modes, x: Array, summed: bool) -> Array:
    def one(found: Modes) -> Array:
        exists, first, exponents = found._exponents()
        t = (x.ravel() - found._grid.start).astype(found.noise.dtype)
        waves = exists[:, None] * jnp.exp(first[:, None] + exponents[:, None] * t)
        level, slope = jnp.where(found.ok, jnp.stack([found.level, found.slope]), 0)
        terms = jnp.vstack([level + slope * t, waves if jnp.iscomplexobj(level) else waves.real])
        terms = terms.reshape(len(terms), *x.shape)
        return nan_unless(found.ok, jnp.sum(terms, axis=0) if summed else terms)

    return map_signals(one, [found], Layout(()), 4 * (x.size + 1) * found.frequency.shape[-1])


@compiled("stride")
def _recurrences(found: Modes, stride: int) -> tuple[Precise, Array]:
    """The coefficients with room for every mode, and the orders that are used."""

    def one(found: Modes) -> tuple[Precise, Array]:
        exists, _, exponents = found._exponents()
        is_real = not jnp.iscomplexobj(found.level)
        paired = exists & found._oscillates & is_real

        def coefficients(logs: Array, exists: Array, paired: Array, ok: Array) -> Array:
            roots = exists * jnp.exp(logs)
            conjugates = [paired * roots.conj()] if is_real else []
            p = -jnp.poly(jnp.concatenate([jnp.ones(2, roots.dtype), roots, *conjugates]))[:0:-1]
            return nan_unless(ok, p.real if is_real else p)

        logs = exponents * jnp.asarray(found._grid.step * stride, found.noise.dtype)
        p = precisely(coefficients, logs.dtype, logs, exists, paired, found.ok)
        return p, 2 + found.count + jnp.sum(paired)

    return map_signals(one, [found], Layout(()), 32 * found.frequency.shape[-1] ** 2)
