"""BM3D as the peer of `denoise_nl_bayes`, in quality and in speed."""

from functools import partial

import bm3d
import numpy as np

import hexarray as hx
import hexarray_skimage as ski


def on_one_thread(array, sigma):
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    return bm3d.bm3d(array, sigma, profile)


def on_same_cells(image, sigma):
    """BM3D of the axial storage, where each row is mirrored into the empty corners."""
    rows = []
    for cells in image.values:
        first, last = np.flatnonzero(np.isfinite(cells))[[0, -1]]
        rows.append(np.pad(cells[first : last + 1], (first, len(cells) - 1 - last), "reflect"))
    return image.copy(data=on_one_thread(np.array(rows), sigma)).where(image.notnull())


def speed_pair(array, sigma):
    """Our call and the peer's on the same cells, for the speed table."""
    ours = partial(ski.restoration.denoise_nl_bayes, hx.from_axial(array), sigma)
    return ours, partial(on_one_thread, array, sigma)
