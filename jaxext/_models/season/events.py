"""The season of rare events, such as a nightly spike or a yearly sale."""

import jax.numpy as jnp
from jax import Array, lax

from ..._core.runs import Runs, mean_where, window
from ..._core.skipping import only_if
from .combs import Combs, Reading
from .period import MOST_SEASONS, period_of_white

# Two events are always some distance apart, so a time is usual only if this many other cycles show it.
_LEAST_OTHERS = 2
# And so must this share of the near cycles, whose weights fall by the discount.
_MOST_CYCLES, _DISCOUNT = 0.6, 0.85


def is_usual_time(strength: Array, seen: Array) -> Array:
    """Whether most other cycles have an event at this phase, give or take a sample. Shape (n,).

    `strength` runs from 0 to 1 on the `seen` samples, and is an event from 1/2 on.
    """
    size, span = len(seen), jnp.sum(Runs.spanning(seen).marked)
    events = strength > 0.5
    near_event = seen & (events | window(events, 1, size) | window(events, -1, size))

    def at_next_period(usual: Array) -> Array:
        # The fourth power lets a few events outweigh any number of ordinary samples.
        left = ~usual * strength**4
        period = period_of_white(seen * (left - mean_where(left, seen)), seen, span)
        combs = Combs.of(strength, jnp.maximum(period, 2), span, (1.0, _DISCOUNT), Reading())
        others, near = combs.sums((near_event & ~usual).astype(strength.dtype))[:, :size]
        shown = combs.sums(seen.astype(strength.dtype))[1, :size]
        return (period > 0) & (others > _LEAST_OTHERS - 0.5) & (near > _MOST_CYCLES * shown)

    def add_season(_: Array, usual: Array) -> Array:
        is_needed = jnp.sum(events & ~usual) > _LEAST_OTHERS
        return only_if(is_needed, lambda: usual | at_next_period(usual), usual)

    return lax.fori_loop(0, MOST_SEASONS, add_season, jnp.zeros_like(seen))
