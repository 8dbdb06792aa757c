"""Four uses of `pad`: a forecast, a filled gap, a filter without edge effects, and a larger texture."""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from scipy.signal import hilbert, windows
from skimage.data import brick
from statsmodels.datasets import elnino, sunspots

import jaxext

figure, ((forecast, gap), (edges, texture)) = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")

years, spots = sunspots.load_pandas().data.to_numpy().T
forecast.plot(years[-100:], spots[-100:], color="0.6", label="measured")
forecast.plot(years[-25:], jaxext.pad(spots[:-25], (0, 25))[-25:], "C3", label="pad")
forecast.set(title="A forecast: yearly sunspots", xlabel="year")

temperature = elnino.load_pandas().data.to_numpy()[:, 1:].ravel()
months, lost = np.arange(len(temperature)), slice(120, 150)
holed = temperature.copy()
holed[lost] = np.nan
gap.plot(months[80:190], temperature[80:190], color="0.6", label="measured")
gap.plot(months[lost], jaxext.pad(holed, 0)[lost], "C3", label="pad")
gap.set(title="A filled gap: sea surface temperature", xlabel="month")

t, margin = np.arange(200), 100
envelope = 1 + 0.4 * np.sin(0.045 * t)
signal = envelope * np.cos(0.33 * t + 1)
# An FFT wraps around, so the padding is tapered to zero.
tapered = jaxext.pad(signal, margin) * windows.tukey(len(t) + 2 * margin, 0.5)
edges.plot(t, envelope, color="0.6", linewidth=4, label="true")
edges.plot(t, np.abs(hilbert(signal)), "C0", linewidth=1, label="no padding")
edges.plot(t, np.abs(hilbert(np.asarray(tapered)))[margin:-margin], "C3", linewidth=1, label="pad")
edges.set(title="Before a filter: the Hilbert envelope", xlabel="sample")

tile, margin = brick()[100:356:2, 100:356:2], 24
texture.imshow(jaxext.pad(tile, margin, axis=(0, 1)), cmap="gray")
texture.add_patch(plt.Rectangle((margin - 0.5, margin - 0.5), *tile.shape, fill=False, color="C3"))
texture.set(title="A texture, extended outside the frame", xticks=[], yticks=[])

for ax in (forecast, gap, edges):
    ax.margins(y=0.2)
    ax.legend(loc="upper center", ncols=3)
save(figure, "pad_gallery")
