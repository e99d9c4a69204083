"""The globe is one image."""

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray.grids import isea


def error_near_seams_over_elsewhere(denoise):
    diamond, r, q = np.ogrid[:10, :513, -512:1]
    x, y, z = isea.centres(diamond, q, r).astype(np.float32)
    truth = xr.DataArray(
        np.sin(40 * x + 1) * np.cos(50 * y) + np.sin(30 * z + 20 * x),
        isea.globe_coords(),
        ("diamond", "r", "q"),
    )
    truth = truth.where(truth["cell_id"] > 0)
    noisy = truth + 0.2 * np.random.default_rng(0).standard_normal(truth.shape, np.float32)
    squared = (denoise(noisy) - truth) ** 2
    assert squared.count() == 2_621_442
    assert squared.mean() < 0.1**2
    near = (truth.r < 2) | (truth.r > 509) | (truth.q < -509) | (truth.q > -2)
    return float(np.sqrt(squared.where(near).mean() / squared.where(~near).mean()))


@pytest.mark.parametrize("method", [None, "BayesShrink"])
def test_denoising_is_as_good_at_seams(method):
    def denoise(image):
        return ski.restoration.denoise_wavelet(image, sigma=0.2, method=method)

    assert error_near_seams_over_elsewhere(denoise) <= 1.1


def test_denoising_diamonds_apart_would_show():
    def denoise(image):
        apart = ski.restoration.denoise_wavelet(image.rename(diamond="piece"), sigma=0.2)
        return apart.rename(piece="diamond")

    assert error_near_seams_over_elsewhere(denoise) > 1.1


def test_a_generated_pass_returns_through_the_transform(tmp_path):
    moisture = hx.open_smos(hx.data.smos_passes(tmp_path, count=2))["Soil_Moisture"]
    back = hx.waverec(hx.wavedec(moisture)).compute()
    xr.testing.assert_allclose(back, moisture, rtol=0, atol=1e-5)
