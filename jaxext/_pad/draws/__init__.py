"""The definition of `sample`, for one signal.

A draw is `pad`'s result plus noise with the signal's texture, sized by `pad`'s misses on hidden samples.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ..settings import Margins, Order, Run
from .noise import calibrated_noise
from .trials import hide_samples


def values_and_noise(
    complete: Callable[[Array, Margins, Run], Array],
    y: Array,
    seeds: Array,
    margins: Margins,
    order: Order | None,
    count: int,
    run: Run,
) -> tuple[Array, Array]:
    """`complete`'s result, and `count` draws of noise for it on an axis before the extended ones."""
    trials = run.by_channel(hide_samples, y, margins=margins)
    cases = [(y, margins), *((trial, margins.asking(0, 0)) for trial in trials)]
    results = run.each(lambda y, margins: complete(y, margins, run), cases)
    settings = {"widths": margins.widths, "count": count, "has_seasons": order is None}
    return results[0], run(calibrated_noise, [y, *trials], results, seeds, **settings)


def add_noise(values: Array, noise: Array) -> Array:
    """Observed samples have no noise, and stay bit for bit."""
    return jnp.where(noise == 0, values, (values + noise).astype(values.dtype))
