"""Segmentation and morphology against scikit-image on a plane, and true neighbours on a globe."""

import numpy as np
import pytest
import skimage
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import sampled_from
from scipy import ndimage
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

import hexarray as hx
import hexarray_skimage as ski
from hexarray.grids.shapes.mesh import map_mesh
from hexarray_skimage.morphology._reconstruction import _across_seams
from hexarray_skimage.segmentation._watershed import _on_a_mesh
from tests.grids.scenes import random_globe, touching
from tests.skimage.twins import SIX, noise, on_hexagons, on_squares, typed

GLOBES = [("ISEA4H", 3), ("H3", 1)]
LABELS = arrays(np.int16, (8, 9), elements=sampled_from([0, 0, 0, 1, 2, 3]))


def on_sphere(grid):
    globe = random_globe(*grid)
    return globe, globe.notnull().values, touching(globe).toarray()


def pieces(touch, chosen):
    """The components of some cells of a graph, from 1, and 0 in the others."""
    labels = np.zeros(len(touch), int)
    labels[chosen] = 1 + csgraph.connected_components(touch[chosen][:, chosen])[1]
    return labels


def grown(touch, seed, limit):
    while ((new := np.minimum(np.maximum(seed, (touch * seed).max(1)), limit)) != seed).any():
        seed = new
    return seed


def centres(image):
    return np.column_stack([part.values.ravel() for part in image.hex.xy()])


@pytest.mark.parametrize(
    ("radius", "options", "reach"),
    [(1, {}, 1), (2, {}, 2), (2.5, {}, 2.5), (7, {}, 7), (3, {"strict_radius": False}, 3.5)],
)
def test_a_disk_is_the_cells_within_its_radius(radius, options, reach):
    dot = typed(np.arange(21 * 21).reshape(21, 21) == 220)
    near = cdist(centres(dot), centres(dot)[[220]]).reshape(21, 21) <= reach + 1e-9
    np.testing.assert_array_equal(
        ski.morphology.dilation(dot, ski.morphology.disk(radius, **options)), near
    )


@pytest.mark.parametrize("method", ["dilation", "erosion"])
def test_reconstruction_is_scikit_images_and_stops_at_gaps(method):
    sign = 1 if method == "dilation" else -1
    limit = sign * noise((20, 21), gaps=False)
    seed = limit.where(noise((20, 21), 1, gaps=False) > 0.97, -2 * sign)
    theirs = skimage.morphology.reconstruction(seed.values, limit.values, method, SIX)
    np.testing.assert_array_equal(ski.morphology.reconstruction(seed, limit, method), theirs)
    solve = lambda *arrays: _across_seams(sign, *arrays)  # noqa: E731
    np.testing.assert_array_equal(map_mesh(solve, seed, limit, dtype=float), theirs)
    limit = sign * hx.from_axial([[3, 3, np.nan, 3]])
    result = ski.morphology.reconstruction(sign * hx.from_axial([[2, 0, 0, 0]]), limit, method)
    np.testing.assert_array_equal(sign * result, [[2, 2, np.nan, 0]])


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("kind", ["maxima", "minima"])
def test_extrema_are_scikit_images(kind, dtype):
    values = np.random.default_rng(0).integers(0, 5, (30, 31)).astype(dtype)
    for scene in values, ndimage.maximum_filter(values * 9 % 7, 2), 0 * values:
        for options in {}, {"allow_borders": False}, {"indices": True}:
            ours = getattr(ski.morphology, f"local_{kind}")(typed(scene), **options)
            theirs = getattr(skimage.morphology, f"local_{kind}")(scene, SIX, **options)
            np.testing.assert_array_equal(ours, theirs)
        for h in 1, 3, 9:
            ours = getattr(ski.morphology, f"h_{kind}")(typed(scene), h)
            theirs = getattr(skimage.morphology, f"h_{kind}")(scene, h, SIX)
            assert ours.dtype == theirs.dtype
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("grid", GLOBES)
def test_grey_morphology_crosses_seams(grid):
    globe, cells, touch = on_sphere(grid)
    values = globe.values[cells]
    seed = globe * (globe > 0.99)
    ours = ski.morphology.reconstruction(seed, globe).values[cells]
    np.testing.assert_array_equal(ours, grown(touch, seed.values[cells], values))
    peaks = values - grown(touch, values - 0.3, values) > 0.3 - 1e-12
    np.testing.assert_array_equal(ski.morphology.h_maxima(globe, 0.3).values[cells], peaks)
    steps = np.floor(4 * globe)
    levels = steps.values[cells]
    plateaus = csgraph.connected_components(touch & (levels[:, None] == levels))[1]
    beaten = np.bincount(plateaus, (touch * levels).max(axis=1) > levels) > 0
    ours = ski.morphology.local_maxima(steps, allow_borders=False).values[cells]
    np.testing.assert_array_equal(ours, ~beaten[plateaus])


@pytest.mark.parametrize("grid", GLOBES)
def test_masks_and_labels_cross_seams(grid):
    globe, cells, touch = on_sphere(grid)
    wet = (globe > 0.6).where(globe.notnull())
    holes = pieces(touch, wet.values[cells] == 0)
    ours = ski.morphology.remove_small_holes(1 - wet, max_size=3).values[cells]
    objects = pieces(touch, holes == 0)
    np.testing.assert_array_equal(ours, (objects == 0) | (np.bincount(objects)[objects] <= 3))
    labels = ski.measure.label(wet)
    numbers = labels.values[cells]
    differs = (touch & (numbers[:, None] != numbers)).any(axis=1)
    np.testing.assert_array_equal(ski.segmentation.find_boundaries(labels).values[cells], differs)
    lowest = np.where(touch & (numbers > 0), numbers, np.inf).min(axis=1)
    expected = np.where((numbers == 0) & np.isfinite(lowest), lowest, numbers)
    np.testing.assert_array_equal(ski.segmentation.expand_labels(labels).values[cells], expected)
    for given_labels in labels, labels.fillna(0).astype(int), wet * 0 + 1:
        np.testing.assert_array_equal(ski.segmentation.clear_border(given_labels), given_labels)
    holed = labels.where(globe < 0.98)
    gaps = holed.isnull().values[cells]
    parts = pieces(touch, (numbers > 0) & ~gaps)
    expected = np.where(gaps, np.nan, numbers * ~np.isin(parts, parts[touch[gaps].any(axis=0)]))
    np.testing.assert_array_equal(ski.segmentation.clear_border(holed).values[cells], expected)


def test_small_holes_are_scikit_images():
    wet = noise((30, 30), gaps=False) > 0.4
    holes = skimage.morphology.remove_small_objects(ndimage.label(~wet, SIX)[0], max_size=4)
    np.testing.assert_array_equal(ski.morphology.remove_small_holes(wet, max_size=4), holes == 0)
    with pytest.warns(FutureWarning, match="max_size=4"):
        np.testing.assert_array_equal(ski.morphology.remove_small_holes(wet, 4), holes == 0)


@given(LABELS, sampled_from([0, 2]))
def test_boundaries_follow_scikit_images_definitions(values, background):
    extremes = [
        f(values, footprint=SIX, mode="constant", cval=c)
        for f, c in [(ndimage.maximum_filter, 0), (ndimage.minimum_filter, 9)]
    ]
    thick, inside = extremes[0] != extremes[1], values != background
    others = [
        ndimage.binary_dilation(inside & (values != label), SIX) & (values == label)
        for label in range(4)
    ]
    for mode, expected in ("thick", thick), ("inner", thick & inside), ("outer", np.any(others, 0)):
        ours = ski.segmentation.find_boundaries(typed(values), mode=mode, background=background)
        assert ours.dtype == bool
        np.testing.assert_array_equal(ours, expected)


@pytest.mark.parametrize("mode", ["thick", "inner", "outer"])
def test_marked_stripes_are_scikit_images(mode):
    stripes = np.tile([0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 2, 2], (5, 1)).astype(np.uint8)
    grey = np.random.default_rng(0).integers(0, 255, stripes.shape, np.uint8)
    options = {"color": (1, 0, 0.5), "outline_color": (0, 1, 0), "mode": mode}
    theirs = skimage.segmentation.mark_boundaries(grey, stripes, **options)
    ours = ski.segmentation.mark_boundaries(typed(grey), typed(stripes), **options)
    np.testing.assert_allclose(ours.transpose(..., "channel"), theirs)
    again = ski.segmentation.mark_boundaries(ours.transpose(..., "channel"), stripes, **options)
    np.testing.assert_allclose(again, theirs)


@pytest.mark.parametrize(
    "options", [{}, {"buffer_size": 2, "bgval": 99}, {"mask": np.tri(30, dtype=bool)}]
)
def test_clear_border_is_scikit_images(options):
    labels = ndimage.label(noise((30, 30), gaps=False) > 0.6, SIX)[0]
    ours = ski.segmentation.clear_border(typed(labels), **options)
    assert ours.dtype == labels.dtype
    # scikit-image gives the background `bgval` too, if that touches the border.
    theirs = skimage.segmentation.clear_border(labels, **options) * (labels > 0)
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("distance", [0, 1, 3**0.5, 4.2, 13, np.inf])
def test_labels_expand_to_the_nearest(distance):
    draws = np.random.default_rng(0).integers(-3, 150, (25, 30))
    labels = hx.from_axial(np.where(abs(draws) < 4, draws, 0)).where(draws < 140)
    flat, points = labels.values.ravel(), centres(labels)
    sources = np.flatnonzero(abs(flat) > 0)
    sources = sources[np.argsort(flat[sources])]
    lengths = cdist(points, points[sources]).round(9)
    nearest = flat[sources[lengths.argmin(axis=1)]] * (lengths.min(axis=1) <= distance + 1e-8)
    ours = ski.segmentation.expand_labels(labels, 5 * distance, spacing=5)
    np.testing.assert_array_equal(ours.values.ravel(), nearest + 0 * flat)


@pytest.mark.parametrize("lines", [False, True])
def test_watershed_is_scikit_images(lines):
    image = ski.filters.gaussian(noise((40, 41), gaps=False), 1.5)
    mask = noise((40, 41), 1).notnull()
    markers = ndimage.label(skimage.morphology.local_minima(image.values, SIX) & mask, SIX)[0]
    theirs = skimage.segmentation.watershed(
        image.values, markers, SIX, mask=mask.values, watershed_line=lines
    )
    for starts in None, markers, typed(markers):
        ours = ski.segmentation.watershed(image, starts, mask=mask, watershed_line=lines)
        assert ours.dtype == theirs.dtype
        np.testing.assert_array_equal(ours, theirs)
    solve = lambda *arrays: _on_a_mesh(0, lines, *arrays)  # noqa: E731
    np.testing.assert_array_equal(
        map_mesh(solve, image.where(mask), typed(markers), dtype=int), theirs
    )
    with_gaps = ski.segmentation.watershed(image.where(mask), markers, watershed_line=lines)
    np.testing.assert_array_equal(with_gaps, np.where(mask, theirs, np.nan))


def test_compact_basins_are_round_on_the_map():
    markers = np.zeros((40, 40), int)
    markers[[5, 30, 12, 33], [8, 4, 30, 31]] = 1, 2, 3, 4
    flat = hx.from_axial(0.0 * markers)
    lengths = cdist(centres(flat), centres(flat)[np.argsort(markers, None)[-4:]])
    basins = ski.segmentation.watershed(flat, markers, compactness=1).values.ravel()
    assert (lengths[np.arange(1600), basins - 1] - lengths.min(axis=1)).max() < 0.1
    assert 20 <= ski.segmentation.watershed(flat, 25, compactness=1).max() <= 30


@pytest.mark.parametrize("grid", GLOBES)
def test_water_crosses_seams(grid):
    globe, cells, touch = on_sphere(grid)
    values = globe.values[cells]
    basins = ski.segmentation.watershed(globe).values[cells]
    lowest = np.where(touch, values, 9).argmin(axis=1)
    is_minimum = values[lowest] > values
    assert sorted(basins[is_minimum]) == list(range(1, is_minimum.sum() + 1))
    np.testing.assert_array_equal(basins[~is_minimum], basins[lowest][~is_minimum])


def blobs(x, y):
    return 1.0 * (np.hypot(x - 30, y - 40) < 19) + 0.5 * (x + y / 3 > 80)


@pytest.mark.parametrize(
    "options",
    [
        {"compactness": 0.1},
        {"compactness": 0.1, "sigma": 1},
        {"compactness": 10},
        {"compactness": 0.1, "slic_zero": True},
    ],
)
def test_superpixels_are_as_many_and_as_pure_as_scikit_images(options):
    def impurity(values, labels):
        return np.mean(
            (values - ndimage.mean(values, labels, np.arange(labels.max() + 1))[labels]) ** 2
        )

    image, pixels = on_hexagons(blobs), on_squares(blobs)
    ours = ski.segmentation.slic(image, 64, channel_axis=None, **options)
    theirs = skimage.segmentation.slic(pixels, 64, channel_axis=None, start_label=0, **options)
    np.testing.assert_array_equal(ours.isnull(), image.isnull())
    assert ours.max() == ski.measure.label(ours).max() == pytest.approx(theirs.max(), rel=0.2)
    valid = image.notnull().values
    score = impurity(image.values[valid], ours.values[valid].astype(int) - 1)
    assert score == pytest.approx(impurity(pixels, theirs), rel=0.3, abs=2e-3)


def test_superpixels_of_colours_and_in_a_mask():
    picture = skimage.util.img_as_float(skimage.data.astronaut()[::4, ::4])
    image = hx.from_raster(picture)
    ours = ski.segmentation.slic(image, 100).hex.to_raster(picture[..., 0], method="nearest")
    theirs = skimage.segmentation.slic(picture, 100)
    errors = [
        np.mean(
            (
                skimage.color.label2rgb(np.nan_to_num(labels).astype(int), picture, kind="avg")
                - picture
            )
            ** 2
        )
        for labels in (ours.values, theirs)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.25)
    flat = noise((30, 30), gaps=False)
    labels = ski.segmentation.slic(
        flat, 9, mask=flat.q + 0 * flat < 20, start_label=0, channel_axis=None
    )
    np.testing.assert_array_equal(labels < 0, 0 * flat + flat.q >= 20)


def test_superpixels_are_whole_across_seams():
    globe, cells, touch = on_sphere(("H3", 1))
    labels = ski.segmentation.slic(globe, 30, channel_axis=None).values[cells].astype(int)
    assert (
        20
        <= csgraph.connected_components(touch & (labels[:, None] == labels))[0]
        == labels.max()
        <= 45
    )
    assert len({*zip(labels, np.nonzero(cells)[0], strict=True)}) > 1.5 * labels.max()


def topology(touch, chosen):
    return pieces(touch, chosen).max(), pieces(touch, ~chosen).max()


@pytest.mark.parametrize("grid", GLOBES)
@pytest.mark.parametrize("share", [0.03, 0.3, 0.6])
def test_a_skeleton_keeps_parts_and_holes_and_is_thin(grid, share):
    globe, cells, touch = on_sphere(grid)
    skeleton = ski.morphology.skeletonize(globe > share).values[cells]
    mask = globe.values[cells] > share
    assert not (skeleton & ~mask).any()
    assert topology(touch, skeleton) == topology(touch, mask)
    for cell in np.flatnonzero(skeleton & (touch[:, skeleton].sum(axis=1) > 1)):
        assert topology(touch[touch[cell]][:, touch[cell]], skeleton[touch[cell]]) != (1, 1)


@pytest.mark.parametrize("angle", np.radians([0, 17, 30, 45, 90, 130]))
def test_the_skeleton_of_a_bar_is_its_axis(angle):
    def across(x, y):
        return (y - 48) * np.cos(angle) - (x - 48) * np.sin(angle)

    def bar(x, y):
        along = abs((x - 48) * np.cos(angle) + (y - 48) * np.sin(angle))
        return np.hypot(np.maximum(along - 30, 0), across(x, y)) < 5

    skeleton = ski.morphology.skeletonize(on_hexagons(bar)) == 1
    off_axis = abs(on_hexagons(across).values[skeleton])
    assert 55 < len(off_axis) < 90
    assert np.quantile(off_axis, 0.85) < 1


def test_the_skeleton_of_a_horse_has_about_as_many_ends_as_scikit_images():
    def ends(lines, neighbours):
        return (lines & (ndimage.convolve(1 * lines, 1 * neighbours) == 2)).sum()

    horse = ~skimage.data.horse()
    ours = ski.morphology.skeletonize(hx.from_raster(1.0 * horse, method="nearest")).values == 1
    assert ends(ours, SIX) < 2 * ends(skimage.morphology.skeletonize(horse), np.ones((3, 3)))


def test_refusals():
    image, segmentation = noise((9, 9), gaps=False), ski.segmentation
    elsewhere = hx.from_axial(np.ones((9, 9)), spacing=2)
    for call, message in [
        (lambda: segmentation.watershed(image, elsewhere), "markers lie on different lattices"),
        (lambda: segmentation.watershed(image, image[1:] > 0), "labels of markers differ"),
        (lambda: segmentation.watershed(image, image), "markers holds the value.*whole numbers"),
        (lambda: segmentation.watershed(image, mask=image), "only 0, 1 and NaN"),
        (lambda: segmentation.watershed(image, connectivity=2), "connectivity=2"),
        (lambda: segmentation.watershed(image, connectivity=np.ones((3, 3))), "square pixels"),
        (lambda: segmentation.slic(image), "channel_axis=-1.*None"),
        (lambda: segmentation.slic(image, 0, channel_axis=None), "n_segments"),
        (lambda: segmentation.find_boundaries(image > 0, mode="subpixel"), "to_polygons"),
        (lambda: segmentation.find_boundaries(image), "whole numbers"),
        (lambda: segmentation.expand_labels(image), "whole numbers"),
        (lambda: segmentation.expand_labels(random_globe("H3", 0) > 0, 4), "across a diamond"),
        (lambda: segmentation.mark_boundaries(image, image > 0, "red"), "three numbers"),
        (lambda: segmentation.clear_border(image > 0, 9), "wider than the image"),
        (lambda: ski.morphology.skeletonize(2 * np.ceil(image)), "value 2.*only 0, 1 and NaN"),
        (lambda: ski.morphology.remove_small_holes(image), "only 0, 1 and NaN"),
        (lambda: ski.morphology.reconstruction(image + 1, image), "seed lies above mask"),
        (lambda: ski.morphology.h_maxima(image, 0), "h must be.*above 0"),
        (lambda: ski.morphology.local_maxima(image, ski.morphology.disk(2)), "six neighbours"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
