"""A model that turns one behaviour into another."""

import jax.numpy as jnp
from jax import Array

from .._core.compiling import compiled
from .._core.inputs import Scalar, as_scalar
from .._core.precision import Precise, precisely
from .model import Model1D, require_constant
from .variations import Ramp


def blend(first: Model1D, second: Model1D, between: tuple[Scalar, Scalar]) -> Model1D:
    """A model that is `first` up to xa, `second` from xb, and linear in x in between.

    The result varies with x, so it is extended with `Smooth`. It is differentiable in both models and
    in `between`. Each equation takes the coefficients at its newest sample.

    Args:
        first, second: constant 1-D models of one stride, with batch axes that broadcast. The one of
            lower order gains zero coefficients on its oldest samples.
        between: (xa, xb), on the coordinates of `first`.

    >>> tone, decay = jaxext.Model1D([-1.0, 1.0]), jaxext.Model1D([0.5])
    >>> jaxext.blend(tone, decay, between=(10, 20)).q.tolist()
    [1.0, -0.5, 0.0]
    """
    for model in (first, second):
        if not isinstance(model, Model1D):
            raise TypeError(f"blend takes two Model1D, got {type(model).__name__}. Fields cannot be blended.")
        require_constant(model, "blend")
    if first.stride != second.stride:
        raise ValueError(
            f"Cannot blend strides {first.stride} and {second.stride}. Fit both with the same stride."
        )
    if not hasattr(between, "__len__") or len(between) != 2:
        raise ValueError(f"between must be a pair (xa, xb), got {between!r}.")
    begin, end = (as_scalar(x, "between") for x in between)
    if isinstance(begin, float) and isinstance(end, float) and not begin < end:
        raise ValueError(f"between must be (xa, xb) with xa < xb, got {between!r}.")
    p, q = _coefficients(first._coefficients["p"], second._coefficients["p"])
    return Model1D(p, first.stride, q=q, variation=Ramp(begin, end), start=first.start, step=first.step)


@compiled()
def _coefficients(first: Precise, second: Precise) -> tuple[Precise, Precise]:
    order = max(first.high.shape[-1], second.high.shape[-1])

    def widen(p: Array, after: int = 0) -> Array:
        return jnp.pad(p, [(0, 0)] * (p.ndim - 1) + [(order - p.shape[-1], after)])

    dtype = jnp.result_type(first.high, second.high)
    return first.map(widen), precisely(lambda a, b: widen(b, 1) - widen(a, 1), dtype, first, second)
