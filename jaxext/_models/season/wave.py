"""The period of a slow wave, which moves too little in one step to show in a record's innovations.

On the means m of blocks, a sinusoid is tested against an autoregression about a line, at every frequency:

    m[t] = line + sum over k of p[k] m[t - k] + a cos(w t) + b sin(w t) + error

Three years of hourly weather settle the year in this way, though two cycles would prove no general shape.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.floats import epsilon, squared
from ..._core.runs import ends, neighbours
from ..._linalg.dense import inverse_factor
from ..regression import recent_lags
from .period import LEAST_CYCLES

# A record is cut into at most so many blocks. The frequencies lie this many times closer than they resolve.
_BLOCKS, _OVERSAMPLING = 1024, 16
# Enough lags to explain a smooth drift or a damped cycle, which are no seasons.
_LAGS = 4
# A faster wave than this, in samples and in blocks, shows in the innovations.
_SHORTEST, _SHORTEST_IN_BLOCKS = 16, 4
# In a shorter record, the other models reach across any wave.
_LEAST_SPAN = 256
# The log likelihood that a wave needs. Chance passes x at one frequency in e^x, and there are a few hundred.
_EVIDENCE = 12.0
# Errors under this share of the record's power prove nothing: a recurrence already continues such a record.
_FLOOR = 1e-4


def wave_period(x: Array, seen: Array) -> Array:
    """Of the `seen` samples of a frozen x (n,) of about unit size. Zero if the evidence is too weak."""
    real, (first, last) = x.real.dtype, ends(seen)
    if len(x) < _LEAST_SPAN:
        return jnp.zeros((), real)
    width = (last - first) // _BLOCKS + 1
    parts = seen * jnp.stack([x.real, x.imag] if jnp.iscomplexobj(x) else [x])
    time = jnp.arange(len(x)) - first
    sums = jax.ops.segment_sum(jnp.vstack([parts, seen]).T, time // width, _BLOCKS).T
    means, has_data = sums[:-1] / jnp.maximum(sums[-1], 1), sums[-1] > 0

    evidence = jnp.sum(jax.vmap(_evidence, (0, None))(means, has_data), axis=0)
    in_blocks = _BLOCKS * _OVERSAMPLING / jnp.maximum(jnp.arange(len(evidence)), 1).astype(real)
    periods = width * in_blocks
    is_fast = (periods < _SHORTEST) | (in_blocks < _SHORTEST_IN_BLOCKS)
    best = jnp.argmax(jnp.where(is_fast, 0, evidence))
    # The slower waves compete too, or one of them would be given the longest period that is allowed.
    is_long = last - first + 1 >= jnp.maximum(LEAST_CYCLES * periods[best], _LEAST_SPAN)
    stairs = seen * means[:, time // width]
    is_alias = _is_alias(parts, stairs, time.astype(real) / periods[best])
    return periods[best] * ((evidence[best] > _EVIDENCE) & is_long & ~is_alias)


def _is_alias(samples: Array, stairs: Array, cycles: Array) -> Array:
    """Whether the `samples` (parts, n) hold under half of the wave that their means, as `stairs`, do.

    A tone that is faster than the blocks beats with them, and so puts a slow wave in the means alone.
    """
    angles = 2 * jnp.pi * cycles
    overlaps = jnp.stack([samples, stairs]) @ jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=1)
    in_samples, in_stairs = jnp.sum(overlaps**2, axis=(1, 2))
    return 4 * in_samples < in_stairs


def _evidence(means: Array, has_data: Array) -> Array:
    """The gain in log likelihood at each frequency up to a quarter of a cycle in a block.

    With z = exp(-i w t) and the error e, both freed of the other regressors, the sinusoid explains

        2 (alpha |u|^2 - Re(conj(beta) u^2)) / (alpha^2 - |beta|^2),

    where u is the sum of e z, alpha that of |z|^2, and beta that of z^2.
    """
    time, size = jnp.arange(_BLOCKS), _BLOCKS * _OVERSAMPLING
    counted = has_data & (time >= _LAGS)
    count = jnp.sum(counted, dtype=means.dtype)
    lags = recent_lags(means[jnp.maximum(neighbours(has_data)[0], 0)], _LAGS)  # a gap holds the last mean
    regressors = counted * jnp.vstack([jnp.ones_like(means), time / jnp.maximum(count, 1), lags[:-1]])
    gram = regressors @ regressors.T + _FLOOR * (count + 1) * jnp.diag(jnp.arange(_LAGS + 2) >= 2)
    basis = inverse_factor(gram, 16 * epsilon(gram)) @ regressors
    error = counted * (means - (basis @ means) @ basis)

    spectra = jnp.fft.rfft(jnp.vstack([error, basis, counted]), size)
    (u, *_), of_basis = spectra[:, : size // 4 + 1], spectra[1:-1, : size // 4 + 1]
    alpha = count - jnp.sum(squared(of_basis), axis=0)
    beta = spectra[-1, ::2] - jnp.sum(of_basis**2, axis=0)
    alpha = jnp.maximum(alpha, jnp.abs(beta)) + _FLOOR * (count + 1)
    explained = 2 * (alpha * squared(u) - (beta.conj() * u**2).real) / (alpha**2 - squared(beta))
    unexplained = jnp.maximum(error @ error - explained, 0) + _FLOOR * (count + 1)
    return jnp.maximum(count - len(basis) - 3, 0) / 2 * jnp.log1p(explained / unexplained)
