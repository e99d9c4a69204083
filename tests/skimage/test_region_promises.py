"""What every function of masks, labels and regions promises, whatever it computes."""

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import passes
from hexarray.engine.sparse import occupied_blocks
from hexarray.grids.shapes import masks
from tests.grids.scenes import random_globe, sparse_globe
from tests.skimage.twins import noise, stacked
from tests.support import no_compute


def mask(image):
    return (image > 0.45).where(image.notnull())


def labels(image):
    return np.floor(6 * image) * (image > 0.45)


morphology, segmentation = ski.morphology, ski.segmentation
KEEP_GAPS = {
    "label": lambda image: ski.measure.label(mask(image)),
    "small objects": lambda image: morphology.remove_small_objects(mask(image), max_size=3),
    "small labels": lambda image: morphology.remove_small_objects(labels(image), max_size=50),
    "small holes": lambda image: morphology.remove_small_holes(mask(image), max_size=3),
    "skeletonize": lambda image: morphology.skeletonize(mask(image)),
    "white_tophat": morphology.white_tophat,
    "reconstruction": lambda image: morphology.reconstruction(image - 0.3, image),
    "find_boundaries": lambda image: segmentation.find_boundaries(labels(image), mode="outer"),
    "expand_labels": lambda image: segmentation.expand_labels(labels(image), 2),
    "clear_border": lambda image: segmentation.clear_border(labels(image)),
    "watershed": segmentation.watershed,
    "compact watershed": lambda image: segmentation.watershed(
        image, 9, mask=mask(image), compactness=0.1
    ),
    "slic": lambda image: segmentation.slic(image, 9, 1, channel_axis=None),
}
ALL = KEEP_GAPS | {
    "local_maxima": lambda image: morphology.local_maxima(labels(image), allow_borders=False),
    "h_minima": lambda image: morphology.h_minima(image, 0.3),
}


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("surface", ["plane", "globe"])
def test_gaps_stay_slices_are_apart_and_chunks_change_nothing(name, surface, monkeypatch):
    first = noise((19, 23)) if surface == "plane" else random_globe("H3", 1)
    second = (1 - first).where(first > 0.1)
    image = stacked(first, second, np.nan * first).assign_coords(time=[3, 4, 5])
    image = image.transpose("q", "time", ...).rename("wet").assign_attrs(source="test")
    before, result = image.copy(), ALL[name](image)
    xr.testing.assert_identical(image, before)
    xr.testing.assert_equal(result.copy(data=image.data), image)
    np.testing.assert_array_equal(result.sel(time=4).transpose(*second.dims), ALL[name](second))
    if name in KEEP_GAPS:
        np.testing.assert_array_equal(result.isnull(), image.isnull())
    else:
        assert not result.values[image.isnull()].any()
    monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    with no_compute():
        lazy = ALL[name](image.chunk(r=12, q=12 if surface == "plane" else -1))
    assert lazy.dtype == result.dtype
    xr.testing.assert_identical(lazy.compute(scheduler="synchronous"), result)


@pytest.mark.parametrize("name", ALL)
def test_a_sparse_globe_is_computed_in_its_occupied_blocks_alone(name):
    steps = sparse_globe()
    result = ALL[name](1 - steps / 7)
    assert 0 < len(occupied_blocks(result.data)) < 100
    if name in ("small holes", "reconstruction", "skeletonize"):
        assert len(result.hex.to_points()) == 127 + 106


def test_the_regions_of_a_sparse_globe(monkeypatch):
    steps = sparse_globe()
    monkeypatch.setattr(masks, "_MOST_EMPTY_BLOCKS", 100)
    near = (steps < 3).where(steps.notnull())
    regions = ski.measure.label(near)
    table = ski.measure.regionprops_table(regions, steps, ["area", "intensity_max", "euler_number"])
    assert sorted(zip(*table.values(), strict=True)) == [(16, 2, 1), (19, 2, 1)]
    assert [len(shape.geoms) for shape in regions.hex.to_polygons().geometry] == [1, 1]
    assert steps.hex.contours(2.5).is_ring.tolist() == [True, True]
    assert 3 < near.hex.distance().hex.to_points().distance.max() < 4
    counts = hx.bin_points([2.35] * 3, [48.86] * 3, like=steps.expand_dims(time=1)).hex.to_points()[
        "count"
    ]
    assert (len(counts), counts.sum()) == (233, 3)
    with pytest.raises(ValueError, match=r"empty chunks.*notnull"):
        morphology.remove_small_holes(steps < 3)


@pytest.mark.parametrize("name", ["watershed", "slic", "reconstruction", "h_minima", "skeletonize"])
def test_a_slice_that_cannot_be_held_is_refused(name):
    with no_compute(), pytest.raises(ValueError, match=r"holds all cells.*clip"):
        ALL[name](hx.globe("H3", 11))


def test_a_river_parts_regions_and_no_cell_is_made_up():
    values = np.ones((9, 11))
    values[:, 5] = np.nan
    closed = morphology.closing(hx.from_axial(values), morphology.disk(2))
    regions = ski.measure.label(morphology.remove_small_objects(closed, max_size=3))
    assert regions.hex.to_points().value.value_counts().to_dict() == {1: 45, 2: 45}
    assert not morphology.remove_small_objects(closed, max_size=45).sum()


def test_floats_without_a_gap_give_scikit_images_dtypes():
    wet = hx.from_axial([[1, 0, 1]])
    assert ski.measure.label(wet).dtype == np.int64
    assert segmentation.find_boundaries(wet).dtype == morphology.skeletonize(wet).dtype == bool
    assert morphology.remove_small_objects(wet).dtype == float


def in_colours(image):
    return ski.color.gray2rgb(image) * xr.DataArray([1, 0.5, 0.2], dims="channel")


def by_label(image):
    """A filter that tells the shifts apart."""
    return ski.filters.gaussian(image, 0.6) * (int(image.q[0]) + 1)


COMPOSED = {
    "cycle_spin": lambda image: ski.restoration.cycle_spin(image, by_label, (0, 1)),
    "mark_boundaries": lambda image: segmentation.mark_boundaries(image, labels(image)),
    "outlines": lambda image: segmentation.mark_boundaries(
        in_colours(image), labels(image), outline_color=(0, 0, 1)
    ),
    "rgb2hsv": lambda image: ski.color.rgb2hsv(in_colours(image)),
    "rgb2gray": lambda image: ski.color.rgb2gray(in_colours(image)),
    "buffer": lambda image: segmentation.clear_border(labels(image), 1),
}


@pytest.mark.parametrize("name", COMPOSED)
def test_shifts_and_colours_leave_a_sparse_globe_sparse(name):
    image = 1 - sparse_globe(11) / 7
    with no_compute():
        result = COMPOSED[name](image)
    assert 0 < len(occupied_blocks(result.data)) < 200
    # The same cells round the same pentagon, on a globe that fits in memory.
    small = (1 - sparse_globe(3) / 7).compute()
    found, expected = (one.hex.to_h3().values for one in (result, COMPOSED[name](small)))
    np.testing.assert_allclose(np.sort(found), np.sort(expected), atol=1e-3)
