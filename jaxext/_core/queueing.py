"""Loops whose length differs from signal to signal, run so that a batch does not wait for its slowest."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from .compiling import exactly
from .skipping import choose
from .tracing import on_cpu, values_only

State = TypeVar("State")

# A step on fewer numbers than these takes an accelerator no less time.
_LOT_NUMBERS = 2**24


def repeat_while(
    goes_on: Callable[[State], Array], step: Callable[[State, Any], State], start: State, given: Any
) -> State:
    """`lax.while_loop` over `step(state, given)`, for frozen input. The step may close over no tracer.

    Under `vmap` a plain loop steps every signal until the last has ended. On an accelerator this one steps
    only those that still go on, one lot at a time, while the rest of them queue.
    """
    if on_cpu():
        return lax.while_loop(goes_on, lambda state: step(state, given), start)
    lot = max(1, _LOT_NUMBERS // sum(map(jnp.size, jax.tree.leaves(start))))

    def step_if_going(state: State, given: Any) -> State:
        return choose(goes_on(state), step(state, given), state)

    # A caller's own `vmap` traces it again, under the caller's settings.
    step_each = jax.vmap(exactly(step_if_going, values_only.value))

    @custom_vmap
    def finish(states: State, givens: Any) -> State:
        """The leaves are stacks, with a row for each loop."""

        def step_a_lot(states: State) -> State:
            rows = jnp.argsort(~jax.vmap(goes_on)(states))[:lot]
            stepped = step_each(*jax.tree.map(lambda stack: stack[rows], (states, givens)))
            # If it were fused with the reading, the writing would need a copy of each whole stack.
            stepped = lax.optimization_barrier(stepped)
            return jax.tree.map(
                lambda stack, new: stack.at[rows].set(new, unique_indices=True), states, stepped
            )

        return lax.while_loop(lambda states: jnp.any(jax.vmap(goes_on)(states)), step_a_lot, states)

    @finish.def_vmap
    def finish_together(size: int, batched: list[Any], *stacks: Any) -> tuple[State, Any]:
        def with_batch(stack: Array, is_batched: bool) -> Array:
            return stack if is_batched else lax.broadcast(stack, (size,))

        whole = jax.tree.map(with_batch, list(stacks), batched)
        ended = finish(*jax.tree.map(lambda stack: lax.collapse(stack, 0, 2), whole))
        parted = jax.tree.map(lambda stack, like: stack.reshape(like.shape), ended, whole[0])
        return parted, jax.tree.map(lambda _: True, parted)

    alone = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (start, given))
    return jax.tree.map(lambda stack: stack[0], finish(*alone))
