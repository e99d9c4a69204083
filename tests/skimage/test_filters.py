"""The values of the filters, against scikit-image and direct formulas."""

import h3
import numpy as np
import pytest
import skimage
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import (
    SIX,
    at_pixels,
    noise,
    on_hexagons,
    on_squares,
    sphere_of,
    typed,
    waves,
)
from tests.transforms.test_globe import smooth_globe


def plane(side=9, **placement):
    return hx.from_axial(np.zeros((side, side)), **placement).hex.xy()


def distances_squared(radius):
    r, q = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    return q * q + q * r + r * r


def response(sigma, radius, **options):
    impulse = hx.from_axial(distances_squared(2 * radius) == 0)
    return ski.filters.gaussian(impulse, sigma, **options).values[radius:-radius, radius:-radius]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("gaussian", [1]),
        ("gaussian", [2]),
        ("difference_of_gaussians", [1]),
        ("unsharp_mask", [2, 1.5]),
        ("median", []),
        ("laplace", []),
        *((name + end, []) for name in ("sobel", "scharr", "prewitt") for end in ("", "_h", "_v")),
    ],
)
def test_a_scene_gives_what_it_gives_on_squares(name, arguments):
    scene = on_squares(waves)
    expected = getattr(skimage.filters, name)(scene, *arguments)[8:-8, 8:-8]
    result = at_pixels(getattr(ski.filters, name)(on_hexagons(waves), *arguments))
    assert np.sqrt(np.mean((result - expected) ** 2)) < 0.04 * expected.std()


@pytest.mark.parametrize("sigma", [0.4, 1, 1.3, 1.4, 2, 5])
def test_the_impulse_response_is_the_gaussian(sigma):
    radius = int(7 * sigma) + 1
    expected = np.exp(-distances_squared(radius) / (2 * sigma**2))
    expected /= expected.sum()
    np.testing.assert_allclose(response(sigma, radius), expected, atol=1e-3 * expected.max())


def test_truncate_cuts_the_gaussian_off():
    np.testing.assert_array_equal(response(2, 6, truncate=2) > 0, distances_squared(6) <= 16)
    np.testing.assert_array_equal(response(0, 2), distances_squared(2) == 0)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 90), st.integers(1, 330), st.sampled_from([0.6, 1.5]), st.integers(0, 99))
def test_the_gaussian_is_the_mean_of_the_valid_cells(rows, columns, sigma, seed):
    """A few gaps, so that blocks with and without one take turns."""
    random = np.random.default_rng(seed)
    values = random.random((rows, columns))
    values[random.integers(rows, size=3), random.integers(columns, size=3)] = np.nan
    valid, kernel = ~np.isnan(values), response(sigma, 10)
    sums, weights = (
        ndimage.correlate(one, kernel, mode="constant")
        for one in (np.nan_to_num(values), 1.0 * valid)
    )
    for dtype, tolerance in (np.float64, 1e-13), (np.float32, 1e-6):
        result = ski.filters.gaussian(hx.from_axial(values.astype(dtype)), sigma).values
        np.testing.assert_allclose(result[valid], sums[valid] / weights[valid], atol=tolerance)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_gaussian_is_the_same_to_the_last_bit_in_any_chunks(dtype):
    image = noise((120, 2300), gaps=False).astype(dtype)
    image[50, 128] = image[70, 1149] = np.nan
    for sigma in 1, 2:
        lazy = ski.filters.gaussian(image.chunk(r=67, q=900), sigma)
        np.testing.assert_array_equal(lazy, ski.filters.gaussian(image, sigma))


def test_preserve_range_keeps_integers_and_physical_units():
    counts = typed(np.full((4, 5), 200, np.uint8))
    np.testing.assert_allclose(ski.filters.gaussian(counts, preserve_range=True), 200)
    np.testing.assert_allclose(ski.filters.unsharp_mask(counts, preserve_range=True), 200)
    for floats in 1.0 * counts, 1.0 * counts.chunk():
        with pytest.warns(UserWarning, match="clipped.*preserve_range=True.*img_as_float"):
            np.testing.assert_allclose(ski.filters.unsharp_mask(floats), 1)


def test_channels_are_clipped_alike_whichever_way_their_axis_is_given():
    step = np.tile(np.repeat([0.0, 1.0], 4), (5, 1))
    image = hx.from_axial([step, -step]).transpose("r", "q", "dim_0")
    assert ski.filters.unsharp_mask(image)[..., 0].min() == 0
    results = [ski.filters.unsharp_mask(image, channel_axis=axis) for axis in (-1, 2, "dim_0")]
    assert results[0][..., 0].min() < -0.1
    assert all(result.identical(results[0]) for result in results)


@pytest.mark.parametrize("angle", [0, 30, 200])
@pytest.mark.parametrize("mirror", [1, -1])
def test_a_ramp_and_a_paraboloid_have_scikit_images_scale(angle, mirror):
    x, _ = plane(spacing=15, angle=angle)
    x, y = x.assign_coords(q_y=mirror * x.q_y, r_y=mirror * x.r_y).hex.xy()
    ramp, inside = (3 * x - 4 * y) / 15, (slice(1, -1),) * 2
    np.testing.assert_allclose(ski.filters.sobel(ramp)[inside], 5 * np.sqrt(2))
    np.testing.assert_allclose(ski.filters.sobel(ramp, axis=(1, 0))[inside], 5 * np.sqrt(2))
    for axis, expected in (0, -8), (-2, -8), ("r", -8), (1, 6), (-1, 6), ((1,), 6):
        np.testing.assert_allclose(ski.filters.sobel(ramp, axis=axis)[inside], expected)
    np.testing.assert_allclose(ski.filters.laplace((x**2 + y**2) / 225)[inside], -4)


def test_sobel_is_nearly_the_same_in_all_directions():
    # A wave of six pixels, on hexagons of a pixel's area. At its zero crossing it is steepest.
    x, y = (part - part[1, 1] for part in plane(3, spacing=(4 / 3) ** 0.25))
    steepest = [
        float(ski.filters.sobel(np.sin(np.pi / 3 * (x * np.cos(a) + y * np.sin(a))))[1, 1])
        for a in np.radians(np.arange(0, 60, 5))
    ]
    assert np.ptp(steepest) / np.mean(steepest) < 0.0025


def test_a_coast_on_a_slope_is_no_edge():
    x, y = plane(40)
    ramp = (100 + x + 2 * y).where(noise((40, 40)).notnull())
    assert ski.filters.sobel(ramp).max() <= np.sqrt(10) + 1e-9
    assert abs(ski.filters.laplace(ramp)).max() < 1e-9


@pytest.mark.parametrize("name", ["sobel", "prewitt_v", "laplace"])
def test_a_mask_is_eroded_by_the_six_neighbours(name):
    image, mask = noise((20, 22), gaps=False), noise((20, 22)).notnull()
    function = getattr(ski.filters, name)
    expected = function(image) * ndimage.binary_erosion(mask, SIX)
    for given_mask in mask, mask.values, mask.T, hx.from_axial(mask):
        np.testing.assert_allclose(function(image, mask=given_mask), expected, atol=1e-14)


def test_on_a_globe_the_components_point_north_and_east():
    globe = smooth_globe(16)
    lon, lat = globe.hex.lonlat()
    rising = np.sin(np.radians(lat))
    north, east, length = (getattr(ski.filters, f"sobel{end}")(rising) for end in ("_h", "_v", ""))
    tropics = abs(lat) < 60
    assert abs(north / length - np.sqrt(2)).where(tropics).max() < 0.01
    assert abs(east / length).where(tropics).max() < 0.1  # the cells are not quite regular
    assert (ski.filters.sobel_v(np.sin(np.radians(lon))) > 0).where(tropics & (abs(lon) < 80)).all()


def test_on_h3_the_components_point_north_and_east():
    cells = h3.grid_disk(h3.latlng_to_cell(50, 10, 6), 3)
    rising = hx.from_h3(cells, [h3.cell_to_latlng(cell)[0] for cell in cells])
    length = ski.filters.sobel(rising)
    assert abs(ski.filters.sobel_h(rising) / length - np.sqrt(2)).max() < 1e-3
    assert abs(ski.filters.sobel_v(rising) / length).max() < 0.01
    with pytest.raises(ValueError, match="H3's centres"):
        ski.transform.pyramid_gaussian(rising, downscale=1.5)


def test_on_a_globe_the_neighbours_are_the_true_ones():
    globe = smooth_globe(8)
    cells, _, touching = sphere_of(globe)
    image = 0 * globe + np.random.default_rng(0).random(globe.shape)
    values, six = image.values[cells], touching.sum(axis=1) == 6
    # Beside a pole, two cells may touch across a seam of neither.
    six &= abs(globe.hex.lonlat()[1].values[cells]) < 75
    medians = [
        np.median([*values[near], value]) for near, value in zip(touching, values, strict=True)
    ]
    np.testing.assert_array_equal(
        ski.filters.median(image).values[cells][six], np.array(medians)[six]
    )
    laplace = (6 * values - touching @ values) * 2 / 3
    np.testing.assert_allclose(ski.filters.laplace(image).values[cells][six], laplace[six])


def middle_value(values):
    valid = np.sort(values[~np.isnan(values)])
    centre = values[len(values) // 2]
    return (
        np.clip(centre, valid[(len(valid) - 1) // 2], valid[len(valid) // 2])
        if len(valid)
        else np.nan
    )


@pytest.mark.parametrize(
    "footprint", [None, SIX, ski.morphology.hexagon(3), hx.from_axial([[1, 1, 1]])]
)
@pytest.mark.parametrize("gaps", [False, True])
def test_the_median_is_that_of_the_valid_cells(footprint, gaps):
    image = noise((9, 270), gaps=False)
    image = image.where(noise(image.shape, 1, gaps=False) > 0.4 * gaps)
    cells = np.asarray(SIX if footprint is None else footprint, bool)
    expected = ndimage.generic_filter(
        image, middle_value, footprint=cells, mode="constant", cval=np.nan
    )
    np.testing.assert_array_equal(ski.filters.median(image, footprint), expected)


def test_the_median_keeps_integers_exact_or_refuses():
    large = typed(np.full((3, 4), 2**53 - 1))
    assert ski.filters.median(large).identical(large)
    assert ski.filters.median(large > 0).identical(large > 0)
    with pytest.raises(ValueError, match="exact only"):
        ski.filters.median(large + 2)
