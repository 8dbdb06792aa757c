"""The smoothest sequence or field that obeys the model and stays near the data."""

import math
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import Widths, padded_shape
from ..._core.inputs import Scalar, Shape, as_count, as_diff_order, as_scalar
from ..._core.status import Status, first_failure, flag
from ..._core.tracing import assign, pytree
from ..._models.model import Model, stencil_of
from ..energy import Energy, Stopping, as_stopping
from ..problem import Method, Problem, Solution
from . import field, line, uniform


@pytree(mu=0, model_weight=0)
@dataclass(frozen=True)
class Smooth(Method):
    """Minimise S + mu E, roughness plus misfit, among the sequences or fields that obey the model.

    Args:
        mu: a number, or one for each signal. Large follows the data, and small smooths and shrinks.
            The default, (10 / stride)^(2 diff_order), leaves a resolved oscillation almost unchanged.
        diff_order: the order p of the differences in S. In 2-D it is 2, and S is the total bending.
        model_weight: if finite, the model is a penalty `model_weight` I(g) and not a constraint, so the
            result can follow a record that drifts from it. A number, or one for each signal.
        tolerance: the estimated relative error at which the solver stops. The default is 1e-9 for
            data in double precision, and 1.2e-7 for single.
        max_iterations: past this many the solve is reported as not converged.

    >>> y = np.sin(0.3 * np.arange(60))
    >>> result = jaxext.extend(y, (0, 20), jaxext.fit(y, 2), jaxext.Smooth(mu=100.0))
    >>> bool(np.allclose(result.values, np.sin(0.3 * np.arange(80)), atol=1e-3))
    True
    """

    mu: Scalar | None = None
    diff_order: int = 2
    model_weight: Scalar | None = None
    _: KW_ONLY
    tolerance: float | None = None
    max_iterations: int = 1000

    def __post_init__(self) -> None:
        infinite = isinstance(self.model_weight, float) and self.model_weight == math.inf
        assign(
            self,
            mu=_as_positive(self.mu, "mu"),
            diff_order=as_count(self.diff_order, "diff_order"),
            model_weight=None if infinite else _as_positive(self.model_weight, "model_weight"),
            **as_stopping(self.tolerance, self.max_iterations),
        )

    def _mu(self, stride: int) -> Scalar:
        return (10 / stride) ** (2 * self.diff_order) if self.mu is None else self.mu

    def _footprint(self, model: Model, shape: Shape, widths: Widths) -> int:
        as_diff_order(self.diff_order, len(shape))
        padded, penalised = padded_shape(shape, widths), self.model_weight is not None
        if len(shape) == 2:
            return field.smooth_footprint(padded, stencil_of(model), model.stride, penalised)
        return line.footprint(padded[0], stencil_of(model)[0] - 1, model.stride, self.diff_order, penalised)

    def _softness(self, problem: Problem) -> tuple[Array, int]:
        return 1 / jnp.asarray(self._mu(problem.stride), problem.weights.dtype), self.diff_order

    def _is_regular(self, problem: Problem) -> Array | None:
        if self.model_weight is not None or not uniform.applies(problem, self.diff_order):
            return None
        mu = _screen_setting(jnp.asarray(self._mu(problem.stride), problem.weights.dtype))[0]
        return uniform.has_short_gaps(problem, lax.stop_gradient(mu), self.diff_order)

    def _solve(self, problem: Problem) -> Solution:
        real = problem.y.real.dtype
        mu, bad_mu = _screen_setting(jnp.asarray(self._mu(problem.stride), real))
        model_weight, bad_weight = None, bad_mu
        if self.model_weight is not None:
            model_weight, bad_weight = _screen_setting(jnp.asarray(self.model_weight, real))
        energy = Energy(problem, mu, self.diff_order, model_weight)
        solve = line.smooth if problem.y.ndim == 1 else field.smooth
        solution = solve(energy, Stopping.of(self.tolerance, self.max_iterations, problem.eps))
        return solution._replace(status=first_failure(bad_mu, bad_weight, solution.status))


def _as_positive(value: Scalar | None, name: str) -> Scalar | None:
    if value is None:
        return None
    value = as_scalar(value, name)
    if isinstance(value, float) and not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value}. Leave it out for the default.")
    return value


def _screen_setting(value: Array) -> tuple[Array, Array]:
    valid = (value > 0) & jnp.isfinite(value)
    return jnp.where(valid, value, 1), flag(~valid, Status.BAD_SETTING)
