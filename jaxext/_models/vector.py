"""A vector autoregression, as the map that turns a record x (n, channels) into white errors of unit variance.

    e[t] = B inputs[t] + sum over k = 0..order of A[k] x[t - order + k]

All of it is one matrix, the inverse Cholesky factor of the moments of (inputs, x[s], ..., x[s + width]).
Its j-th block of rows whitens x[s + j], given what comes before. So block `order` is the model, and the
earlier blocks serve the first samples of a record, which have too short a past for it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.floats import epsilon, safe_sqrt
from .._core.runs import GOLDEN, window
from .._linalg.dense import smooth_inverse_factor
from .._linalg.stencil import lagged
from .recurrence import held

# The moments are taken over at most this many stencils, spread over the record.
STENCILS = 8192


class VectorModel(NamedTuple):
    on_inputs: Array  # (width + 1, channels, inputs)
    on_samples: Array  # (width + 1, channels, (width + 1) channels), oldest sample first
    moments: Array  # of the samples
    order: Array  # up to the width

    @classmethod
    def fit(
        cls,
        records: Array,
        inputs: Array,
        ridges: Array,
        weight: Array,
        length: Array,
        order: Array,
        width: int,
    ) -> "VectorModel":
        """To the first `length` instants of real records (count, n, channels) of about unit size.

        The first record is the data, which the inputs (n, inputs) help to predict. The others are draws of
        its error, and add to the moments. `weight` (n,) is that of the equation that ends at each instant.
        """
        count, size, channels = records.shape
        starts = _spread_over(length - order, min(size, STENCILS))
        weights = (starts + order < length) * weight[starts + order]
        roots = safe_sqrt(weights / (jnp.sum(weights) + epsilon(weights)))[:, None]
        in_a_row = jnp.pad(records, ((0, 0), (0, width), (0, 0))).reshape(count, -1)

        def stencils_at(start: Array) -> Array:
            return lax.dynamic_slice_in_dim(in_a_row, start * channels, (width + 1) * channels, axis=1)

        given, stencils = roots * inputs[starts + order], roots * jax.vmap(stencils_at, out_axes=1)(starts)
        rows, cross = stencils.reshape(-1, stencils.shape[-1]), given.T @ stencils[0]
        moments = jnp.block([[given.T @ given, cross], [cross.T, rows.T @ rows]])

        # Moments square the condition number. This white noise stays well above their rounding.
        floor = epsilon(rows) ** (2 / 3) * (1 + jnp.diagonal(moments))
        moments += jnp.diag(floor + window(ridges, 0, len(moments)))
        factor = smooth_inverse_factor(moments, 0.0)
        blocks = factor[len(ridges) :].reshape(width + 1, channels, -1)
        on_inputs, on_samples = jnp.split(blocks, [len(ridges)], axis=-1)
        return cls(on_inputs, on_samples, moments[len(ridges) :], order)

    @property
    def width(self) -> int:
        return len(self.on_samples) - 1

    @property
    def channels(self) -> int:
        return self.on_samples.shape[1]

    def taps(self, target: Array | int, size: int) -> Array:
        """A on `size` instants, with the sample that it predicts at `target`: (channels, size channels)."""
        return window(
            self.on_samples[self.order], (self.order - target) * self.channels, size * self.channels
        )

    def errors(self, x: Array) -> Array:
        """The part of e that is linear in x (n, channels). By blocks of instants it is two products."""
        width, size = self.width, self.width * self.channels
        blocks = jnp.pad(x, ((0, -len(x) % width), (0, 0))).reshape(-1, size)
        toeplitz = jax.vmap(self.taps, (0, None))(width + jnp.arange(width), 2 * width).reshape(size, -1)
        steady = jnp.pad(blocks[:-1], ((1, 0), (0, 0))) @ toeplitz[:, :size].T + blocks @ toeplitz[:, size:].T
        start = self.on_samples[..., :size] @ blocks[0]
        return self._starting_with(start, steady.reshape(-1, self.channels)[: len(x)])

    def driven(self, inputs: Array) -> Array:
        """The part of e that the inputs give."""
        return self._starting_with(self.on_inputs @ inputs[self.order], inputs @ self.on_inputs[self.order].T)

    def _starting_with(self, start: Array, steady: Array) -> Array:
        is_early = jnp.arange(len(steady))[:, None] < self.order
        return jnp.where(is_early, window(start.T, 0, len(steady)).T, steady)

    def bands(self, weight: Array) -> Array:
        """Of the matrix of sum(weight[t] |errors(x)[t]|^2), for x in a row: entry [i, i + d] at [i, d]."""
        width, reach, size = self.width, self.on_samples.shape[-1], len(weight) * self.channels
        is_early = jnp.arange(len(weight)) < self.order

        def bands_of(rows: Array) -> Array:
            gram = jnp.pad(rows.T @ rows, ((0, 0), (0, reach)))
            return jnp.take_along_axis(gram, np.add.outer(np.arange(reach), np.arange(reach)), axis=1)

        # At [k, t], the weight of the equation in which instant t is point k.
        weights = lagged(jnp.pad(~is_early * weight, (0, width)), (width + 1,))[::-1]
        steady = weights.T @ bands_of(self.taps(width, width + 1)).reshape(width + 1, -1)
        early = jnp.sqrt(window(is_early * weight, 0, width + 1))[:, None, None] * self.on_samples
        return steady.reshape(size, reach) + window(bands_of(early.reshape(reach, reach)).T, 0, size).T

    def forecast(self, recent: Array, inputs: Array, count: int) -> Array:
        """The instants after `recent` (width, channels) at which e = 0, under constant inputs (inputs,)."""
        width, channels = self.width, self.channels
        past, present = jnp.split(self.taps(width, width + 1), [width * channels], axis=1)
        # The factor's inverse is the moments times its transpose. A Newton step restores the digits lost.
        row = jnp.concatenate([self.on_inputs[self.order], self.on_samples[self.order]], axis=1)
        inverse = self.moments.reshape(width + 1, channels, -1)[self.order] @ row.T
        inverse = 2 * inverse - inverse @ present @ inverse
        p, constant = -inverse @ past, -inverse @ (self.on_inputs[self.order] @ inputs)

        def step(state: Array, _: None) -> tuple[Array, Array]:
            new = held(constant + p @ state)
            return jnp.concatenate([state[channels:], new]), new

        return lax.scan(step, recent.ravel(), length=count)[1]


def _spread_over(places: Array, count: int) -> Array:
    """One place in each of `count` equal cells, out of step with any cycle. Some may lie past the last."""
    cell, number = jnp.maximum(-(-places // STENCILS), 1), np.arange(count)
    return cell * number + (cell * (GOLDEN * number % 1).astype(np.float32)).astype(int)
