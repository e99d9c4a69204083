"""The histogram that scikit-image takes of an image, for each slice."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hexarray.engine import histogram, require_memory, value_counts, value_range
from hexarray_skimage._arguments import as_float_image, as_mask, masked, whole_number

_MOST_INTEGER_BINS = 2**16


class Histogram(NamedTuple):
    """The `counts` along the last dim, and their outer edges: equal for constant floats."""

    counts: xr.DataArray
    low: xr.DataArray | float
    high: xr.DataArray | float


def bin_count(nbins: Any) -> int:
    """The argument `nbins`, checked."""
    count = whole_number("nbins", nbins, 2)
    require_memory(64 * count, f"a histogram with nbins={count}", "take fewer bins")
    return count


def image_histogram(image: xr.DataArray, nbins: Any, mask: Any = None) -> Histogram:
    """`nbins` bins over the range of floats, or a bin for each integer, where `mask` is true."""
    bins, dtype = bin_count(nbins), image.dtype
    if dtype.kind in "iu" and dtype.itemsize <= 2 and dtype.isnative and mask is None:
        least = np.iinfo(dtype).min
        return Histogram(value_counts(image), least - 0.5, least - 0.5 + 256**dtype.itemsize)
    floats = as_float_image(image, preserve_range=True)
    floats = floats if mask is None else masked(floats, as_mask(mask, image))
    low, high = value_range(floats)
    if dtype.kind != "f":
        bins = min(256**dtype.itemsize, _MOST_INTEGER_BINS)
        low, high = low - 0.5, low - 0.5 + bins * ((high - low) // bins + 1)
    return Histogram(histogram(floats, bins, low, high), low, high)
