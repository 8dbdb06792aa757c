"""Running a model forward."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.runs import window
from .._core.skipping import sweep_first
from .._core.tracing import sweep, values_only
from .._linalg.fourier import Fourier, fast_size

# A recurrence is held this far under the dtype's largest number, which leaves room to sum and square taps.
_HEADROOM = 1e8


def ceiling(like: Array) -> float:
    """Where a recurrence is held, so that an explosion puts no inf or NaN into sums and gradients."""
    return float(jnp.finfo(like.dtype).max) / _HEADROOM


def held(values: Array) -> Array:
    return jnp.where(jnp.abs(values) < ceiling(values), values, ceiling(values))


class Recurrence(NamedTuple):
    """next = constant + p . (the samples before it). As in `Model1D`, p[..., 0] multiplies the oldest.

    A model of a lower order has leading zeros, so that models of all orders stack.
    """

    p: Array  # (models, order)
    constant: Array  # (models,)

    @classmethod
    def around(cls, p: Array, mean: Array) -> "Recurrence":
        """The recurrence of a record whose deviation from `mean` obeys p."""
        return cls(p, mean * (1 - jnp.sum(p, axis=-1)))

    def pick(self, index: Any) -> "Recurrence":
        """Index the axes that stack the models."""
        return Recurrence(self.p[index], self.constant[index])

    def state(self, x: Array, stride: int = 1) -> Array:
        """What the ends of the records x (..., n) add to each of the next `order` strides.

        For models (models, order) it has shape (..., models, stride, order).
        """
        order = self.p.shape[-1]
        recent = window(x, x.shape[-1] - order * stride, order * stride).reshape(*x.shape[:-1], order, stride)
        fourier = Fourier((fast_size(2 * order),), jnp.iscomplexobj(x))
        sums = fourier.filter(fourier.forward(self.p[:, None, ::-1]), recent.mT[..., None, :, :])
        return sums[..., order - 1 : 2 * order - 1]

    def run(self, state: Array, count: int, needed: Array | None = None) -> tuple[Array, Array]:
        """Advance by whole strides. Returns the new state, and the next samples (..., models, count).

        If it is not to go on, the state may be cut to its first `count` entries, and the samples past the
        `needed` may be zeros.
        """
        by_lag = self.p[:, None, ::-1][..., : state.shape[-1]]

        def step(state: Array, _: Array) -> tuple[Array, Array]:
            new = held(self.constant[:, None] + state[..., 0])
            return window(state, 1, state.shape[-1]) + by_lag * new[..., None], new

        stride = state.shape[-2]
        steps = -(-needed // stride) if needed is not None and values_only.value else None
        state, values = sweep_first(step, state, np.zeros((math.ceil(count / stride), 0)), steps)
        values = jnp.moveaxis(values, 0, -2)
        return state, values.reshape(*values.shape[:-2], -1)[..., :count]

    def follow(self, recent: Array, count: int) -> Array:
        """Under one stable model p (order,), the `count` samples after each of `recent` (..., order).

        It steps on the samples themselves, with no FFT for a `state`, and is the shorter program. But its
        gradient keeps count x order numbers, so many or long models want `run`. The samples that it carries
        are also the result of a block of steps, which spares the loop an output.
        """
        order = len(self.p)
        blocks = math.ceil(count / (2 * order))
        steps = math.ceil(count / blocks)
        spare = max(steps - order, 0)
        # The constant rides along in the place of the new sample, whose tap is -1.
        taps = window(as_taps(self.p), -spare, spare + order + 1)
        samples = window(jnp.concatenate([recent, -self.constant[..., None]], axis=-1), -spare, len(taps))

        def step(samples: Array, _: None) -> tuple[Array, None]:
            new = (samples @ taps)[..., None]
            return jnp.concatenate([samples[..., 1:-1], new, samples[..., -1:]], axis=-1), None

        def block(samples: Array, _: None) -> tuple[Array, Array]:
            samples, _ = sweep(step, samples, length=steps)
            return samples, samples[..., -1 - steps : -1]

        if blocks == 1:
            return block(samples, None)[1]
        _, values = lax.scan(block, samples, length=blocks)
        return jnp.moveaxis(values, 0, -2).reshape(*recent.shape[:-1], -1)[..., :count]


def continuation(p: Array, x: Array, count: int) -> Array:
    """The `count` samples after x under each of the models p (models, order), with no constant."""
    models = Recurrence(p, jnp.zeros_like(p[:, 0]))
    return models.run(models.state(x), count)[1]


def as_taps(p: Array) -> Array:
    """The stencil whose product with the samples is the prediction error."""
    return jnp.concatenate([p, -jnp.ones_like(p[..., :1])], axis=-1)
