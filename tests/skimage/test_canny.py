import numpy as np
import pytest
import skimage
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import passes, threads
from tests.skimage.twins import SIX, noise, on_hexagons, on_squares, sphere_of, turned, typed
from tests.transforms.test_globe import smooth_globe


def disc(x, y):
    return 0.5 + 0.3 * np.tanh(30 - np.hypot(x - 48, y - 47))


def positions(side=61):
    return hx.from_axial(np.zeros((side, side))).hex.xy()


def centred(side=61):
    return (part - part.values[side // 2, side // 2] for part in positions(side))


def test_a_disc_has_scikit_images_outline_as_one_thin_ring():
    edges = ski.feature.canny(on_hexagons(disc), 2)
    ours = np.column_stack([part.values[edges] for part in edges.hex.xy()])
    theirs = np.argwhere(skimage.feature.canny(on_squares(disc), 2))[:, ::-1]
    assert KDTree(theirs).query(ours)[0].max() < 1
    assert KDTree(ours).query(theirs)[0].max() < 1.2
    assert ndimage.label(edges, SIX)[1] == 1
    assert ndimage.label(~edges, SIX)[1] == 2
    assert len(ours) < 1.15 * 2 * np.pi * 30


@pytest.mark.parametrize("package", [ski, skimage])
def test_thresholds_have_the_same_scale_on_both_lattices(package):
    def front(x, y):  # its steepest slope is 1
        return 8 * np.tanh((x + y - 96.3) / 8 / np.sqrt(2))

    image = (on_hexagons if package is ski else on_squares)(front)
    assert package.feature.canny(image, 0, 7.8, 7.8).any()
    assert not package.feature.canny(image, 0, 8.1, 8.1).any()


@pytest.mark.parametrize("degrees", range(0, 60, 5))
def test_a_straight_edge_is_unbroken_in_any_direction(degrees):
    x, y = centred()
    across = x * np.cos(np.radians(degrees)) + y * np.sin(np.radians(degrees))
    edges = ski.feature.canny(np.tanh(across - 0.3))
    assert ndimage.label(edges, SIX)[1] == 1
    assert abs(across - 0.3).where(edges).max() < 0.6


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("sigma", [1, 2])
def test_ties_are_decided_alike_in_any_direction(dtype, sigma):
    x, y = centred()
    step = (y > 0).astype(dtype).where(np.hypot(x, y) < 25)
    edges = ski.feature.canny(step, sigma)
    assert edges.sum() > 40
    np.testing.assert_array_equal(ski.feature.canny(turned(step), sigma), turned(edges))


@pytest.mark.parametrize("held", [10**6, 0])
def test_a_weak_edge_is_kept_as_far_as_it_leads_from_a_strong_one(held, monkeypatch):
    monkeypatch.setattr(passes, "SMALL_SLICE", held)
    x, y = hx.from_axial(np.zeros((40, 120))).hex.xy()
    image = (0.06 + 0.2 * np.exp(-x / 20)) * np.tanh(y - 8.5) + 0.06 * np.tanh(y - 25)
    edges = ski.feature.canny(image, 1, 0.2, 0.6)
    assert edges[10, 2:-2].all()
    assert not edges[20:].any()
    assert ski.feature.canny(image, 1, 0.2, 0.2)[20:].any()
    assert ski.feature.canny(image.chunk(r=10, q=50), 1, 0.2, 0.6).equals(edges)


def test_a_weak_edge_crosses_the_bands_of_threads(monkeypatch):
    x, y = hx.from_axial(np.zeros((200, 40))).hex.xy()
    image = (0.06 + 0.2 * np.exp(-y / 20)) * np.tanh(x - y / np.sqrt(3) - 20.3)
    edges = ski.feature.canny(image, 1, 0.2, 0.6)
    assert edges[2:-2].any("q").all()
    monkeypatch.setattr(threads, "_CELLS_FOR_A_THREAD", 100)
    assert ski.feature.canny(image, 1, 0.2, 0.6).equals(edges)


def test_an_edge_goes_round_the_globe_from_its_one_strong_part():
    lon, lat = smooth_globe(16).hex.lonlat()
    image = (0.2 + 0.8 * np.exp(-((lon / 40) ** 2))) * np.tanh((lat - 10) / 3)
    edges = ski.feature.canny(image, 1, 0.5, 3)
    assert abs(lat - 10).where(edges).max() < 4
    cells, _, touching = sphere_of(image)
    on_edge = edges.values[cells]
    assert (touching[on_edge][:, on_edge].sum(axis=1) >= 2).all()
    assert len(np.unique(lon.values[edges] // 30)) >= 12


def test_a_coast_is_no_edge_even_on_a_steep_slope():
    x, y = positions()
    for sigma in 0.5, 1, 2:
        assert not ski.feature.canny(35 + x + y / 3, sigma)[15:-15].any()
    gentle = (35 + x / 50).where(noise((61, 61)).notnull())
    assert not ski.feature.canny(gentle).any()
    assert not ski.feature.canny((1e7 + 0 * gentle).astype(np.float32), 2).any()
    rough = noise((61, 61))
    inland = ndimage.binary_erosion(rough.notnull(), SIX)
    assert not ski.feature.canny(rough).values[~inland].any()


@pytest.mark.parametrize("sigma", [0.5, 1, 2, 4])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_steep_slope_has_no_crest_beside_gaps_but_a_step_on_it_has(sigma, dtype):
    x, y = centred()
    kept = noise((61, 61)).notnull()
    for ground in x + y / 3, 101325 + 0.7 * x - 2.1 * y, 3 * x + y**2 / 50:
        assert not ski.feature.canny(ground.where(kept).astype(dtype), sigma).any()
    edges = ski.feature.canny((x / 3 + 20 * (y > 0)).where(kept).astype(dtype), sigma)
    assert edges.where(abs(y) < 2, False).sum() > 15
    assert not edges.where(abs(y) > 2 * sigma + 3, False).any()


@pytest.mark.parametrize("chunks", [None, 50])
def test_an_offset_that_float32_holds_changes_no_edge(chunks):
    x, y = centred(121)
    step = 50 * (np.hypot(x, y) < 40) + 8 * noise(x.shape, gaps=False)
    offsets = xr.DataArray(np.float32([101325, 0, -1e6]), dims="time")
    pressure = (offsets + step).astype(np.float32)
    pressure = pressure.chunk(chunks) if chunks else pressure
    edges = ski.feature.canny(pressure, 5, 2.5, 5)
    expected = ski.feature.canny((pressure - offsets).astype(float), 5, 2.5, 5)
    assert (edges != expected).sum() <= 0.01 * expected.sum() > 7


def test_masked_cells_are_gaps():
    image, mask = noise((30, 30), 1, gaps=False), noise((30, 30)).notnull()
    assert ski.feature.canny(image, mask=mask.values).equals(ski.feature.canny(image.where(mask)))


def test_thresholds_are_in_the_units_of_integers():
    values = np.random.default_rng(0).integers(0, 256, (30, 30), np.uint8)
    expected = ski.feature.canny(hx.from_axial(values), 1, 50, 120)
    assert expected.any()
    assert ski.feature.canny(typed(values), 1, 50, 120).equals(expected)
    with pytest.raises(ValueError, match="int64"):
        ski.feature.canny(typed(values.astype(np.int64)))


def test_quantiles_are_those_of_the_gradient():
    image = noise((40, 40))
    gradient = 8 / np.sqrt(2) * ski.filters.sobel(ski.filters.gaussian(image))
    limits = np.quantile(
        gradient.values[ndimage.binary_erosion(image.notnull(), SIX)], [0.61, 0.93]
    )
    edges = ski.feature.canny(image, 1, 0.61, 0.93, use_quantiles=True)
    assert edges.any()
    assert edges.equals(ski.feature.canny(image, 1, *limits))
