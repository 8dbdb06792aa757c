"""The least-squares fit of the model's exponentials."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from ..._core.axes import Widths, crop, padded_shape
from ..._core.inputs import Shape
from ..._core.limits import check_memory
from ..._core.tracing import pytree
from ..._models.model import Model, Model1D, require_constant
from ..expansion import fit_expansion
from ..problem import Curve, Method, Problem, Solution, softness_of_knots
from .exponentials import Exponentials, exponentials


@pytree()
@dataclass(frozen=True)
class Prony(Method):
    """Fit the data with the exponentials r^(i / stride) of a constant 1-D model, by least squares.

    The result is real for a real model and real data, and `Extension.at` evaluates it at any x. Repeated
    roots give polynomial factors, a negative root gives a tone at the aliasing limit, and a root at zero
    is left out. Tones faster than half a cycle to a stride cannot be represented.

    It uses `eig`, which does not lower for TPUs or export for CUDA.

    >>> y = np.arange(20.0) ** 2
    >>> result = jaxext.extend(y, (0, 5), jaxext.Model1D([1.0, -3.0, 3.0]), jaxext.Prony())
    >>> round(float(result.at(30.0)))
    900
    """

    def _footprint(self, model: Model, shape: Shape, widths: Widths) -> int:
        if not isinstance(model, Model1D):
            raise ValueError("Prony is for 1-D models. Extend a field with Smooth or Spline.")
        require_constant(model, "Prony")
        numbers = 16 * padded_shape(shape, widths)[0] * model.order + 8 * model.order**3
        return check_memory(numbers, "Lower the order, or extend only the end of the record.")

    def _softness(self, problem: Problem) -> tuple[Array, int]:
        return softness_of_knots(problem, problem.stride)

    def _solve(self, problem: Problem) -> Solution:
        (size,), (before, after), stride = problem.y.shape, problem.widths[0], problem.stride
        p = problem.taps[:-1]
        modes = exponentials(
            p.real if problem.real_model else p, (size - 1) / stride, stride > 1, problem.eps
        )
        t = jnp.arange(-before, size + after).astype(problem.weights.dtype) / stride
        used = _worth_keeping(lax.stop_gradient(modes), problem, t)
        amounts, solution = fit_expansion(problem, modes.at(t, used).astype(problem.y.dtype))
        return solution._replace(curve=ExponentialCurve(amounts, modes, used, stride))


def _worth_keeping(modes: Exponentials, problem: Problem, t: Array) -> Array:
    """Leave out what is mere rounding on the data, yet would grow over the padding until it swamped them."""
    everything = jnp.ones(modes.seed.shape, bool)
    on_data = problem._replace(widths=((0, 0),))
    basis = modes.at(crop(t, problem.widths), everything).astype(problem.y.dtype)
    amounts = lax.stop_gradient(fit_expansion(on_data, basis)[0])
    share = jnp.max((jnp.abs(amounts) * jnp.max(jnp.abs(basis), axis=0)).reshape(-1, len(everything)), axis=0)
    share = jnp.max(jnp.where(modes.centres[:, None] == modes.centres, share, 0), axis=1)
    log_growth = jnp.max((t[jnp.array([0, -1]), None] - modes.anchors) * modes.centres.real, axis=0)
    return (share > problem.eps**0.5) | (log_growth < -jnp.log(problem.eps) / 4)


@pytree(coefficients=1, modes=0, used=1)
@dataclass(frozen=True, eq=False)
class ExponentialCurve(Curve):
    coefficients: Array
    modes: Exponentials
    used: Array
    stride: int

    @property
    def numbers_at_a_point(self) -> int:
        return 16 * self.coefficients.shape[-1]

    def __call__(self, *index: Array) -> Array:
        return self.modes.at(index[0] / self.stride, self.used) @ self.coefficients
