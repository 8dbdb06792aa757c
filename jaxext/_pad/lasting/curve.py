"""Evaluating a fit away from its samples."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..._core.floats import epsilon, safe_sqrt
from ..._methods.modes.terms import Points, Terms, from_parts
from ..._models.recurrence import ceiling


class Curve(NamedTuple):
    """A fit, as a function of u."""

    terms: Terms
    root: Array  # as in a `Fit`

    def at(self, u: Array, half_span: Array, is_complex: bool) -> tuple[Array, Array]:
        """The values f(u), and their standard errors |root df/dtable|. Both have the shape of u."""
        points = Points.at(u, jnp.ones_like(u), half_span, is_complex)
        waves = self.terms.waves(points)
        size = lax.stop_gradient(jnp.max(jnp.abs(waves.basis), axis=(0, 1)))
        values = jnp.sum(self.terms.values(waves), axis=0)
        values = jnp.where(size < ceiling(u) / 2, values, ceiling(u))
        # In units of the largest wave, the squares cannot overflow.
        jacobian = self.terms.jacobian(waves._replace(basis=waves.basis / size), points)
        variances = jnp.sum((self.root @ jacobian) ** 2, axis=0)
        errors = size * safe_sqrt(jnp.minimum(variances, 1 / epsilon(u)))
        return from_parts(values, is_complex), from_parts(errors, is_complex)
