"""Measuring noise from the differences between a cell and its neighbours."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Patch, Tile, apply, kernel, row, shifted
from hexarray.engine.statistics import count_and_mean, quantiles

_MEDIAN_OF_NOISE = 0.6744897501960817


def deviation(image: xr.DataArray) -> xr.DataArray:
    """The deviation of white noise in each slice."""
    (sizes,) = apply(partial(_differences_tile), image, halo=1)
    median = quantiles(sizes, [0.5])[0] / _MEDIAN_OF_NOISE
    return median.where(median.notnull() | (count_and_mean(image)[0] == 0), 0.0)


def _differences_tile(tile: Tile, target: Patch) -> None:
    _ring_differences(tile.source.values, target.values)


@kernel
def _ring_differences(source: Any, target: Any) -> None:
    for r in range(target.shape[0]):
        a, b, c = row(source, r), row(source, r + 1), row(source, r + 2)
        out = shifted(row(target, r), 0)
        for q in range(target.shape[1]):
            size = abs((b[q + 2] - b[q]) + (c[q] - a[q + 2]) + (a[q + 1] - c[q + 1])) / 6**0.5
            out[q] = size if size > 0 else np.nan
