"""Extend signals and 2-D fields beyond their data, keeping trend, growth, decay and oscillation."""

from . import functionals, plot
from ._batches import map_batches
from ._extend import extend
from ._extension import Extension
from ._methods.prony import Prony
from ._methods.smooth import Smooth
from ._methods.spline import Spline, spline_basis
from ._models.blend import blend
from ._models.fit import fit
from ._models.model import Model1D, Model2D
from ._models.variations import Linear, Rational
from ._pad.pad import pad
from ._tune import tune

__all__ = [
    "Extension",
    "Linear",
    "Model1D",
    "Model2D",
    "Prony",
    "Rational",
    "Smooth",
    "Spline",
    "blend",
    "extend",
    "fit",
    "functionals",
    "map_batches",
    "pad",
    "plot",
    "spline_basis",
    "tune",
]
__version__ = "0.1.0"
