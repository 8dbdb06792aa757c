"""The functions u(x) through which a 1-D model's coefficients vary."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from .._core.inputs import Scalar, as_inexact, as_scalar
from .._core.status import Status, flag
from .._core.tracing import assign, pytree

Variation = Callable[[Array], Array]


@pytree()
@dataclass(frozen=True)
class Linear:
    """The variation u(x) = x, for `fit` and `Model1D`. Maps x to an array of the same shape.

    >>> jaxext.Linear()(np.array([1.0, 2.0])).tolist()
    [1.0, 2.0]
    """

    def __call__(self, x: Array) -> Array:
        return as_inexact(x, "x")


@pytree(alpha=0)
@dataclass(frozen=True)
class Rational:
    """The variation u(x) = 1 / (x + alpha), for `fit` and `Model1D`.

    `alpha` is a number or has the shape of the batch, and is differentiable. The pole at x = -alpha
    must lie outside the padded domain.

    >>> jaxext.Rational(1.0)(np.array([1.0, 3.0])).tolist()
    [0.5, 0.25]
    """

    alpha: Scalar

    def __post_init__(self) -> None:
        assign(self, alpha=as_scalar(self.alpha, "alpha"))

    def __call__(self, x: Array) -> Array:
        return 1 / (as_inexact(x, "x") + self.alpha)


@pytree(begin=0, end=0)
@dataclass(frozen=True)
class Ramp:
    """0 up to `begin`, 1 from `end`, and linear in between."""

    begin: Scalar
    end: Scalar

    def __call__(self, x: Array) -> Array:
        return jnp.clip(
            (x - self.begin) / jnp.where(self.end > self.begin, self.end - self.begin, jnp.nan), 0, 1
        )


def as_variation(variation: Variation | None) -> Variation | None:
    """A variation as a pytree. A plain function becomes part of the structure."""
    if variation is None:
        return None
    if isinstance(variation, type) or not callable(variation):
        raise TypeError(
            f"variation must be a function u(x), such as Linear() or Rational(1.0); got {variation!r}."
        )
    return jax.tree_util.Partial(variation) if jax.tree_util.all_leaves([variation]) else variation


def sample_variation(variation: Variation, x: Array, skip: int) -> tuple[Array, Array]:
    """u on `x[skip:]`, where the stencils end, and a status that covers the whole of x."""
    used = x[skip:]
    u = jnp.asarray(variation(used))
    if u.shape not in (used.shape, ()) or jnp.iscomplexobj(u):
        raise ValueError(
            f"The variation must map x of shape {used.shape} to real numbers of the same shape, "
            f"but gave {u.dtype} of shape {u.shape}. Write it elementwise, for one signal."
        )
    u = jnp.broadcast_to(u, used.shape).astype(x.dtype)
    pole = ~jnp.all(jnp.isfinite(u))
    if isinstance(variation, Rational):  # it may fall between samples
        pole |= (jnp.min(x) <= -variation.alpha) & (-variation.alpha <= jnp.max(x))
    return jnp.where(pole, 0, u), flag(pole, Status.POLE)
