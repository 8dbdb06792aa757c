"""The spaces of model-splines on a line and on a field, and the fit of the data in each."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ..._linalg.differences import stiffness
from ..._linalg.nullspace import banded_null_space
from ..energy import Energy, Stopping
from ..expansion import fit_expansion, solve_expansion
from ..phases import PhaseSpace, direct_solver, null_space
from ..problem import Problem, Solution
from .curve import SplineCurve
from .knots import Knots
from .surface import SplineLevel

# Of the misfit's weight. It keeps a solve from chasing its own rounding, and moves no well-determined field.
_LEAST_SETTLING = 1e-19


def line_coefficients(taps: Array, knots: Knots) -> Array:
    """A basis for the coefficient sequences, one in each column: each shift is a phase of its own."""
    basis = banded_null_space(taps, math.ceil(knots.size / knots.shifts))
    return jnp.kron(basis, jnp.eye(knots.shifts, dtype=basis.dtype))[: knots.size, : knots.size]


def sample_splines(coefficients: Array, knots: Knots, size: int, before: int = 0) -> Array:
    """The splines with these coefficients along the first axis, on `size` samples from `-before`."""
    numbers, values = knots.at_samples(-before, size - before, coefficients.dtype)
    values = values.reshape(*values.shape, *[1] * (coefficients.ndim - 1))
    return jnp.sum(jnp.stack([coefficients[numbers[:, k]] * values[:, k] for k in range(4)]), axis=0)


def fit_line(problem: Problem, knots: Knots) -> Solution:
    splines, (size,), (before, _) = line_coefficients(problem.taps, knots), problem.shape, problem.widths[0]
    if problem.regular:
        # A batch shares one QR of the B-splines, which leaves each signal an equation for each knot.
        sampled = knots.matrix(-before, size - before, problem.y.dtype)
        q, r = jnp.linalg.qr(sampled[before : before + len(problem.y)])
        amounts, solution = solve_expansion(
            problem, r @ splines, problem.y @ q, lambda x: sampled @ (splines @ x)
        )
    else:
        amounts, solution = fit_expansion(problem, sample_splines(splines, knots, size, before))
    return solution._replace(curve=SplineCurve(splines @ amounts, (knots,)))


def field_coefficients(taps: Array, knots: tuple[Knots, ...]) -> PhaseSpace:
    return PhaseSpace.of(
        tuple(axis.size for axis in knots), knots[0].shifts, lambda shape: null_space(taps, shape)
    )


def _settling(knots: Knots, weight: float) -> float:
    """The weight on the bending of the coefficients, which settles splines that the samples hardly see.

    With a knot at every sample, some vanish on all samples. They then take the weight of the field's bending.
    """
    if knots.shifts == knots.stride:
        return 1.0
    samples_under_one = (knots.stride / knots.shifts) ** 2
    return _LEAST_SETTLING * weight * samples_under_one


def fit_field(problem: Problem, knots: tuple[Knots, ...], stopping: Stopping) -> Solution:
    # Bending to misfit is 1 : 100 at knots 5 samples apart. The power makes the rule independent of
    # how finely the field is sampled, and the division of how its weights are scaled.
    weight = 100 * (5 * knots[0].shifts / problem.stride) ** 4
    typical = jnp.sum(problem.weights) / jnp.sum(problem.weights > 0, dtype=problem.weights.dtype)
    energy = Energy(problem, weight / typical, diff_order=2)
    each = zip(knots, problem.shape, problem.widths, strict=True)
    axes = [axis.matrix(-before, size - before, problem.y.dtype) for axis, size, (before, _) in each]
    space = field_coefficients(problem.taps, knots)
    level = SplineLevel(energy.frozen(), space._replace(bases=lax.stop_gradient(space.bases)), axes)
    settling, on_samples = _settling(knots[0], weight), level.operator()
    w, status, report = energy.minimise(
        lambda w: level.evaluate(space.expand(w)),
        lambda g: space.reduce(level.restrict(g)),
        direct_solver(level.space, lambda c: on_samples(c) + settling * stiffness(c, 2)),
        stopping,
        extra=lambda w: settling * space.reduce(stiffness(space.expand(w), 2)),
    )
    coefficients = space.expand(w)
    return Solution(level.evaluate(coefficients), status, report, SplineCurve(coefficients.ravel(), knots))
