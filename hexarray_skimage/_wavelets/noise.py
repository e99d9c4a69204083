"""Measuring noise from the differences between a cell and those around it."""

from __future__ import annotations

import math
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import (
    Marker,
    Patch,
    Tile,
    apply,
    count_and_mean,
    inlined,
    kernel,
    quantiles,
    row,
    shifted,
)
from hexarray_skimage._footprints import hexagon_offsets
from hexarray_skimage._results import lazily
from hexarray_skimage._wavelets.levels import SEVEN, noise_covariance

# The correlations that can be measured. Narrower ones leave noise as good as white.
_WIDTHS = np.linspace(0.3, 1.5, 49)
# The median absolute value of a standard normal variable.
_MEDIAN_OF_NOISE = 0.6744897501960817
# Four relative standard errors of that median, times the root of the count of overlapping rings.
_MEDIAN_MARGIN = 8
_HALO = 3
_ALTERNATING = np.array([0, 1, -1, 1, -1, 1, -1])


def deviation(image: xr.DataArray, correlation: xr.DataArray | float) -> xr.DataArray:
    """The deviation of the noise in each slice: 0 if no neighbours differ, NaN if it is empty."""
    sizes = apply(_residuals_tile, image, halo=_HALO, parameters=[correlation])[0]
    sigma = _median(sizes) / _MEDIAN_OF_NOISE
    if sigma.chunks is None and not sigma.isnull().any():
        return sigma
    return sigma.fillna(0).where(count_and_mean(image)[0] > 0)


def correlation_width(image: xr.DataArray) -> xr.DataArray:
    """The width of the Gaussian that blurs each slice's noise, or 0 where that is in doubt."""
    narrow, wide = apply(_rings_tile, image, halo=_HALO, dtypes=[image.dtype] * 2)
    ratio = (_median(wide) / _upper_median(narrow)).fillna(0)
    return _width_at(ratio, 0)


def width_behind(image: xr.DataArray, sigma: xr.DataArray | float) -> xr.DataArray:
    """The same from the share of a known `sigma` that is seen between neighbours."""
    narrow = apply(_rings_tile, image, halo=_HALO, dtypes=[image.dtype] * 2)[0]
    shares = narrow / xr.where(sigma > 0, sigma, np.nan)
    return _width_at((_MEDIAN_OF_NOISE / _upper_median(shares)).fillna(0), 1)


def _median(sizes: xr.DataArray) -> xr.DataArray:
    return quantiles(sizes, [0.5])[0]


def _upper_median(sizes: xr.DataArray) -> xr.DataArray:
    """The median and four standard errors, so that a few white cells show no correlation."""
    median = _median(sizes)
    return median.where(median > 0) * (
        1 + _MEDIAN_MARGIN / np.sqrt(count_and_mean(sizes)[0].clip(1))
    )


def _width_at(measure: xr.DataArray, column: int) -> xr.DataArray:
    """The correlation at which a column of `_signatures` has this value."""
    table = partial(np.interp, xp=_signatures()[:, column], fp=_WIDTHS, left=0)
    return lazily(table, measure)


@cache
def _signatures() -> np.ndarray:
    """By width: the noise in the wide ring, and that in a cell, over that in the narrow ring."""
    return np.array([np.array([_ring_gain(w, 2), 1]) / _ring_gain(w, 1) for w in _WIDTHS])


def _ring_gain(correlation: float, step: int) -> float:
    return math.sqrt(_ALTERNATING @ noise_covariance(step * SEVEN, correlation) @ _ALTERNATING)


def _residual_filters(correlation: float) -> np.ndarray:
    """For each pattern of valid neighbours, weights under which unit noise stays unit noise.

    All six give the alternating sum, which is blind to slope and curvature. Else the cell is set
    against the mean of the opposite pairs, which is blind to slope, or of what neighbours it has.
    """
    present = np.arange(64)[:, None] >> np.arange(6) & 1
    paired = present & np.roll(present, 3, axis=1)
    used = np.where(paired.any(axis=1, keepdims=True), paired, present)
    filters = np.column_stack([-used.sum(axis=1), used])
    filters[-1] = _ALTERNATING
    variances = np.einsum("pi,ij,pj->p", filters, noise_covariance(SEVEN, correlation), filters)
    return filters[:, 1:] / np.sqrt(np.where(variances > 0, variances, 1))[:, None]


def _residuals_tile(tile: Tile, target: Patch) -> None:
    filters = _residual_filters(float(*tile.parameters)).astype(target.values.dtype)
    _ring_sizes(tile.source.values, _HALO, 1, filters[-1, 0], target.values)
    if tile.has_gaps:
        _coast_sizes(tile.source.read(tile.box.grown(1)), SEVEN[1:], filters, target.values)
    _drop_flat_ground(tile, target)


def _rings_tile(tile: Tile, narrow: Patch, wide: Patch) -> None:
    for step, (values, _) in enumerate((narrow, wide), 1):
        _ring_sizes(tile.source.values, _HALO, step, values.dtype.type(1), values)
    _drop_flat_ground(tile, narrow)
    either = np.isnan(narrow.values + wide.values)
    narrow.values[either] = wide.values[either] = np.nan


_within_two_steps = Marker(hexagon_offsets(2))


def _drop_flat_ground(tile: Tile, sizes: Patch) -> None:
    """A saturated or painted area says nothing of the noise, and nor does its outline."""
    flat = Patch.empty(tile.box.grown(_HALO - 1), bool)
    _mark_flat(tile.source.values, flat.values)
    if flat.values.any():
        near = Patch.empty(tile.box, bool)
        _within_two_steps(flat, near)
        sizes.values[near.values] = np.nan


@inlined
def _farther(most: Any, difference: Any) -> Any:
    """The greater size, where NaN counts as none."""
    return abs(difference) if (abs(difference) > most) | (most != most) else most


@kernel
def _mark_flat(source: Any, flat: Any) -> None:
    """True where a cell equals a neighbour, and differs from none."""
    for r in range(flat.shape[0]):
        below, level, above = row(source, r), row(source, r + 1), row(source, r + 2)
        marks = row(flat, r)
        for q in range(flat.shape[1]):
            here = level[q + 1]
            most = _farther(abs(level[q] - here), level[q + 2] - here)
            most = _farther(_farther(most, below[q + 1] - here), below[q + 2] - here)
            marks[q] = _farther(_farther(most, above[q] - here), above[q + 1] - here) == 0


@kernel
def _ring_sizes(source: Any, halo: int, step: int, scale: Any, target: Any) -> None:
    for r in range(target.shape[0]):
        below = shifted(row(source, r + halo - step), halo)
        level = shifted(row(source, r + halo), halo)
        above = shifted(row(source, r + halo + step), halo)
        out = row(target, r)
        for q in range(target.shape[1]):
            across = level[q + step] - level[q - step]
            ring = across + (above[q - step] - below[q + step]) + (below[q] - above[q])
            out[q] = abs(ring * scale)


@kernel
def _coast_sizes(source: Any, around: Any, filters: Any, target: Any) -> None:
    for r in range(target.shape[0]):
        cells, out = shifted(row(source, r + 1), 1), row(target, r)
        for q in range(target.shape[1]):
            if out[q] == out[q] or cells[q] != cells[q]:
                continue
            pattern, total = 0, target.dtype.type(0)
            for side in range(6):
                near = source[r + 1 + around[side, 1], q + 1 + around[side, 0]]
                pattern |= (near == near) << side
            for side in range(6):
                near = source[r + 1 + around[side, 1], q + 1 + around[side, 0]]
                total += filters[pattern, side] * (near - cells[q]) if near == near else 0
            out[q] = abs(total) if pattern else np.nan
