import numpy as np
import pytest
import xarray as xr
from scipy.spatial import KDTree

import hexarray as hx
from hexarray.grids.isea import globe_coords
from hexarray.lattice import NEIGHBOURS
from tests.support import no_compute
from tests.transforms.cases import assert_same, assert_same_trees


def smooth_globe(size=32):
    empty = xr.DataArray(
        np.zeros((10, size + 1, size + 1)), globe_coords(size), ("diamond", "r", "q")
    )
    return empty + height(empty)


def height(image):
    lon, lat = map(np.radians, image.hex.lonlat())
    return np.sin(lat) + np.cos(lat) * np.cos(lon - 1)


@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
def test_a_globe_comes_back_in_memory_and_in_chunks(transform):
    globe = smooth_globe(16)
    globe = xr.concat(
        [globe.where(globe > -0.5), globe], "time", coords="minimal", compat="override"
    )
    coeffs = transform(globe, level=3)
    assert_same(hx.waverec(coeffs), globe)
    with no_compute():
        lazy = transform(globe.chunk(time=1, diamond=3, r=7), level=3)
    assert_same_trees(lazy.compute(), coeffs)
    assert_same(hx.waverec(lazy).compute(), globe)


@pytest.mark.parametrize("level", [1, 2, 5])
def test_a_coarse_level_is_a_coarser_globe(level):
    coarse = hx.waverec(hx.wavedec(smooth_globe(), level=5), level=level)
    size = 32 >> level
    assert coarse.shape == (10, size + 1, size + 1)
    assert int(coarse.count()) == 10 * size**2 + 2
    assert float(abs(coarse - height(coarse)).max()) < 0.02 * 2**level


def test_a_convolution_sees_every_true_neighbour():
    globe = smooth_globe(16)
    cells = globe.notnull().values
    lon, lat = (np.radians(part.values[cells]) for part in globe.hex.lonlat())
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    nearest = KDTree(points).query(points, k=7)[1][:, 1:]
    result = hx.convolve(globe, hx.Filter(NEIGHBOURS["hexagonal"], np.ones(6))).values[cells]
    agrees = np.isclose(result, globe.values[cells][nearest].sum(axis=1))
    assert (~agrees).sum() == 12  # the pentagons, which have five neighbours


def test_a_region_of_a_globe_is_the_clipped_globe():
    globe, region = smooth_globe(), (150, -30, -160, 20)
    assert_same(hx.waverec(hx.wavedec(globe, level=2), region=region), globe.hex.clip(region))


def test_scales_of_a_globe_sum_to_it():
    globe = smooth_globe(16)
    xr.testing.assert_allclose(hx.mra(globe, level=2).sum("scale", skipna=False), globe)
    assert float(hx.variance_by_scale(globe, level=2).sum()) == pytest.approx(float(globe.var()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelet": "three-band"}, "no coarser globe.*'hex-' banks give 4 levels"),
        ({"level": 5}, "the most is 4"),
        ({"mode": "periodization"}, "does not wrap"),
        ({"dim": "diamond"}, "parts of one image"),
    ],
)
def test_what_breaks_the_diamonds_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hx.wavedec(smooth_globe(16), **options)


@pytest.mark.parametrize("diamond", [slice(None), 2])
def test_an_off_centre_bank_leaves_a_coarse_globe_in_place(diamond):
    globe = smooth_globe().sel(diamond=diamond)
    coeffs = hx.wavedec(globe, "dd-3-2", level=2)
    coarse = hx.waverec(coeffs, level=2)
    assert float(abs(coarse - height(coarse)).median()) < 0.01
    assert_same(hx.waverec(coeffs), globe)


def test_a_region_is_refused_on_a_level_that_has_left_the_globe():
    coeffs = hx.wavedec(smooth_globe(16).sel(diamond=2), "sqrt7-haar", level=1)
    with pytest.raises(ValueError, match="no coarser globe"):
        hx.waverec(coeffs, level=1, region=(0, 0, 30, 30))


def test_scales_say_their_units():
    projected = hx.from_axial(np.ones((4, 4)), spacing=1000, crs="EPSG:6933")
    profile = xr.DataArray(np.ones(4), {"z": ("z", [0, 2, 4, 6], {"units": "dbar"})})
    assert hx.variance_by_scale(smooth_globe(4), level=1)["scale"].units == "km"
    assert hx.mra(projected, level=1)["scale"].units == "m"
    assert hx.mra(profile, level=1, dim="z")["scale"].units == "dbar"


def test_diamonds_share_one_threshold():
    globe = smooth_globe(4)
    with pytest.raises(ValueError, match="batch dims"):
        hx.threshold(hx.wavedec(globe, level=1), globe.std(("r", "q")))
