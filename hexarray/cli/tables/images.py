"""From the rows of a table to images on H3, on the globe or on a plane."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.cli.tables.columns import simplified
from hexarray.cli.tables.rows import Table
from hexarray.grids import h3, isea
from hexarray.grids.h3_cells import from_h3
from hexarray.grids.points import from_points
from hexarray.image import DIAMOND
from hexarray.memory import require_memory

_GLOBE_SIZES = [isea.SMOS_SIZE >> level for level in range(8)]

# ESA's own positions lie up to 0.24 km from the exact ones.
_GLOBE_TOLERANCE_KM = 0.3


def image_of(table: Table, name: str, like: xr.DataArray | None) -> xr.DataArray:
    """A column as an image, lined up with `like`; or as a raster, if its points are one."""
    places, which = np.unique(np.array(table.where), axis=1, return_inverse=True)
    values = _by_slice(table.numbers(name), which.ravel(), places.shape[1], table.slices)
    if len(places) == 2:
        return _at_points(values, places[0], places[1], simplified(table.places[0]), like)
    (cells,), (given,) = places, table.where
    on_h3 = cells.max() > 2**32
    known = h3.are_cells(given) if on_h3 else isea.slots_of(given)[0] >= 0
    if not known.all():
        grid = "an H3 cell" if on_h3 else "a SMOS cell"
        raise ValueError(f"{table.first_place(~known)}, which is not the ID of {grid}")
    if on_h3:
        return from_h3(cells, values, like=like)
    return _on_globe(values, isea.slots_of(cells), isea.SMOS_SIZE)


def _by_slice(
    column: NDArray, which: NDArray, count: int, slices: dict[Hashable, NDArray]
) -> xr.DataArray:
    """The values with a dim for each column of `slices`, and the cells last."""
    coords, indices = {}, []
    for dim, entries in slices.items():
        index, coords[dim] = pd.factorize(entries, sort=entries.dtype.kind != "U")
        indices.append(index)
    values = _gaps((*(labels.size for labels in coords.values()), count), column.dtype)
    values[*indices, which] = column
    return xr.DataArray(values, coords, (*coords, "__cell__"))


def _gaps(shape: tuple[int, ...], dtype: Any) -> NDArray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    require_memory(size, f"an array of the shape {shape}", "split the table by time")
    return np.full(shape, np.nan, dtype)


def _on_globe(values: xr.DataArray, slots: tuple[NDArray, ...], size: int) -> xr.DataArray:
    diamond, q, r = slots
    globe = _gaps((*values.shape[:-1], 10, size + 1, size + 1), values.dtype)
    globe[..., diamond, r, q + size] = values.values
    coords = {**values.coords.variables, **isea.globe_coords(size)}
    return xr.DataArray(globe, coords, (*values.dims[:-1], DIAMOND, "r", "q"))


def _at_points(
    values: xr.DataArray, x: NDArray, y: NDArray, x_name: str, like: xr.DataArray | None
) -> xr.DataArray:
    degrees = x_name in ("lon", "lng", "long", "longitude")
    if degrees and (size := _globe_under(x, y)):
        return _on_globe(values, isea.nearest(x, y, size), size)
    (columns, column), (rows, row) = (np.unique(part, return_inverse=True) for part in (x, y))
    # Hexagons in rows fill only half of the places that their x and y span.
    if min(rows.size, columns.size) > 1 and x.size > 0.75 * rows.size * columns.size:
        raster = _gaps((*values.shape[:-1], rows.size, columns.size), values.dtype)
        raster[..., row, column] = values.values
        axes = {"lat": rows, "lon": columns} if degrees else {"y": rows, "x": columns}
        return xr.DataArray(raster, {**values.coords.variables, **axes}, (*values.dims[:-1], *axes))
    return from_points(x, y, values, like=like)


def _globe_under(lon: NDArray, lat: NDArray) -> int | None:
    """The size of the coarsest globe that has a centre at each of these positions."""
    if abs(lat).max() > 90:
        return None
    for size in reversed(_GLOBE_SIZES):
        if all(_are_centres(lon[part], lat[part], size) for part in (slice(50), slice(None))):
            return size
    return None


def _are_centres(lon: NDArray, lat: NDArray, size: int) -> bool:
    slots = isea.nearest(lon, lat, size)
    chords = isea.unit_vectors(*isea.lonlat(*slots, size)) - isea.unit_vectors(lon, lat)
    close = np.linalg.norm(chords, axis=0).max() * isea.RADIUS < _GLOBE_TOLERANCE_KM
    return bool(close) and np.unique(slots, axis=1).shape[1] == lon.size
