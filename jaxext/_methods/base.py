"""What `extend` gives a method, and what it gets back."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._grid import Shape, Widths, padded_shape
from .._linalg.cg import Report
from .._models.model import Model


class Problem(NamedTuple):
    """One valid signal at unit size, and its model."""

    y: Array  # zero where missing
    weight: Array | None  # None if every sample is there and has weight 1
    widths: Widths
    taps: Array
    stride: int
    real_model: bool  # the taps have the dtype of y, which may be complex even so

    @property
    def shape(self) -> Shape:
        """The shape of the padded grid."""
        return padded_shape(self.y.shape, self.widths)

    @property
    def weights(self) -> Array:
        return jnp.ones(self.y.shape, self.y.real.dtype) if self.weight is None else self.weight


class Curve(abc.ABC):
    """A solution as a function of position: a pytree, linear in its `coefficients`."""

    coefficients: Array

    @abc.abstractmethod
    def __call__(self, *index: Array) -> Array:
        """Values at flat arrays of real positions, counted in samples from the first of the data."""


class Solution(NamedTuple):
    values: Array
    status: Array
    report: Report
    curve: Curve | None = None
    gain: Array | float = 0.0  # how far unit noise in the weighted data can move the peak ahead, if known


class Method(abc.ABC):
    """A pytree of settings that solves one problem."""

    @abc.abstractmethod
    def _footprint(self, model: Model, shape: Shape, widths: Widths) -> int:
        """The count of working numbers for one signal. Raises if the method cannot take the problem."""

    @abc.abstractmethod
    def _solve(self, problem: Problem) -> Solution: ...
