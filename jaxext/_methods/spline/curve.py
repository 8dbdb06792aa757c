"""A fitted spline as a function of position."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ..._core.tracing import pytree
from ..problem import Curve
from .knots import Knots


@pytree(coefficients=1)
@dataclass(frozen=True, eq=False)
class SplineCurve(Curve):
    coefficients: Array  # flat
    knots: tuple[Knots, ...]

    def __call__(self, *index: Array) -> Array:
        pieces = [knots.at(position) for knots, position in zip(self.knots, index, strict=True)]
        if len(pieces) == 1:
            numbers, values = pieces[0]
            return jnp.sum(self.coefficients[numbers] * values, axis=1)
        (rows, across), (columns, along) = pieces
        patches = self.coefficients[rows[:, :, None] * self.knots[1].size + columns[:, None]]
        return jnp.sum(patches * across[:, :, None] * along[:, None], axis=(1, 2))
