import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest
import skimage
import xarray as xr
from scipy import ndimage
from scipy.sparse import csgraph

import hexarray as hx
import hexarray_skimage as ski
from hexarray.grids.positions import grid_of
from hexarray.grids.projections import unit_vectors
from hexarray_skimage.measure._region import PROPERTIES
from tests.grids.samples import disk, patch
from tests.grids.scenes import random_globe, touching
from tests.skimage.twins import SIX, noise, on_hexagons, on_squares, stacked, typed, waves

CELL = np.sqrt(0.75)


def figures(x, y):
    """A tilted ellipse with a hole, and a triangle with a bite."""
    u, v = 0.8 * (x - 32) + 0.6 * (y - 34), 0.8 * (y - 34) - 0.6 * (x - 32)
    ellipse = (np.hypot(u / 30, v / 16) < 1) & (np.hypot(u - 9, v) > 5)
    triangle = (x < 92.3) & (y < 92.3) & (1.5 * x + y > 160) & (np.hypot(x - 92, y - 65) > 11)
    return 1 * ellipse + 3 * triangle


@pytest.mark.parametrize(
    ("names", "scale", "tolerance"),
    [
        ("label euler_number", 1, 0),
        ("area area_filled area_convex area_bbox", CELL, 0.05),
        ("axis_major_length axis_minor_length equivalent_diameter_area eccentricity", 1, 0.02),
        ("orientation inertia_tensor inertia_tensor_eigvals feret_diameter_max", 1, 0.04),
        ("perimeter perimeter_crofton solidity extent", 1, 0.05),
        ("intensity_mean intensity_median intensity_std intensity_min intensity_max", 1, 0.03),
    ],
)
def test_the_same_scene_has_scikit_images_properties(names, scale, tolerance):
    ours = ski.measure.regionprops_table(on_hexagons(figures), on_hexagons(waves), names.split())
    theirs = skimage.measure.regionprops_table(
        on_squares(figures), on_squares(waves), names.split()
    )
    assert list(ours) == list(theirs)
    for name in theirs:
        assert ours[name].dtype == theirs[name].dtype
        np.testing.assert_allclose(scale * ours[name], theirs[name], rtol=tolerance, err_msg=name)


def test_moments_and_centres_are_those_of_the_same_scene():
    ours = ski.measure.regionprops(on_hexagons(figures), on_hexagons(waves))
    theirs = skimage.measure.regionprops(on_squares(figures), on_squares(waves))
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one.map_centroid[::-1], other.centroid, atol=0.2)
        assert one.map_area == pytest.approx(other.area, rel=0.02)
        for name in "normalized", "hu", "weighted_normalized", "weighted_hu":
            np.testing.assert_allclose(
                one[f"moments_{name}"], other[f"moments_{name}"], atol=4e-3, rtol=0.02
            )
        np.testing.assert_allclose(CELL * one.moments, other.moments, rtol=0.2)
        assert set(one) >= set(other)


def test_what_needs_no_geometry_is_scikit_images_exactly():
    def spread(cells, values):
        return np.ptp(values[cells])

    labels = ndimage.label(noise((20, 22), gaps=False) > 0.55, SIX)[0]
    colours = np.random.default_rng(1).random((20, 22, 2))
    names = ["label", "area", "num_pixels", "bbox", "centroid", "centroid_local", "mean_intensity"]
    names += ["centroid_weighted", "centroid_weighted_local", "intensity_max", "intensity_median"]
    names += ["coords", "slice", "image", "image_intensity"]
    options = {"separator": "_", "extra_properties": [spread]}
    for values in colours, colours[..., 0]:
        ours = ski.measure.regionprops_table(typed(labels), values, names, **options)
        theirs = skimage.measure.regionprops_table(labels, values, names, **options)
        assert list(ours) == list(theirs)
        for name, column in theirs.items():
            if column.dtype == object:
                np.testing.assert_equal(list(ours[name]), list(column))
            else:
                np.testing.assert_allclose(ours[name], column, atol=1e-12)


def test_exact_figures():
    [hexagon] = ski.measure.regionprops(ski.morphology.hexagon(5).astype(int))
    assert (hexagon.area, hexagon.solidity, hexagon.feret_diameter_max) == (
        91,
        1,
        pytest.approx(11),
    )
    assert (hexagon.centroid, hexagon.bbox) == ((0, 0), (-5, -5, 6, 6))
    assert hexagon.perimeter == pytest.approx(24 + 6 * CELL)
    assert hexagon.eccentricity < 1e-6
    for values, cells in ([[1]], 1), ([[1, 0, 1]], 3), ([[1], [1]], 2), ([[0, 1], [1, 0]], 2):
        assert ski.measure.regionprops(typed(values))[0].area_convex == cells


def test_gaps_in_the_intensity_are_skipped():
    labels, depth = (
        hx.from_axial([[1, 1, 1, np.nan, 2]]),
        hx.from_axial([[4, np.nan, 6, 9, np.nan]]),
    )
    names = [f"intensity_{name}" for name in ("min", "max", "mean", "median", "std")]
    table = pd.DataFrame(ski.measure.regionprops_table(labels, depth, names))
    np.testing.assert_array_equal(table, [[4, 6, 5, 5, 1], [np.nan] * 5])


def test_area_and_centre_on_h3_across_180_degrees():
    [region] = ski.measure.regionprops(0 * patch(lon=180, lat=-17) + 1)
    cells = disk(180, -17)
    assert region.map_area == pytest.approx(sum(map(h3.cell_area, cells)), rel=1e-4)
    middle = h3.cell_to_latlng(h3.latlng_to_cell(-17, 180, 5))
    np.testing.assert_allclose(region.map_centroid[::-1], middle, atol=0.01)


@pytest.mark.parametrize("place", [(10.5, 64.7), (180, 0), (0, 90), (-40, -20)])
def test_a_ring_on_the_globe(place):
    globe = random_globe("H3", 3)
    cosine = np.tensordot(unit_vectors(*place), unit_vectors(*globe.hex.lonlat()), 1)
    outer, inner = np.cos(0.4), np.cos(0.2)
    [ring] = ski.measure.regionprops(0 * globe + ((cosine > outer) & (cosine < inner)))
    assert ring.map_area == pytest.approx(2 * np.pi * 6371**2 * (inner - outer), rel=0.02)
    assert unit_vectors(*ring.map_centroid) @ unit_vectors(*place) > np.cos(0.005)
    assert (ring.euler_number, ring.area_filled) == (0, (cosine > outer).sum())
    assert ring.area_convex == pytest.approx(ring.area_filled, rel=0.08)
    assert ring.eccentricity < 0.2
    diamond, r, q = ring.centroid
    middle = unit_vectors(*grid_of(globe).position(int(diamond), q, r))
    assert middle @ unit_vectors(*place) > 0.999


def test_orientation_on_the_globe_counts_from_north():
    lon, lat = random_globe("ISEA4H", 6).hex.lonlat()
    bar = (abs(lon - 11 - lat) < 3) & (abs(lat) < 10)
    assert ski.measure.regionprops(1 * bar)[0].orientation == pytest.approx(np.pi / 4, abs=0.06)


def test_topology_across_seams():
    globe = random_globe("H3", 1)
    touch, wet = touching(globe).toarray(), globe.values[globe.notnull()] > 0.3
    [region] = ski.measure.regionprops(1 * (globe > 0.3))
    parts, rest = (csgraph.connected_components(touch[one][:, one])[0] for one in (wet, ~wet))
    assert region.euler_number == parts - rest + 1
    assert region.perimeter_crofton == pytest.approx(touch[wet][:, ~wet].sum() * np.pi * CELL / 6)


def test_batch_dims_chunks_and_no_region():
    image = stacked(noise((19, 23)), 0 * noise((19, 23)), noise((19, 23), 1))
    image = image.assign_coords(time=pd.date_range("2020", periods=3)).transpose("q", ...)
    labels, names = ski.measure.label(np.floor(image + 0.3)), ["label", "area", "intensity_mean"]
    table = pd.DataFrame(ski.measure.regionprops_table(labels, image, names))
    last = pd.DataFrame(ski.measure.regionprops_table(labels[:, 2], image[:, 2], names))
    np.testing.assert_array_equal(table[table.time == "2020-01-03"][names], last)
    lazy = ski.measure.regionprops_table(labels.chunk(q=7, time=2), image.chunk(r=5), names)
    pd.testing.assert_frame_equal(pd.DataFrame(lazy), table)
    assert ski.measure.regionprops(labels)[-1].batch == {"time": image.time[2]}
    for empty in 0 * labels, 0 * random_globe("H3", 0):
        table = pd.DataFrame(ski.measure.regionprops_table(empty, empty, PROPERTIES))
        assert table.empty
        assert {"map_centroid-1", "solidity", "moments_hu-6"} < set(table)
        assert ski.measure.regionprops(empty) == []


@pytest.mark.parametrize("side", ["low", "high"])
def test_contours_are_those_of_the_same_scene(side):
    def hill(x, y):
        return -np.hypot(x - 40, (y - 50) / 1.5)

    def area(y, x):
        return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2

    image = on_hexagons(hill)
    [ours] = ski.measure.find_contours(image, -20, positive_orientation=side)
    [theirs] = skimage.measure.find_contours(on_squares(hill), -20, positive_orientation=side)
    x, y = image.hex.lattice.xy(ours[:, 1], ours[:, 0])
    np.testing.assert_array_equal(ours[0], ours[-1])
    np.testing.assert_allclose(hill(x, y), -20, atol=0.01)
    assert area(y, x) == pytest.approx(area(*theirs.T), rel=1e-3)
    [cut] = ski.measure.find_contours(image, -20, mask=0 * image + image.r < 58)
    assert cut[0, 0] == cut[-1, 0] == 57


def test_contours_of_each_slice_and_of_a_globe():
    ramp = hx.from_axial(np.tile([0.0, 1, 2, 3], (2, 1)))
    lines = ski.measure.find_contours(xr.concat([ramp, 10 * ramp + 5, 0 * ramp], "time"))
    assert [[set(line[:, 1]) for line in one] for one in lines] == [[{1.5}], [{1.5}], []]
    [equator] = ski.measure.find_contours(random_globe("H3", 1).hex.lonlat()[1], 0)
    np.testing.assert_array_equal(equator[0], equator[-1])
    assert equator.shape[1] == 3
    assert len(set(equator[:, 0])) > 4


def test_several_levels_are_referred_to_the_accessor():
    with pytest.raises(ValueError, match=r"one level.*\.hex\.contours"):
        ski.measure.find_contours(hx.from_axial(np.eye(3)), [0.2, 0.5])


def test_refusals():
    labels = typed([[1, 0, 2]])
    for options, message in [
        ({"properties": ["aera"]}, "'aera' is no property: choose from area, .*map_area"),
        ({"properties": ["intensity_mean"]}, "give intensity_image"),
        ({"intensity_image": hx.from_axial([[1, 2, 3]], spacing=2)}, "different lattices"),
        ({"intensity_image": np.array([[np.inf, 0, 0]])}, "infinite"),
        ({"spacing": (2, 2)}, "map_area"),
    ]:
        with pytest.raises(ValueError, match=message):
            ski.measure.regionprops_table(labels, **options)
    with pytest.raises(TypeError, match=r"measure\.label"):
        ski.measure.regionprops(labels > 0)
    for wrong in labels / 2, labels + np.inf:
        with pytest.raises(ValueError, match="whole numbers"):
            ski.measure.regionprops(wrong)
    for name, message in ("intensity_median", "intensity_image"), ("aera", "no property 'aera'"):
        with pytest.raises(AttributeError, match=message):
            ski.measure.regionprops(labels)[0][name]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("intensity", [lambda one: one / 2, lambda one: np.ones((*one.shape, 2))])
def test_a_batch_of_no_slices_gives_the_usual_columns_without_rows(lazy, intensity):
    labels = hx.from_axial([[1, 0, 2]]).astype(int).expand_dims(time=[5])
    labels, names = labels.chunk() if lazy else labels, ["label", "bbox", "intensity_mean"]
    usual, empty = (
        pd.DataFrame(ski.measure.regionprops_table(one, intensity(one), names))
        for one in (labels, labels[:0])
    )
    pd.testing.assert_frame_equal(empty, usual[:0])


@pytest.mark.parametrize("lazy", [False, True])
def test_the_margin_of_a_subband_is_in_no_region(lazy):
    band = hx.wavedec(hx.from_axial(np.ones((40, 50))), level=1)["level_1"]["approx"]
    labels = band.notnull().astype(int)
    table = ski.measure.regionprops_table(labels.chunk(r=7) if lazy else labels, None, ["area"])
    assert table["area"].tolist() == [band.valid.sum()]
    assert band.valid.sum() < labels.sum()
