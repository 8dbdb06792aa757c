"""What the search asks of a family of forecasts, and the answers for autoregressions."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.runs import window
from ..._models.recurrence import Recurrence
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


class Ensemble(NamedTuple):
    """All that is averaged. The scores follow the members of each forecast in turn."""

    forecasts: list[Forecast]
    members: int
    scores_at: Callable[[Array, Array], Scores]  # these leads, where the members have these values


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

    def joined(self, other: "Autoregressions") -> "Autoregressions":
        """The members of both, which must share their record and stride."""
        width = max(self.width, other.width)
        p = jnp.concatenate(
            [window(part.fits.p, part.width - width, width) for part in (self, other)], axis=1
        )
        constant = jnp.concatenate([self.fits.constant, other.fits.constant], axis=1)
        return self._replace(fits=Recurrence(p, constant), orders=jnp.append(self.orders, other.orders))
