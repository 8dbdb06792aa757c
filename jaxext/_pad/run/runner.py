"""Running a definition on a batch. Each of its steps is one program.

Where the data can be read, a survey first asks whether the step is needed, and if not it is never compiled.
Under `jit` the same question is asked at run time.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding

from ..._core.batching import Layout, layout_of
from ..._core.limits import check_memory
from ..._core.skipping import choose
from ..._core.tracing import is_plain_call, is_staged, is_traced
from ..request import Request
from ..settings import Case, Margins, Result, Run
from .job import Job
from .programs import Program, Questions, Settings, run_step, survey
from .size_classes import class_of, narrowed, widened
from .steps import Handling, Step, handlings
from .threads import on_every_core


class Findings(NamedTuple):
    is_needed: bool  # by any signal
    measures: list[int] | None  # the largest in the batch


class Runner(NamedTuple):
    """A `Run` for arrays that start with the axes of the batch."""

    job: Job
    batch: tuple[int, ...]
    layout: Layout
    device: jax.Device | None  # to which the data were committed
    channelwise: bool = False  # whether the batch ends with the channels

    @classmethod
    def of(cls, y: Any, request: Request, draws: int = 0) -> "Runner":
        """For y with its signal axes last. It refuses a job for which any step could be too large."""
        ndim, rank = len(request.axes), len(request.signal_axes)
        job = Job(y.shape[-ndim:], request.reach, request.order, y.shape[-2] if rank > ndim else 0, draws)
        remedy = "Pad a part of the data near each edge, or pad less far."
        if job.channels:
            remedy += " Or pad fewer channels together."
        if draws:
            remedy += " Or ask for fewer draws at a time, with a new key for each lot."
        check_memory(max(handling.variant(None).footprint for handling in handlings(job).values()), remedy)
        return cls(job, y.shape[:-rank], layout_of(y, tuple(range(-rank, 0))), _device_of(y))

    @property
    def by_channel(self) -> "Runner":
        if self.channelwise or not self.job.channels:
            return self
        layout = self.layout._replace(spec=(*self.layout.spec, None) if self.layout.mesh else ())
        return self._replace(batch=(*self.batch, self.job.channels), layout=layout, channelwise=True)

    def place(self, array: Any) -> Array:
        """To where the data lie, from the host or from another device."""
        is_elsewhere = isinstance(array, np.ndarray) or (
            self.device is not None and not is_traced(array) and array.devices() != {self.device}
        )
        return jax.device_put(array, self.device) if is_elsewhere else array

    def in_size_class(self, definition: Callable[[Array, Margins, Run], Result], y: Any) -> Result:
        """`definition(y, margins, run)`, whose arrays end with the padded grid. They may be on the host."""
        rounded = class_of(self.job, math.prod(self.batch)) if _may_visit_the_host(y) else None
        if rounded is None:
            return definition(self.place(y), Margins(self.job.widths, self.job.widths), self)
        longer, margins = widened(jax.device_get(y), self.job, rounded)
        results = jax.device_get(definition(self.place(longer), margins, self._replace(job=rounded)))
        return jax.tree.map(lambda values: narrowed(values, self.job, rounded), results)

    def with_trials(
        self, function: Callable[..., Result], case: Case, trials: Callable[[Result], list[Case]], count: int
    ) -> list[Result]:
        """Either way the programs of `function` are compiled once."""
        if not is_staged():
            result = function(*case)
            return [result, *(function(*trial) for trial in trials(result))]

        def turn(queue: list[Case], is_first: Array) -> tuple[list[Case], Result]:
            result = function(*queue[0])
            return choose(is_first, trials(result), [*queue[1:], queue[0]]), result

        queue = [jax.tree.map(jnp.asarray, case)] * count
        results = lax.scan(turn, queue, jnp.arange(1 + count) == 0)[1]
        return [jax.tree.map(operator.itemgetter(number), results) for number in range(1 + count)]

    def __call__(self, step: Callable[..., Result], *arrays: Any, **settings: Any) -> Result:
        arrays = jax.tree.map(self.place, arrays)
        traced = {name: value for name, value in settings.items() if isinstance(value, Margins)}
        static = tuple(item for item in settings.items() if item[0] not in traced)
        handling = self._handling(step, traced.get("margins"))
        # NaN marks gaps between the steps, and the only numbers sent from the host are those of the margins.
        with jax.debug_nans(False), jax.transfer_guard_host_to_device("allow"):
            findings = self._survey(handling, arrays, traced, static)
            if findings is not None and not findings.is_needed:
                return arrays[0]
            program = Program(
                step,
                static,
                Questions(handling.is_needed, handling.measure),
                variant=handling.variant(findings and findings.measures),
                usual=handling.usual if findings is None else None,
                surveyed=findings is not None,
                brief=math.prod(self.batch) * self.job.points <= handling.brief,
            )
            if program.variant.apart and self._may_use_threads(arrays):
                results = on_every_core(
                    lambda own: run_step(own, traced, program, 0, self.layout),
                    arrays,
                    self.batch,
                    program.variant.footprint,
                )
                return jax.tree.map(self.place, results)
            return run_step(arrays, traced, program, len(self.batch), self.layout)

    def _may_use_threads(self, arrays: Any) -> bool:
        """Each then calls the program of one signal, which so serves a batch of any size."""
        has_signals = bool(self.batch) and 0 not in self.batch
        return (
            has_signals and bool(self.layout.cpu) and all(map(_may_visit_the_host, jax.tree.leaves(arrays)))
        )

    def _handling(self, step: Step, margins: Margins | None) -> Handling:
        return handlings(self.job if margins is None else self.job._replace(widths=margins.widths))[step]

    def _survey(self, handling: Handling, arrays: Any, traced: Any, static: Settings) -> Findings | None:
        """None if there is nothing to ask, or the data cannot be read."""
        if not (handling.is_needed or handling.measure) or is_staged():
            return None
        frozen = jax.tree.map(lambda array: lax.stop_gradient(array) if is_traced(array) else array, arrays)
        if any(map(is_traced, jax.tree.leaves(frozen))):
            return None
        questions = Questions(handling.is_needed, handling.measure)
        answers = survey(frozen, traced, questions, static, len(self.batch), self.layout)
        is_needed, *measures = jax.device_get(answers).tolist()
        return Findings(bool(is_needed) or handling.is_needed is None, measures or None)


def _is_unsharded(y: Array) -> bool:
    has_mesh = isinstance(y.sharding, NamedSharding) and bool(y.sharding.mesh.axis_names)
    return len(y.sharding.device_set) == 1 and not has_mesh


def _device_of(y: Any) -> jax.Device | None:
    is_placed = isinstance(y, Array) and not is_traced(y) and y.committed
    return next(iter(y.devices())) if is_placed and _is_unsharded(y) else None


def _may_visit_the_host(y: Any) -> bool:
    """An array that is sharded, or under a transfer guard, stays on its devices."""
    if not is_plain_call() or isinstance(y, np.ndarray):
        return is_plain_call()
    guards = (
        getattr(jax.config, f"jax_transfer_guard_{way}") for way in ("host_to_device", "device_to_host")
    )
    return _is_unsharded(y) and all(guard in (None, "allow") for guard in guards)
