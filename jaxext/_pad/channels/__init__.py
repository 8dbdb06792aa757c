"""The definition of `pad` for channels that inform each other, for one signal of shape (channels, n).

Each channel is completed alone, and then again with some samples hidden. A vector model sits the same
tests, and takes over each channel as far as it does better.
"""

from jax import Array

from ..settings import Margins, Order, Run
from ..signal import Completion, Detail, complete
from .ends import forecast_together
from .gaps import fill_together
from .trials import TRIALS, hide, without


def complete_together(
    y: Array, margins: Margins, order: Order | None, run: Run, detail: Detail = Detail.VALUES
) -> Completion:
    size, widths, hidden = y.shape[-1], margins.widths, run(hide, y, margins=margins)

    def complete_each(y: Array, margins: Margins) -> Completion:
        return complete(y, margins, order, run.by_channel, max(detail, Detail.NOTES))

    def trials(alone: Completion) -> list[tuple[Array, Margins]]:
        with_gaps, without_ends = run(without, alone.values, hidden, widths=widths)
        return [(with_gaps, margins.asking(-size, -size)), (without_ends, margins.asking(0, 0))]

    alone, of_gaps, of_ends = run.with_trials(complete_each, (y, margins), trials, TRIALS)
    filled = alone._replace(spread=None)
    filled = run(fill_together, filled, y, of_gaps.values, hidden.in_gaps, widths=widths, order=order)
    values = run(forecast_together, filled.values, y, of_ends.values, margins=margins)
    return Completion(values, filled.notes, alone.spread)
