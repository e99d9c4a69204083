"""Shapes as a GeoDataFrame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hexarray._extras import require
from hexarray.grids.positions import map_grid_of
from hexarray.grids.shapes.mesh import batch_columns


def shape_table(
    image: xr.DataArray, indices: Sequence[tuple[int, ...]], shapes: Any, **columns: Any
) -> Any:
    """A row for each shape, with the labels of its slice, in the CRS of the image's map."""
    geopandas, grid = require("geopandas", "geo"), map_grid_of(image)
    geometry = geopandas.GeoSeries(
        np.array(shapes, object), crs=grid.crs if grid.is_plane else 4326
    )
    table = batch_columns(image, indices, {*columns, "geometry"}) | columns
    return geopandas.GeoDataFrame(table, geometry=geometry)
