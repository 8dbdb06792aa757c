"""The cycles of the Mauna Loa CO2 record, and the modes of a simulated ring-down.

The record is by C. D. Keeling and T. P. Whorf, Scripps Institution of Oceanography, as statsmodels ships it.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
from common import save
from statsmodels.datasets import co2

import jaxext

jax.config.update("jax_enable_x64", True)
figure, axes = plt.subplots(3, 2, figsize=(11, 7.5), sharex="col", layout="constrained")

weekly = co2.load_pandas().data["co2"].to_numpy()  # from 29 March 1958, with NaN for the missing weeks
cycles = jaxext.modes(weekly, most=4, start=1958.24, step=7 / 365.25)
print(f"CO2 in ppm, by years: {cycles}\n")
jaxext.plot.modes(weekly, cycles, axes=axes[:, 0])
axes[0, 0].set(title="CO2 at Mauna Loa, in ppm")
axes[2, 0].set(xlabel="year")

# Two of the modes are closer than the 4 Hz that a periodogram of this record resolves.
RATE, HERTZ, DECAY, AMPLITUDE = 2000, [110.0, 113.0, 297.0], [9.0, 14.0, 30.0], [1.0, 0.7, 0.5]
t = np.arange(500) / RATE
ring = AMPLITUDE @ (np.exp(-np.outer(DECAY, t)) * np.cos(2 * np.pi * np.outer(HERTZ, t)))
ring += np.random.default_rng(0).normal(0, 0.02, len(t))
ring[60:90] = np.nan
found = jaxext.modes(ring, step=1 / RATE)
print(f"A ring-down at {HERTZ} Hz, with decay rates {DECAY} a second: {found}")
jaxext.plot.modes(ring, found, axes=axes[:, 1])
axes[0, 1].set(title="A ring-down with a dropout")
axes[2, 1].set(xlabel="seconds")
save(figure, "modes")

assert found.count == 3
assert np.all(np.abs(found.frequency[:3] - np.array(HERTZ)) < 3 * found.errors.frequency[:3])
