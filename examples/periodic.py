"""Close five years of CO2 into a ring, so that an FFT filter leaves its ends alone.

The record is by C. D. Keeling and T. P. Whorf (Scripps Institution of Oceanography), as statsmodels ships it.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import save
from statsmodels.datasets import co2

import jaxext

record, shown, margin = co2.load_pandas().data["co2"].to_numpy()[-760:], slice(250, 510), 80


def slope(y: np.ndarray) -> np.ndarray:
    """The derivative by FFT, smoothed over a month."""
    k = 2 * np.pi * np.fft.rfftfreq(len(y))
    return np.fft.irfft(1j * k * np.exp(-8 * k**2) * np.fft.rfft(y), len(y))


y = record[shown]
ring = np.asarray(jaxext.pad(y, (0, margin), periodic=True))

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
left.plot(np.tile(ring, 2), "C3", linewidth=1, label="periodic margin")
left.plot(np.tile(np.pad(y, (0, margin), constant_values=np.nan), 2), color="0.4", label="measured")
left.set(xlabel="week", ylabel="CO2 (ppm)", title="Twice round the ring", ylim=(351, 369))
right.plot(slope(record)[shown], color="0.8", linewidth=4, label="from a longer record")
right.plot(slope(y), "C0", linewidth=1, label="no padding")
right.plot(slope(ring)[: len(y)], "C3", linewidth=1, label="periodic")
right.set(xlabel="week", ylabel="ppm a week", title="The slope by FFT", ylim=(-0.8, 0.65))
for ax in (left, right):
    ax.legend(loc="upper center", ncols=3, fontsize="small")
save(figure, "periodic")
