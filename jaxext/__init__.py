"""Extend signals and 2-D fields beyond their data, keeping trend, growth, decay and oscillation."""

from . import functionals
from ._extend import extend
from ._extension import Extension
from ._methods.prony import Prony
from ._methods.smooth import Smooth
from ._methods.spline import Spline, spline_basis
from ._models.blend import blend
from ._models.fit import fit
from ._models.model import Model1D, Model2D
from ._models.variations import Linear, Rational

__version__ = "0.1.0"
