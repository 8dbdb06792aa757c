"""The result of `modes` as text, with a warning where its numbers should not be taken at their word."""

import itertools
import math
from typing import TYPE_CHECKING

import jax
import numpy as np

from ..._core.status import describe
from .whiteness import UNLIKELY_COLOUR

if TYPE_CHECKING:
    from .result import Modes

_COLUMNS = ("frequency", "growth_rate", "amplitude", "phase")
_SIGNALS_SHOWN = 4
# Of the variance: the rest is then half as large as the data.
_MUCH = 1 / 4
# The significant digits of a number that has no error, and the most of any.
_PLAIN_DIGITS, _MOST_DIGITS = 6, 10


def as_text(found: "Modes") -> str:
    """For a result that holds NumPy arrays."""
    batch = found.count.shape
    if not batch:
        return _table(found)
    shown = list(itertools.islice(np.ndindex(*batch), _SIGNALS_SHOWN))
    tables = [f"Signal {list(i)}: {_table(jax.tree.map(lambda leaf, i=i: leaf[i], found))}" for i in shown]
    others = math.prod(batch) - len(shown)
    return "\n\n".join([*tables, f"... and {others} more signals."] if others or not shown else tables)


def _table(found: "Modes") -> str:
    if found.status:
        return describe(found.status)
    count = int(found.count)

    def entry(name: str, *place: int) -> str:
        return _with_error(getattr(found, name)[place], getattr(found.errors, name)[place])

    lines = ["No modes" if count == 0 else "1 mode" if count == 1 else f"{count} modes, strongest first"]
    if count:
        rows = [list(_COLUMNS), *([entry(name, k) for name in _COLUMNS] for k in range(count))]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    lines.append(", ".join(f"{name} {entry(name)}" for name in ("level", "slope", "noise")))
    return "\n".join(lines + _cautions(found))


def _cautions(found: "Modes") -> list[str]:
    share = float(found._unexplained)
    is_coloured = found._colour > UNLIKELY_COLOUR
    if share < _MUCH and not is_coloured:
        return []
    cautions = [f"The fit leaves {float(f'{100 * share:.2g}'):g}% of the variance unexplained."]
    if is_coloured:
        cautions.append("That rest is not white: the errors are too small, and some modes may imitate it.")
    if found.count == len(found.frequency):
        cautions.append("There may be further modes: raise `most`.")
    return cautions


def _with_error(value: complex, error: float) -> str:
    """The value has digits down to the second of its error."""
    digits = _PLAIN_DIGITS
    if 0 < error < math.inf and 0 < abs(value) < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    text = f"{value + 0:.{min(max(digits, 1), _MOST_DIGITS)}g}"
    return f"{text} +- {error:.2g}" if error else text
