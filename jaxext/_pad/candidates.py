"""The predictors that `pad` tries on a 1-D record, and how each is scored."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._linalg.dense import epsilon, squared
from .average import errors_by_lead, held, squared_error
from .estimators import backwards, burg, past, precision, regress, taper

MAX_ORDER = 256
FIT_LENGTH = 2048
# The longest reach, as a share of the record, that leaves about three equations for each coefficient.
_TWO_WAY_REACH, _ONE_WAY_REACH = 0.42, 0.21
_ORDER_SHARES = (1 / 12, 1 / 4, 1 / 2, 3 / 4, 1)
# The back-test hides the last quarter from the fits, and forecasts from each of these shares before the end.
_TRIALS = (4 / 16, 3 / 16, 2 / 16, 1 / 16)


class Predictors(NamedTuple):
    """Recurrences of one stride: next = constant + taps . (the samples 1, 2, ... strides back)."""

    constants: Array  # (models,)
    taps: Array  # (models, order)

    @property
    def orders(self) -> Array:
        return jnp.sum(self.taps != 0, axis=1)

    def state(self, x: Array, stride: int) -> Array:
        """What the end of x adds to each of the next `order` strides: shape (order, stride, models)."""
        order = self.taps.shape[1]
        recent = jnp.pad(x, (max(0, order * stride - len(x)), 0))[-order * stride :].reshape(order, stride)
        lag = jnp.arange(order) - jnp.arange(order)[:, None]
        return jnp.einsum(
            "jks,mk->jsm", jnp.where((lag >= 0)[..., None], recent[order - 1 - jnp.abs(lag)], 0), self.taps
        )

    def run(self, state: Array, count: int) -> tuple[Array, Array]:
        """Advance all phases by whole strides. Returns the new state, and `count` samples for each model."""
        taps = self.taps.T[:, None]

        def step(state: Array, _: None) -> tuple[Array, Array]:
            new = held(self.constants + state[0])
            return jnp.pad(state[1:], ((0, 1), (0, 0), (0, 0))) + taps * new, new

        state, values = lax.scan(step, state, length=math.ceil(count / state.shape[1]))
        return state, values.reshape(-1, len(self.taps))[:count].T


class _View(NamedTuple):
    """A look at the record: every `thinning`-th sample, perhaps differenced, at a stride within that."""

    thinning: int
    stride: int
    differenced: bool


def _views(length: int) -> list[_View]:
    """The order is bounded, so strides supply the long memory."""
    stride = max(2, math.ceil(_TWO_WAY_REACH * min(length, FIT_LENGTH) / MAX_ORDER))
    views = [_View(1, 1, False), _View(1, 1, True)]
    if length >= MAX_ORDER:
        views.append(_View(1, stride, False))
    if length > FIT_LENGTH:
        views.append(_View(math.ceil(length / FIT_LENGTH), stride, False))
    return views


def search(x: Array, valid: Array) -> tuple[dict[int, Predictors], Array]:
    """Fit every candidate to the last `valid` samples of x, and score it on tails hidden from its fit.

    Returns the predictors by stride, and their errors (models, leads) in order of rising stride.
    """
    views = _views(len(x))
    hidden = jnp.ceil(valid * jnp.array(_TRIALS)).astype(int)
    jobs = (jnp.repeat(hidden[0] * jnp.arange(2), len(views)), *jnp.array(2 * views, int).T)
    fits = lax.map(jax.checkpoint(lambda job: _fit_view(x, valid, *job)), jobs)

    def by_stride(first_job: int) -> dict[int, Predictors]:
        mean_and_last = Predictors(jnp.zeros(2, x.dtype), jnp.eye(2, fits.taps.shape[-1], -1, dtype=x.dtype))
        groups = {1: [mean_and_last]}
        for job, view in enumerate(views, first_job):
            groups.setdefault(view.thinning * view.stride, []).append(
                Predictors(*(leaf[job] for leaf in fits))
            )
        return {
            stride: Predictors(*map(jnp.concatenate, zip(*group, strict=True)))
            for stride, group in groups.items()
        }

    leads, tested = math.ceil(len(x) * _TRIALS[0]), by_stride(len(views))

    def trial(hidden: Array) -> Array:
        tail_first = jnp.roll(x, hidden)
        history = jnp.where(jnp.arange(len(x)) < hidden, 0, tail_first)
        runs = [models.run(models.state(history, stride), leads)[1] for stride, models in tested.items()]
        return squared_error(jnp.concatenate(runs), tail_first[:leads])

    errors = errors_by_lead(jax.vmap(trial)(hidden), jnp.arange(leads) < hidden[:, None])
    # The last value and the models of differences keep any jump for ever, which four trials may not show.
    # They are doubted as far as the record is rough: hardly on a trend, and threefold on white noise.
    steps = jnp.diff(x) * (jnp.arange(len(x) - 1, 0, -1) < valid)
    roughness = jnp.sum(squared(steps)) / (jnp.sum(squared(x)) + epsilon(x))
    keeps_jumps = [False, True] + [view.differenced for view in views for _ in range(fits.taps.shape[1])]
    return by_stride(0), errors * (1 + roughness**2 / 2 * jnp.array(keeps_jumps))[:, None]


def _fit_view(
    record: Array, valid: Array, hidden: Array, thinning: Array, stride: Array, differenced: Array
) -> Predictors:
    """Burg, forward-backward and forward fits of several orders, as predictors of the record itself."""
    length = min(len(record), FIT_LENGTH)
    index = len(record) - 1 - hidden - thinning * jnp.arange(length)[::-1]
    inside = index >= len(record) - valid + differenced
    x, valid = record[index] - differenced * record[index - 1], jnp.sum(inside)
    mean = jnp.sum(x * inside) / jnp.maximum(valid, 1)
    x = (x - mean) * inside

    def orders(reach: float) -> tuple[int, Array]:
        most = min(MAX_ORDER, max(1, int(reach * length)))
        top = jnp.clip((reach * valid).astype(int) // stride, 1, most)
        return most, jnp.ceil(top * jnp.array(_ORDER_SHARES)).astype(int)

    width, two_way = orders(_TWO_WAY_REACH)
    stable = burg(x, valid, width, stride)[two_way - 1]

    def least_squares(records: Array, most: int, sizes: Array) -> Predictors:
        rows = jax.vmap(lambda x: past(x, most, stride, skip=min(most, length - 1)))(records)
        window = taper(rows.shape[1], valid - sizes[-1] * stride, x)
        errors = squared(rows @ jnp.pad(stable[0, :most], (1, 0), constant_values=-1))
        weight = jnp.sqrt(window) * jax.vmap(precision, (0, None))(errors, window > 0)
        rows = rows.reshape(-1, most + 1)
        constants, taps = regress(rows[:, :1], rows[:, 1:], weight.ravel(), sizes)
        return Predictors(constants[:, 0], jnp.pad(taps[:, 0], ((0, 0), (0, width - most))))

    families = [
        Predictors(jnp.zeros(len(stable), x.dtype), stable),
        least_squares(jnp.stack([x, backwards(x, valid)]), width, two_way),
        least_squares(x[None], *orders(_ONE_WAY_REACH)),
    ]
    constants, taps = map(jnp.concatenate, zip(*families, strict=True))
    # A model of the differences is one of the record with a further root at 1.
    summed = jnp.concatenate([jnp.ones_like(taps[:, :1]), -taps], axis=1)
    return Predictors(
        constants + mean * (1 - jnp.sum(taps, axis=1)), jnp.pad(taps, ((0, 0), (0, 1))) + differenced * summed
    )


def single(x: Array, valid: Array, order: int, stride: int) -> tuple[dict[int, Predictors], Array]:
    """As `search`, for one order and stride, fitted by least squares (exact) and by Burg (stable).

    They and the mean are scored one stride ahead on the last quarter, which a second least-squares fit
    does not see.
    """
    size = jnp.clip(valid // (stride + 1), 0, order)
    rows, count = past(x, order, stride, skip=order * stride), valid - size * stride
    age = jnp.arange(len(rows))[::-1]
    hidden = 4 * age < count
    weights = jnp.stack([age < count, (age < count) & ~hidden]).astype(x.real.dtype)
    constants, taps = jax.vmap(lambda weight: regress(rows[:, :1], rows[:, 1:], weight, size[None]))(weights)
    stable = burg(x, valid, order, stride)[jnp.maximum(size - 1, 0)]
    final, tested = (
        Predictors(jnp.pad(constants[k, 0], (0, 2)), jnp.stack([taps[k, 0, 0], stable, 0 * stable]))
        for k in range(2)
    )
    errors = squared(rows[:, :1] - tested.constants - rows[:, 1:] @ tested.taps.T)
    return {stride: final}, jnp.mean(errors, axis=0, where=hidden[:, None])[:, None]
