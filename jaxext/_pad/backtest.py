"""Hide observed samples, score each candidate on them, and turn the scores into weights."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from .._core.floats import epsilon, faintest_power, safe_sqrt, squared
from .._core.runs import GOLDEN, Runs

# No error counts for more than this, in units of the data's spread, so an explosion stays finite.
_HOPELESS = 1e6
# A candidate's weight falls as this power of its tested mean squared error.
SHARPNESS = 2.0
# At most this share of a record is hidden: more would test a harder problem than the real one.
HIDDEN_SHARE = 0.2
# No one test is longer than the record over this.
LONGEST_TEST = 6
# At least this many tests, but so far apart that they do not chop up a record with few gaps.
TESTS, _SPACING = 12, 16
# A fitted model is doubted by a factor of e^(this / the number of samples tested).
_DOUBT = 12.0
# A season misses by no more than this many times its tested RMS error.
_SEASON_MISS = 3.0


def bounded(guess: Array) -> Array:
    return jnp.where(jnp.abs(guess) < _HOPELESS, guess, _HOPELESS)


def squared_error(guess: Array, truth: Array) -> Array:
    return squared(bounded(guess) - truth)


def mean_size(is_complex: bool) -> float:
    """Of a normal error, over its RMS."""
    return math.sqrt(math.pi / 4 if is_complex else 2 / math.pi)


def log_error(errors: Array) -> Array:
    """Of mean squared errors. Those that rounding could cause are all alike, so it chooses no candidate."""
    return jnp.log(errors + faintest_power(errors))


def weights_for(log_errors: Array, sharpness: Array | float, log_prior: ArrayLike = 0.0) -> Array:
    """The prior times the error to the power of minus `sharpness`, over the first axis.

    Picking the best alone would follow the noise in the test.
    """
    return jax.nn.softmax(-sharpness * log_errors + log_prior, axis=0)


def log_weight(weight: Array) -> Array:
    """Minus infinity at zero, with a finite derivative."""
    return jnp.where(weight > 0, jnp.log(jnp.where(weight > 0, weight, 1)), -jnp.inf)


def with_blind_spots(errors: Array, guesses: Array, seasonal: int, blindness: Array) -> Array:
    """Raise the tested errors of guesses (candidates, n) by what no test shows, if a season outreaches them.

    A short model may pass a test on working days and then miss a weekend. The `seasonal` guess is as good at
    every phase, so the others are off by their distance from it, less its own miss. That counts by the
    `blindness`, from 0 to 1, and by the weight that the test gives the season against each model.
    """
    distances = safe_sqrt(squared_error(guesses, bounded(guesses[seasonal])))
    excess = jnp.maximum(distances - _SEASON_MISS * safe_sqrt(errors[seasonal]), 0) ** 2
    logs = log_error(errors)
    say_of_season = jax.nn.sigmoid(SHARPNESS * (logs - logs[seasonal]))
    return errors + blindness * excess * say_of_season


def caution(candidates: int, plain: int, tested: Array) -> Array:
    """A log prior that prefers the first `plain` candidates, the more so the fewer samples were tested."""
    return (jnp.arange(candidates) >= plain) * -_DOUBT / (tested + 0.1)


def _hide(seen: Array, side: Array, spacing: Array | int = 0) -> Array:
    """Observed samples to test on: cubes of the given side, one in each cell of a lattice.

    Cells are at least `spacing` wide. Each cube has its own place in its cell.
    """
    sides_to_a_cell = HIDDEN_SHARE ** (-1 / seen.ndim)
    period = jnp.maximum(jnp.ceil(side * sides_to_a_cell).astype(int), spacing)
    cells, places = jnp.divmod(jnp.indices(seen.shape), period)
    hidden = seen
    for axis in range(seen.ndim):
        number = (jnp.sum(cells, axis=0) + axis * cells[axis]).astype(jnp.float32)
        jitter = (0.5 + GOLDEN * number) % 1
        start = ((period - side) * (0.25 + 0.5 * jitter)).astype(int)
        hidden &= (places[axis] >= start) & (places[axis] < start + side)
    return hidden


def count_tests(hidden: Array) -> Array:
    """How many stretches or cubes a mask holds: its points with no neighbour before them on any axis."""
    corners = hidden
    for axis in range(hidden.ndim):
        corners &= jnp.diff(hidden, axis=axis, prepend=False)
    return jnp.sum(corners)


def typical_length(missing: Array) -> Array:
    """On a line, that of the gap in which the average missing sample lies."""
    return jnp.sum(Runs.of(missing).length, dtype=jnp.float32) / jnp.maximum(jnp.sum(missing), 1)


def hide_like_gaps(seen: Array, missing: Array) -> Array:
    """On a line, stretches of the gaps' `typical_length`. The ends are spared."""
    inside = Runs.spanning(seen)
    # A gap that is longer than any test could swallow them all, so the tests are laid out around it.
    is_testable = Runs.of(missing).length * LONGEST_TEST <= inside.length
    place = jnp.cumsum(inside.marked & is_testable)
    span, count = place[-1], jnp.maximum(jnp.sum(missing), 1)
    longest = jnp.maximum(span // LONGEST_TEST, 1)
    side = jnp.clip(typical_length(missing).astype(int), 1, longest)
    tests = jnp.maximum(count // side, TESTS)
    has_few_gaps = count * _SPACING < span
    spacing = jnp.maximum(span // tests, _SPACING * has_few_gaps)
    lattice = _hide(jnp.ones_like(seen), side, spacing)
    return lattice[place - 1] & seen & inside.interior


def hide_like_holes(seen: Array) -> Array:
    """In a field, cubes with the holes' ratio of volume to surface, or smaller where few points are left."""
    surface = sum(jnp.sum(jnp.diff(seen, axis=axis)) for axis in range(seen.ndim))
    volume = jnp.mean(~seen, dtype=jnp.float32) * jnp.sum(seen, dtype=jnp.float32)
    side = 2 * seen.ndim * volume / jnp.maximum(surface, 1)
    longest = max(1, min(seen.shape) // LONGEST_TEST)
    return _hide(seen, jnp.clip(side.astype(int), 1, longest))


def local_log_errors(errors: Array, tested: Array, positions: list[Array], cells: int) -> Array:
    """From squared errors (candidates, *grid), each candidate's log error around each sample.

    `positions` run from 0 to 1 along each axis, which is cut into `cells`. Averaging logarithms over the
    cells makes a quiet stretch count as much as a loud one, and near cells count most.
    """
    real = errors.dtype
    centres = (jnp.arange(cells, dtype=real) + 0.5) / cells

    def along_axes(matrices: list[Array], grids: Array) -> Array:
        for matrix in matrices:
            grids = jnp.tensordot(grids, matrix, (1, 0))
        return grids

    members = [(jnp.floor(at * cells)[:, None] == jnp.arange(cells)).astype(real) for at in positions]
    sums, counts = along_axes(members, tested * errors), along_axes(members, tested[None].astype(real))
    logs, say = log_error(sums / jnp.maximum(counts, 1)), safe_sqrt(lax.stop_gradient(counts))
    nearness = [1 / (1 + (4 * (centres[:, None] - at)) ** 2) for at in positions]  # halves at a quarter
    total_say = jnp.maximum(along_axes(nearness, say), epsilon(errors))
    return along_axes(nearness, say * logs) / total_say


def errors_by_lead(errors: Array, tested: Array | np.ndarray) -> Array:
    """From squared errors (origins, candidates, leads), each candidate's mean up to each lead."""
    sums = jnp.cumsum(jnp.sum(tested[:, None] * errors, axis=0), axis=1)
    counts = jnp.cumsum(jnp.sum(tested, axis=0, dtype=errors.dtype))
    return sums / jnp.maximum(counts, 1)
