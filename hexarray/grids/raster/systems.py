"""Coordinate reference systems: converting between them, and describing them as CF does."""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray._extras import require
from hexarray.grids.plane import is_rotated
from hexarray.grids.positions import ArrayPair, is_geographic
from hexarray.image import crs_coords

#: Longitude and latitude, spelt out so that a globe needs no extra to become a raster.
WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],'
    'AXIS["Latitude",NORTH],AXIS["Longitude",EAST],AUTHORITY["EPSG","4326"]]'
)

_WGS84_MAPPING = {
    "grid_mapping_name": "latitude_longitude",
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
    "longitude_of_prime_meridian": 0.0,
}

Attrs = dict[str, Any]


def converted(
    x: NDArray, y: NDArray, old: str | None, new: str | None, slack: float | None = None
) -> ArrayPair:
    """Positions in another CRS. NaN if they have none, or come back further off than `slack`."""
    if (transformer := _transformer(old, new)) is None:
        return x, y
    new_x, new_y = transformer.transform(x, y)
    known = np.isfinite(new_x) & np.isfinite(new_y)
    if slack is not None:
        # Beyond the edge of its map, a projection may go round the Earth again.
        old_x, old_y = transformer.transform(new_x, new_y, direction="INVERSE")
        known &= np.hypot(old_x - x, old_y - y) <= slack
    return np.where(known, new_x, np.nan), np.where(known, new_y, np.nan)


def is_same_map(one: str | None, other: str | None) -> bool:
    """Whether two CRSs give each place the same coordinates, however they are spelt."""
    return _transformer(one, other) is None


@lru_cache(maxsize=16)
def _transformer(old: str | None, new: str | None) -> Any:
    """None if the coordinates are the same, which they are taken to be without a CRS."""
    if old is None or new is None or old == new:
        return None
    pyproj = require("pyproj", "geo")
    if pyproj.CRS(old).equals(new, ignore_axis_order=True):
        return None
    try:
        return pyproj.Transformer.from_crs(old, new, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        names = " and ".join(repr(pyproj.CRS(crs).name) for crs in (old, new))
        raise ValueError(f"there is no way between the CRSs {names}: choose another") from error


def wkt_of(crs: Any) -> str:
    """The WKT of anything that names a CRS."""
    return crs_coords(crs)["spatial_ref"].attrs["crs_wkt"]


def spatial_ref(crs: str | None) -> dict[Hashable, xr.Variable]:
    """The coordinate that names a CRS to CF, GDAL and rioxarray, or nothing without a CRS."""
    if crs is None:
        return {}
    described = grid_mapping(crs) | {"crs_wkt": crs, "spatial_ref": crs}
    return {"spatial_ref": xr.Variable((), 0, described)}


@lru_cache(maxsize=16)
def grid_mapping(crs: str) -> Attrs:
    """The parameters of a CRS under CF's names, as far as it has any."""
    if crs == WGS84:
        return _WGS84_MAPPING
    return require("pyproj", "geo").CRS(crs).to_cf() if find_spec("pyproj") else {}


def axes_in(crs: str | None) -> dict[str, Attrs]:
    """The names of a raster's rows and columns, with CF's attributes."""
    if is_rotated(crs):
        names, standard, units = ("rlat", "rlon"), ("grid_latitude", "grid_longitude"), "degrees"
    elif is_geographic(crs):
        return {
            "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
            "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
        }
    elif crs is None or not find_spec("pyproj"):
        return {"y": {"axis": "Y"}, "x": {"axis": "X"}}
    else:
        names, standard = ("y", "x"), ("projection_y_coordinate", "projection_x_coordinate")
        units = {1: "m", 1000: "km"}.get(metres_in_unit(crs), f"{metres_in_unit(crs)} m")
    return {
        name: {"standard_name": meaning, "units": units, "axis": axis}
        for name, meaning, axis in zip(names, standard, "YX", strict=True)
    }


def metres_in_unit(crs: str) -> Any:
    """The length of a projected CRS's unit."""
    return require("pyproj", "geo").CRS(crs).axis_info[0].unit_conversion_factor


@lru_cache(maxsize=16)
def cut_longitude(crs: str) -> float | None:
    """The meridian along which a projection of the world is cut open, if it is."""
    system = require("pyproj", "geo").CRS(crs)
    conversion = (system.source_crs if system.is_bound else system).to_2d().coordinate_operation
    parameters = getattr(conversion, "params", ())
    cut = 180 + next((one.value for one in parameters if one.name.startswith("Longitude")), 0)
    x, y = converted(cut + np.array([-1, -1e-6, 1e-6]), np.full(3, 10.0), WGS84, crs)
    degree, across = np.hypot(np.diff(x), np.diff(y))
    return cut if across > degree else None
