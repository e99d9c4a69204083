"""Otsu's threshold."""

from __future__ import annotations

from typing import Any

import numpy as np

from hexarray_skimage._arguments import refuse_unless
from hexarray_skimage._histograms import image_histogram
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import lazily, per_slice_result


@mirrored
def threshold_otsu(image: Any = None, nbins: int = 256, *, hist: Any = None) -> Any:
    """The value that best splits the cells of each slice into a low and a high class.

    Gaps do not count. A constant slice gives its value, and an empty one NaN.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.threshold_otsu`.
    nbins : int
        The bins for floats. Integers get a bin for each value, or share 65,536 bins if their range
        is wider than that.
    hist : array_like or pair of array_like, optional
        A histogram to use in place of an image.

    Returns
    -------
    float or xarray.DataArray
        Cells above it are the high class. It is a DataArray if the image has batch dims or is
        lazy. Compute it before comparing a large lazy image with it, or dask holds all chunks.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial([[0, 1, 2, 9, 10, float("nan")]])
    >>> (image > ski.filters.threshold_otsu(image)).values
    array([[False, False, False,  True,  True, False]])
    """
    refuse_unless("hist", hist, None, why="the image is given, and has its own histogram")
    counts, low, high = image_histogram(image, nbins)
    threshold = lazily(_best_split, counts, low, high, input_core_dims=[counts.dims[-1:], [], []])
    return per_slice_result(threshold.rename(image.name))


def _best_split(counts: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """The centre of the low class's last bin, where the variance between the classes is largest."""
    bins, below = counts.shape[-1], counts.cumsum(axis=-1, dtype=float)
    moment = (counts * np.arange(bins)).cumsum(axis=-1, dtype=float)
    pairs = below * (below[..., -1:] - below)
    between = (moment * below[..., -1:] - moment[..., -1:] * below) ** 2 / np.maximum(pairs, 1)
    best = np.where(counts > 0, between, -1).argmax(axis=-1)
    return np.where(counts.any(axis=-1), low + (best + 0.5) * (high - low) / bins, np.nan)
