"""From the rows of a table to images on H3, on the globe or on a plane."""

from __future__ import annotations

import json
import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.grids import isea
from hexarray.grids.h3_cells import from_h3
from hexarray.grids.h3_digits import are_cells, resolutions
from hexarray.image import crs_coords, is_image
from hexarray.io.tables.centres import at_points, on_isea
from hexarray.io.tables.columns import SOURCE_TABLE, simplified
from hexarray.io.tables.rows import Table
from hexarray.memory import require_memory
from hexarray.place import require_same_place
from hexarray.surface import icosahedron

_LARGEST_SMOS_ID = 2**32


class Places:
    """The distinct cells of a table, on which each of its columns is laid."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def image(
        self, name: str, like: xr.DataArray | None, fill: float | None = None
    ) -> xr.DataArray:
        """A column as an image, lined up with `like`; or as a raster, if its points are one."""
        image = self._laid(self._table.numbers(name), like)
        if fill is not None and like is not None and is_image(image):
            require_same_place(image, like, "like=")
            listed = self._laid(np.ones(self._table.where[0].size, np.float32), like)
            labels = {dim: image[dim] for dim in like.dims if dim in image.dims}
            valid = like.reindex(labels).notnull().variable
            valid = valid.any([dim for dim in valid.dims if dim not in image.dims])
            image = image.where(listed.notnull().variable | ~valid, fill)
        return image.rename(name).assign_attrs(self._described())

    @cached_property
    def _distinct(self) -> tuple[list[NDArray], NDArray | None]:
        """The places, each once, and which of them each row has, unless that is its own."""
        where = self._table.where
        if not self._table.slices:
            return where, None
        which, places = pd.factorize(where[0] + 1j * where[1] if where[1:] else where[0])
        return [places.real, places.imag] if where[1:] else [places], which.astype(np.int32)

    def _laid(self, column: NDArray, like: xr.DataArray | None) -> xr.DataArray:
        table, (places, which) = self._table, self._distinct
        coords = {dim: one.labels for dim, one in table.slices.items()}
        if which is not None:
            shape = (*(labels.size for labels in coords.values()), places[0].size)
            way_out = "split the table by time"
            require_memory(math.prod(shape) * column.itemsize, f"an array of {shape}", way_out)
            sliced = np.full(shape, np.nan, column.dtype)
            sliced[*(one.which for one in table.slices.values()), which] = column
            column = sliced
        values = xr.DataArray(column, coords, (*coords, "__cell__"))
        if places[1:]:
            image = at_points(values, places[0], places[1], like, degrees=self._is_in_degrees())
            unplaced = "spatial_ref" not in image.coords and "diamond" not in image.dims
            return image.assign_coords(crs_coords(table.sheet.crs)) if unplaced else image
        if self._is_on_h3:
            return on_h3(places[0], values, like, table.hints.h3_resolution)
        smos = icosahedron((isea.SMOS_SIZE, 0))
        return on_isea(values, isea.slots_of(places[0]), smos, like)

    @cached_property
    def _is_on_h3(self) -> bool:
        (cells,), which = self._distinct
        is_h3 = cells.max() > _LARGEST_SMOS_ID
        known = are_cells(cells) if is_h3 else isea.slots_of(cells)[0] >= 0
        if not known.all():
            known = known if which is None else known[which]
            first = self._table.columns[self._table.places[0]].first(~known)
            grid = "an H3 cell" if is_h3 else "a SMOS cell"
            raise ValueError(f"{first}, which is not the ID of {grid}")
        return is_h3

    def _is_in_degrees(self) -> bool:
        """Whether x is named as longitude, or repeats a column that is."""
        columns, x = self._table.columns, self._table.places[0]
        longitudes = filter(says_degrees, columns)
        return any(columns[name].head().equals(columns[x].head()) for name in longitudes)

    def _described(self) -> dict[str, str]:
        """What a table of the image needs, to be joined with this one."""
        if self._table.places[1:]:
            return {}
        name = self._table.places[0]
        start = self._table.columns[name].head()
        typed, kind = start.index.name == "row", start.dtype.kind
        if kind in "iu":
            form = f"{'u' * (kind == 'u')}int{8 * start.dtype.itemsize}"
        elif (first := str(start.iloc[0])).isdigit() or not self._is_on_h3:
            form = "decimal" if typed else "int64"
        else:
            form = "HEX" if first.isupper() else "hex"
        if name == "cell_id" and (form == "uint64" or not typed or not self._is_on_h3):
            return {}
        return {SOURCE_TABLE: json.dumps({"column": name, "form": form})}


def on_h3(
    cells: NDArray[np.int64], values: xr.DataArray, like: xr.DataArray | None, resolution: Any
) -> xr.DataArray:
    """`from_h3`, with a message that names the argument of `read`."""
    found = np.flatnonzero(np.bincount(resolutions(cells))).tolist()
    if resolution is None and found[1:]:
        raise ValueError(
            f"the cells have the mixed resolutions {found}: if coarse ones stand for all their "
            f"descendants, as in a compacted set, give h3_resolution={found[-1]}"
        )
    return from_h3(cells, values, like=like, resolution=resolution)


def says_degrees(x_name: str) -> bool:
    """Whether this is the name of a column of longitudes."""
    return simplified(x_name) in ("lon", "lng", "long", "longitude")
