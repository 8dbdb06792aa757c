"""Choosing the order, stride and variation of a 1-D model: which table is fitted, and which row is taken."""

import dataclasses
import math
from typing import NamedTuple

import jax
from jax import Array

from ..._core.batching import Layout
from ..._core.inputs import working_dtype
from ..model import Model1D, is_unresolved, is_varying
from ..variations import Linear
from .bandwidth import widest_strides
from .candidates import Family, rows_of
from .estimator import Steps, Structure
from .records import Placing
from .refinement import Refinement, refined
from .search import MOST_BLOCKS, MOST_SEQUENCES, Plan, search, take_row

# The coarsest stride leaves this many blocks: enough for ten cycles, and few enough to keep slow roots apart.
_COARSE_BLOCKS = 36, 56
# The fine strides rise by this factor, until one leaves at most so many blocks. With more, the roots of four
# slow tones lie too close to be found.
_FINE_RATIO, _FINE_BLOCKS = 3, 128
_FINE = tuple(map(Structure, range(1, 9)))
_COARSE = tuple(Structure(order, level) for order in range(1, 6) for level in (True, False))
_VARYING = tuple(row._replace(varies=True) for row in _COARSE[1:] if row.order <= 4)
# A coordinate that is rounded by more than this share of a step would put noise into varying coefficients.
_COARSEST_ROUNDING = 0.01

# From the fit to a part of the record, which lies near.
_FINAL_STEPS = Steps(steiglitz_mcbride=2, gauss_newton=1)
# That part may hide a trend. Up to so many roots are added for one that has this share of the variance.
_TREND_ROOTS, _FAINTEST_TREND = 2, 1e-4


class _Request(NamedTuple):
    y: Array
    weights: Array | None
    placing: Placing
    layout: Layout
    pooled: bool


class _Choice(NamedTuple):
    model: Model1D
    status: Array
    explained: float


def choose_line(
    y: Array, weights: Array | None, stride: int | None, placing: Placing, layout: Layout, pooled: bool
) -> tuple[Model1D, Array]:
    """A model and a status for each signal, or for all. A stride or a variation that is given is kept."""
    size, request = y.shape[layout.axes[0]], _Request(y, weights, placing, layout, pooled)
    # That tells a line from a constant, or leaves a varying model a sample to spare.
    least = 2 * (stride or 1) + (2 if placing.variation is None else 3)
    if size < least:
        raise ValueError(
            f"Too few samples: choosing a model needs at least {least}, but y has {size}. Give an order."
        )
    if stride is not None:
        return _choose(request, stride, is_fixed=True)[:2]
    widest = fastest = strongest = math.ceil(size / MOST_BLOCKS)
    if size > MOST_BLOCKS:
        needed = jax.device_get(widest_strides(y, weights, layout))
        fastest, strongest = (min(int(one), widest) for one in needed)
    # A fast ripple on a slow function may have to be left out, for the model to follow that.
    bases = sorted({fastest, widest}) if strongest == widest else [fastest]
    choices = (_choose(request, base, is_fixed=False) for base in bases)
    return max(choices, key=lambda choice: choice.explained)[:2]


def _choose(request: _Request, base: int, is_fixed: bool) -> _Choice:
    """At the stride `base`, or unless that `is_fixed`, among its multiples."""
    y, weights, placing, layout, pooled = request
    size = y.shape[layout.axes[0]]
    length = math.ceil(size / base)
    structures = (_FINE, _COARSE) if placing.variation is None else (_VARYING, _VARYING)
    is_rough = is_unresolved(placing.start, placing.step, working_dtype(y), _COARSEST_ROUNDING)
    # A variation that suits one part of a record says little of the rest.
    if placing.variation is None and length <= MOST_BLOCKS and not is_rough:
        structures = _FINE, _COARSE + _VARYING
        placing = dataclasses.replace(placing, variation=Linear())
    strides = ((1,), (1,)) if is_fixed else _strides(min(length, MOST_BLOCKS))
    phases = max(1, min(base, MOST_SEQUENCES, MOST_BLOCKS // length)) if is_fixed else 1
    plan = Plan(base, phases, tuple(map(Family, strides, structures)), pooled)

    found = search(y, weights, placing, plan, layout)
    posterior, explained = jax.device_get((found.posterior, found.explained))
    best = int(posterior.argmax())
    multiple, structure = rows_of(plan.families)[best]
    p, q, status = take_row(found, best, structure)
    variation = placing.variation if structure.varies else None
    # A constant obeys its model at any stride.
    stride = base * multiple if structure.unknowns or is_fixed else 1
    model = Model1D(p, stride, q=q, variation=variation, start=placing.start, step=placing.step)

    is_partial = length > MOST_BLOCKS or (pooled and phases * y.size > MOST_SEQUENCES * size)
    if not (is_partial and structure.unknowns):
        return _Choice(model, status, explained[best])
    how = Refinement(phases, _FINAL_STEPS, structure.level, pooled)
    whole, explained = _over_the_whole(request, model, how)
    return _Choice(whole, status, explained)


def _strides(length: int) -> tuple[tuple[int, ...], tuple[int]]:
    """The fine ones, and the coarse one that leaves the fewest samples over: the first show what decays."""
    fine = [1]
    while length > _FINE_BLOCKS * fine[-1]:
        fine.append(_FINE_RATIO * fine[-1])
    fewest, most = _COARSE_BLOCKS
    least = math.ceil(length / most)
    coarse = range(max(least, length // fewest), least - 1, -1)
    return tuple(fine), (min(coarse, key=lambda stride: length % stride),)


def _over_the_whole(request: _Request, start: Model1D, how: Refinement) -> tuple[Model1D, float]:
    """The model of a part of the record, fitted to all of it, and what it then explains."""
    model, explained, missed = start, 0.0, math.inf
    for added in range(1 if is_varying(start) else 1 + _TREND_ROOTS):
        own = how._replace(added=added, level=how.level and not added)
        p, q, _, scores = refined(request.y, request.weights, start, own, request.layout)
        now_explained, now_missed = jax.device_get(scores)
        if now_missed < missed / 2:
            model = Model1D(
                p, start.stride, q=q, variation=start.variation, start=start.start, step=start.step
            )
            explained, missed = now_explained, now_missed
        if missed <= _FAINTEST_TREND * explained:
            break
    return model, explained
