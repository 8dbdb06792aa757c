"""The models of a signal and of a field."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._core.batching import Layout, layout_of, map_signals
from .._core.compiling import compiled
from .._core.inputs import Scalar, Shape, as_count, as_samples, as_scalar, working_dtype
from .._core.limits import MAX_TERMS, check_limit
from .._core.precision import Precise, as_precise, in_double, precisely
from .._core.status import Status, first_failure, flag, is_readable, warn
from .._core.tracing import Fixed, assign, pytree, unfixed
from .._linalg.polynomial import polynomial_roots
from .recurrence import as_taps
from .variations import Variation, as_variation, sample_variation

# Coordinates may be rounded by this share of a step before the user is told.
_COARSEST_ROUNDING = 0.1


def check_terms(terms: int) -> None:
    check_limit(
        terms, MAX_TERMS, "model coefficients", "Lower the order, and raise the stride to keep the reach."
    )


def as_coordinate(value: Any, name: str) -> Any:
    """Unlike `as_scalar`, this leaves on the host what is there. Under `jit` it would come back traced."""
    array = as_samples(value, name)
    if isinstance(array, Array) or np.iscomplexobj(array):
        return as_scalar(array, name)
    return array.copy() if array.ndim else float(array)


def as_step(step: Any) -> Scalar:
    step = as_coordinate(step, "step")
    if isinstance(step, float) and not 0 < abs(step) < np.inf:
        raise ValueError(f"step must be finite and not zero, got {step}. It is the distance between samples.")
    return step


class _Model:
    """What models of signals and fields share. The leaves are the coefficients, and the digits they drop."""

    stride: int

    @property
    def start(self) -> Scalar:
        return unfixed(vars(self)["start"])

    @property
    def step(self) -> Scalar:
        return unfixed(vars(self)["step"])

    def _place(self, **coordinates: Scalar) -> None:
        """A value that is not known, as when it is traced, can travel only as a leaf."""
        assign(self, **{name: Fixed(x) if is_readable(x) else x for name, x in coordinates.items()})

    def __repr__(self) -> str:
        """The structure, and then the coefficients. A tree map may have put other leaves in their place."""
        is_whole = all(hasattr(part.high, "shape") for part in self._coefficients.values())
        names = ["order"] * is_whole + ["stride", "variation", "start", "step"]
        fields = {name: getattr(self, name) for name in names if hasattr(self, name)}
        fields |= {name: part.high for name, part in self._coefficients.items()}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in fields.items())})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"start": self.start, "step": self.step}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Up to 0.3.0 a model had no low parts."""
        lows = {f"_{name}_low": jax.tree.map(np.zeros_like, state[name]) for name in "pq" if name in state}
        assign(self, **(lows | state))
        self._place(start=self.start, step=self.step)

    def arrays(self) -> dict[str, Any]:
        """The arguments that make this model again, but for its `variation`, as NumPy arrays to store.

        The coefficients are in double precision. A float32 model holds more digits than its `p` shows.

        >>> stored = jaxext.Model1D([-1.0, 2 - 1e-9], stride=3).arrays()
        >>> float(jaxext.Model1D(**stored).arrays()["p"][1]), sorted(stored)
        (1.999999999, ['p', 'start', 'step', 'stride'])
        """
        settings = {"stride": self.stride, "start": self.start, "step": self.step}
        whole = {
            name: high.astype(np.result_type(low, float)) + low
            for name, (high, low) in jax.device_get(self._coefficients).items()
        }
        return whole | jax.tree.map(np.asarray, jax.device_get(settings))

    @property
    def _coefficients(self) -> dict[str, Precise]:
        names = [name for name in "pq" if getattr(self, name, None) is not None]
        return {name: Precise(getattr(self, name), getattr(self, f"_{name}_low")) for name in names}


@pytree(p=1, q=1, variation=0, start=0, step=0, _p_low=1, _q_low=1)
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model1D(_Model):
    """A linear prediction model of order m and stride n. With u = variation(x[i]), it says that

        (1 + q[m] u) f[i] = sum over k < m of (p[k] + q[k] u) f[i - (m - k) n].

    Args:
        p: shape (..., m). `p[..., 0]` multiplies the oldest sample. Leading axes are a batch.
        stride: the distance n, in samples, between the points of the stencil.
        q: shape (..., m + 1), given together with `variation`.
        variation: `Linear()`, `Rational(alpha)` or any real function u(x) written in JAX.
        start, step: sample i of the data lies at x = start + i step. They are no parameters to train.

    >>> model = jaxext.Model1D([-1.0, 2 * np.cos(0.5)], step=0.1)  # sin(5 x)
    >>> np.round(2 * np.pi * np.asarray(model.frequencies()), 3).tolist()
    [5.0, -5.0]
    """

    p: Array
    stride: int
    q: Array | None
    variation: Variation | None
    start: Scalar
    step: Scalar
    _p_low: Array
    _q_low: Array | None

    def __init__(
        self,
        p: ArrayLike | Precise,
        stride: int = 1,
        *,
        q: ArrayLike | Precise | None = None,
        variation: Variation | None = None,
        start: Scalar = 0.0,
        step: Scalar = 1.0,
    ) -> None:
        p, p_low = as_precise(p, "p")
        if p.ndim < 1 or p.shape[-1] < 1:
            raise ValueError(f"p must have shape (..., order) with an order of at least 1, got {p.shape}.")
        check_terms(p.shape[-1])
        if (q is None) != (variation is None):
            raise ValueError("q and variation go together: give both for a varying model, or neither.")
        q, q_low = (None, None) if q is None else as_precise(q, "q")
        if q is not None and q.shape[-1:] != (p.shape[-1] + 1,):
            raise ValueError(f"q needs one more entry than p: shape (..., {p.shape[-1] + 1}), got {q.shape}.")
        assign(self, p=p, stride=as_count(stride, "stride"), q=q, variation=as_variation(variation))
        assign(self, _p_low=p_low, _q_low=q_low)
        self._place(start=as_coordinate(start, "start"), step=as_step(step))

    @property
    def order(self) -> int:
        """The number of samples that predict the next."""
        return self.p.shape[-1]

    def roots(self) -> Array:
        """The exponents per stride, shape (..., m), largest first: each r gives a solution r^(i / stride).

        This uses `eig`, which does not lower for TPUs or export for CUDA. A repeated root has no derivative.

        >>> np.round(np.asarray(jaxext.Model1D([-1.0, 2.5]).roots()).real, 3).tolist()
        [2.0, 0.5]
        """
        require_constant(self, "roots()")
        return _roots(*self._coefficients["p"], layout_of(self.p, (-1,)))

    def frequencies(self) -> Array:
        """Cycles per unit of x for each of `roots()`, shape (..., m).

        They are known only modulo 1 / (stride step), and are given within half of that of zero.

        >>> jaxext.Model1D([-1.0, 0.0], stride=5, step=0.1).frequencies().tolist()
        [0.5, -0.5]
        """
        return _per_unit_x(jnp.angle(self.roots()), self.step, 2 * np.pi * self.stride)

    def growth_rates(self) -> Array:
        """For each of `roots()`, the g of its envelope exp(g x), shape (..., m). Decay is negative.

        >>> round(float(jaxext.Model1D([np.exp(-0.3)], step=0.1).growth_rates()[0]), 3)
        -3.0
        """
        return _per_unit_x(jnp.log(jnp.abs(self.roots())), self.step, self.stride)


@compiled("layout")
def _roots(high: Array, low: Array, layout: Layout) -> Array:
    def one(high: Array, low: Array) -> Array:
        return in_double(polynomial_roots, working_dtype(high), Precise(high, low))

    return map_signals(one, [high, low], layout, 16 * high.shape[-1] ** 2)


@compiled("strides")
def _per_unit_x(amounts: Array, step: Scalar, strides: float) -> Array:
    return amounts / (strides * jnp.asarray(step, amounts.dtype)[..., None])


@pytree(p=2, start=0, step=0, _p_low=2)
@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model2D(_Model):
    """A linear prediction model for a field: the sum of p[k, l] f[i + k n, j + l n] is zero.

    Args:
        p: shape (..., rows, columns), the whole stencil, with `p[..., -1, -1]` equal to 1.
        stride: the distance n, in samples, between the points of the stencil along both axes.
        start, step: along both axes, sample i of the data lies at start + i step.

    >>> jaxext.Model2D([[1.0, -1.0], [-1.0, 1.0]], stride=2).order  # f = a(x) + b(y)
    (2, 2)
    """

    p: Array
    stride: int
    start: Scalar
    step: Scalar
    _p_low: Array

    def __init__(
        self, p: ArrayLike | Precise, stride: int = 1, *, start: Scalar = 0.0, step: Scalar = 1.0
    ) -> None:
        p, p_low = as_precise(p, "p")
        if p.ndim < 2 or p.shape[-2] * p.shape[-1] < 2:
            raise ValueError(
                f"p must have shape (..., rows, columns) with at least 2 entries, got {p.shape}."
            )
        check_terms(p.shape[-2] * p.shape[-1])
        assign(self, p=p, _p_low=p_low, stride=as_count(stride, "stride"))
        self._place(start=as_coordinate(start, "start"), step=as_step(step))

    @property
    def order(self) -> tuple[int, int]:
        """The shape of the stencil."""
        return self.p.shape[-2], self.p.shape[-1]


Model = Model1D | Model2D


def stencil_of(model: Model) -> Shape:
    """The number of points of the stencil along each axis."""
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be a Model1D or Model2D, as jaxext.fit returns; got {type(model).__name__}."
        )
    return (model.order + 1,) if isinstance(model, Model1D) else model.order


def is_varying(model: Model) -> bool:
    return isinstance(model, Model1D) and model.q is not None


def require_constant(model: Model, what: str) -> None:
    if is_varying(model):
        raise ValueError(
            f"{what} needs constant coefficients, but this model varies with x. "
            "Extend it with Smooth, or give fit an order and no variation."
        )


def dtype_with(y: Array, model: Model) -> np.dtype:
    return working_dtype(y, model.p, getattr(model, "q", None))


def coordinates(start: Scalar, step: Scalar, first: int, count: int, dtype: np.dtype) -> Array:
    """x for `count` samples from index `first`, shape (..., count), real in the precision of `dtype`."""
    real = jnp.finfo(dtype).dtype
    index = jnp.arange(first, first + count).astype(real)
    return jnp.asarray(start, real)[..., None] + jnp.asarray(step, real)[..., None] * index


def is_unresolved(start: Scalar, step: Scalar, dtype: np.dtype, share: float = _COARSEST_ROUNDING) -> bool:
    """Whether x is known to be rounded by over this share of a step, as 1.7e9 seconds are in float32."""
    if not (is_readable(start) and is_readable(step)):
        return False
    start, step = jax.device_get((start, step))
    return bool(np.any(np.abs(start) * float(jnp.finfo(dtype).eps) > share * np.abs(step)))


def warn_if_unresolved(function: str, start: Scalar, step: Scalar, dtype: np.dtype) -> None:
    if is_unresolved(start, step, dtype):
        message = (
            f"start is so large beside step that {jnp.finfo(dtype).dtype} cannot tell the coordinates "
            "apart. Count x from the first sample, with start=0, or use float64."
        )
        warn(function, message, depth=1)


def taps_of(model: Model, first: int, count: int, dtype: np.dtype) -> tuple[Precise, Array]:
    """The constraint's coefficients for one model, with a status.

    They have the stencil's shape. A varying model has one row of them for each place where its stencil
    fits on the `count` samples from index `first`.
    """
    status, u = flag(False, Status.OK), None
    if isinstance(model, Model1D) and model.variation is not None:
        x = coordinates(model.start, model.step, first, count, dtype)
        u, status = sample_variation(model.variation, x, model.order * model.stride)

    def combined(u: Array | None, p: Array, q: Array | None = None) -> Array:
        taps = as_taps(p) if isinstance(model, Model1D) else p
        return taps if u is None or q is None else taps + u[:, None] * q.at[-1].multiply(-1)

    high, low = precisely(combined, dtype, u, *model._coefficients.values()).map(
        lambda part: part.astype(dtype)
    )
    broken = ~jnp.all(jnp.isfinite(high))
    taps = Precise(jnp.where(broken, 1, high), jnp.where(broken, 0, low))
    return taps, first_failure(status, flag(broken, Status.BAD_MODEL))
