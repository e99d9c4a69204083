import numpy as np
import pytest
import skimage
from scipy import ndimage

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import SIX, noise, sphere_of, typed
from tests.transforms.test_globe import smooth_globe

LOPSIDED = np.array([[1, 1, 1, 0, 1], [0, 0, 1, 1, 0], [0, 0, 0, 0, 1]])


@pytest.mark.parametrize("dtype", [float, bool, np.int8, np.uint16, np.int32])
@pytest.mark.parametrize(
    "name", ["erosion", "dilation", "opening", "closing", "white_tophat", "black_tophat"]
)
def test_scikit_image_agrees_on_the_axial_array(name, dtype):
    values = np.random.default_rng(0).integers(-100, 100, (14, 17))
    values = values > -60 if dtype is bool else values.astype(dtype)
    for footprint in None, SIX, ski.morphology.hexagon(3), hx.from_axial(LOPSIDED):
        ours = getattr(ski.morphology, name)(typed(values), footprint)
        cells = SIX if footprint is None else np.asarray(footprint)
        assert ours.dtype == dtype
        theirs = getattr(skimage.morphology, name)(values, cells, mode="ignore")
        np.testing.assert_array_equal(ours, theirs)


def test_gaps_take_no_part():
    image = noise((20, 20))
    theirs = ndimage.minimum_filter(image.fillna(9), footprint=SIX, mode="constant", cval=9)
    np.testing.assert_array_equal(ski.morphology.erosion(image), 0 * image + theirs)
    lone = hx.from_axial([[np.nan, 4, np.nan]])
    assert ski.morphology.erosion(lone, hx.from_axial([[1, 0, 1]]))[0, 1] == 4


def test_erosion_crosses_seams():
    globe = smooth_globe(8)
    cells, _, touch = sphere_of(globe)
    image = globe.copy(data=np.random.default_rng(0).integers(-99, 99, globe.shape))
    ours, values = ski.morphology.erosion(image).values[cells], image.values[cells]
    lowest = np.where(touch | np.eye(len(touch), dtype=bool), values, 99).min(axis=1)
    np.testing.assert_array_equal(ours[touch.sum(axis=1) == 6], lowest[touch.sum(axis=1) == 6])


def test_out_receives_the_result():
    image, out = noise((5, 6)), np.zeros((5, 6))
    ski.morphology.closing(image, out=out)
    np.testing.assert_array_equal(out, ski.morphology.closing(image))


@pytest.mark.parametrize("background", [None, 2, -1])
def test_label_joins_equal_neighbours(background):
    values = np.random.default_rng(0).integers(0, 3, (15, 15)).astype(np.uint8)
    counts = [ndimage.label(values == value, SIX)[1] for value in {0, 1, 2} - {background or 0}]
    labels, count = ski.measure.label(typed(values), background, return_num=True)
    assert count == sum(counts)
    np.testing.assert_array_equal(labels == 0, values == (background or 0))
    np.testing.assert_array_equal(ski.measure.label(typed(values + 0.5), background), labels)


def test_gaps_part_regions_and_stay_gaps():
    labels = ski.measure.label(hx.from_axial([[0, np.nan, 0, -0.5, 1]]), background=1)
    np.testing.assert_array_equal(labels, [[1, np.nan, 2, 2, 0]])


@pytest.mark.parametrize("factor", [1, 10**12])
def test_small_objects_go(factor):
    wet = noise((30, 30)) > 0.55
    labels = ndimage.label(wet, SIX)[0].astype(np.int64)
    expected = skimage.morphology.remove_small_objects(labels, max_size=5)
    remove = ski.morphology.remove_small_objects
    np.testing.assert_array_equal(remove(wet, max_size=5), expected > 0)
    np.testing.assert_array_equal(remove(typed(labels * factor), max_size=5), expected * factor)
    with pytest.warns(FutureWarning, match="max_size=5"):
        np.testing.assert_array_equal(remove(wet, 5), expected > 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"footprint": np.ones((3, 3))}, "square pixels"),
        ({"footprint": skimage.morphology.diamond(3)}, "square pixels"),
        ({"footprint": hx.from_square(np.ones((3, 3)))}, "square pixels"),
        ({"footprint": skimage.morphology.disk(4, decomposition="sequence")}, "one 2-D array"),
        ({"footprint": hx.from_axial(np.ones((2, 3)))}, "odd sides"),
        ({"footprint": np.zeros((3, 3))}, "empty"),
        ({"mode": "wrap"}, "mode"),
        ({"cval": 1}, "cval"),
    ],
)
def test_refusals_of_erosion(options, message):
    with pytest.raises(ValueError, match=message):
        ski.morphology.erosion(noise((5, 5)), **options)


def test_other_refusals():
    image = noise((5, 5))
    with pytest.raises(ValueError, match="turned by 60"):
        ski.morphology.erosion(smooth_globe(4), hx.from_axial(LOPSIDED))
    for function in ski.measure.label, ski.morphology.remove_small_objects:
        with pytest.raises(ValueError, match="connectivity=2"):
            function(image > 0, connectivity=2)
    with pytest.raises(ValueError, match="only 0, 1 and NaN"):
        ski.morphology.remove_small_objects(image)
    with pytest.raises(ValueError, match="negative"):
        ski.morphology.remove_small_objects(typed([[1, -1]]))
