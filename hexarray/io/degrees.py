"""Shapes from a projection to longitude and latitude, across 180° and round the poles."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray._extras import require

# A straight side bends in degrees, so none is left longer than this share of its shape's extent.
_LONGEST_SIDE = 1 / 256


def reprojected(shapes: Any, crs: Any) -> Any:
    """A GeoDataFrame in another CRS. In degrees, shapes are cut at 180° and reach their poles."""
    moved = shapes.to_crs(crs)
    west, south, east, north = moved.bounds.to_numpy().T
    if np.isinf([west, south, east, north]).any():
        raise ValueError(
            f"a shape reaches beyond the map of {moved.crs.name}: clip it, or keep its own CRS "
            "in .parquet"
        )
    if shapes.crs.is_geographic or not moved.crs.is_geographic:
        return moved
    convert = require("pyproj", "geo").Transformer.from_crs(shapes.crs, moved.crs, always_xy=True)
    geometries = np.array(moved.geometry, object)
    for at in np.flatnonzero(east - west >= 180):
        geometries[at] = _in_degrees(shapes.geometry.iloc[at], convert)
    moved.geometry = require("geopandas", "geo").array.from_shapely(geometries, moved.crs)
    return moved


def _in_degrees(shape: Any, convert: Any) -> Any:
    shapely = require("shapely", "geo")
    if shape.geom_type == "GeometryCollection":
        return shapely.geometrycollections([_in_degrees(part, convert) for part in shape.geoms])
    if (dimensions := shapely.get_dimensions(shape)) == 0:
        return shapely.transform(shape, convert.transform, interleaved=False)
    left, bottom, right, top = shape.bounds
    parts = shapely.get_parts(shape.segmentize(_LONGEST_SIDE * max(right - left, top - bottom)))
    if dimensions == 1:
        lines = (shapely.linestrings(_unwrapped(part, convert)) for part in parts)
        return shapely.multilinestrings([piece for line in lines for piece in _folded(line)])
    areas = [
        _inside(part.exterior, convert).difference(
            shapely.union_all([_inside(hole, convert) for hole in part.interiors])
        )
        for part in parts
    ]
    return shapely.multipolygons(shapely.get_parts(shapely.union_all(areas)))


def _unwrapped(line: Any, convert: Any) -> NDArray:
    """The points in degrees, with longitudes that run on beyond 180°."""
    lon, lat = convert.transform(*np.asarray(line.coords).T[:2])
    return np.column_stack([np.unwrap(lon, period=360), lat])


def _inside(ring: Any, convert: Any) -> Any:
    """What a ring surrounds. If it goes once round the Earth, that includes a pole."""
    shapely, points = require("shapely", "geo"), _unwrapped(ring, convert)
    if turn := 360 * round((points[-1, 0] - points[0, 0]) / 360):
        north = shapely.points(convert.transform(0, 90, direction="INVERSE"))
        south = shapely.points(convert.transform(0, -90, direction="INVERSE"))
        distances = np.nan_to_num(
            shapely.distance(shapely.polygons(ring), [north, south]), nan=np.inf
        )
        pole = 90 if distances[0] <= distances[1] else -90
        # From the point nearest to the pole, the way there crosses no part of the ring.
        start = int((pole * points[:-1, 1]).argmax())
        points = np.vstack([points[start:-1], points[: start + 1] + np.array([turn, 0])])
        points = np.vstack([points, (points[-1, 0], pole), (points[0, 0], pole)])
    area = shapely.make_valid(shapely.polygons(points), method="structure", keep_collapsed=False)
    return shapely.union_all(_folded(area), grid_size=1e-9)  # so that the two ends meet


def _folded(shape: Any) -> list[Any]:
    """The pieces of a shape, each moved by whole turns to lie between -180° and 180°."""
    shapely, pieces = require("shapely", "geo"), []
    west, _, east, _ = shape.bounds
    for turn in range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1):
        moved = require("shapely.affinity", "geo").translate(shape, -360 * turn)
        pieces += list(shapely.get_parts(moved.intersection(shapely.box(-180, -90, 180, 90))))
    kind = shapely.get_dimensions(shape)
    return [one for one in pieces if shapely.get_dimensions(one) == kind and not one.is_empty]
