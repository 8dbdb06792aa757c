"""What the search asks of a family of forecasts, and the answers for autoregressions."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.runs import window
from ..._linalg.fourier import Fourier, fast_size
from ..._models.recurrence import Recurrence, as_taps
from ..backtest import bounded
from .consensus import Scores


class Forecast(NamedTuple):
    """The forecasts of a family's members, block by block, and how far each might be off."""

    advance: Callable[[Any, Array], tuple[Any, Array, Array]]  # (state, leads) -> state, two (members, leads)
    state: Any = None
    stride: int = 1  # a block is a whole number of these

    @classmethod
    def of(cls, fits: Recurrence, states: Array) -> "Forecast":
        """From two fits (2, members) of each model. The first forecasts, and is as unsure as they differ."""

        def advance(states: Array, leads: Array) -> tuple[Array, Array, Array]:
            states, (values, others) = jax.vmap(lambda fit, state: fit.run(state, len(leads)))(fits, states)
            return states, values, values - others

        return cls(advance, states, states.shape[-2])


def advance_all(forecasts: list[Forecast], states: list[Any], leads: Array) -> tuple[list[Any], Array, Array]:
    """`advance`, for the members of each forecast in turn."""
    runs = [forecast.advance(state, leads) for forecast, state in zip(forecasts, states, strict=True)]
    later, values, spreads = zip(*runs, strict=True)
    return list(later), jnp.concatenate(values), jnp.concatenate(spreads)


class Innovations(NamedTuple):
    """What a family's members fail to predict one step ahead, and how such an error carries on."""

    errors: Array  # (2, members, latest samples): of the whole record's fit, and of the tested one
    lead_in: Array  # (members,): so many of the record's first samples have no error
    terms: Array  # (members,): how many numbers were fitted
    response: Forecast  # to an error of 1 at lead 0, and any standard error that the fit itself knows


class Evidence(NamedTuple):
    """What the spread of a forecast rests on."""

    innovations: list[Innovations]
    misses: Array  # (tests, members, leads): of the trials
    tested: Array  # (tests,): how many of those leads count
    hidden: Array  # from the tested fits


class Ensemble(NamedTuple):
    """All that is averaged. The scores follow the members of each forecast in turn."""

    forecasts: list[Forecast]
    members: int
    scores_at: Callable[[Array, Array], Scores]  # these leads, where the members have these values
    evidence: Callable[[], Evidence]


def trial_misses(trials: Array, x: Array, hidden: Array) -> Array:
    """Of trials (tests, members, leads) that start so many samples before the end of x."""
    truth = jax.vmap(window, (None, 0, None))(x, len(x) - hidden, trials.shape[-1])
    return bounded(trials) - truth[:, None]


class Forecaster(Protocol):
    """A family, fitted twice: to the whole record, and without the tail that tests it."""

    @property
    def reach(self) -> Array:
        """How many samples each member reads. Shape (members,)."""

    @property
    def pull(self) -> Array:
        """The share of a constant offset that each member removes in a step; zero if it drifts."""

    def trials(self, origins: Array, leads: int) -> tuple[Forecast, Array]:
        """The forecast, and trials (origins, members, leads) from so many samples before the end.

        The first trial is that of the whole record's fit. The others are those of the tested fit.
        """

    def innovations(self) -> Innovations:
        """Only draws ask for them."""


class Autoregressions(NamedTuple):
    """A `Forecaster` of models that run together."""

    fits: Recurrence  # (2, members): to the whole record, and for the test
    orders: Array
    record: Array
    stride: int = 1
    horizon: Array | None = None  # no trial is read past so many leads

    @property
    def reach(self) -> Array:
        return (self.stride * self.orders).astype(self.record.real.dtype)

    @property
    def pull(self) -> Array:
        return jnp.abs(1 - jnp.sum(self.fits.p[0], axis=-1))

    @property
    def width(self) -> int:
        return self.fits.p.shape[-1]

    def trials(self, origins: Array, leads: int) -> tuple[Forecast, Array]:
        size = self.width * self.stride

        def forecast(models: Recurrence, back: Array) -> tuple[Array, Array]:
            state = models.state(window(self.record, len(self.record) - back - size, size), self.stride)
            return state, models.run(state[..., :leads], leads, self.horizon)[1]

        fit_of_origin = np.minimum(np.arange(len(origins)), 1)
        states, trials = jax.vmap(forecast)(self.fits.pick(fit_of_origin), origins)
        return Forecast.of(self.fits, states[:2]), trials

    def innovations(self) -> Innovations:
        size, p = len(self.record), self.fits.p
        spread_out = [(0, 0, 0), (0, 0, 0), (0, 0, self.stride - 1)]
        taps = lax.pad(as_taps(p)[..., ::-1], jnp.zeros((), p.dtype), spread_out)
        fourier = Fourier((fast_size(size + taps.shape[-1]),), jnp.iscomplexobj(p))
        filtered = fourier.filter(fourier.forward(taps), self.record)
        errors = self.fits.constant[..., None] + filtered[..., :size]

        undriven = Recurrence(p[0], jnp.zeros_like(p[0, :, 0]))
        impulse = jnp.zeros((p.shape[1], self.stride, self.width), p.dtype).at[:, 0, 0].set(1)

        def advance(state: Array, leads: Array) -> tuple[Array, Array, Array]:
            state, values = undriven.run(state, len(leads))
            return state, values, jnp.zeros_like(values)

        response = Forecast(advance, impulse, self.stride)
        return Innovations(errors, self.stride * self.orders, self.orders + 1, response)

    def joined(self, other: "Autoregressions") -> "Autoregressions":
        """The members of both, which must share their record and stride."""
        width = max(self.width, other.width)
        p = jnp.concatenate(
            [window(part.fits.p, part.width - width, width) for part in (self, other)], axis=1
        )
        constant = jnp.concatenate([self.fits.constant, other.fits.constant], axis=1)
        return self._replace(fits=Recurrence(p, constant), orders=jnp.append(self.orders, other.orders))
