"""Filling by the modes of a record, which carry growth and decay across a gap and leave the noise behind."""

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.floats import squared
from ..._core.runs import ends, mean_where, window
from ..._core.skipping import only_if
from ..backtest import SHARPNESS, bounded, hide_like_gaps, squared_error, weights_for
from ..lasting import LONGEST, Found, Lasting
from .gaps import inner_gaps


def blend_modes(filled: Array, seen: Array) -> Array:
    """Move the gaps of a standardised line towards its modes, as far as those are believed."""
    (first, last), size = ends(seen), min(len(filled), LONGEST)
    own, own_seen = window(filled, first, size), window(seen, first, size)
    nothing = jnp.zeros_like(own)

    def change() -> Array:
        found = Found.of(own, own_seen)
        return only_if(found.has_hope, lambda: _blend(own, own_seen, Lasting.of(found)) - own, nothing)

    moves = only_if(last - first < LONGEST, change, nothing, dear=len(filled) > LONGEST)
    return filled + window(moves, -first, len(filled))


def _blend(x: Array, seen: Array, lasting: Lasting) -> Array:
    """Evidence sets the odds of each fit against the present fill. Two doubts lower them.

    One is a miss on hidden samples beyond the fit's own noise. The other is its variance in the gaps, where
    a fit that is not yet confirmed may be wrong by all that it would change.
    """
    missing, is_complex = inner_gaps(seen), jnp.iscomplexobj(x)
    u = jnp.minimum(lasting.record.position(jnp.arange(len(x))), 1)
    fills, errors = jax.vmap(lambda curve: curve.at(u, lasting.record.half_span, is_complex))(lasting.curves)

    hidden = hide_like_gaps(seen, missing)
    precision = lasting.record.points.weights[: len(x)] ** 2
    tested = mean_where(precision * squared_error(lasting.without(hidden), x), hidden, axis=1)
    miss = jnp.maximum(tested / ((1 + is_complex) * lasting.fits.variance), 1)
    unconfirmed = 1 - lasting.maturities[:, None]
    variances = squared(bounded(errors)) + unconfirmed * squared_error(fills, x)
    vagueness = 1 + mean_where(variances, missing, axis=1)
    doubts = jnp.pad(jnp.log(miss) + jnp.log(vagueness), (1, 0))
    weights = weights_for(doubts, SHARPNESS, jnp.pad(lasting.log_odds, (1, 0)))
    return jnp.where(missing, weights @ jnp.vstack([x, bounded(fills)]), x)
