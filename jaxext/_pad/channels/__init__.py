"""The definition of `pad` for channels that inform each other, for one signal of shape (channels, n).

Each channel is completed alone, and tested on hidden samples. A vector model sits the same tests, and takes
over each channel as far as it does better.
"""

from jax import Array

from ..settings import Case, Margins, Order, Run
from ..signal import Completion, Detail, complete
from .ends import forecast_together
from .gaps import fill_together
from .trials import like_the_gaps, without_ends


def complete_together(
    y: Array, margins: Margins, order: Order | None, run: Run, detail: Detail = Detail.VALUES
) -> Completion:
    widths, tests = margins.widths, run(like_the_gaps, y)

    def complete_each(y: Array, margins: Margins, tests: Array) -> Completion:
        return complete(y, margins, order, run.by_channel, max(detail, Detail.NOTES), tests)

    def trials(alone: Completion) -> list[Case]:
        shorter, no_tests = run(without_ends, y, alone.rest, margins=margins)
        return [(shorter, margins.asking(0, 0), no_tests)]

    alone, trial = run.with_trials(complete_each, (y, margins, tests), trials, 1)
    filled = run(fill_together, alone._replace(spread=None), y, tests, widths=widths, order=order)
    values = run(forecast_together, filled.values, y, filled.rest, trial.values, margins=margins)
    return Completion(values, filled.notes, alone.spread, filled.rest)
