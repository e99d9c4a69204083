"""Thresholds that depend on a cell's surroundings."""

import numpy as np
import pytest
import skimage
import xarray as xr
from scipy import ndimage

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import SIX, at_pixels, noise, on_hexagons, on_squares, stacked, waves
from tests.support import no_compute

hysteresis, local = ski.filters.apply_hysteresis_threshold, ski.filters.threshold_local


# A hexagon and a square see different parts of the waves.
@pytest.mark.parametrize(
    ("method", "most"), [("gaussian", 1e-4), ("mean", 0.006), ("median", 0.02)]
)
def test_a_local_threshold_is_scikit_images_on_the_same_scene(method, most):
    expected = skimage.filters.threshold_local(on_squares(waves), 11, method, 0.1)[12:-12, 12:-12]
    found = at_pixels(local(on_hexagons(waves), 11, method, 0.1), 12, 3)
    assert abs(found - expected).max() < most


@pytest.mark.parametrize(("block", "radius"), [(1, 0), (3, 1), (7, 4), (35, 21)])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_mean_is_that_of_the_valid_cells_in_a_hexagon(block, radius, gaps):
    image, footprint = noise((50, 60), gaps=gaps), ski.morphology.hexagon(radius).values * 1.0
    sums, counts = (
        ndimage.correlate(one.values * 1.0, footprint, mode="constant")
        for one in (image.fillna(0), image.notnull())
    )
    np.testing.assert_allclose(local(image, block, "mean"), 0 * image + sums / counts.clip(1))


@pytest.mark.parametrize("name", ["threshold_niblack", "threshold_sauvola"])
def test_a_threshold_by_the_deviation_is_scikit_images_on_the_same_scene(name):
    expected = getattr(skimage.filters, name)(on_squares(waves), 11, 0.8)[12:-12, 12:-12]
    found = at_pixels(getattr(ski.filters, name)(on_hexagons(waves), 11, 0.8), 12, 3)
    assert abs(found - expected).max() < 0.02


def test_the_deviation_is_that_of_the_valid_cells_in_a_hexagon():
    image = noise((20, 22))
    expected = local(image, 5, "generic", param=lambda cells: cells.mean() - 0.7 * cells.std())
    np.testing.assert_allclose(ski.filters.threshold_niblack(image, 5, 0.7), expected, atol=1e-7)


def test_hysteresis_keeps_the_components_with_a_high_cell():
    image = noise((40, 50))
    labels, _ = ndimage.label(image > 0.6, SIX)
    expected = np.isin(labels, labels[image > 0.97])
    assert 0 < expected.sum() < (image > 0.6).sum()
    np.testing.assert_array_equal(hysteresis(image, 0.6, 0.97), expected)
    np.testing.assert_array_equal(
        hysteresis(image, 0 * image + 0.6, np.full((40, 50), 0.97)), expected
    )
    np.testing.assert_array_equal(hysteresis(image, 2, 0.97), image > 0.97)
    with no_compute():
        lows = xr.DataArray([0.6, 1.6], dims="time")
        lazy = hysteresis(stacked(image, image + 1).chunk(r=15), lows, lows + 0.37)
    np.testing.assert_array_equal(lazy, [expected] * 2)


def test_hysteresis_goes_round_the_globe():
    lon, lat = hx.globe("H3", 1).compute().hex.lonlat()
    belts = 1.0 * (abs(lat) < 10) + (lat > 50) + ((abs(lat) < 10) & (abs(lon) < 10))
    np.testing.assert_array_equal(hysteresis(belts, 0.5, 1.5), abs(lat) < 10)
