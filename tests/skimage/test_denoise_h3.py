"""Denoising on H3's globes, whose dyadic levels are no globes."""

import h3
import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import count_and_mean
from hexarray.engine.sparse import occupied_blocks

denoise = ski.restoration.denoise_wavelet
METHODS = [None, "BayesShrink", "VisuShrink"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_two_levels_and_leaves_no_seam(method):
    globe = hx.globe("H3", 2).load().astype(float)
    lon, lat = map(np.radians, globe.hex.lonlat())
    clean = globe + np.sin(3 * lat) * np.cos(lat) * np.cos(lon)
    noisy = clean + np.random.default_rng(0).normal(0, 0.2, clean.shape)
    result = denoise(noisy, 0.2, wavelet_levels=2, method=method)
    xr.testing.assert_equal(result.isnull(), globe.isnull())
    numbers = globe + globe.diamond
    on_seams = ski.morphology.erosion(numbers) < ski.morphology.dilation(numbers)
    error = result - clean
    # One level would leave half of the noise, and two a quarter.
    assert float(error.where(on_seams).std()) < 1.2 * float(error.std()) < 0.08


@pytest.mark.parametrize(
    "options", [*({"method": m, "sigma": 2} for m in METHODS), {"noise": "poisson"}]
)
def test_a_sparse_image_stays_sparse(options):
    cells = [cell for pentagon in h3.get_pentagons(8)[::7] for cell in h3.grid_disk(pentagon, 14)]
    image = hx.from_h3(cells, np.random.default_rng(0).poisson(4, len(cells)).astype("float32"))
    result = denoise(image, wavelet_levels=2, **options)
    assert len(occupied_blocks(result.data)) < result.data.npartitions / 10
    count, mean = (one.item() for one in map(xr.DataArray.compute, count_and_mean(result)))
    assert (count, mean) == (len(cells), pytest.approx(4, abs=0.2))
