"""The Gaussian mean of the valid cells around each cell."""

from __future__ import annotations

import math
import sys
from functools import lru_cache

import numpy as np
import xarray as xr

from hexarray.engine import apply, require_memory
from hexarray_skimage._footprints import disc_offsets, gaussian_at
from hexarray_skimage._means import Factor, Mean

# Below this sigma, three lines of samples would miss the Gaussian by more than 0.2%.
_NARROW = 1.25
# Up to this radius the whole disc is about as quick as three lines.
_SMALL_RADIUS = 5
# This many standard deviations out, no float can tell a Gaussian from zero beside its peak.
_WIDEST_TRUNCATION = 10.0
# The ring buffers and their tables, or a halo in float64, for each square cell of the radius.
_BYTES_PER_SQUARED_RADIUS = 256


def blurred(image: xr.DataArray, sigma: float, truncate: float = 4.0) -> xr.DataArray:
    """An image of floats under a Gaussian of `sigma` spacings."""
    blur = gaussian_mean(sigma, truncate)
    return apply(blur, image, halo=blur.halo, streaming=True)[0]


@lru_cache(maxsize=32)
def gaussian_mean(sigma: float, truncate: float = 4.0) -> Mean:
    """The mean under a Gaussian. A wide one is made of three, along the lattice's lines."""
    truncate = min(truncate, _WIDEST_TRUNCATION)
    require_memory(
        _BYTES_PER_SQUARED_RADIUS * min(truncate * sigma, sys.maxsize) ** 2,
        f"a Gaussian with sigma={sigma:g}",
        "sigma counts cells, so divide a length on the map by the lattice's spacing",
    )
    radius = int(truncate * sigma + 0.5)
    if sigma < _NARROW or radius <= _SMALL_RADIUS:
        return Mean(np.ones(1), [_disc(sigma, radius)])
    width = sigma * math.sqrt(2 / 3)
    radius = int(truncate * width + 0.5)
    steps = np.arange(-radius, radius + 1)
    weights = np.exp(-(steps**2) / (2 * width**2))
    weights /= weights.sum()
    slanting = Factor(np.outer(steps, (-1, 1)), weights, slant=1)
    return Mean(weights, [slanting, Factor(np.outer(steps, (0, 1)), weights)])


def _disc(sigma: float, radius: int) -> Factor:
    offsets = disc_offsets(radius)
    weights = gaussian_at(offsets, sigma)
    return Factor(offsets, weights / weights.sum())
