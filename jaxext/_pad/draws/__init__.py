"""The definition of `sample`, for one signal: `pad`'s result plus noise that vanishes on the data."""

from jax import Array

from ..settings import Margins, Order, Run
from ..signal import Definition, Detail
from .ends import noise_past_ends
from .field import TRIALS, hide_samples, noise_of_field
from .gaps import with_noise_in_gaps


def values_and_noise(
    complete: Definition, y: Array, seeds: Array, margins: Margins, order: Order | None, count: int, run: Run
) -> tuple[Array, Array]:
    """`complete`'s result, and `count` draws of noise for it on an axis before the extended ones."""
    widths = margins.widths
    if len(widths) == 1:
        values, notes, spread, rest, _ = complete(y, margins, order, run, Detail.SPREAD)
        noise = run(noise_past_ends, y, rest, spread, seeds, widths=widths, count=count)
        return values, run(with_noise_in_gaps, noise, y, rest, notes, seeds, widths=widths, order=order)

    trials = run(hide_samples, y, widths=widths)
    results = run.with_trials(
        lambda y: complete(y, margins, order, run).values,
        (y,),
        lambda _: [(each,) for each in trials],
        TRIALS,
    )
    return results[0], run(noise_of_field, [y, *trials], results, seeds, widths=widths, count=count)
