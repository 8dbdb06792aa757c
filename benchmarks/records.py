"""The recordings that the benchmarks score on, and windows of them."""

from importlib.resources import files

import nibabel
import numpy as np
import skimage
from statsmodels.datasets import co2, elec_equip, elnino, macrodata, sunspots

Records = dict[str, np.ndarray]
WINDOWS = 4


def packaged() -> Records:
    """Public records that statsmodels, scikit-image and NiBabel ship. Their documentation credits each."""
    macro = macrodata.load_pandas().data
    images = {name: getattr(skimage.data, name)() for name in ("brick", "camera", "coins", "grass", "moon")}
    images["moon"] = images["moon"][::2, ::2]  # it ships with every pixel doubled
    scans = files("nibabel") / "tests/data"
    return {
        "CO2": co2.load_pandas().data["co2"].interpolate().to_numpy(),
        "sunspots": sunspots.load_pandas().data["SUNACTIVITY"].to_numpy(),
        "El Nino": elnino.load_pandas().data.to_numpy()[:, 1:].ravel(),
        "electrical orders": elec_equip.load().data.to_numpy().ravel(),
        "US GDP": macro["realgdp"].to_numpy(),
        "US unemployment": macro["unemp"].to_numpy(),
        "brick, one row": images["brick"][256],
        "grass, one row": images["grass"][256],
        **images,
        "anatomical MRI": nibabel.load(scans / "anatomical.nii").get_fdata(),
        "functional MRI": nibabel.load(scans / "example4d.nii.gz").get_fdata()[36:92, 20:76, :, 0],
    }


def with_channels() -> Records:
    """Four channels each, from the same sources."""
    macro = macrodata.load_pandas().data[["realgdp", "realcons", "realinv", "unemp"]].to_numpy()
    records = packaged()
    strangers = [records[name][:250] for name in ("CO2", "sunspots", "El Nino", "grass, one row")]
    return {
        "US growth of GDP, consumption, investment and unemployment": np.diff(np.log(macro), axis=0).T,
        "four neighbouring rows of a photograph": records["camera"][300:304].astype(float),
        "four unrelated records": np.array(strangers, float),
    }


def windows(record: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Evenly spaced, along the diagonal of a field. Those with gaps or with no variation are left out."""
    room = np.subtract(record.shape, shape) if record.ndim == len(shape) else np.array([-1])
    corners = np.unique(np.linspace(0, room, WINDOWS).astype(int), axis=0) if room.min() >= 0 else []
    cut = [record[tuple(map(slice, corner, corner + shape))].real.astype(float) for corner in corners]
    return [window for window in cut if np.isfinite(window).all() and window.std() > 0]
