"""Tensors, ridges and blobs."""

import h3
import numpy as np
import pytest
import skimage
import xarray as xr
from numpy.linalg import norm
from scipy import ndimage

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import Layout, Patch
from hexarray.engine.sparse import occupied_blocks
from hexarray_skimage._blur import gaussian_halo, gaussian_means
from hexarray_skimage._centroids import mean_and_centroid
from tests.grids.scenes import sparse_globe
from tests.skimage.twins import at_pixels, noise, on_hexagons, on_squares, stacked, waves

RIM = 24
BLOBS = [(25, 22, 2), (65, 30, 4), (40, 68, 6), (43, 70, 1)]


def river(x, y):
    return 1 - np.exp(-((y - 48 - 8 * np.sin(x / 12)) ** 2) / 12 - ((x - 48) / 40) ** 2)


def bowl(x, y):
    return x**2 + (y - 48) ** 3 / 200


def spots(x, y):
    return sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * s**2)) for a, b, s in BLOBS)


def positions(side=41):
    x, y = hx.from_axial(np.zeros((side, side))).hex.xy()
    return (part - part.values[side // 2, side // 2] for part in (x, y))


def hessian(package, image, gaussian=True, **options):
    return package.feature.hessian_matrix(image, 2, use_gaussian_derivatives=gaussian, **options)


def structure(package, image):
    return package.feature.structure_tensor(image, 1.5)


@pytest.mark.parametrize(
    ("scene", "call", "share"),
    [
        (waves, hessian, 0.002),
        (waves, lambda package, image: hessian(package, image, False, order="xy"), 0.02),
        (waves, structure, 0.03),
        (waves, lambda p, image: p.feature.hessian_matrix_eigvals(hessian(p, image)), 0.02),
        (waves, lambda p, image: p.feature.structure_tensor_eigenvalues(structure(p, image)), 0.04),
        (river, lambda package, image: [package.filters.sato(image, [1, 2, 4])], 0.03),
        (river, lambda package, image: [package.filters.meijering(image, [2, 3])], 0.05),
        (bowl, lambda package, image: [package.feature.shape_index(image, 2)], 0.01),
        (river, lambda package, image: [package.filters.sato(-image, [3], False)], 0.03),
        (river, lambda package, image: [package.filters.frangi(image, [2, 3])], 0.05),
        (river, lambda package, image: [package.filters.frangi(image, [2], gamma=0.05)], 0.05),
    ],
)
def test_a_scene_gives_what_it_does_on_squares(scene, call, share):
    for ours, theirs in zip(
        call(ski, on_hexagons(scene)), call(skimage, on_squares(scene)), strict=True
    ):
        expected = theirs[RIM:-RIM, RIM:-RIM]
        assert norm(at_pixels(ours, RIM, 3) - expected) < share * norm(expected)


@pytest.mark.parametrize(("angle", "mirror"), [(0, 1), (40, 1), (200, -1)])
def test_elements_are_along_the_maps_axes(angle, mirror):
    x = hx.from_axial(np.zeros((41, 41)), spacing=15, angle=angle)
    x, y = (part / 15 for part in x.assign_coords(q_y=mirror * x.q_y, r_y=mirror * x.r_y).hex.xy())
    found = ski.feature.hessian_matrix(x * x + 3 * x * y - 2 * y * y)
    np.testing.assert_allclose([one[20, 20] for one in found], [-4, 3, 2])
    found = ski.feature.structure_tensor(
        (x - 2 * y).where(noise(x.shape).notnull().values), order="xy"
    )
    np.testing.assert_allclose([one.median() / 64 for one in found], [1, -2, 4])


@pytest.mark.parametrize("sigma", [1, 3, 13])
def test_a_slope_has_no_curvature_at_a_coast(sigma):
    x, y = positions()
    slope = (35 + 3 * x - y).where(noise(x.shape).notnull())
    assert (
        abs(ski.feature.hessian_matrix_eigvals(ski.feature.hessian_matrix(slope, sigma))).max()
        < 1e-8
    )
    assert ski.filters.frangi(slope, [sigma]).max() < 1e-6
    assert not ski.feature.blob_log(slope, sigma, sigma + 1, 2, 1e-3).size


@pytest.mark.parametrize("sigma", [11.9, 12.1])
def test_sums_and_fourier_transforms_give_a_wide_blob_its_curvature(sigma):
    x, y = positions(201)
    blob = np.exp(-(x**2 + y**2) / 200)
    found = ski.feature.hessian_matrix(blob, sigma, use_gaussian_derivatives=True)[0]
    assert float(found[100, 100]) == pytest.approx(-100 / (100 + sigma**2) ** 2, rel=0.003)
    lazy = ski.feature.hessian_matrix(blob.chunk(r=90), sigma, use_gaussian_derivatives=True)[0]
    np.testing.assert_allclose(lazy, found, atol=1e-13)


@pytest.mark.parametrize("grid", ["ISEA4H", "H3", "cells"])
def test_on_the_earth_the_axes_are_north_and_east_on_both_sides_of_each_seam(grid):
    if grid == "cells":
        cells = h3.grid_disk(h3.latlng_to_cell(20, 100, 3), 12)
        earth = hx.from_h3(cells, np.zeros(len(cells)))
    else:
        earth = hx.globe(grid, 5 if grid == "ISEA4H" else 2).compute()
    lat = earth + earth.hex.lonlat()[1]
    north, _, east = ski.feature.structure_tensor(lat)
    assert (east / north).where(abs(lat) < 70).max() < 0.15
    north, _, east = ski.feature.hessian_matrix(np.exp(-(((lat - 20) / 8) ** 2)))
    crest = abs(lat - 20) < 2
    assert north.where(crest).max() < 0
    assert abs(east / north).where(crest).median() < 0.05


@pytest.mark.parametrize(("name", "widths"), [("blob_log", {"num_sigma": 7}), ("blob_dog", {})])
def test_blobs_are_those_of_scikit_image(name, widths):
    options = {"max_sigma": 7, "threshold": 0.1} | widths
    find, namesake = (getattr(package.feature, name) for package in (ski, skimage))
    image = on_hexagons(spots)
    for more in {}, {"overlap": 1}, {"threshold": None, "threshold_rel": 0.95}:
        ours = find(image, **options | more)
        theirs = namesake(on_squares(spots), **options | more)
        x, y = image.hex.lattice.xy(ours[:, 1], ours[:, 0])
        assert len(ours) == len(theirs) > 0
        found = np.column_stack([y, x, ours[:, 2]])
        np.testing.assert_allclose(
            found[found[:, 2].argsort()], theirs[theirs[:, 2].argsort()], atol=0.6
        )
        np.testing.assert_array_equal(find(image.chunk(r=60), **options | more), ours)


def test_blobs_are_sought_slice_by_slice_and_away_from_the_border_if_asked():
    x, y = positions()
    blob = np.exp(-(x**2 + y**2) / 8)
    image = stacked(0 * blob, blob, blob.where(y < 2.5)).assign_coords(time=[7, 8, 9])
    assert ski.feature.blob_log(image, 1, 3, 3, 0.1)[:, 0].tolist() == [8, 9]
    assert ski.feature.blob_log(image, 1, 3, 3, 0.1, exclude_border=4).tolist() == [[8, 20, 20, 2]]
    assert ski.feature.blob_log(image[0]).shape == (0, 3)


def test_a_blob_on_a_seam_is_one_and_covers_a_small_one_across_it():
    globe = hx.globe("ISEA4H", 5).compute()
    lon, lat = np.radians(globe.hex.lonlat())
    points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def blob(diamond, r, q, width):
        centre = points[:, diamond, r, q, None, None, None]
        return np.exp(-((points - centre) ** 2).sum(axis=0) / (2 * (width / 26.6) ** 2))

    image = globe + blob(0, 30, 16, 4) + blob(5, 1, 16, 0.8)
    found = ski.feature.blob_log(image, 1, 5, 5, 0.2, overlap=1)
    assert set(found[:, 0]) == {0, 5}
    assert ski.feature.blob_log(image, 1, 5, 5, 0.2)[:, 0].tolist() == [0]


@pytest.mark.parametrize("sigma", [0.4, 1, 1.3])
def test_the_centroid_of_a_narrow_gaussian_is_the_mean_of_the_positions(sigma):
    image = noise((31, 45))
    box = Layout.of(image).box
    x, y = (one.values + 0 * image.values for one in image.hex.xy())
    window = box.grown(gaussian_halo(sigma))
    planes = [Patch(Patch(one, box).read(window), window) for one in (image.values, x, y)]
    found, expected = mean_and_centroid(planes[0], box, sigma), gaussian_means(planes, box, sigma)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.values, theirs.values, atol=1e-12)


def test_squares_beyond_float32_are_refused():
    with pytest.raises(ValueError, match="float64"):
        ski.feature.structure_tensor((1e20 * noise((9, 9))).astype(np.float32))


def test_eigenvalues_are_numpys():
    elements = [noise((6, 7), seed, gaps=False) - 0.5 for seed in range(3)]
    matrices = np.stack([elements[at] for at in (0, 1, 1, 2)], -1).reshape(6, 7, 2, 2)
    found = ski.feature.hessian_matrix_eigvals([one.chunk(r=3) for one in elements])
    assert isinstance(found, xr.DataArray)
    np.testing.assert_allclose(found[::-1].transpose("r", "q", ...), np.linalg.eigvalsh(matrices))


def test_the_eigenvalues_of_a_sparse_globe_stay_sparse():
    steps = sparse_globe()
    found = ski.feature.hessian_matrix_eigvals([steps, 2 * steps, steps])
    assert len(occupied_blocks(found.data)) < 20 < found.data.npartitions
    assert found.name is None
    np.testing.assert_allclose(
        found.hex.to_h3(), [[3], [-1]] * steps.hex.to_h3().values, atol=1e-12
    )


def test_as_many_stars_are_found_as_on_squares_that_were_interpolated_alike():
    sky = skimage.color.rgb2gray(skimage.data.hubble_deep_field()[:300, :300])
    options = {"max_sigma": 10, "threshold": 0.1}
    theirs = skimage.feature.blob_log(ndimage.shift(sky, 0.5, order=1, mode="reflect"), **options)
    ours = ski.feature.blob_log(hx.from_raster(sky, spacing=1), **options)
    assert len(ours) == pytest.approx(len(theirs), rel=0.1)
