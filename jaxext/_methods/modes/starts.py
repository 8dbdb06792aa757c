"""Where a further mode starts: at the wave that best explains what a fit leaves.

Fast tones are the peaks of periodograms, each under an envelope of its own. Slow waves resemble each other
and the line, so a fixed few are tried. No eigenvalues are needed, and missing samples are no obstacle.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, squared
from .envelopes import BOWL, LATE_START, PLAIN, S_CURVE, log_envelope
from .posterior import Fit, Prior, Record
from .terms import BEND, FIELDS, FREQUENCY, IMAGINARY, RATE, REAL, Points, Terms, from_parts

# The rates tried rise in equal ratios from the first, to that of a wave that lives for the second's samples.
_SLOWEST_RATE, _SHORTEST_LIFE, _RATES = 2.0, 4.0, 3
# From one of these a descent reaches any bend within about 3.
_BENDS = (4.0, -4.0, 10.0, -10.0, 16.0, -16.0)
# Half a cycle and a whole one over the record.
_SLOW_FREQUENCIES = (1.5, 3.0)
# At each of these places, growth and a ramp may start, and a slow and a fast S-curve may have their middle.
_PLACES = (-0.5, 0.0, 0.35, 0.6, 0.8)
_PLACED = ((LATE_START, 5.0), (LATE_START, 0.0), (S_CURVE, -4.0), (S_CURVE, -12.0))
# A tone with more cycles than this is no imitation of a slow shape.
_RIPPLE_CYCLES = 4

_TONE = (REAL, IMAGINARY, RATE, FREQUENCY)


class Starts(NamedTuple):
    """What can be prepared before any mode is known."""

    fast: Terms  # with no frequency yet
    windows: Array  # (fast, samples): their conjugate waves, of unit energy
    slow: Terms
    slow_basis: Array  # (2, slow, observations)

    @classmethod
    def of(cls, record: Record) -> "Starts":
        real, points = record.x.dtype, record.points
        ratio = jnp.maximum(record.half_span / (_SHORTEST_LIFE * _SLOWEST_RATE), _RATES)
        rates = _SLOWEST_RATE * ratio ** np.linspace(0, 1, _RATES, dtype=real)
        rates = jnp.concatenate([rates, -rates])

        def terms(
            free: tuple[int, ...], rate: Any = 0, frequency: Any = 0, bend: Any = 0, kind: Any = PLAIN
        ) -> Terms:
            fields = [jnp.asarray(field, real) for field in (0, 0, rate, frequency, bend)]
            table = jnp.stack(jnp.broadcast_arrays(*fields)).reshape(len(fields), -1)
            is_free = jnp.broadcast_to(np.isin(FIELDS, free), table.shape)
            return Terms(table, is_free, jnp.full(table.shape[1], kind, np.int32))

        fast = _joined(terms(_TONE, rate=jnp.append(0, rates)), terms((*_TONE, BEND), bend=_BENDS))
        windows = lax.complex(*_tones(fast, points)[..., : len(points.u)])
        windows /= jnp.sqrt(jnp.sum(squared(windows), axis=1, keepdims=True) + epsilon(windows))

        rates = jnp.append(rates, rates[::_RATES] / 2)
        amounts = (REAL, IMAGINARY) if points.is_complex else (REAL,)
        exponential, signs = (_TONE, [1, -1]) if points.is_complex else ((REAL, RATE), [1])
        kinds, placed_rates = np.repeat(_PLACED, len(_PLACES), axis=0).T
        slow = _joined(
            terms(_TONE, frequency=np.outer(signs, _SLOW_FREQUENCIES)),
            terms(exponential, rates),
            terms(amounts, kind=BOWL),
            terms((*amounts, RATE, BEND), placed_rates, bend=np.tile(_PLACES, len(_PLACED)), kind=kinds),
        )

        def basis(index: Array) -> Array:
            return _column(slow, index).waves(points, has_line=False).basis[:, 0]

        return cls(fast, windows, slow, jax.vmap(basis, out_axes=1)(jnp.arange(len(slow.kind))))

    def best(self, fit: Fit, record: Record, drifts: Array, kind: Array) -> Terms:
        """A single new mode, with no amount yet. The last two arguments are those of a `Plan`."""
        tone = self._peak(fit, record, drifts)
        starts = _joined(tone, self.slow)
        starts = starts._replace(free=starts.free | (drifts & starts.free[FREQUENCY] & (FIELDS == BEND)))
        basis = jnp.hstack([_tones(tone, record.points), self.slow_basis])
        explained = _explained(basis, fit)
        left = jnp.maximum(1 - explained / record.size, epsilon(explained))
        # Schwarz's criterion, and the prior.
        price = jnp.sum(starts.free * jnp.log(record.size) / 2 + Prior.of(starts).cost, axis=0)
        scores = -record.size / 2 * jnp.log(left) - price
        # A slow wave would mend an S-curve or a late start on the record alone. S-curves also level off.
        is_ripple = jnp.abs(starts.table[FREQUENCY]) > math.pi * _RIPPLE_CYCLES
        has_place = (kind == S_CURVE) | (kind == LATE_START)
        may_follow = jnp.where(has_place, is_ripple | (starts.kind == S_CURVE), starts.kind == PLAIN)
        is_allowed = (explained >= 0) & jnp.where(jnp.any(fit.terms.is_mode), may_follow, starts.kind == kind)
        return _column(starts, jnp.argmax(jnp.where(is_allowed, scores, -jnp.inf)))

    def _peak(self, fit: Fit, record: Record, drifts: Array) -> Terms:
        """The fast tone that is most like the rest."""
        is_complex, size = record.points.is_complex, 2 ** math.ceil(math.log2(2 * len(record.points.u)))
        power = squared(jnp.fft.fft(self.windows * from_parts(fit.rest, is_complex), size))
        # The grid is that of the observed span, so that NaN around the record change nothing.
        bins = np.fft.fftfreq(size, 1 / size).astype(np.int32)
        span = (2 * record.half_span).astype(np.int32) + 1
        spacing = jnp.maximum(size >> (32 - lax.clz(2 * span - 1)), 1)
        on_grid = (bins & (spacing - 1) == 0) & (bins != 0 if is_complex else bins > 0)
        # Regular gaps give a tone aliases that fit as well. A slight tilt settles on the slowest.
        tilt = (1 - np.abs(bins) / size / 64).astype(power.dtype)
        power *= on_grid * tilt
        gains = jnp.max(power, axis=1) / fit.variance - jnp.sum(Prior.of(self.fast).cost, axis=0)
        window = jnp.argmax(jnp.where(drifts | ~self.fast.free[BEND], gains, -jnp.inf))
        turns = jnp.asarray(bins / size, power.dtype)[jnp.argmax(power[window])]
        tone = _column(self.fast, window)
        return tone._replace(table=tone.table.at[FREQUENCY].set(2 * math.pi * turns * record.half_span))


def _tones(plain: Terms, points: Points) -> Array:
    return plain.basis(jnp.exp(log_envelope(plain.table[RATE, :, None], points.u)), points)


def _joined(*parts: Terms) -> Terms:
    return jax.tree.map(lambda *columns: jnp.hstack(columns), *parts)


def _column(terms: Terms, index: Array) -> Terms:
    return jax.tree.map(lambda array: array[..., index, None], terms)


def _explained(waves: Array, fit: Fit) -> Array:
    """By how many variances each pair of waves (2, starts, observations) would lower the squared rest.

    The present terms adjust to the newcomer, so only what they cannot imitate counts: a Schur complement.
    """
    imitated = waves @ fit.jacobian.T @ fit.root.T / fit.variance

    def product(i: int, j: int) -> Array:
        own = jnp.sum(waves[i] * waves[j], axis=-1) / fit.variance
        # The prior, and a margin for the rounding of this difference.
        ridge = (i == j) * (1 + epsilon(own) ** 0.75 * own)
        return own + ridge - jnp.sum(imitated[i] * imitated[j], axis=-1)

    first, second = waves @ fit.rest / fit.variance - imitated @ (fit.root @ fit.pull)
    overlap = product(0, 1) / product(0, 0)
    return first**2 / product(0, 0) + (second - overlap * first) ** 2 / (
        product(1, 1) - overlap * product(0, 1)
    )
