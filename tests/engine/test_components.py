from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse import csgraph

import hexarray as hx
from hexarray import engine
from hexarray.engine import passes
from tests.skimage.twins import SIX, sphere_of
from tests.support import no_compute
from tests.transforms.test_globe import smooth_globe


def in_order(labels):
    found, first = np.unique(labels[labels > 0], return_index=True)
    table = np.zeros(labels.max() + 1, int)
    table[found[np.argsort(first)]] = np.arange(1, len(found) + 1)
    return table[labels]


def expected_labels(values):
    ones, count = ndimage.label(values == 1, SIX)
    return in_order(np.where(values == 2, ndimage.label(values == 2, SIX)[0] + count, ones))


def image_of(values):
    return hx.from_axial(values).astype(values.dtype).assign_coords(r=lambda x: x.r - 5)


@given(
    st.integers(1, 20), st.integers(1, 20), st.integers(2, 9), st.integers(0, 999), st.booleans()
)
@settings(max_examples=12)
def test_labels_and_kept_components_are_scipys_under_any_chunks(rows, columns, side, seed, binary):
    random = np.random.default_rng(seed)
    values = random.choice(3, (2, rows, columns), p=random.dirichlet([2, 2, 2]))
    values = values > 0 if binary else values
    marks = random.random((rows, columns)) < 0.1
    image = image_of(values)
    for stored, held in (image, 0), (image.chunk(r=side), 9999), (image.chunk(side), 0):
        with mock.patch.object(passes, "SMALL_SLICE", held), no_compute():
            labels = engine.label_components(stored)
            marked = engine.keep_components(stored, image_of(marks))
            large = engine.keep_components(stored, least=4)
        for one, *found in zip(values, labels.values, marked.values, large.values, strict=True):
            truth = expected_labels(one)
            np.testing.assert_array_equal(found[0], truth)
            np.testing.assert_array_equal(found[1], np.isin(truth, truth[marks]) & (one > 0))
            sizes = np.bincount(truth.ravel())
            np.testing.assert_array_equal(found[2], (sizes[truth] >= 4) & (one > 0))


@pytest.mark.parametrize("diamonds", [range(10), [7, 0, 2, 9]])
@pytest.mark.parametrize("size", [1, 2, 8])
def test_components_of_a_globe_are_those_of_the_cells_that_touch_on_the_sphere(size, diamonds):
    globe = smooth_globe(size).sel(diamond=list(diamonds))
    cells, _, touch = sphere_of(globe)
    for seed in range(8):
        image = globe.copy(data=np.random.default_rng(seed).random(globe.shape) < 0.45)
        on = image.values[cells]
        truth = np.zeros(len(on), int)
        truth[on] = csgraph.connected_components(touch[on][:, on])[1] + 1
        labels = engine.label_components(image.chunk(diamond=3, r=4) if seed % 2 else image).values
        np.testing.assert_array_equal(labels[cells], in_order(truth))
        assert not labels[~cells].any()
