"""The centres of an image's cells, as images."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.grids.cells import from_labels
from hexarray.grids.positions import Grid, grid_of
from hexarray.image import batch_dims

Pair = tuple[xr.DataArray, xr.DataArray]

_DEGREES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def xy(image: xr.DataArray) -> Pair:
    """The map coordinates of all cells."""
    grid = grid_of(image)
    return _centres(image, grid, degrees=not grid.is_plane)


def lonlat(image: xr.DataArray) -> Pair:
    """The longitudes and latitudes of all cells."""
    grid = grid_of(image)
    # A missing CRS is reported now, and not when a lazy result is computed.
    grid.to_lonlat(np.empty(0), np.empty(0))
    return _centres(image, grid, degrees=True)


def _centres(image: xr.DataArray, grid: Grid, *, degrees: bool) -> Pair:
    both = from_labels(partial(_positions, grid, degrees), image, complex)
    both = both.transpose(*(dim for dim in image.dims if dim in both.dims))
    batch = set(batch_dims(image))
    along_batch = [name for name, coord in image.coords.items() if batch & set(coord.dims)]
    coords = image.drop_vars(along_batch).coords
    described = _DEGREES if degrees else {"x": {}, "y": {}}
    x, y = (
        xr.DataArray(part.data.copy(), coords, part.dims, name, attrs)
        for part, (name, attrs) in zip((both.real, both.imag), described.items(), strict=True)
    )
    return x, y


def _positions(grid: Grid, degrees: bool, diamond: int, box: Box) -> NDArray[np.complex128]:
    """``x + 1j * y``, so that one lazy array carries both."""
    r, q = np.ogrid[box.r_start : box.r_stop, box.q_start : box.q_stop]
    x, y = grid.position(diamond, q, r)
    if degrees:
        x, y = grid.to_lonlat(x, y)
    return np.where(grid.holds_cell(diamond, box)[0], x + 1j * y, complex(np.nan, np.nan))
