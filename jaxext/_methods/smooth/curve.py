"""The values of `Smooth` as a function of position."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, to_last
from ..._core.compiling import compiled
from ..._core.floats import epsilon
from ..._core.inputs import Shape, working_dtype
from ..._core.tracing import pytree
from ..._linalg.interpolation import POINTS, lagrange
from ..problem import Curve

# In samples. A position on the grid's edge may be rounded this far past it, beside its own last digits.
_SLACK = 1e-3


@pytree(coefficients=1)
@dataclass(frozen=True, eq=False)
class SampledCurve(Curve):
    coefficients: Array  # the values on the padded grid, flat
    shape: Shape
    widths: Widths

    @property
    def numbers_at_a_point(self) -> int:
        return 4 * POINTS**2

    def __call__(self, *index: Array) -> Array:
        places, weights = jnp.zeros((len(index[0]), 1), int), jnp.ones_like(index[0][:, None])
        is_inside = jnp.array(True)
        for given, size, (before, _) in zip(index, self.shape, self.widths, strict=True):
            position = given + before
            is_inside &= jnp.abs(2 * position - (size - 1)) <= (size - 1) * (1 + 8 * epsilon(given)) + _SLACK
            own_places, own_weights = lagrange(jnp.where(is_inside, position, 0), size)
            count = places.shape[1] * own_places.shape[1]
            places = (size * places[:, :, None] + own_places[:, None]).reshape(-1, count)
            weights = (weights[:, :, None] * own_weights[:, None]).reshape(-1, count)
        return jnp.where(is_inside, jnp.sum(self.coefficients[places] * weights, axis=1), jnp.nan)


@compiled("axes", "widths")
def sampled_curve(values: Array, axes: Shape, widths: Widths) -> SampledCurve:
    grids = to_last(values, axes).astype(working_dtype(values))
    shape = grids.shape[-len(axes) :]
    return SampledCurve(grids.reshape(*grids.shape[: -len(axes)], math.prod(shape)), shape, widths)
