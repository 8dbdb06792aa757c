"""The definition of `pad` for channels that inform each other, for one signal of shape (channels, n).

Each channel is completed alone, and tested on hidden samples. A vector model sits the same tests, and takes
over each channel as far as it does better.
"""

import jax.numpy as jnp
from jax import Array

from ..._core.axes import Widths, crop
from ..record import Record
from ..settings import Case, Margins, Order, Run
from ..signal import Completion, Detail, complete
from .ends import forecast_together
from .gaps import fill_together
from .trials import like_the_gaps, lost, without_ends

# In units of the channel's spread. A smaller step is one that its usual range could hold.
_LARGE_JUMP = 4


def complete_together(
    y: Array, margins: Margins, order: Order | None, run: Run, detail: Detail = Detail.VALUES
) -> Completion:
    widths, tests = margins.widths, run(like_the_gaps, y)

    def complete_each(y: Array, margins: Margins, tests: Array) -> Completion:
        alone = complete(y, margins, order, run.by_channel, max(detail, Detail.NOTES), tests)
        if alone.levels is None:
            return alone
        return alone._replace(
            rest=run(with_plain_jumps, alone.rest, alone.levels, y, widths=widths), levels=None
        )

    def trials(alone: Completion) -> list[Case]:
        without_start, without_end, no_tests = run(without_ends, y, alone.rest, margins=margins)
        nothing = -y.shape[-1]
        backward, forward = margins.asking(0, nothing), margins.asking(nothing, 0)
        return [(without_start, backward, no_tests), (without_end, forward, no_tests)]

    alone, back, ahead = run.with_trials(complete_each, (y, margins, tests), trials, 2)
    filled = run(fill_together, alone._replace(spread=None), y, tests, widths=widths, order=order)
    values = run(forecast_together, filled.values, y, filled.rest, back.values, ahead.values, margins=margins)
    return Completion(values, filled.notes, alone.spread, filled.rest)


def with_plain_jumps(rest: Array, levels: Array, y: Array, widths: Widths) -> Array:
    """Put the jumps back, since the model can learn who shares them.

    But a large one, while another channel is missing, may be a glitch that no test would show.
    """
    steps, units = jnp.diff(levels, prepend=0), Record.of(y, crop(rest, widths)).channel_units
    is_large = jnp.abs(steps) > _LARGE_JUMP * units[:, None]
    is_suspect = is_large & jnp.any(lost(y), axis=0)
    return rest + jnp.pad(jnp.cumsum(~is_suspect * steps, axis=1), ((0, 0), *widths), "edge")
