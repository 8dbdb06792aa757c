"""Circular convolution on a grid, as a product of transforms."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.inputs import Shape


class Fourier(NamedTuple):
    """The transform over the last axes. Real data keep half of it."""

    shape: Shape
    is_complex: bool

    @classmethod
    def of(cls, grid: Array) -> "Fourier":
        return cls(grid.shape, jnp.iscomplexobj(grid))

    @property
    def axes(self) -> Shape:
        return tuple(range(-len(self.shape), 0))

    def forward(self, grid: Array) -> Array:
        """A smaller grid is filled up with zeros."""
        return (jnp.fft.fftn if self.is_complex else jnp.fft.rfftn)(grid, self.shape, self.axes)

    def inverse(self, spectrum: Array) -> Array:
        return (jnp.fft.ifftn if self.is_complex else jnp.fft.irfftn)(spectrum, self.shape, self.axes)

    def filter(self, gain: Array, grid: Array) -> Array:
        return self.inverse(gain * self.forward(grid))

    def squared_wavenumbers(self, dtype: np.dtype, of: Callable[[np.ndarray], np.ndarray] = np.abs) -> Array:
        """The sum over the axes of `of`(k)^2, for k in radians to a sample."""
        rates = [np.fft.fftfreq(size) for size in self.shape]
        rates[-1] = rates[-1] if self.is_complex else np.fft.rfftfreq(self.shape[-1])
        return jnp.asarray(sum(jnp.ix_(*(jnp.asarray(of(2 * np.pi * rate) ** 2, dtype) for rate in rates))))

    def laplacian(self, dtype: np.dtype) -> Array:
        """The gain of minus the sum of the second differences: about k^2."""
        return self.squared_wavenumbers(dtype, lambda k: 2 * np.sin(k / 2))


def fast_size(least: int) -> int:
    """The next length with no prime factor above 5."""
    return next(size for size in itertools.count(least) if 30 ** size.bit_length() % size == 0)
