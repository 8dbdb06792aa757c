"""Tune mu without ground truth, and then a variation's alpha and a model's coefficients with `jax.grad`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import optax
from common import f1, f2, relative_error, save, with_noise

import jaxext
from jaxext import Smooth

jax.config.update("jax_enable_x64", True)
clean = f1(0.02 * np.arange(350))
y = with_noise(clean, 1)[0]
model = jaxext.fit(y, 6, 50)

grid = np.logspace(-7, 3, 31)
losses = jaxext.tune(y, model, Smooth(grid), steps=1).losses[0]
# Under `jit`, since the smallest of these miss the data and would warn.
errors = relative_error(
    jax.jit(lambda mu: jaxext.extend(y, 0, model, Smooth(mu)).values)(grid), clean, axis=-1
)
print(f"best on a grid: mu = {grid[errors.argmin()]:.1e}, error {errors.min():.4f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
left.semilogx(grid, losses, color="0.6")
right.loglog(grid, errors, color="0.6")
for start in (1e-6, 100.0):
    tuned = jaxext.tune(y, model, Smooth(start))
    error = relative_error(jaxext.extend(y, 0, model, tuned.method).values, clean)
    print(f"from mu = {start:g}: mu = {tuned.method.mu:.1e}, error {error:.4f}")
    left.plot(tuned.path.mu, tuned.losses, ".--", linewidth=0.7, label=f"from mu = {start:g}")
    right.plot(tuned.method.mu, error, "o")
left.set(xlabel="mu", ylabel="log GCV", title="The loss, and the paths taken")
right.set(xlabel="mu", ylabel="relative error", title="The true error, which tune never sees")
left.legend()
save(figure, "tuning")


def descend(loss: Callable[[jax.Array], jax.Array], start: jax.Array, rate: float) -> jax.Array:
    optimizer, gradient = optax.adam(rate), jax.jit(jax.value_and_grad(loss))
    value, state = start, optimizer.init(start)
    for _ in range(100):
        update, state = optimizer.update(gradient(value)[1], state)
        value = optax.apply_updates(value, update)
    print(f"{loss.__name__}: {gradient(start)[0]:.4f} -> {gradient(value)[0]:.4f}")
    return value


# Anything else is tuned on samples that are held back.
record = with_noise(f2(0.02 * np.arange(500)), 1)[0]
known, hidden = record[:400], record[400:]


def held_back_error(model: jaxext.Model1D) -> jax.Array:
    return jnp.mean((jaxext.extend(known, (0, 100), model).values[400:] - hidden) ** 2)


def error_by_alpha(log_alpha: jax.Array) -> jax.Array:
    return held_back_error(jaxext.fit(known, 6, 50, variation=jaxext.Rational(jnp.exp(log_alpha)), step=0.02))


def error_by_coefficients(p: jax.Array) -> jax.Array:
    return held_back_error(jaxext.Model1D(p, 50))


print(f"alpha = {np.exp(descend(error_by_alpha, jnp.zeros(()), 0.05)):.2f}")
print("p =", np.round(np.asarray(descend(error_by_coefficients, jaxext.fit(known, 4, 50).p, 0.003)), 3))
