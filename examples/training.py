"""What the two studies of padding in a network share: the training loop, and a row of results."""

import sys
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

SEEDS = int(sys.argv[1]) if sys.argv[1:] else 5
Batch = tuple[np.ndarray, np.ndarray]
Predict = Callable[[Any, jax.Array], jax.Array]


class Trainer:
    """Adam on the mean squared error of `predict(parameters, inputs)`, with a rate that falls to zero."""

    def __init__(self, predict: Predict, rate: float, steps: int) -> None:
        self.optimizer = optax.adam(optax.cosine_decay_schedule(rate, steps))
        self.seconds: list[float] = []

        @jax.jit
        def step(parameters: Any, state: optax.OptState, batch: Batch) -> tuple[Any, optax.OptState]:
            gradient = jax.grad(lambda own: jnp.mean((predict(own, batch[0]) - batch[1]) ** 2))(parameters)
            update, state = self.optimizer.update(gradient, state)
            return optax.apply_updates(parameters, update), state

        self.step = step

    def fit(self, parameters: Any, batches: Iterable[Batch]) -> Any:
        state = self.optimizer.init(parameters)
        for batch in batches:
            start = time.perf_counter()
            parameters, state = jax.block_until_ready(self.step(parameters, state, batch))
            self.seconds.append(time.perf_counter() - start)
        return parameters


def rms(errors: jax.Array) -> float:
    return float(jnp.sqrt(jnp.mean(errors**2)))


def print_table(
    title: str, columns: list[str], rows: Mapping[str, tuple[list[list[float]], Trainer]]
) -> None:
    """Each row has, for each seed, a figure for each column."""
    print(f"\n| {title} |", " | ".join(columns), "| step (ms) |\n|" + " --- |" * (len(columns) + 2))
    for name, (figures, trainer) in rows.items():
        cells = (f"{np.mean(column):.4f} ± {np.std(column):.4f}" for column in np.transpose(figures))
        print(f"| {name} |", " | ".join(cells), f"| {1e3 * np.median(trainer.seconds):.2f} |", flush=True)
