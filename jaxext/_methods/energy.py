"""The quadratic F = S + mu E (+ model_weight I), and its minimisation over a subspace, in 1-D and 2-D."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.inputs import as_count
from .._core.skipping import anywhere
from .._core.status import Status, flag
from .._core.tracing import frozen, on_cpu
from .._linalg.cg import Report, solve_positive
from .._linalg.differences import stiffness
from .._linalg.implicit import Map
from .._linalg.stencil import gram_product
from .problem import Problem

# Double precision reaches this in all but the worst systems.
_FINEST_TOLERANCE = 1e-9


def attainable(eps: float) -> float:
    """The default tolerance: the rounding of the samples, since an offset could hide any larger error."""
    return max(eps, _FINEST_TOLERANCE)


class Stopping(NamedTuple):
    tolerance: float
    max_iterations: int

    @classmethod
    def of(cls, tolerance: float | None, max_iterations: int, eps: float) -> "Stopping":
        return cls(tolerance or attainable(eps), max_iterations)


def as_stopping(tolerance: Any, max_iterations: Any) -> dict[str, Any]:
    if tolerance is not None and not (isinstance(tolerance, float | np.floating) and 0 < tolerance < 1):
        raise ValueError(f"tolerance must be a Python float between 0 and 1, got {tolerance!r}.")
    return {"tolerance": tolerance, "max_iterations": as_count(max_iterations, "max_iterations")}


class Energy(NamedTuple):
    """F(g) = g^H H g - 2 Re(b^H g) + constant, on the padded grid."""

    problem: Problem
    mu: Array
    diff_order: int
    model_weight: Array | None = None

    @property
    def mass(self) -> Array:
        """The diagonal that the misfit adds to H."""
        return jnp.pad(self.mu * self.problem.weights, self.problem.widths)

    @property
    def load(self) -> Array:
        """b."""
        return self.mass * jnp.pad(self.problem.y, self.problem.widths)

    def hessian(self, g: Array) -> Array:
        """H g."""
        mass = self.mass

        def own(g: Array) -> Array:
            return stiffness(g, self.diff_order) + mass * g

        if g.ndim == 1 or not on_cpu():
            product = own(g)
        else:
            # Always true. The branch keeps XLA from fusing the stencil into a gather, unvectorised.
            product = lax.cond(anywhere(self.problem.weights[0, 0] >= 0), own, jnp.zeros_like, g)
        return product if self.model_weight is None else product + self.penalty(g)

    def penalty(self, g: Array) -> Array:
        """model_weight C^H C g."""
        return gram_product(g, self.problem.taps, jnp.asarray(self.model_weight), self.problem.stride)

    def frozen(self) -> "Energy":
        """A copy without derivatives, from which to build a preconditioner."""
        return frozen(self)

    def minimise(
        self,
        expand: Map,
        reduce: Map,
        precondition: Map,
        stopping: Stopping,
        least: Array | None = None,
        extra: Map | None = None,
    ) -> tuple[Array, Array, Report]:
        """The w with the least F(expand(w)) + w^H extra(w), and a status.

        `reduce` is the adjoint of `expand`, and `least` is as in `solve_positive`.
        """

        def operator(w: Array) -> Array:
            product = reduce(self.hessian(expand(w)))
            return product if extra is None else product + extra(w)

        w, report = solve_positive(operator, reduce(self.load), precondition, *stopping, least=least)
        return w, flag(~(report.residual <= stopping.tolerance), Status.NOT_CONVERGED), report
