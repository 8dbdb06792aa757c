"""Margins from `pad`: a filter without edge effects, and a larger texture (scikit-image's CC0 bricks)."""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from scipy.signal import hilbert
from skimage.data import brick

import jaxext

figure, (edges, texture) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=(2, 1), layout="constrained")

t = np.arange(200)
envelope = 1 + 0.4 * np.sin(0.045 * t)
signal = envelope * np.cos(0.33 * t + 1)
ring = np.asarray(jaxext.pad(signal, (0, 200), periodic=True))
edges.plot(t, envelope, color="0.6", linewidth=4, label="true")
edges.plot(t, np.abs(hilbert(signal)), "C0", linewidth=1, label="no padding")
edges.plot(t, np.abs(hilbert(ring))[: len(t)], "C3", linewidth=1, label="pad")
edges.set(title="Before a filter: the Hilbert envelope", xlabel="sample")
edges.margins(y=0.2)
edges.legend(loc="upper center", ncols=3)

tile, margin = brick()[100:356:2, 100:356:2], 24
texture.imshow(jaxext.pad(tile, margin, axis=(0, 1)), cmap="gray")
texture.add_patch(plt.Rectangle((margin - 0.5, margin - 0.5), *tile.shape, fill=False, color="C3"))
texture.set(title="A texture, extended outside the frame", xticks=[], yticks=[])
save(figure, "pad_gallery")
