"""The centres and the areas of an image's cells, as images."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from hexarray.box import Box
from hexarray.grids.cells import from_labels
from hexarray.grids.positions import Grid, grid_of, map_grid_of
from hexarray.image import batch_dims

ImagePair = tuple[xr.DataArray, xr.DataArray]

_DEGREES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}

# Cells are worked on in pieces, so that the temporary arrays stay small.
_PIECE = 2**16


def xy(image: xr.DataArray) -> ImagePair:
    """The map coordinates of all cells."""
    grid = map_grid_of(image)
    return _centres(image, grid, degrees=not grid.is_plane)


def lonlat(image: xr.DataArray) -> ImagePair:
    """The longitudes and latitudes of all cells."""
    grid = grid_of(image)
    # A missing CRS is reported now, and not when a lazy result is computed.
    grid.to_lonlat(np.empty(0), np.empty(0))
    return _centres(image, grid, degrees=True)


def area(image: xr.DataArray) -> xr.DataArray:
    """The areas of all cells."""
    grid = grid_of(image)
    on_earth = {"standard_name": "cell_area", "units": "km2"} if grid.crs or grid.geographic else {}
    return _as_image(_of_cells(grid.areas, grid, image, float), image, "area", on_earth)


def unit_vectors(image: xr.DataArray) -> list[xr.DataArray]:
    """The cells as points on the unit sphere: images, so that they cross seams as values do."""
    grid = grid_of(image)
    axes = (_of_cells(partial(_along_axis, grid, axis), grid, image, float) for axis in range(3))
    return [_as_image(values, image, name, {}) for values, name in zip(axes, "xyz", strict=True)]


def _of_cells(
    function: Callable[..., NDArray], grid: Grid, image: xr.DataArray, dtype: DTypeLike
) -> xr.Variable:
    """``function(diamond, q, r)`` at the cells of an image, and NaN in its other slots."""
    values = from_labels(partial(_in_box, function, grid, dtype), image, dtype)
    return values.transpose(*(dim for dim in image.dims if dim in values.dims))


def _centres(image: xr.DataArray, grid: Grid, *, degrees: bool) -> ImagePair:
    both = _of_cells(partial(_positions, grid, degrees), grid, image, complex)
    described = _DEGREES if degrees else {"x": {}, "y": {}}
    x, y = (
        _as_image(part.copy(), image, name, attrs)
        for part, (name, attrs) in zip((both.real, both.imag), described.items(), strict=True)
    )
    return x, y


def _as_image(values: xr.Variable, image: xr.DataArray, name: str, attrs: Any) -> xr.DataArray:
    batch = set(batch_dims(image))
    along_batch = [name for name, coord in image.coords.items() if batch & set(coord.dims)]
    return xr.DataArray(values.data, image.drop_vars(along_batch).coords, values.dims, name, attrs)


def _in_box(function: Any, grid: Grid, dtype: Any, diamond: int, box: Box) -> NDArray:
    values = np.full(box.shape, complex(np.nan, np.nan) if dtype is complex else np.nan)
    for piece in box.tiles(_PIECE):
        cells = grid.holds_cell(diamond, piece)[0]
        rows, columns = np.nonzero(cells)
        values[piece.within(box)][cells] = function(
            diamond, columns + piece.q_start, rows + piece.r_start
        )
    return values


def _along_axis(grid: Grid, axis: int, *labels: Any) -> NDArray:
    return grid.unit_vectors(*labels)[axis]


def _positions(grid: Grid, degrees: bool, *labels: Any) -> NDArray[np.complex128]:
    """``x + 1j * y``, so that one lazy array carries both."""
    x, y = grid.position(*labels)
    if degrees:
        x, y = grid.to_lonlat(x, y)
    return x + 1j * y
