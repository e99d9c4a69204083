"""The option ``region=``, in the image's own coordinates or in degrees."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import xarray as xr

from hexarray._extras import require
from hexarray.grids.positions import grid_of
from hexarray.io import pixels
from hexarray.io.shapes import as_shapes

# A side that is straight in degrees bends on a map, so none is left longer than this many.
_LONGEST_SIDE = 0.1


def clipped(image: xr.DataArray, region: Any) -> xr.DataArray:
    """The image in a region. One that misses a projected image may be meant in degrees."""
    try:
        part = image.hex.clip(region)
    except ValueError:
        grid = grid_of(image)
        if grid.crs and not grid.geographic and isinstance(region, tuple | dict):
            with suppress(Exception):  # whatever is wrong with it as degrees, that was a guess
                return image.hex.clip(_in_degrees(region))
        raise
    return pixels.cropped(part, region)


def _in_degrees(region: tuple | dict) -> Any:
    """A box or GeoJSON as a GeoSeries; an error if its numbers are no degrees."""
    shapely, geopandas = require("shapely", "geo"), require("geopandas", "geo")
    if isinstance(region, dict):
        shapes = as_shapes(region)
    else:
        west, south, east, north = region
        box = shapely.box(west, south, east + 360 * (west > east), north)
        shapes = geopandas.GeoSeries([box], crs=4326)
    if not (abs(shapes.total_bounds) <= (540, 90, 540, 90)).all():
        raise ValueError("these are no degrees")
    return geopandas.GeoSeries(shapely.segmentize(shapes.geometry, _LONGEST_SIDE), crs=4326)
