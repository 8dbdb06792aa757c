"""Running the stages. A plain call on a few signals is rounded up to a size class, to reuse programs."""

from typing import Any, cast

import numpy as np
from jax import Array, lax

from .._core.axes import Widths
from .._core.inputs import working_dtype
from .._core.limits import check_memory, size_class
from .._core.tracing import is_plain_call, is_traced
from .fill.line import Work
from .stages import Plan, finish, finishing_footprint, mend, mending_footprint, survey

# Up to this many signals, running a larger program costs less than compiling one that fits.
_FEW_SIGNALS = 32
# The smallest class of a length, of a length that is filled (far dearer for each sample), and of a width.
_LENGTH, _FILLED_LENGTH, _WIDTH = 512, 64, 256
_REMEDY = "Pad a part of the data near each edge, or pad less far."


def complete(y: Array, widths: Widths, plan: Plan) -> Array:
    """Fill and extend a batch whose last axes are the extended ones. The result may be on the host."""
    shape, line = y.shape[-plan.ndim :], plan.ndim == 1
    check_memory(max(mending_footprint(shape, plan), finishing_footprint(shape, widths, plan)), _REMEDY)
    if line and plan.layout.mesh is None and y.size <= _FEW_SIGNALS * shape[0] and is_plain_call(y):
        return cast(Array, _in_size_classes(np.asarray(y), widths[0], plan))
    frozen = lax.stop_gradient(y) if is_traced(y) else y
    flawed, work = (
        _needs(frozen, plan) if is_plain_call(frozen) else (True, Work.any(shape[0]) if line else None)
    )
    mended, levels = mend(y, plan, work) if flawed else (y, np.zeros(shape, y.dtype))
    return finish(y, mended, levels, None, widths, plan, line or any(map(any, widths)))


def _needs(y: Any, plan: Plan) -> tuple[bool, Work | None]:
    flawed, *census = np.asarray(survey(y, plan)).tolist()
    return bool(flawed), Work.just(*census) if census else None


def _in_size_classes(y: np.ndarray, width: tuple[int, int], plan: Plan) -> np.ndarray:
    """NaN before a record changes nothing, so the result is the same to rounding.

    The host only moves samples here, since on the device each new shape would compile.
    """
    size = y.shape[-1]

    def widened(array: np.ndarray, least: int = _LENGTH, **how: Any) -> Any:
        spare = [(0, 0)] * (array.ndim - 1) + [(size_class(size, least, 2) - size, 0)]
        return np.pad(array, spare, **(how or {"constant_values": np.nan}))

    flawed, work = _needs(widened(y), plan)
    mended, levels = y.astype(working_dtype(y)), np.zeros(y.shape, working_dtype(y))
    if flawed:
        mended, levels = (
            np.asarray(part)[..., -size:] for part in mend(widened(y, _FILLED_LENGTH), plan, work)
        )
    forecasts = any(width) or bool(np.isnan(y[..., [0, -1]]).any())
    room = size_class(max(width), _WIDTH) if forecasts else 0
    arrays = widened(y), widened(mended), widened(levels, mode="edge")
    values = np.asarray(finish(*arrays, np.array(width), ((room, room),), plan, forecasts))
    end = values.shape[-1] - room
    return values[..., end - size - width[0] : end + width[1]]
