"""`pad` on the holes of fields and volumes."""

import dense
import jax
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.restoration import inpaint_biharmonic

import jaxext
from jaxext._pad.fill.spectrum import most_likely

pytestmark = pytest.mark.usefixtures("optimised")
ROW, COLUMN = np.indices((48, 48))
CHANCE = np.random.default_rng(0).random((48, 48))
PATTERNS = {
    "hole": (abs(ROW - 20) < 6) & (abs(COLUMN - 25) < 6),
    "80%": CHANCE < 0.8,
    "rows": ROW % 2 == 1,
    "columns": np.isin(COLUMN, [7, 8, 20, 31, 32, 33]),
    "blobs": gaussian_filter(CHANCE, 2) > 0.53,
    "corner": ROW + COLUMN < 12,
}


def texture(shape):
    smooth = gaussian_filter(np.random.default_rng(1).standard_normal(shape), 2.5)
    return smooth / smooth.std()


def filled(z, missing):
    holed = np.where(missing, np.nan, z)
    got = np.asarray(jaxext.pad(holed, 0, axis=range(z.ndim)))
    assert got[~missing].tobytes() == z[~missing].tobytes()
    return got


def against_biharmonic(clean, missing, dtype=np.float64):
    z = dense.noisy(clean, size=0.05)
    ours, theirs = filled(z.astype(dtype), missing), inpaint_biharmonic(z * ~missing, missing)
    return dense.error(ours[missing], clean[missing]) / dense.error(theirs[missing], clean[missing])


def test_the_most_likely_field_matches_a_dense_solve():
    rng = np.random.default_rng(2)
    x, free = dense.random(rng, (6, 5), complex), rng.random((6, 5)) < 0.5
    spectrum = rng.uniform(0.2, 5, (6, 5))
    matrix = (np.fft.fft2(np.eye(30).reshape(30, 6, 5)) / np.sqrt(spectrum)).reshape(30, 30).T
    expected = np.linalg.lstsq(matrix[:, free.ravel()], -matrix @ (x * ~free).ravel())[0]
    assert dense.error(jax.jit(most_likely, static_argnums=3)(x, free, spectrum, 120)[free], expected) < 1e-10


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_smooth_field_beats_biharmonic_inpainting(pattern, dtype):
    assert against_biharmonic(texture((48, 48)), PATTERNS[pattern], dtype) < 1


def test_few_points_give_a_plain_fill():
    z, missing = texture((48, 48)), CHANCE > 0.002
    assert 1 < np.sum(~missing) < 8
    assert np.abs(filled(z, missing) - z[~missing].mean()).max() < 1.5 * np.ptp(z[~missing])


def test_a_hot_point_comes_back_as_it_is_and_sways_nothing():
    z, hole = texture((48, 48)), PATTERNS["hole"]
    spoilt = z + 1e4 * ((ROW == 13) & (COLUMN == 25))
    assert dense.error(filled(spoilt, hole)[hole], filled(z, hole)[hole]) < 0.1


@pytest.mark.parametrize("pattern", ["scattered", "traces", "hole"])
def test_a_volume_beats_biharmonic_inpainting(pattern):
    chance = np.random.default_rng(3).random((16, 16, 16))
    missing = {
        "scattered": chance < 0.7,
        "traces": np.broadcast_to(chance[..., :1] < 0.5, chance.shape),
        "hole": np.pad(np.ones((4, 4, 4), bool), 6),
    }[pattern]
    assert against_biharmonic(texture(chance.shape), missing) < 1


@pytest.mark.slow
def test_the_margins_of_a_volume_continue_a_wave():
    x, y, z = np.ogrid[-2:18, -1:15, :15]
    clean = np.sin(0.4 * x - 0.3 * y + 0.2 * z)
    got = jaxext.pad(clean[2:-2, 1:-1, :-3], ((2, 2), (1, 1), (0, 3)))
    assert dense.error(got, clean) < 1e-7
