"""Preconditioned conjugate gradients, with implicit derivatives and an honest report."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .dense import magnitude
from .implicit import Map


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
    """Solve A x = b for Hermitian positive A. If `strict`, x or a derivative that misses the tolerance is NaN.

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

    @jax.jit  # traced once, though used three times
    def solve(b: Array) -> tuple[Array, Report]:
        scale, zero = magnitude(b), jnp.zeros_like(b)
        report = Report(jnp.full_like(scale, jnp.inf), jnp.zeros_like(scale))
        last = lax.while_loop(unfinished, step, _State(zero, b / scale, zero, jnp.zeros_like(scale), report))
        return jnp.where(
            (last.report.residual <= tolerance) | (not strict), scale * last.x, jnp.nan
        ), last.report

    def tangent_solve(jacobian: Map, b: Array) -> Array:
        # A^T is conj(A), not A: declaring it symmetric would give wrong complex gradients.
        return lax.custom_linear_solve(
            jacobian, b, lambda _, b: solve(b)[0], lambda _, b: solve(b.conj())[0].conj()
        )

    # The report passes through `custom_root`, since `custom_linear_solve` batches its own under any vmap.
    x, report = lax.custom_root(
        lambda x: operator(x) - rhs, jnp.zeros_like(rhs), lambda *_: solve(rhs), tangent_solve, has_aux=True
    )
    residual, iterations = lax.stop_gradient(report)
    return x, Report(residual, iterations.astype(jnp.int32))


def _ratio(numerator: Array, denominator: Array) -> Array:
    return jnp.where(denominator == 0, 0, numerator / denominator)
