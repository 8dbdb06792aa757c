"""`fit`: least squares at a given order, or the choice of one."""

import math
from collections.abc import Sequence
from typing import Any, overload

from jax.typing import ArrayLike

from ._core.axes import Axis, as_signals, as_weights
from ._core.batching import batch_shape, layout_of
from ._core.inputs import Scalar, as_count, as_counts, as_scalar, is_sequence, working_dtype
from ._core.status import describe, has_failed, warn
from ._core.tracing import is_plain_call
from ._methods.choose_stencil import choose_field
from ._models.fit import Settings, fit_least_squares, stencil_for
from ._models.model import Model, Model1D, Model2D, as_coordinate, as_step, warn_if_unresolved
from ._models.nearest.choose import choose_line
from ._models.nearest.records import Placing
from ._models.variations import Variation, as_variation


@overload
def fit(y: ArrayLike, order: int, stride: int | None = ..., **options: Any) -> Model1D: ...
@overload
def fit(y: ArrayLike, order: Sequence[int], stride: int | None = ..., **options: Any) -> Model2D: ...
@overload
def fit(y: ArrayLike, order: None = ..., stride: int | None = ..., **options: Any) -> Any: ...
def fit(  # type: ignore[misc]
    y: ArrayLike,
    order: int | Sequence[int] | None = None,
    stride: int | None = None,
    *,
    axis: Axis = None,
    weights: ArrayLike | None = None,
    variation: Variation | None = None,
    start: Scalar = 0.0,
    step: Scalar = 1.0,
    ridge: Scalar | tuple[Scalar, Scalar] = 0.0,
    pooled: bool = False,
) -> Model:
    """Fit a linear prediction model.

    With no `order` it chooses one, and the stride and the variation unless they are given. A batch gets one
    such structure, and each signal its own coefficients: in 1-D, those whose solutions lie nearest to the
    data, as in `refine`. The choice fixes shapes, so it cannot be made under `jit`, `vmap` or `grad`.

    With an `order` it minimises I + ridge_P |P|^2 + ridge_Q |Q|^2, where I is `functionals.prediction_error`.
    Where several models fit equally well, as when the order is higher than the signal needs, one of small
    norm is returned.

    A signal that cannot be fitted gets NaN coefficients, which `extend` reports, and outside `jit` a warning
    says why.

    Args:
        y: shape (..., n) or (..., rows, columns). NaN is missing. I leaves out a stencil with a gap.
        order: the number of predictors of a 1-D model, or the shape of a 2-D model's whole stencil.
        stride: the distance in samples between the points of the stencil. With an order, 1 by default.
        axis: the axis or the two axes of a signal; by default the last. The others are a batch. With no
            order, two axes ask for a 2-D model.
        weights: one for each sample of a signal, or broadcast to `y`. In I a stencil takes its smallest.
        variation: in 1-D, a function u(x) with which the coefficients vary. See `Model1D`.
        start, step: sample i lies at x = start + i step.
        ridge: with an order, a penalty on the coefficients, or a tuple of one for P and one for Q.
        pooled: fit one model to the whole batch. Signals with no observed sample are left out.

    Returns:
        A `Model1D` or `Model2D` whose leading axes are the batch, or that has none if pooled.

    >>> model = jaxext.fit(np.sin(0.5 * np.arange(40)))
    >>> model.order, model.stride, np.round(np.asarray(model.p, float), 3).tolist()
    (2, 1, [-1.0, 1.755])
    """
    orders = None if order is None else as_counts(order, "order")
    ndim = len(orders) if orders else 2 if is_sequence(axis) and len(axis) > 1 else 1  # type: ignore[arg-type]
    y, axes = as_signals(y, axis, ndim)
    stride = None if stride is None else as_count(stride, "stride")
    variation, start, step = as_variation(variation), as_coordinate(start, "start"), as_step(step)
    placing, ridges, pooled = Placing(variation, start, step), _as_ridges(ridge), bool(pooled)
    if ndim == 2 and variation is not None:
        raise ValueError("Only 1-D models can vary with x. Drop `variation`, or fit along one axis.")
    if pooled and batch_shape([placing, *ridges], 0):
        raise ValueError(
            "pooled=True fits one model, so start, step, ridge and alpha must be single numbers."
        )
    if variation is not None:
        warn_if_unresolved("fit", start, step, working_dtype(y))
    weights, layout = as_weights(weights, y.shape, axes), layout_of(y, axes)

    if orders is None:
        _check_choice(ridges)
        choose = choose_line if ndim == 1 else choose_field
        model, status = choose(y, weights, stride, placing, layout, pooled)
    else:
        settings = Settings(stencil_for(orders), stride or 1, variation, start, step, *ridges)
        p, q, status = fit_least_squares(y, weights, settings, layout, pooled)
        if ndim == 2:
            model = Model2D(p, settings.stride, start=start, step=step)
        else:
            model = Model1D(p, settings.stride, q=q, variation=variation, start=start, step=step)
    if has_failed(status):
        warn("fit", describe(status))
    return model


def _as_ridges(ridge: Any) -> list[Scalar]:
    pair = ridge if isinstance(ridge, tuple | list) else (ridge, ridge)
    ridges = [as_scalar(value, "ridge") for value in pair]
    if len(ridges) != 2 or any(isinstance(value, float) and not 0 <= value < math.inf for value in ridges):
        raise ValueError(f"ridge must be a finite number >= 0, or a pair of them for P and Q; got {ridge!r}.")
    return ridges


def _check_choice(ridges: list[Scalar]) -> None:
    if not is_plain_call():
        raise TypeError(
            "fit with no order chooses shapes from the data, so it cannot run under jit, vmap or grad. "
            "Choose outside, with model = fit(y). Inside, call refine(y, model), or give fit an order."
        )
    if not all(isinstance(ridge, float) and ridge == 0 for ridge in ridges):
        raise ValueError("ridge goes with an order. Give one, or leave ridge out to have the model chosen.")
