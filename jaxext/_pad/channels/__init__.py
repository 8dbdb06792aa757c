"""Channels that inform each other. Both additions work around the padding of each channel alone."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.axes import Widths
from ..._core.batching import layout_of
from ..._core.status import is_readable
from ..._core.tracing import is_plain_call
from ..pipeline import complete
from ..stages import Plan
from . import ahead, dropouts


def complete_together(y: Array, widths: Widths, plan: Plan) -> Array:
    """As `complete`, for `y` of shape (..., channels, n)."""
    layout, alone = layout_of(y, (-2, -1)), complete(y, widths, plan)
    drops, forecasts = True, True
    if is_plain_call(y) and is_readable(y):
        missing = np.isnan(np.asarray(y))
        blank = missing.all(axis=-2, keepdims=True)
        drops, forecasts = bool((missing & ~blank).any()), any(widths[0]) or bool(blank[..., [0, -1]].any())
    if y.shape[-2] < 2 or not y.size or not (drops or forecasts):
        return alone
    again = []
    if drops:
        shared, own = dropouts.split(y, alone, widths, layout)
        again.append(own)
    if forecasts:
        again.append(ahead.without_ends(y, alone, widths, layout))
    stacked = jnp.stack(again)
    results = complete(stacked, widths, plan._replace(layout=layout_of(stacked, (-1,))))
    values = dropouts.join(y, alone, shared, results[0], widths) if drops else alone
    return ahead.improve(y, values, results[-1], widths, layout) if forecasts else values
