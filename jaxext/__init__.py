"""Extend signals and fields beyond their data and fill their gaps, keeping trend, growth and oscillation."""

from . import _pickles, functionals, labelled, nn, plot
from ._fit import fit
from ._methods.extend import extend
from ._methods.modes import modes
from ._methods.prony import Prony
from ._methods.refine import refine
from ._methods.result import Extension
from ._methods.smooth import Smooth
from ._methods.spline import Spline, spline_basis
from ._models.blend import blend
from ._models.model import Model1D, Model2D
from ._models.variations import Linear, Rational
from ._pad.pad import pad
from ._pad.sample import sample
from ._stream import map_batches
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
    "labelled",
    "map_batches",
    "modes",
    "nn",
    "pad",
    "plot",
    "refine",
    "sample",
    "spline_basis",
    "tune",
]
__version__ = "0.3.0"

_pickles.keep_old_module_names()
