import numpy as np
import pandas as pd
import pytest
import skimage

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import in_hexagon, noise, on_hexagons, on_squares, stacked, turned, waves
from tests.transforms.test_globe import smooth_globe

find = ski.feature.peak_local_max


def test_the_peaks_of_a_scene_lie_where_scikit_image_finds_them():
    theirs = skimage.feature.peak_local_max(on_squares(waves), 4)
    r, q = find(on_hexagons(waves), 4).T
    assert len(r) == len(theirs) > 4
    assert abs(np.column_stack([r * np.sqrt(0.75), q + r / 2 - 56]) - theirs).max() < 1.2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"threshold_rel": 0.97, "exclude_border": False},
        {"threshold_abs": 0.9, "exclude_border": 4},
        {"num_peaks": 3},
        {"labels": np.arange(30)[:, None] // 8 * np.ones(40, int), "num_peaks_per_label": 2},
    ],
)
def test_scikit_image_agrees_on_the_axial_array(options):
    image, footprint = noise((30, 40), gaps=False), ski.morphology.hexagon(2)
    theirs = skimage.feature.peak_local_max(image.values, footprint=footprint.values, **options)
    moved = image.assign_coords(q=image.q - 7)
    for stored in moved, moved.chunk(r=11, q=17):
        np.testing.assert_array_equal(find(stored, footprint=footprint, **options), theirs - [0, 7])


def test_peaks_turn_with_the_image_and_avoid_coasts():
    image = in_hexagon(noise((31, 31)))
    r, q = find(image, 2).T - 15
    assert len(r) > 3
    np.testing.assert_array_equal(find(turned(image), 2).T - 15, [q + r, -r])
    slope = hx.from_axial([[0, 1, 2, np.nan, np.nan]] * 5)
    assert not len(find(slope))


def test_equal_peaks_keep_their_distance():
    image = hx.from_axial(np.zeros((9, 9)))
    image[2, 2] = image[4, 4] = 1  # four steps, or 3.46 spacings
    assert len(find(image, 4, exclude_border=False)) == 2
    assert find(image, 4, exclude_border=False, p_norm=2).tolist() == [[2, 2]]
    assert find(image, 5, exclude_border=False).tolist() == [[2, 2]]


def test_rows_hold_the_labels_of_all_dims():
    times = pd.date_range("2020-01-01", periods=2)
    image = stacked(noise((12, 12)), noise((12, 12), 1)).assign_coords(time=times)
    rows = find(image.transpose("q", "time", "r").chunk(time=1, q=5), num_peaks=2)
    assert list(rows[:, 1]) == list(times.repeat(2))
    np.testing.assert_array_equal(rows[2:, ::-2], find(image[1], num_peaks=2))


def test_a_globe_has_no_border_and_a_plateau_on_a_seam_is_one_peak():
    globe = smooth_globe(16)
    [top] = find(globe.chunk(diamond=4), 3)
    assert globe.loc[tuple(top)] == globe.max()
    flat = 0 * globe
    flat.loc[0, 0, -16] = 2
    flat.loc[0, 15, -5] = flat.loc[5, 0, -5] = 1
    assert find(flat, 2).tolist() == [[0, 0, -16], [0, 15, -5]]


@pytest.mark.parametrize("values", [[[1.0]], np.ones((5, 5)), np.full((5, 5), np.nan)])
def test_flat_images_have_no_peak(values):
    assert find(hx.from_axial(values), threshold_abs=0, exclude_border=False).shape == (0, 2)


@pytest.mark.parametrize(
    "options",
    [{"p_norm": 1}, {"exclude_border": (1, 2)}, {"min_distance": -1}, {"num_peaks_per_label": 1}],
)
def test_refusals(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        find(noise((5, 5)), **options)
