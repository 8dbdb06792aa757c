"""Recover eight years of US growth from consumption, investment and unemployment.

The series are from the Federal Reserve Bank of St. Louis and the Bureau of Labor Statistics, by statsmodels.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from statsmodels.datasets import macrodata

import jaxext

table = macrodata.load_pandas().data
growth = 100 * np.diff(np.log(table[["realgdp", "realcons", "realinv", "unemp"]].to_numpy()), axis=0)
years, lost = 1959.25 + np.arange(len(growth)) / 4, slice(72, 104)
y = growth.copy()
y[lost, 0] = np.nan

figure, ax = plt.subplots(figsize=(10, 3), layout="constrained")
ax.plot(years, growth[:, 0], color="0.7", linewidth=2.5, label="truth")
for name, channel_axis, colour in (("alone", None, "C0"), ("with channel_axis", 1, "C3")):
    fill = jaxext.pad(y, 0, axis=0, channel_axis=channel_axis)[lost, 0]
    error = np.sqrt(np.mean((fill - growth[lost, 0]) ** 2))
    ax.plot(years[lost], fill, colour, linewidth=1.2, label=f"{name}: RMS error {error:.2f}")
ax.set(xlim=(1970, 1993), ylabel="growth of GDP (% a quarter)")
ax.legend()
save(figure, "channels")
