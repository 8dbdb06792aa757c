"""Fill a signal, a field and a volume, beside the truth and the usual method for each.

The sea temperatures are NOAA's, as statsmodels ships them. The bricks are scikit-image's CC0 texture, and the
MRI volume is a sample that NiBabel ships.
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import nibabel
import numpy as np
from common import save
from scipy.interpolate import CubicSpline
from skimage.data import brick
from skimage.restoration import inpaint_biharmonic
from statsmodels.datasets import elnino

import jaxext


def titled(name: str, guess: np.ndarray, truth: np.ndarray, missing: np.ndarray) -> str:
    return f"{name}: error {np.sqrt(np.mean((guess - truth)[missing] ** 2)) / truth.std():.2f}"


rng = np.random.default_rng(0)
figure = plt.figure(figsize=(10, 8), layout="constrained")
top, middle, bottom = figure.subfigures(3)

truth = elnino.load_pandas().data.to_numpy()[:, 1:].ravel()[:256]
months = np.arange(len(truth))
missing = ((rng.random(len(truth)) < 0.4) | (abs(months - 130) < 12)) & (months % 255 > 0)
spline = CubicSpline(months[~missing], truth[~missing])(months)
ours = np.asarray(jaxext.pad(np.where(missing, np.nan, truth), 0))
ax = top.subplots()
ax.plot(truth, color="0.8", linewidth=3, label="truth")
ax.plot(spline, "C0", linewidth=1, label=titled("cubic spline", spline, truth, missing))
ax.plot(ours, "C3", linewidth=1, label=titled("pad", ours, truth, missing))
ax.plot(months[~missing], truth[~missing], "k.", markersize=4, label="observed")
ax.set(xlim=(60, 200), ylim=(17, 31), xlabel="month", ylabel="sea temperature (°C)")
ax.legend(ncols=4, loc="upper center")

field = brick()[100:292:2, 100:292:2].astype(float)
volume = nibabel.load(files("nibabel") / "tests/data/example4d.nii.gz").get_fdata()[40:88, 24:72, :, 0]
for panel, truth, missing, view in (
    (middle, field, rng.random(field.shape) < 0.85, np.s_[:]),
    (bottom, volume, rng.random(volume.shape) < 0.6, np.s_[..., 12]),
):
    holed = np.where(missing, np.nan, truth)
    fills = {
        "biharmonic": inpaint_biharmonic(truth * ~missing, missing),
        "pad": np.asarray(jaxext.pad(holed, 0, axis=range(truth.ndim))),
    }
    images = {
        "a field" if truth.ndim == 2 else "a slice of a volume": truth,
        f"{missing.mean():.0%} missing": holed,
    }
    images |= {titled(name, fill, truth, missing): fill for name, fill in fills.items()}
    for ax, (title, image) in zip(panel.subplots(1, 4), images.items(), strict=True):
        ax.imshow(image[view], cmap="gray", vmin=truth[view].min(), vmax=truth[view].max())
        ax.set(title=title, xticks=[], yticks=[], facecolor="lightsteelblue")
save(figure, "filling")
