"""Extend the weekly Mauna Loa CO2 record, gaps and all, over five years that are held back.

The record is by C. D. Keeling and T. P. Whorf (Scripps Institution of Oceanography), as statsmodels ships it.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from matplotlib.dates import YearLocator
from statsmodels.datasets import co2

import jaxext

record = co2.load_pandas().data["co2"]
ahead = 5 * 52
known, hidden = record[:-ahead], record[-ahead:]
print(f"{len(known)} weeks, of which {known.isna().sum()} are missing; {ahead} more are held back.")

# Nothing to choose: the gaps are filled and the end is continued.
padded = jaxext.pad(known, (0, ahead))

# The paper's method. The model is a penalty here, since no exact recurrence holds for forty years.
anomaly = known - known.mean()
model = jaxext.fit(anomaly, order=30, stride=4)
smooth = (
    known.mean() + jaxext.extend(anomaly, (0, ahead), model, jaxext.Smooth(mu=1.0, model_weight=100.0)).values
)

forecasts = {
    "pad": padded[-ahead:],
    "fit + extend": smooth[-ahead:],
    "last year repeated": np.tile(known[-52:], 5),
}
for name, forecast in forecasts.items():
    print(f"{name:20} RMS error {np.sqrt(np.mean((hidden - np.asarray(forecast)) ** 2)):.2f} ppm")

figure, (whole, recent) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
for ax, shown in ((whole, slice(None)), (recent, slice(-2 * ahead, None))):
    ax.plot(record.index[shown], record[shown], ".", color="0.6", markersize=2, label="measured")
    ax.plot(hidden.index, forecasts["pad"], color="C3", linewidth=1.2, label="jaxext.pad")
    ax.axvline(hidden.index[0], color="0.3", linewidth=0.6)
whole.set(ylabel="CO2 (ppm)", title="Mauna Loa, weekly")
recent.set(title="The five years held back")
recent.xaxis.set_major_locator(YearLocator(2))
whole.legend()
save(figure, "quickstart")
