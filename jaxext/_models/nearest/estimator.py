"""The recurrence whose solutions lie nearest to the data.

Least squares minimises the prediction error C y, which noise in the lags biases. Here the cost is the misfit
E = sum w |y - g|^2 of the best g with C g = 0. With C W^(-1/2) = L Q,

    E = |L^-1 C y|^2,        g = y - W^(-1/2) Q^H L^-1 C y.

A change d of the taps adds X d to C y, where X holds the lags, and a step minimises |L^-1 (C y + X d)|. With
the lags of the data that is the iteration of Steiglitz and McBride (1965), which escapes a poor start. With
those of g it is Gauss-Newton, which ends at the minimum.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon
from ..._core.runs import mean_where
from ..._core.skipping import choose
from ..._core.tracing import frozen
from ..._linalg import lq
from ..._linalg.lstsq import least_squares
from ..._linalg.stencil import lagged
from .blocks import Sequences

# The weight of a missing value, beside the largest. A smaller one would cost digits where a record starts.
_LEAST_WEIGHT = 1e-14
# With less, a value is over ten times as noisy as the best, and would swamp the lags.
_TRUSTED_WEIGHT = 0.01


class Structure(NamedTuple):
    order: int
    level: bool = False  # whether one root is held at 1, so that a constant is a solution
    varies: bool = False

    @property
    def unknowns(self) -> int:
        free = self.order - self.level
        return 2 * free + 1 if self.varies else free

    def stencils(self, points: int) -> np.ndarray:
        """The taps are a combination of these rows, of which the last is the newest."""
        return (np.eye(points) - self.level * np.eye(points, k=-1))[points - 1 - self.order + self.level :]

    def directions(self, points: int, unknowns: int, parts: int) -> np.ndarray:
        """In which the taps may move, filled up with zeros to the shape (unknowns, parts, points)."""
        stencils, units = self.stencils(points)[:, None], np.eye(parts)[..., None]
        own = np.concatenate([stencils[:-1] * units[0], stencils * units[-1]])[: self.unknowns]
        return np.pad(own, ((0, unknowns - len(own)), (0, 0), (0, 0)))


class Search(NamedTuple):
    """Which recurrences are tried. All of it is data, so that one program serves many."""

    start: Array  # taps (parts, points): constant ones, and those that u multiplies if there are two parts
    directions: Array | np.ndarray  # see `Structure`
    order: Array | int  # a low one leaves zeros on the oldest samples
    length: Array | int  # of the sequences. Any values past it are ignored


class Steps(NamedTuple):
    steiglitz_mcbride: int
    gauss_newton: int


class Fit(NamedTuple):
    taps: Array
    values: Array  # g: (sequences, length)
    distance: Array  # the square root of E


def footprint(values: int, taps: int) -> int:
    return 12 * values * (taps + 2) + 8 * taps**2


def nearest(data: Sequences, search: Search, steps: Steps) -> Fit:
    """The best fit met on the way. The sequences share the taps, and nothing else."""
    seen = data.weight > 0
    largest = jnp.max(frozen(data.weight))
    deviation = lax.rsqrt(jnp.maximum(data.weight, _LEAST_WEIGHT * largest))
    is_trusted = data.weight > _TRUSTED_WEIGHT * largest
    rounding = 8 * epsilon(deviation) * jnp.linalg.norm(frozen(data.values / deviation))
    if data.u is not None:
        search = search._replace(directions=_standardising(frozen(data.u), seen) @ search.directions)

    def step(state: tuple[Array, Array, Fit], item: tuple[Array, Array]) -> tuple[Any, None]:
        taps, guess, best = state
        is_early, tolerance = item
        y = jnp.where(seen, data.values, guess)
        x = jnp.where(is_early & is_trusted, y, guess)
        whitened, mirrors = jax.vmap(partial(_linearise, search, taps))(y, x, deviation, data.u)
        slopes, errors = whitened[..., :-1], whitened[..., -1]
        change = least_squares(slopes.reshape(errors.size, -1).T, -errors.ravel())[0]
        both = jax.vmap(lq.rotate_back)(mirrors, jnp.stack([errors, errors + slopes @ change], axis=-1))
        fitted, predicted = y - deviation * jnp.moveaxis(both, -1, 0)
        trial = Fit(taps, fitted, jnp.linalg.norm(frozen(errors)))
        loss = trial.distance - best.distance - rounding
        best = choose(loss <= 0, trial, best)
        onward = taps + jnp.tensordot(change, search.directions, 1), predicted
        back = best.taps + (taps - best.taps) / 4, best.values
        return (*choose(loss <= tolerance * best.distance, onward, back), best), None

    # Steiglitz-McBride may climb on its way, and ends beside the minimum. So later steps may lose a share.
    late = np.arange(-steps.steiglitz_mcbride, steps.gauss_newton + 1)
    schedule = late < 0, np.where(late < 0, np.inf, 0.5 ** (late + 3))
    unfitted = Fit(search.start, data.values, jnp.full_like(rounding, jnp.inf))
    return lax.scan(jax.checkpoint(step), (search.start, data.values, unfitted), schedule)[0][2]


def as_coefficients(taps: Array) -> Array:
    """Taps (..., parts, points) in the form of `Model1D`: a row [p, 1], and one for q."""
    newest = taps[..., :1, -1:]
    signs = np.append(-np.ones(taps.shape[-1] - 1), 1)
    return signs * taps / jnp.where(newest == 0, epsilon(taps), newest)


def _standardising(u: Array, seen: Array) -> Array:
    """From taps on 1 and (u - mean) / range, to taps on 1 and u. So the newest is held in mid-record."""
    size = jnp.ptp(u)
    varying = jnp.stack([-mean_where(u, seen), 1.0]) / (size + (size == 0))
    return jnp.column_stack([np.eye(2, 1), varying])


def _linearise(
    search: Search, taps: Array, y: Array, x: Array, deviation: Array, u: Array | None
) -> tuple[Array, Array]:
    """For one sequence: L^-1 [X, C y] with the lags of x, shape (size, unknowns + 1), and Q."""
    size, points = len(y), taps.shape[1]
    index = jnp.arange(size + points - 1)
    holds = (index >= search.order) & (index < search.length)
    parts = [holds] if u is None else [holds, holds * jnp.pad(u, (0, points - 1))]
    factors = jnp.stack(parts, dtype=y.dtype)
    windows = jax.vmap(lambda row: lagged(row, (points,)))
    columns = deviation * jnp.sum(taps[:, ::-1, None] * windows(factors), axis=0)
    # Past the end each value has an equation to itself, which keeps L regular.
    columns += np.eye(points, 1) * (index[:size] >= search.length)
    lags = factors[:, None, :size] * windows(jnp.pad(jnp.stack([x, y]), ((0, 0), (points - 1, 0))))[:, None]
    loads = jnp.concatenate([jnp.tensordot(search.directions, lags[0]), jnp.tensordot(taps[None], lags[1])])
    return lq.solve_lower(columns.T, ~holds[: points - 1], loads.T)
