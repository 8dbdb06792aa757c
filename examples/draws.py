"""Error bars and natural-looking fills from `sample`.

The sunspot numbers are NOAA's, as statsmodels ships them, and the grass is scikit-image's CC0 texture.
"""

import jax
import matplotlib.pyplot as plt
import numpy as np
from common import save
from skimage.data import grass
from statsmodels.datasets import sunspots

import jaxext

key = jax.random.key(0)
figure, (fan, *holes) = plt.subplots(1, 4, figsize=(12, 3.2), width_ratios=(3, 1, 1, 1), layout="constrained")

spots = sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
y = spots[:-30].copy()
y[205:225] = np.nan
fan.plot(spots, "k", linewidth=0.6, label="truth", zorder=3)
jaxext.plot.extension(y, jaxext.sample(key, y, (0, 30), 200), ax=fan)
fan.set(
    xlim=(180, len(spots)), ylim=(-80, 290), xlabel="years since 1700", title="Sunspots: a gap and a forecast"
)
fan.legend(ncols=5, loc="upper center", fontsize="small")

tile = grass()[:80, :80].astype(float)
tile[26:54, 26:54] = np.nan
first, second = jaxext.sample(key, tile, 0, 2, axis=(0, 1))
fills = {"A hole: pad": jaxext.pad(tile, 0, axis=(0, 1)), "One draw": first, "Another": second}
for ax, (title, fill) in zip(holes, fills.items(), strict=True):
    ax.imshow(fill, cmap="gray", vmin=np.nanmin(tile), vmax=np.nanmax(tile))
    ax.add_patch(plt.Rectangle((25.5, 25.5), 28, 28, fill=False, color="C3"))
    ax.set(title=title, xticks=[], yticks=[])
save(figure, "draws")
