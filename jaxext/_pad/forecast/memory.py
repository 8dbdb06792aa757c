"""Autoregressions with a long memory and few coefficients, for a level that wanders on every time scale.

    x[t] = constant + sum over k of p[k] x[t - k] + sum over j of c[j] m[j, t - 1]

m[j] is an exponentially weighted mean of the past (compare Corsi's heterogeneous autoregression, 2009).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.floats import squared
from ..._core.runs import latest, window
from ..._linalg.fourier import Fourier, fast_size
from ..._models.recurrence import Recurrence
from ..._models.regression import recent_lags, regress
from .estimates import Models, precision

# The time scales of the means. Each is cut off after so many of itself, and needs a record of so many.
_SCALES, _CUT, _SHOWN = (16, 64, 256), 4, 12
# Single lags go up to this share of the record, and to a cap. The models take these shares of them.
_PER_LAG, _MOST_LAGS, _LAG_SHARES = 8, 64, (1 / 8, 1 / 2, 1)


def long_memory_models(x: Array, valid: Array, noise: Array) -> Models:
    """By least squares on the last `valid` samples of x, which have white noise of at least this variance."""
    size = len(x)
    scales = np.array([scale for scale in _SCALES if _SHOWN * scale <= size] or _SCALES[:1])
    lags = max(1, min(size // _PER_LAG, _MOST_LAGS))
    width = max(lags, _CUT * int(scales[-1]))
    top = jnp.clip(valid // _PER_LAG, 1, lags)
    orders = jnp.ceil(top * np.array(_LAG_SHARES, np.float32)).astype(int)

    distances = np.arange(width) / scales[:, None]
    decays = np.exp(-distances) * (distances < _CUT) / scales[:, None]
    kernels = (valid >= _SHOWN * scales[:, None]) * decays.astype(x.real.dtype)
    # The means need a past, so the record is held at its first value before it starts.
    first = x[size - valid]
    fourier = Fourier((fast_size(size + width),), jnp.iscomplexobj(x))
    since_first = fourier.filter(fourier.forward(kernels), latest(size, valid) * (x - first))
    means = window(since_first, -1, size) + first * jnp.sum(kernels, axis=1, keepdims=True)

    recent, counted = recent_lags(x, lags), latest(size, valid - top)
    steps = recent[-1] - recent[-2]
    (weight,) = precision(squared(steps)[None], counted, valid)
    ridge = noise * jnp.sum(weight)
    p, constant = regress(jnp.vstack([recent[:-1], means]), x, weight, orders + len(scales), ridge=ridge)
    of_lags, of_means = jnp.split(p, [lags], axis=1)
    taps = window(of_lags, lags - width, width) + of_means @ kernels[:, ::-1]
    return Models(Recurrence(taps, constant), orders)
