"""scikit-image's own functions, on the valid cells of hexagonal images."""

import inspect
import pickle

import h3
import numpy as np
import pytest
import skimage
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray_skimage._geometry_free import RECIPES, Kind
from tests.skimage.twins import noise, stacked, typed
from tests.support import no_compute

GREY = noise((13, 17)) ** 2
COLOURS = xr.concat([GREY, *(noise((13, 17), seed, gaps=False) for seed in (1, 2, 3))], "channel")
RGB, VALID = COLOURS[:3], GREY.notnull().values
LABELS = np.floor(4 * GREY)
ARGUMENTS = {
    "convert_colorspace": (RGB, "RGB", "HSV"),
    "separate_stains": (RGB, skimage.color.hed_from_rgb),
    "combine_stains": (RGB, skimage.color.rgb_from_hed),
    "rgba2rgb": (COLOURS,),
    "gray2rgb": (GREY,),
    "gray2rgba": (GREY, 1 - GREY),
    "label2rgb": (LABELS, RGB),
    "random_noise": (GREY, "s&p", 7),
    "match_histograms": (GREY, 3 + GREY**2),
    "threshold_minimum": (GREY / 5 + (GREY > 0.5),),
    "adapted_rand_error": (LABELS, np.floor(3 * GREY)),
    "variation_of_information": (LABELS, np.floor(3 * GREY)),
}


def arguments_of(module, name):
    image = RGB if module == "color" else GREY
    return ARGUMENTS.get(name, (image, image**2)[: RECIPES[module, name].images])


def as_pixels(value):
    """The valid cells as a column of pixels."""
    if not isinstance(value, xr.DataArray):
        return value
    cells = value.transpose("r", "q", ...).values[VALID][:, None]
    return cells.astype(int) if value.dtype.kind == "f" and (cells % 1 == 0).all() else cells


@pytest.mark.filterwarnings("ignore:Conversion from CIE")
@pytest.mark.parametrize(("module", "name"), sorted(RECIPES.keys() - {("util", "dtype_limits")}))
def test_the_result_is_scikit_images_for_the_valid_cells(module, name):
    ours, theirs = (getattr(getattr(package, module), name) for package in (ski, skimage))
    arguments, kind = arguments_of(module, name), RECIPES[module, name].kind
    expected, result = theirs(*map(as_pixels, arguments)), ours(*arguments)
    lazy = [one.chunk(r=7) if isinstance(one, xr.DataArray) else one for one in arguments]
    assert inspect.signature(ours) == inspect.signature(theirs)
    if kind is Kind.ARRAYS:
        np.testing.assert_allclose(result, expected)
        np.testing.assert_allclose(ours(*lazy), expected)
        return
    with no_compute():
        later = ours(lazy[0], *arguments[1:])
    assert later.dtype == np.asarray(result).dtype == np.asarray(expected).dtype
    np.testing.assert_allclose(later.compute(scheduler="synchronous"), result, atol=1e-12)
    if kind in (Kind.POINTWISE, Kind.SLICE):
        assert result.hex.lattice == GREY.hex.lattice
        gaps = result.values[..., ~VALID]
        assert np.isnan(gaps).all() if result.dtype.kind == "f" else not gaps.any()
        result = result.transpose("r", "q", ...).values[VALID][:, None]
    np.testing.assert_allclose(result, expected, atol=1e-12)


def test_every_conversion_of_colours_is_there():
    names = {name for name in skimage.color.__all__ if "2" in name}
    assert names <= {name for module, name in RECIPES if module == "color"}
    assert pickle.loads(pickle.dumps(ski.color.rgb2lab)) is ski.color.rgb2lab


def test_slices_have_their_own_statistics_and_an_empty_one_has_none():
    image = stacked(GREY, 5 + GREY, np.nan * GREY).assign_coords(time=[3, 4, 5])
    level = skimage.filters.threshold_yen(as_pixels(GREY))
    for given in image, image.chunk(time=2, q=9).transpose("q", "time", "r"):
        found = ski.filters.threshold_yen(given)
        assert found.time.values.tolist() == [3, 4, 5]
        np.testing.assert_allclose(found, [level, 5 + level, np.nan])
        levels = ski.filters.threshold_multiotsu(given, nbins=32)
        np.testing.assert_allclose(levels[1] - levels[0], [5, 5])
    with pytest.raises(ValueError, match="one by one"):
        ski.exposure.histogram(
            stacked(typed(np.eye(3, dtype=int)), typed(5 * np.eye(3, dtype=int)))
        )


def test_noise_differs_between_slices_and_not_between_computations():
    image = stacked(GREY, GREY)
    noisy = ski.util.random_noise(image.chunk(time=1, r=5))
    assert noisy.chunks == image.chunk(time=1, r=5).chunks
    xr.testing.assert_identical(noisy.compute(), noisy.compute())
    assert abs(noisy[0] - noisy[1]).mean() > 0.05
    with pytest.warns(UserWarning, match="clip=False"):
        ski.util.random_noise(35 + GREY)


def test_integers_are_not_taken_for_gaps_nor_judged_by_their_chunk():
    values = np.zeros((8, 9), np.uint16)
    values[:4, :4], values[-1] = 200, 60000
    for name in "invert", "img_as_ubyte", "img_as_float":
        expected = getattr(skimage.util, name)(values)
        np.testing.assert_array_equal(getattr(ski.util, name)(typed(values).chunk(r=2)), expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_only_the_cells_of_a_globe_count(lazy):
    globe = hx.globe("H3", 1).compute()
    cells = globe.notnull()
    counts = (globe + 10 + globe.diamond).fillna(0).astype(np.uint8)
    counts = counts.chunk(diamond=3) if lazy else counts
    assert float(ski.filters.threshold_mean(counts)) == pytest.approx(14.5)
    np.testing.assert_array_equal(ski.util.invert(counts) > 0, cells)
    np.testing.assert_array_equal(ski.color.label2rgb(counts).notnull()[0], cells)


def test_a_few_cells_of_a_huge_globe_are_enough_to_look_at():
    cells = h3.grid_disk(h3.get_pentagons(9)[2], 4)
    values = np.random.default_rng(0).random((2, len(cells)))
    image = hx.from_h3(cells, values)
    expected = [skimage.filters.threshold_yen(one) for one in values]
    np.testing.assert_allclose(ski.filters.threshold_yen(image), expected)
    image = hx.from_h3(cells, values[0])
    shifted = ski.util.random_noise(image, mean=3, var=0, clip=False)
    assert shifted.sizes == image.sizes
    assert float(ski.metrics.mean_squared_error(shifted, image)) == pytest.approx(9)
    (peak,) = ski.feature.peak_local_max(image, exclude_border=False, num_peaks=1)
    assert image.sel(dict(zip(image.dims, peak, strict=True))) == values[0].max()


def test_a_rasters_bytes_are_scaled_as_the_bytes_would_be():
    picture = skimage.data.astronaut()[100:140, 200:250]
    image, expected = hx.from_raster(picture), hx.from_raster(skimage.img_as_float(picture))
    assert ski.util.dtype_limits(image) == (0, 255)
    assert ski.util.dtype_limits(expected) == (-1, 1)
    for function in (
        ski.feature.hessian_matrix,
        lambda one: ski.feature.blob_log(one, 1, 3, 3, 0.02),
    ):
        np.testing.assert_allclose(function(image), function(expected), atol=1e-12)
    floats = ski.img_as_float(image.chunk())
    xr.testing.assert_allclose(floats, expected)
    xr.testing.assert_allclose(ski.img_as_float(floats), expected)
    xr.testing.assert_allclose(ski.img_as_float(image / 255), expected)
    xr.testing.assert_allclose(ski.color.rgb2lab(image), ski.color.rgb2lab(expected))
    xr.testing.assert_allclose(ski.util.invert(image), 255 - image)
    xr.testing.assert_allclose(ski.img_as_float(ski.util.invert(image)), 1 - expected)
    assert abs(ski.img_as_ubyte(image) - image).max() <= 0.5
    for function in ski.feature.canny, ski.filters.unsharp_mask, ski.exposure.adjust_gamma:
        with pytest.warns(UserWarning, match="img_as_float"):
            function(image[0])
    image /= 255
    with pytest.warns(UserWarning, match="in place"):
        ski.img_as_float(image)


@pytest.mark.filterwarnings("ignore:Downcasting")
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "i8"])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_rasters_integers_give_what_the_integers_would(dtype, lazy):
    image = hx.from_raster(skimage.data.coins()[:40, :50].astype(dtype), method="nearest")
    valid = image.notnull().values
    integers = image.values[valid].astype(dtype)
    image = image.chunk(r=9) if lazy else image
    for name in "invert", "img_as_ubyte":
        expected = getattr(skimage.util, name)(integers)
        np.testing.assert_allclose(getattr(ski.util, name)(image).values[valid], expected)
    opaque = ski.color.gray2rgba(image, alpha=128)[3]
    np.testing.assert_allclose(opaque.values[valid], 128)
    if integers.itemsize < 4:
        np.testing.assert_array_equal(
            ski.exposure.histogram(image, source_range="dtype"),
            skimage.exposure.histogram(integers, source_range="dtype"),
        )


def test_boundaries_on_a_rasters_bytes_are_as_bright_as_the_picture():
    image = hx.from_raster(skimage.data.coins()[:40, :50])
    found, expected = (
        ski.segmentation.mark_boundaries(one, image > 100) for one in (image, image / 255)
    )
    xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("name", ["cie76", "ciede94", "ciede2000", "cmc"])
def test_every_cell_may_be_compared_with_one_colour(name):
    lab, colour = ski.color.rgb2lab(RGB), [50, 10, -5]
    pixels = as_pixels(lab)
    expected = getattr(skimage.color, f"deltaE_{name}")(pixels, 0 * pixels + colour)
    for image in lab, lab.chunk(r=5):
        found = getattr(ski.color, f"deltaE_{name}")(image, colour)
        np.testing.assert_allclose(as_pixels(found), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda image: ski.color.gray2rgb(image[0]),
        lambda image: ski.color.label2rgb(image[0] > 0.5, image[0]),
        lambda image: ski.segmentation.mark_boundaries(image[0], image[0] > 0.5),
        ski.color.rgb2hsv,
    ],
)
def test_new_colours_replace_the_label_of_an_old_one_and_keep_the_crs(call):
    image = hx.from_axial(RGB.assign_coords(channel=[4, 3, 2]), crs="EPSG:6933")
    colours = call(image)
    assert colours["channel"].dims == ("channel",)
    image.encoding["grid_mapping"] = "spatial_ref"
    for result in ski.color.rgb2gray(image), ski.color.rgb2hsv(image):
        assert result.encoding == {"grid_mapping": "spatial_ref"}


def test_a_reference_may_lie_anywhere_and_colours_are_matched_one_by_one():
    reference = skimage.data.astronaut()[:40, :50] / 255
    expected = skimage.exposure.match_histograms(as_pixels(RGB), reference, channel_axis=-1)
    image = hx.from_axial(np.moveaxis(reference, -1, 0), spacing=9).rename(dim_0="channel")
    for given in reference, image:
        result = ski.exposure.match_histograms(RGB, given, channel_axis=-1)
        np.testing.assert_allclose(as_pixels(result), expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ski.color.rgb2gray(GREY), "channel_axis"),
        (lambda: ski.color.rgb2gray(COLOURS.chunk()), "size 3"),
        (lambda: ski.color.gray2rgb(RGB), "already"),
        (lambda: ski.color.label2rgb(GREY), "whole numbers"),
        (lambda: ski.filters.threshold_li(GREY.fillna(np.inf)), "infinite"),
        (lambda: ski.exposure.histogram(np.nan * GREY), "no valid cell"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
