"""The definition of `pad`, for one signal or field.

    y      = levels + rest, without the outliers
    result = y where it is observed, and elsewhere levels + the rest, filled and forecast

NaN marks what is not known yet. `run(step, ...)` means `step(...)`.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._core.axes import Widths
from .._core.runs import Runs
from .._core.standard import Standard, observed
from .._core.status import nan_unless
from .anomalies import hot_points, jump_levels, mended, outliers_and_jumps
from .fill.field import fill_field
from .fill.gaps import Room, inner_gaps
from .fill.line import Notes, fill_line
from .forecast.field import extend_field
from .forecast.line import extend_line
from .forecast.spread import Spread
from .settings import Margins, Order, Run


class Parts(NamedTuple):
    """Each has the shape of the data. The last two are None where jumps are not looked for."""

    rest: Array
    levels: Array | None = None  # the sum of the jumps so far
    jumps: Array | None = None  # the first sample at each new level


class Detail(enum.IntEnum):
    """How much of a `Completion` is wanted. Only a line has more than values."""

    VALUES = 0
    NOTES = 1  # with the `rest` and the `levels`
    SPREAD = 2  # and all of those


class Completion(NamedTuple):
    """All in the units of the data."""

    values: Array
    notes: Notes | None = None
    spread: Spread | None = None
    rest: Array | None = None  # the values as the models saw them, without outliers and jumps
    levels: Array | None = None  # as in the `Parts`

    def moved_by(self, change: Array) -> "Completion":
        assert self.rest is not None
        return self._replace(values=moved(self.values, change), rest=self.rest + change)


Definition = Callable[..., Completion]  # with the arguments of `complete`


def complete(
    y: Array,
    margins: Margins,
    order: Order | None,
    run: Run,
    detail: Detail = Detail.VALUES,
    tests: Array | None = None,
) -> Completion:
    """y on the padded grid, with every gap filled. The notes tell how the fill fared on any `tests`."""
    parts = run(screen, y, order=order)
    if parts.jumps is not None:
        parts = run(drop_outliers, parts)
        parts = run(take_out_jumps, parts)
    notes, spread = run(blanks, parts.rest, tests, detail=detail) if detail else (None, None)
    filled = run(fill, Completion(parts.rest, notes), order=order)
    extended = run(forecast, Completion(filled.values, spread=spread), margins=margins, order=order)
    values = run(reassemble, y, extended.values, parts.levels, widths=margins.widths)
    if not detail:
        return Completion(values)
    return Completion(values, filled.notes, extended.spread, extended.values, parts.levels)


def screen(y: Array, order: Order | None) -> Parts:
    """With `order` every sample is kept, so that the result is continuous in the data."""
    values, seen = observed(y)
    if order is not None:
        return Parts(nan_unless(seen, values))
    if y.ndim > 1:
        return Parts(nan_unless(seen & ~hot_points(values, seen), values))
    return Parts(nan_unless(seen, values), jnp.zeros_like(values), jnp.zeros_like(seen))


def drop_outliers(parts: Parts) -> Parts:
    """On a line. They become gaps, or are mended at once if there is no other gap and no jump."""
    values, seen = observed(parts.rest)
    outliers, jumps = outliers_and_jumps(values, seen)
    kept = seen & ~outliers
    is_mended = inner_gaps(kept) & ~jnp.any(inner_gaps(seen) | jumps)
    rest = jnp.where(is_mended, mended(values, kept), nan_unless(kept, values))
    return Parts(rest, parts.levels, jumps)


def take_out_jumps(parts: Parts) -> Parts:
    assert parts.jumps is not None
    levels = jump_levels(*observed(parts.rest), parts.jumps)
    return Parts(parts.rest - levels, levels, parts.jumps)


def blanks(rest: Array, tests: Array | None, detail: Detail) -> tuple[Notes, Spread | None]:
    """What a line with nothing to fill or forecast has. A step works these out only if it is given them."""
    nothing, seen = jnp.zeros_like(rest), observed(rest)[1]
    notes = Notes(nothing, seen & (False if tests is None else tests), nothing)
    return notes, Spread.blank((2, len(rest)), rest.dtype) if detail == Detail.SPREAD else None


def has_work(given: Completion, order: Order | None = None) -> Array:
    """Whether `fill` has any."""
    seen = ~jnp.isnan(given.values)
    if seen.ndim > 1:
        return jnp.any(seen) & ~jnp.all(seen)
    return jnp.any(inner_gaps(seen) | (given.notes.tested if given.notes else False))


def fill(given: Completion, order: Order | None, room: Room | None = None) -> Completion:
    """Every gap of a field, or those between the first and the last sample of a line."""
    rest, notes = given.values, given.notes
    values, seen = observed(rest)
    standard = Standard.of(values, seen)
    if rest.ndim > 1:
        x, covered = fill_field(standard.x, seen), jnp.any(seen)
    else:
        asked, covered = notes and notes.tested, Runs.spanning(seen).marked
        x, (season, tested, misses) = fill_line(standard.x, seen, asked, order, room)
        notes = notes and Notes(has_work(given) * standard.extent * season, tested, standard.extent * misses)
    return Completion(jnp.where(covered & ~seen, standard.restore(x), rest), notes)


def forecast(given: Completion, margins: Margins, order: Order | None) -> Completion:
    """The margins, and the missing ends of a line."""
    rest, spread = given.values, given.spread
    values, seen = observed(rest)
    standard = Standard.of(values, seen)
    if rest.ndim > 1:
        x = extend_field(standard.x, margins.widths, order)
    else:
        x, spread = extend_line(standard.x, seen, margins, order, has_spread=spread is not None)
    values = _known_or(rest, nan_unless(jnp.any(seen), standard.restore(x)), margins.widths)
    return Completion(values, spread=spread and spread.times(standard.extent))


def reassemble(y: Array, rest: Array, levels: Array | None, widths: Widths) -> Array:
    """Observed samples come back bit for bit, outliers too. What overflows y's dtype is NaN."""
    guess = rest if levels is None else rest + jnp.pad(levels, widths, "edge")
    guess = guess.astype(y.dtype)
    return _known_or(y, nan_unless(jnp.isfinite(guess), guess), widths)


def moved(values: Array, change: Array) -> Array:
    """Observed samples have no change, and stay bit for bit."""
    return jnp.where(change == 0, values, (values + change).astype(values.dtype))


def _known_or(y: Array, guess: Array, widths: Widths) -> Array:
    known = jnp.pad(y, widths, constant_values=jnp.nan)
    return jnp.where(jnp.isnan(known), guess, known)
