"""What `extend` gives a method, and what it gets back."""

import abc
import dataclasses
import math
from typing import NamedTuple

from jax import Array

from .._core.axes import Widths, padded_shape
from .._core.inputs import Shape
from .._linalg.cg import Report
from .._models.model import Model


class Problem(NamedTuple):
    """One valid signal at unit size, and its model."""

    y: Array  # zero where missing
    weights: Array
    widths: Widths
    taps: Array
    stride: int
    real_model: bool  # the taps have the dtype of y, which may be complex even so
    eps: float  # to which the samples were rounded, which their dtype here need not show
    regular: bool = False  # every weight is 1, or so nearly as the method's `_is_regular` asks
    low: Array | float = 0.0  # what rounding dropped from the taps

    @property
    def shape(self) -> Shape:
        """The shape of the padded grid."""
        return padded_shape(self.y.shape, self.widths)


class Curve(abc.ABC):
    """A solution as a function of position: a pytree, linear in its `coefficients`."""

    coefficients: Array

    @property
    def numbers_at_a_point(self) -> int:
        """The working numbers of one evaluation."""
        return 64

    def with_coefficients(self, coefficients: Array) -> "Curve":
        return dataclasses.replace(self, coefficients=coefficients)  # type: ignore[type-var]

    @abc.abstractmethod
    def __call__(self, *index: Array) -> Array:
        """Values at flat arrays of real positions, counted in samples from the first of the data."""


class Solution(NamedTuple):
    values: Array
    status: Array
    report: Report
    curve: Curve | None = None
    gain: Array | float = 0.0  # how far unit noise in the weighted data can move the padding's peak


def softness_of_knots(problem: Problem, spacing: float) -> tuple[Array, int]:
    """`Method._softness` for knots so many samples apart. They resolve pi / spacing radians a sample."""
    return (spacing > 1) * (spacing / math.pi) ** 4 * problem.weights.max(), 2


class Method(abc.ABC):
    """A pytree of settings that solves one problem."""

    @abc.abstractmethod
    def _footprint(self, model: Model, shape: Shape, widths: Widths) -> int:
        """The count of working numbers for one signal. Raises if the method cannot take the problem."""

    @abc.abstractmethod
    def _solve(self, problem: Problem) -> Solution:
        """For a problem in double precision."""

    @abc.abstractmethod
    def _softness(self, problem: Problem) -> tuple[Array, int]:
        """c and p: on a line that obeys its model, the method leaves a misfit E of at most c S_p."""

    def _is_regular(self, problem: Problem) -> Array | None:
        """Whether a quicker solver may take this signal, whose weights are 0 or 1. None if there is none."""
        return None
