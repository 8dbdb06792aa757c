"""Finding the even grid on which rising numbers lie, when some of its points are absent."""

from typing import NamedTuple

import numpy as np

# A grid may have so many points for each label. With more, a wrong label is likelier than such a loss.
MAX_SPARSITY = 20
# Up to this share of steps that break the usual one are strays. More may show a finer grid.
_STRAY_SHARE = 0.1
# In steps: how far arithmetic may have moved a float, in single precision too, or a date that was one.
_FLOAT_NOISE, _CONVERSION_NOISE = 0.005, 1e-5
# In steps: labels that are rounded more coarsely cannot be told from uneven ones.
_MAX_ROUNDING = 0.1
# Rounding moves a label, against the line through the ends, by less than a whole unit.
_UNDER_ONE = 0.999


class Spacing(NamedTuple):
    places: np.ndarray  # of each number on the grid, from 0
    strays: np.ndarray  # the numbers that are to blame, if there is no grid


def steps_between(marks: np.ndarray) -> np.ndarray:
    """As floats. Unsigned integers hold any difference of two signed ones."""
    return np.diff(marks.astype(float if marks.dtype.kind == "f" else np.uint64)).astype(float)


def usual(steps: np.ndarray) -> float:
    """The lower quartile: absent rows make steps longer, and a stray makes only two shorter."""
    return float(np.quantile(steps, 0.25, method="higher")) if len(steps) else 0.0


def spacing_of(marks: np.ndarray) -> Spacing:
    """For two or more marks. The grid's step is the usual one, or after heavy loss the smallest."""
    steps = steps_between(marks)
    noise = _noise(marks, steps)
    is_odd = _is_odd(steps, usual(steps), noise)
    guesses = [usual(steps), steps.min()] if is_odd.mean() > _STRAY_SHARE else [usual(steps)]
    for guess in guesses:
        counts = np.rint(steps / steps[np.rint(steps / guess) == 1].mean())
        step = steps.sum() / counts.sum()
        misses = np.abs(np.cumsum(steps - counts * step))
        # One odd step is a stray, though rounding could explain it.
        rounding = _UNDER_ONE * _resolution(marks) if _is_odd(steps, guess, noise).sum() > 1 else 0
        slack = max(noise * step, min(rounding, _MAX_ROUNDING * step))
        if counts.min() > 0 and misses.max() <= slack and counts.sum() <= MAX_SPARSITY * len(marks):
            return Spacing(np.append(0, np.cumsum(counts)).astype(int), np.zeros(0, int))
    return Spacing(np.zeros(0, int), _blamed(is_odd) if is_odd.any() else 1 + np.argsort(-misses))


def _noise(marks: np.ndarray, steps: np.ndarray) -> float:
    """Integers are exact, unless more steps are odd than the two beside a stray."""
    if marks.dtype.kind == "f":
        return _FLOAT_NOISE
    return _CONVERSION_NOISE if _is_odd(steps, usual(steps), 0).sum() > 2 else 0


def _is_odd(steps: np.ndarray, step: float, noise: float) -> np.ndarray:
    """Which steps are no multiple of this one."""
    ratios = steps / step
    return np.abs(ratios - np.maximum(np.rint(ratios), 1)) > noise


def _blamed(is_odd: np.ndarray) -> np.ndarray:
    """The mark after each odd step, or the first mark if its step alone is odd."""
    after = 1 + np.flatnonzero(is_odd)
    return np.append(0, after[1:]) if is_odd[0] and not is_odd[1:2].any() else after


def marks_at(wanted: np.ndarray, marks: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The line through the first and the last mark at the `wanted` places, rounded as the marks are."""
    if marks.dtype.kind == "f":
        line = float(marks[0]) + wanted * (float(marks[-1]) - float(marks[0])) / places[-1]
        decimals = _decimals(marks)
        return line if decimals is None else np.round(line, decimals)
    unit = int(_resolution(marks))
    units = np.rint(wanted * ((int(marks[-1]) - int(marks[0])) // unit / places[-1]))
    limits = np.iinfo(np.int64)
    if not all(limits.min < int(marks[0]) + unit * int(end) <= limits.max for end in units[[0, -1]]):
        raise ValueError(
            "The new labels pass the range of a 64-bit integer. Pad less far, or give dates a coarser unit "
            "with as_unit."
        )
    return int(marks[0]) + unit * units.astype(np.int64)


def _resolution(marks: np.ndarray) -> float:
    """The decimal or binary place to which the marks may have been rounded."""
    if marks.dtype.kind != "f":
        divisor = str(np.gcd.reduce(np.diff(marks.astype(np.uint64))))
        return 10 ** (len(divisor) - len(divisor.rstrip("0")))
    decimals = _decimals(marks)
    return max(float(np.spacing(np.abs(marks).max())), 0 if decimals is None else 10.0**-decimals)


def _decimals(marks: np.ndarray) -> int | None:
    """The fewest that write every mark exactly, if their dtype has as many."""
    for decimals in range(np.finfo(marks.dtype).precision):
        if np.array_equal(np.round(marks.astype(float), decimals).astype(marks.dtype), marks):
            return decimals
    return None
