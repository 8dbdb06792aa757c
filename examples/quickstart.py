"""Forecast five years of the weekly Mauna Loa CO2 record with a band, fill a gap in it, and fill a texture.

The record is by C. D. Keeling and T. P. Whorf (Scripps Institution of Oceanography), as statsmodels ships it.
The bricks are scikit-image's CC0 texture.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
from common import save
from matplotlib.dates import YearLocator
from skimage.data import brick
from statsmodels.datasets import co2

import jaxext

record = co2.load_pandas().data["co2"]
ahead, lost = 5 * 52, slice(1500, 1560)
known, hidden = record[:-ahead].copy(), record[-ahead:]
print(f"{len(known)} weeks, of which {known.isna().sum()} are missing; {ahead} more are held back.")

# Nothing to choose: the gaps are filled and the end is continued.
padded = jaxext.pad(known, (0, ahead))
low, high = np.quantile(jaxext.sample(jax.random.key(0), known, (0, ahead), 200), [0.05, 0.95], axis=0)

# The paper's method. The model is a penalty here, since no exact recurrence holds for forty years.
anomaly = known - known.mean()
model = jaxext.fit(anomaly, order=30, stride=4)
smooth = jaxext.extend(anomaly, (0, ahead), model, jaxext.Smooth(mu=1.0, model_weight=100.0)).values

forecasts = {
    "pad": padded[-ahead:],
    "fit + extend": known.mean() + smooth[-ahead:],
    "last year repeated": np.tile(known[-52:], 5),
}
for name, forecast in forecasts.items():
    print(f"{name:20} RMS error {np.sqrt(np.mean((hidden - np.asarray(forecast)) ** 2)):.2f} ppm")

known.iloc[lost] = np.nan
filled = jaxext.pad(known, (0, ahead))

tile = brick()[100:292:2, 100:292:2].astype(float)
tile[34:62, 30:66] = np.nan
mended = jaxext.pad(tile, 0, axis=(0, 1))

figure, (future, gap, field) = plt.subplots(
    1, 3, figsize=(11, 3.2), width_ratios=(4, 3, 2.4), layout="constrained"
)
for ax, shown, new, values in (
    (future, np.s_[-2 * ahead :], np.s_[-ahead:], padded),
    (gap, np.s_[1420:1640], lost, filled),
):
    ax.plot(record.index[shown], record[shown], ".", color="0.5", markersize=2, label="measured")
    ax.plot(record.index[new], values[new], color="C3", linewidth=1.2, label="pad")
    ax.xaxis.set_major_locator(YearLocator(2))
future.fill_between(
    hidden.index, low[-ahead:], high[-ahead:], color="C3", alpha=0.2, lw=0, label="90% of draws"
)
future.set(ylabel="CO2 (ppm)", title="Five years held back")
future.legend()
gap.set(title="A gap of 60 weeks")
field.imshow(mended, cmap="gray")
field.add_patch(plt.Rectangle((29.5, 33.5), 36, 28, fill=False, color="C3"))
field.set(title="A filled hole", xticks=[], yticks=[])
save(figure, "quickstart")
