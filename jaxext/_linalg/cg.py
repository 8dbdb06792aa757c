"""Preconditioned conjugate gradients, with implicit derivatives and an honest report."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .dense import magnitude
from .implicit import Map, Pair, bordered_solve


class Report(NamedTuple):
    residual: Array
    iterations: Array


class _State(NamedTuple):
    x: Array
    r: Array
    direction: Array
    energy: Array
    report: Report


def solve_positive(
    operator: Map, rhs: Array, precondition: Map, tolerance: float, max_iterations: int, strict: bool = True
) -> tuple[Array, Report]:
    """Solve A x = b for Hermitian positive A. If `strict`, an unconverged x or derivative is NaN.

    The residual is the size of the preconditioned residual, or of the last step if that is larger,
    relative to x. Unlike |b - A x| it estimates the error. With an exact factor as the preconditioner
    this is iterative refinement, and ends at the second step. Derivatives come from `operator` alone.
    """

    def unfinished(state: _State) -> Array:
        return (state.report.residual > tolerance) & (state.report.iterations < max_iterations)

    def step(state: _State) -> _State:
        z = precondition(state.r)
        energy = jnp.vdot(state.r, z).real
        direction = z + _ratio(energy, state.energy) * state.direction
        image = operator(direction)
        length = _ratio(energy, jnp.vdot(direction, image).real)
        x = state.x + length * direction
        change = jnp.maximum(jnp.linalg.norm(z), jnp.linalg.norm(length * direction))
        residual = jnp.where(change == 0, 0, change / jnp.linalg.norm(x))
        return _State(
            x, state.r - length * image, direction, energy, Report(residual, state.report.iterations + 1)
        )

    @jax.jit  # traced once, though used for the transpose too
    def solve(b: Array, _: Array) -> Pair:
        scale, zero = magnitude(b), jnp.zeros_like(b)
        report = Report(jnp.full_like(scale, jnp.inf), jnp.zeros_like(scale))
        last = lax.while_loop(unfinished, step, _State(zero, b / scale, zero, jnp.zeros_like(scale), report))
        accepted = (last.report.residual <= tolerance) | (not strict)
        return jnp.where(accepted, scale * last.x, jnp.nan), jnp.stack(last.report).astype(b.dtype)

    def solve_transposed(b: Array, blank: Array) -> Pair:
        # A^T is conj(A), not A: declaring it symmetric would give wrong complex gradients.
        return solve(b.conj(), blank)[0].conj(), blank

    # The report poses as two more unknowns. As `has_aux` it would be batched by any vmap, even a Hessian's.
    x, report = bordered_solve(
        lambda x, blank: (operator(x), blank), (rhs, jnp.zeros(2, rhs.dtype)), solve, solve_transposed
    )
    residual, iterations = lax.stop_gradient(report).real
    return x, Report(residual, iterations.astype(jnp.int32))


def _ratio(numerator: Array, denominator: Array) -> Array:
    return jnp.where(denominator == 0, 0, numerator / denominator)
