"""A field's model as a spectrum S, for which I(g) is the sum of |FFT g|^2 / S, and its estimate.

A turn of expectation-maximisation fills the data, and passes white noise through the same gaps. Where S is
right, both keep the same share of their whitened power, so the ratio of the two corrects it.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.floats import epsilon, squared
from ..._linalg.cg import iterate
from ..._linalg.fourier import Fourier

# Each turn smooths that ratio: over rings of wavenumber (0), or by a lag window of this share of the widest.
_TURNS = (0, 0, 0.375, 0.75, 1, 1, 1, 1)
# The widest window leaves this many of the field's points for each of its lags, up to a cap.
_POINTS_PER_LAG, _WIDEST = 24, 12
_RINGS = 16
_TURN_ITERATIONS = 12
# From this many points on, each solve takes half the steps. That halves the time for 1% more error.
_LARGE = 2**17
# Where the data say next to nothing of a wavenumber, this share of the mean leaves S as it is.
_INERTIA = 0.1
# S stays above this share of its mean, which bounds the condition number so that a few iterations suffice.
_FLOOR = 1e-4
# The preconditioner is S, capped at this multiple of its geometric mean: long waves are pinned by the data.
_PRECONDITIONER_CAP = 30


def affordable(steps: int, points: int) -> int:
    return steps if points < _LARGE else steps // 2


def power_law(fourier: Fourier, dtype: np.dtype, exponent: float, knee: float) -> Array:
    """(k^2 + knee)^-exponent."""
    return (fourier.laplacian(dtype) + knee) ** -exponent


def most_likely(x: Array, free: Array, spectrum: Array, steps: int, noise: Array | float = 0.0) -> Array:
    """From x, move the free points to minimise |FFT g / sqrt(S) - noise|^2."""
    fourier = Fourier.of(free.astype(x.dtype))
    spectrum_mean = jnp.exp(jnp.mean(jnp.log(spectrum)))
    stiffness = spectrum_mean / spectrum
    misfit = noise * jnp.sqrt(spectrum) - fourier.forward(x)
    load = free * fourier.inverse(stiffness * misfit)
    softness = 1 / (stiffness + 1 / _PRECONDITIONER_CAP)
    return x + iterate(
        lambda g: free * fourier.filter(stiffness, g),
        load,
        lambda r: free * fourier.filter(softness, r),
        steps,
    )


def learn(x: Array, free: Array, points: int) -> tuple[Array, Array]:
    """The spectrum, and a rough fill to go on from. x is zero where it is free."""
    fourier, real = Fourier.of(x), x.real.dtype
    noise = fourier.forward(jax.random.normal(jax.random.key(0), x.shape, jnp.float32).astype(x.dtype))
    radius = fourier.squared_wavenumbers(real) ** 0.25  # rings are narrower where the power falls fastest
    ring = (_RINGS - 1) * radius / jnp.max(radius)
    lags = sum(jnp.ix_(*(jnp.asarray(np.fft.fftfreq(size, 1 / size) ** 2, real) for size in x.shape)))

    def over_rings(powers: Array, _: Array) -> Array:
        apart = jnp.abs(ring.ravel() - jnp.arange(_RINGS, dtype=real)[:, None])
        shares = jnp.maximum(1 - apart, 0)
        sizes = jnp.sum(shares, axis=1) + epsilon(x)
        means = powers.reshape(2, -1) @ shares.T / sizes
        return (means @ shares).reshape(powers.shape)

    def over_lags(powers: Array, width: Array) -> Array:
        taper = jnp.exp(-lags / (2 * jnp.maximum(width, 1) ** 2))
        covariances = fourier.inverse(powers)
        return jnp.maximum(fourier.forward(taper * covariances).real, 0)

    steps = affordable(_TURN_ITERATIONS, points)

    def turn(state: tuple[Array, Array], width: Array) -> tuple[tuple[Array, Array], None]:
        spectrum, fills = state
        noises = jnp.stack([jnp.zeros_like(noise), noise])
        fills = jax.vmap(lambda x, noise: most_likely(x, free, spectrum, steps, noise))(fills, noises)
        powers = squared(fourier.forward(fills) * lax.rsqrt(spectrum) - noises)
        kept, expected = lax.cond(width == 0, over_rings, over_lags, powers, width)
        inertia = _INERTIA * jnp.mean(expected) + epsilon(x)
        # The level of S is free, so it is matched first: inertia then acts on the shape alone.
        kept *= jnp.mean(expected) / (jnp.mean(kept) + epsilon(x))
        corrected = spectrum * (kept + inertia) / (expected + inertia)
        return (jnp.maximum(corrected, _FLOOR * jnp.mean(corrected)), fills), None

    start = power_law(fourier, real, 1.5, 0.03), jnp.stack([x, jnp.zeros_like(x)])
    lags_across = (points / _POINTS_PER_LAG) ** (1 / x.ndim)
    widest = min(_WIDEST, lags_across / math.sqrt(2 * math.pi))
    spectrum, fills = lax.scan(jax.checkpoint(turn), start, jnp.array(_TURNS, real) * widest)[0]
    return spectrum, fills[0]
