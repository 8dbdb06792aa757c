"""The settings of a search for modes."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .envelopes import PLAIN


class Plan(NamedTuple):
    """Which models are searched. Its fields may be traced."""

    most: Array | int  # modes
    patience: Array | int  # how many modes in a row may fail to pay before no more are tried
    sloped: Array | bool = True  # whether it starts with a slope
    drifting: Array | bool = False  # whether tones may drift
    kind: Array | int = PLAIN  # of the first mode's envelope
    thrifty: Array | bool = False  # whether a slope or a rate that does not pay is set to zero
    thorough: Array | bool = False  # whether each descent is finished, and unpromising cuts are tried too
    hopeless: Array | float = -math.inf  # with less evidence than this, terms are not worth finishing

    @staticmethod
    def stack(*plans: "Plan") -> "Plan":
        return jax.tree.map(lambda *fields: jnp.array(fields), *plans)
