"""Preconditioned conjugate gradients, with implicit derivatives and an honest report."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.floats import epsilon, magnitude
from .implicit import Map, Pair, bordered_solve

# In a long run the directions lose their conjugacy, and an unconverged result then depends on rounding. That
# comes sooner in a small system, so a run has one step for every so many unknowns, or the least count.
_UNKNOWNS_PER_STEP, _LEAST_RUN = 256, 6


class Report(NamedTuple):
    residual: Array
    iterations: Array


class _State(NamedTuple):
    x: Array
    r: Array
    direction: Array
    energy: Array

    @classmethod
    def start(cls, rhs: Array) -> "_State":
        return cls(jnp.zeros_like(rhs), rhs, jnp.zeros_like(rhs), jnp.zeros((), rhs.real.dtype))

    def step(self, operator: Map, precondition: Map, floor: float = 0.0) -> tuple["_State", Array]:
        """The next state, and the larger of the preconditioned residual and the change in x."""
        z = precondition(self.r)
        energy = jnp.vdot(self.r, z).real
        direction = z + _ratio(energy, self.energy, floor) * self.direction
        image = operator(direction)
        length = _ratio(energy, jnp.vdot(direction, image).real, floor)
        change = jnp.maximum(jnp.linalg.norm(z), jnp.linalg.norm(length * direction))
        return _State(
            self.x + length * direction, self.r - length * image, direction, energy
        ), lax.stop_gradient(change)


def iterate(operator: Map, rhs: Array, precondition: Map, steps: int) -> Array:
    """A fixed number of steps from zero. Converged or not, the derivatives are those of the result."""
    scale = magnitude(lax.stop_gradient(rhs))

    def step(state: _State, restart: Array) -> tuple[_State, None]:
        state = state._replace(energy=jnp.where(restart, 0, state.energy))
        return state.step(operator, precondition, floor=epsilon(rhs) ** 2)[0], None

    restarts = np.arange(steps) % max(_LEAST_RUN, rhs.size // _UNKNOWNS_PER_STEP) == 0
    return scale * lax.scan(jax.checkpoint(step), _State.start(rhs / scale), restarts)[0].x


def solve_positive(
    operator: Map,
    rhs: Array,
    precondition: Map,
    tolerance: float,
    max_iterations: int,
    strict: bool = True,
    least: Array | None = None,
) -> tuple[Array, Report]:
    """Solve A x = b for Hermitian positive A. If `strict`, an unconverged x or derivative is NaN.

    The residual is the size of the preconditioned residual, or of the last step if that is larger,
    relative to x. Unlike |b - A x| it estimates the error. With an exact factor as the preconditioner
    this is iterative refinement, and ends at the second step. Derivatives come from `operator` alone.

    If no eigenvalue is under a frozen `least`, the error is at most |b - A x| / least. So it may end sooner.
    """

    def unfinished(progress: tuple[_State, Report]) -> Array:
        return (progress[1].residual > tolerance) & (progress[1].iterations < max_iterations)

    def step(progress: tuple[_State, Report]) -> tuple[_State, Report]:
        state, change = progress[0].step(operator, precondition)
        if least is not None:
            left = jnp.linalg.norm(state.r)
            change = jnp.where(left < least * change, left / least, change)
        residual = jnp.where(change == 0, 0, change / jnp.linalg.norm(state.x))
        return state, Report(residual, progress[1].iterations + 1)

    @jax.jit  # traced once, though used for the transpose too
    def solve(b: Array, _: Array) -> Pair:
        scale = magnitude(b)
        report = Report(jnp.full_like(scale, jnp.inf), jnp.zeros_like(scale))
        last, report = lax.while_loop(unfinished, step, (_State.start(b / scale), report))
        accepted = (report.residual <= tolerance) | (not strict)
        return jnp.where(accepted, scale * last.x, jnp.nan), jnp.stack(report).astype(b.dtype)

    def solve_transposed(b: Array, blank: Array) -> Pair:
        # A^T is conj(A), not A: declaring it symmetric would give wrong complex gradients.
        return solve(b.conj(), blank)[0].conj(), blank

    # The report poses as two more unknowns. As `has_aux` it would be batched by any vmap, even a Hessian's.
    x, report = bordered_solve(
        lambda x, blank: (operator(x), blank), (rhs, jnp.zeros(2, rhs.dtype)), solve, solve_transposed
    )
    residual, iterations = lax.stop_gradient(report).real
    return x, Report(residual, iterations.astype(jnp.int32))


def _ratio(numerator: Array, denominator: Array, floor: float) -> Array:
    vanished = jnp.abs(denominator) <= floor
    return jnp.where(vanished, 0, numerator / jnp.where(vanished, 1, denominator))
