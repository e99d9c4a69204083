"""The Gaussian mean of the valid cells around each cell."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import xarray as xr

from hexarray.engine import Box, Patch, Tile, apply, require_memory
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
# From this sigma on, Fourier transforms are quicker than sums for several planes of float64.
_FOURIER_SIGMA = 12.0
# There the Gaussian is a disc, cut off where its rim no longer shows in a second derivative.
_FOURIER_TRUNCATION = 5.0


def blurred(image: xr.DataArray, sigma: float, truncate: float = 4.0) -> xr.DataArray:
    """An image of floats under a Gaussian of `sigma` spacings."""
    blur = gaussian_mean(sigma, truncate)
    return apply(blur, image, halo=blur.halo, streaming=True)[0]


@lru_cache(maxsize=32)
def gaussian_mean(sigma: float, truncate: float = 4.0) -> Mean:
    """The mean under a Gaussian. A wide one is made of three, along the lattice's lines."""
    truncate = min(truncate, _WIDEST_TRUNCATION)
    _require_room(sigma, truncate)
    if (disc := gaussian_disc(sigma, truncate)) is not None:
        return Mean(np.ones(1), [disc])
    width = sigma * math.sqrt(2 / 3)
    radius = int(truncate * width + 0.5)
    steps = np.arange(-radius, radius + 1)
    weights = np.exp(-(steps**2) / (2 * width**2))
    weights /= weights.sum()
    slanting = Factor(np.outer(steps, (-1, 1)), weights, slant=1)
    return Mean(weights, [slanting, Factor(np.outer(steps, (0, 1)), weights)])


def gaussian_disc(sigma: float, truncate: float = 4.0) -> Factor | None:
    """The weights of a Gaussian that is too narrow to be made of three lines, and else None."""
    radius = int(truncate * sigma + 0.5)
    if sigma >= _NARROW and radius > _SMALL_RADIUS:
        return None
    offsets = disc_offsets(radius)
    weights = gaussian_at(offsets, sigma)
    return Factor(offsets, weights / weights.sum())


def gaussian_halo(sigma: float) -> int:
    """How far `gaussian_means` looks. A `sigma` too large for memory is refused."""
    if sigma < _FOURIER_SIGMA:
        return gaussian_mean(sigma).halo
    _require_room(sigma, _FOURIER_TRUNCATION)
    return math.ceil(_FOURIER_TRUNCATION * sigma / math.sqrt(0.75))


def gaussian_means(planes: Sequence[Patch], box: Box, sigma: float) -> list[Patch]:
    """The means in `box` of planes of float64 with the same box and gaps, for any `sigma`."""
    results = Patch.empty(box, float, (len(planes),)).layers()
    if sigma < _FOURIER_SIGMA:
        for plane, result in zip(planes, results, strict=True):
            gaussian_mean(sigma)(Tile(box, plane, True, [], []), result)
        return results
    from scipy import fft

    inside = _around_valid(planes[0])
    valid, halo = ~np.isnan(planes[0].read(inside)), gaussian_halo(sigma)
    shape = [fft.next_fast_len(side + min(side, halo), real=True) for side in inside.shape]
    r, q = np.ix_(*(fft.fftfreq(side, 1 / side).round() for side in shape))
    squares = (q * q + q * r + r * r) / sigma**2
    disc = np.exp(-squares / 2, where=squares <= _FOURIER_TRUNCATION**2, out=np.zeros(shape))
    spectrum = fft.rfft2(disc)

    def sums(values: np.ndarray) -> np.ndarray:
        summed = fft.irfft2(fft.rfft2(values, shape) * spectrum, shape, overwrite_x=True)
        return Patch(summed[: inside.shape[0], : inside.shape[1]], inside).read(box)

    weights = np.where(np.isnan(planes[0].read(box)), np.nan, sums(valid))
    for plane, result in zip(planes, results, strict=True):
        np.divide(sums(np.where(valid, plane.read(inside), 0)), weights, out=result.values)
    return results


def _around_valid(patch: Patch) -> Box:
    valid = ~np.isnan(patch.values)
    rows, columns = (np.flatnonzero(valid.any(axis))[[0, -1]].tolist() for axis in (1, 0))
    box = Box(rows[0], rows[1] + 1, columns[0], columns[1] + 1)
    return box.moved(patch.box.q_start, patch.box.r_start)


def _require_room(sigma: float, truncate: float) -> None:
    require_memory(
        _BYTES_PER_SQUARED_RADIUS * min(truncate * sigma, sys.maxsize) ** 2,
        f"a Gaussian with sigma={sigma:g}",
        "sigma counts cells, so divide a length on the map by the lattice's spacing",
    )
