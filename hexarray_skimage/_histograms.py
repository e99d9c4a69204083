"""The histogram that scikit-image takes of an image, for each slice."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hexarray.engine import histogram, require_memory, value_range
from hexarray_skimage._arguments import whole_number

_MOST_INTEGER_BINS = 2**16


class Histogram(NamedTuple):
    """The `counts` along the dim ``bin``, the centre of the first bin, and the bins' width."""

    counts: xr.DataArray
    first: xr.DataArray
    width: xr.DataArray


def bin_count(nbins: Any) -> int:
    """The argument `nbins`, checked."""
    count = whole_number("nbins", nbins, 2)
    require_memory(64 * count, f"a histogram with nbins={count}", "take fewer bins")
    return count


def image_histogram(floats: xr.DataArray, dtype: np.dtype, nbins: Any) -> Histogram:
    """`nbins` bins over the range or, if the `floats` were of an integer `dtype`, one a value."""
    bins, (low, high) = bin_count(nbins), value_range(floats)
    if dtype.kind == "f":
        margin = 0.5 * (low == high)
        low, width = low - margin, (high - low + 2 * margin) / bins
        high = high + margin
    else:
        bins = min(256**dtype.itemsize, _MOST_INTEGER_BINS)
        low, width = low - 0.5, (high - low) // bins + 1
        high = low + bins * width
    return Histogram(histogram(floats, bins, low, high), low + width / 2, width)
