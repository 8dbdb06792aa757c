"""The definition of `pad` for channels that inform each other, for one signal of shape (channels, n).

Both additions work around the completion of each channel alone.
"""

from jax import Array

from ..._core.axes import crop
from ..settings import Margins, Order, Run
from ..signal import complete
from . import ahead, dropouts


def complete_together(y: Array, margins: Margins, order: Order | None, run: Run) -> Array:
    def complete_each(y: Array, margins: Margins) -> Array:
        return complete(y, margins, order, run.by_channel)

    size, wider = y.shape[-1], margins.wider(dropouts.REACH)
    alone = complete_each(y, wider)
    unexplained = run(dropouts.remove_shared, alone, y, widths=wider.widths)
    own, without_start, without_end = run(reruns, y, alone, unexplained, margins=margins)
    own, back, onward = run.each(
        complete_each,
        [
            (own, wider.asking(*margins.asked[0])),
            (without_start, wider.asking(0, -size)),
            (without_end, wider.asking(-size, 0)),
        ],
    )
    values = run(dropouts.add_shared, own, y, alone, unexplained, widths=wider.widths)
    return run(ahead.improve, values, y, back, onward, margins=margins)


def reruns(y: Array, alone: Array, unexplained: Array, margins: Margins) -> tuple[Array, Array, Array]:
    """What is completed next: each channel's own part, and a trial of each end. All NaN if not needed."""
    widths = margins.wider(dropouts.REACH).widths
    own = dropouts.own_part(y, crop(unexplained, widths))
    return own, *ahead.without_ends(y, crop(alone, widths), margins)
