"""Forecasts of what a record's seasons leave, with the seasons put back."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._models.season import Seasons
from .forecaster import Forecast, Forecaster, Innovations


class Seasonal(NamedTuple):
    """A `Forecaster`. The seasons drift with earlier cycles alone, so one fit serves every origin."""

    of_rest: Forecaster
    seasons: Seasons
    end: int  # the index just past the record

    @property
    def reach(self) -> Array:
        """Noise does not damp a season, as it does a short model."""
        return jnp.full_like(self.of_rest.reach, jnp.inf)

    @property
    def pull(self) -> Array:
        return self.of_rest.pull

    def trials(self, origins: Array, leads: int) -> tuple[Forecast, Array]:
        forecast, trials = self.of_rest.trials(origins, leads)

        def advance(state: Any, leads: Array) -> tuple[Any, Array, Array]:
            state, values, spreads = forecast.advance(state, leads)
            return state, self.seasons.restored(values, self.end, leads), spreads

        restored = jax.vmap(self.seasons.restored, (0, 0, None))(
            trials, self.end - origins, jnp.arange(leads)
        )
        return forecast._replace(advance=advance), restored

    def innovations(self) -> Innovations:
        """The rest holds the season's own errors, since no sample is in its own season."""
        return self.of_rest.innovations()
