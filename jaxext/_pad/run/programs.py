"""The two programs of a step: a survey of what a batch needs, and the step itself."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.batching import Layout, Shortcut, map_batch
from ..._core.compiling import compiled
from ..._core.limits import BRIEF_SAMPLES
from ..._core.skipping import only_if
from .steps import Step, Variant

# A survey makes a few masks and counts of each sample.
_SURVEY_COPIES = 16

Settings = tuple[tuple[str, Any], ...]


class Questions(NamedTuple):
    """Those of a `Handling`."""

    is_needed: Callable[..., Array] | None
    measure: Callable[..., Array] | None


class Program(NamedTuple):
    step: Step
    settings: Settings  # that are not traced
    questions: Questions
    variant: Variant
    usual: Variant | None  # which is tried first, and holds where every measure is zero
    surveyed: bool  # and so known to be needed by some signal
    brief: bool


@compiled("program", "batch_ndim", "layout", brief=lambda _, __, program, *___: program.brief)
def run_step(arrays: Any, traced: Any, program: Program, batch_ndim: int, layout: Layout) -> Any:
    (is_needed, measure), variant, usual = program.questions, program.variant, program.usual

    def call(function: Callable[..., Any], own: Any, traced: Any, more: Settings = ()) -> Any:
        return function(*own, **traced, **dict(program.settings + more))

    def apply(own: Any, traced: Any) -> Any:
        def work() -> Any:
            return call(variant.step or program.step, own, traced, variant.settings)

        return work() if is_needed is None else only_if(call(is_needed, own, traced), work, own[0])

    def skip(own: Any, traced: Any) -> tuple[Array, Any]:
        assert is_needed is not None
        return call(is_needed, own, traced), own[0]

    def try_usual(own: Any, traced: Any) -> tuple[Array, Any]:
        assert measure is not None
        assert usual is not None
        result = call(usual.step or program.step, own, traced, usual.settings)
        return jnp.any(call(measure, own, traced)), result

    shortcut = None
    if usual is not None:
        shortcut = Shortcut(try_usual, usual.footprint)
    elif is_needed is not None and not program.surveyed:
        shortcut = Shortcut(skip, _survey_footprint(arrays, batch_ndim))
    return map_batch(apply, arrays, traced, batch_ndim, layout, variant.footprint, shortcut, variant.apart)


def _is_small(arrays: Any, *_: Any) -> bool:
    return jax.tree.leaves(arrays)[0].size <= BRIEF_SAMPLES


@compiled("questions", "settings", "batch_ndim", "layout", brief=_is_small)
def survey(
    arrays: Any, traced: Any, questions: Questions, settings: Settings, batch_ndim: int, layout: Layout
) -> Array:
    """The largest answers in the batch: whether the step is needed, and then its measures."""
    is_needed, measure = questions

    def ask(own: Any, traced: Any) -> Array:
        options = traced | dict(settings)
        needed = is_needed(*own, **options) if is_needed else True
        return jnp.append(needed, measure(*own, **options) if measure else jnp.zeros(0, int))

    answers = map_batch(ask, arrays, traced, batch_ndim, layout, _survey_footprint(arrays, batch_ndim))
    return jnp.max(answers, axis=tuple(range(batch_ndim)), initial=0)


def _survey_footprint(arrays: Any, batch_ndim: int) -> int:
    return _SURVEY_COPIES * max(1, math.prod(jax.tree.leaves(arrays)[0].shape[batch_ndim:]))
