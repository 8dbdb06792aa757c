"""F restricted to tensor-product splines, for `Spline` and for the coarse levels of `Smooth`."""

from typing import NamedTuple

from jax import Array

from ..._core.axes import crop
from ..._linalg.differences import bending_factors
from ..._linalg.implicit import Map
from ..energy import Energy
from ..phases import PhaseSpace


class SplineLevel(NamedTuple):
    """F restricted to the splines g = X c Y^T."""

    energy: Energy
    space: PhaseSpace  # of the coefficients c
    axes: list[Array]  # X and Y

    def evaluate(self, c: Array) -> Array:
        return separable(self.axes, c)

    def restrict(self, g: Array) -> Array:
        return separable([axis.T for axis in self.axes], g)

    def operator(self) -> Map:
        """The Galerkin product. The bending separates, and the misfit needs the data's samples only."""
        widths = self.energy.problem.widths
        rows, columns = map(bending_factors, self.axes)
        on_data = [crop(axis.T, (width,)) for axis, width in zip(self.axes, widths, strict=True)]
        mass = crop(self.energy.mass, widths)

        def apply(c: Array) -> Array:
            product = separable(on_data, mass * separable([axis.T for axis in on_data], c))
            for term in range(3):
                product += separable([rows[term], columns[2 - term]], c)
            if self.energy.model_weight is not None:
                product += self.restrict(self.energy.penalty(self.evaluate(c)))
            return product

        return apply


def separable(matrices: list[Array], grid: Array) -> Array:
    return matrices[0] @ grid @ matrices[1].T
