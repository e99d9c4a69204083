"""Where the labels of an icosahedron lie on the Earth, which is taken for a sphere.

Snyder's equal-area projection places the cells of ISEA, and the gnomonic one those of H3. Arguments
are numbers or numpy arrays, and broadcast.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hexarray.grids import faces
from hexarray.grids.poles import keep_pole_longitudes
from hexarray.surface import Icosahedron, Surface

Labels = tuple[NDArray, NDArray, NDArray]

#: The radius in km of the sphere that has the Earth's area.
RADIUS = 6371.007

# The same, with the digits that H3 uses for its areas.
_H3_RADIUS = 6371.007180918475

_ISEA_LATITUDE = math.degrees(math.atan((1 + math.sqrt(5)) / 2))

# The longitude and latitude of the north vertex, and of the cell (0, 0) of diamond 0.
_ORIENTATIONS = {
    "ISEA": ((11.25, _ISEA_LATITUDE), (-168.75, _ISEA_LATITUDE)),
    "H3": ((10.536199075467685, 64.70000012793487), (-143.47849001502516, 50.103201482241346)),
}


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> NDArray[np.float64]:
    """Positions in degrees as points on the unit sphere, with x, y and z along a first axis."""
    lon, lat = np.broadcast_arrays(np.radians(lon, dtype=float), np.radians(lat, dtype=float))
    from_axis = np.cos(lat)
    return np.array([from_axis * np.cos(lon), from_axis * np.sin(lon), np.sin(lat)])


def degrees_of(points: NDArray) -> tuple[NDArray, NDArray]:
    """The inverse of `unit_vectors`, for vectors of any length."""
    x, y, z = points
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def centres(globe: Icosahedron, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray:
    """The `unit_vectors` of labels, which may be fractional.

    Labels beyond the diamond continue across one seam, and are NaN where that leads to no cell.
    """
    shape, labels = _rows(diamond, q, r)
    points = np.empty((3, math.prod(shape)))
    faces.place(*_described(globe), *labels, points)
    if globe.projection == "ISEA":
        keep_pole_longitudes(points)
    return points.reshape(3, *shape)


def in_spacings(surface: Surface, diamond: NDArray, q: NDArray, r: NDArray) -> NDArray:
    """Rows of x, y and z in spacings: on a plane, or on the sphere that has the cells' area."""
    if not isinstance(surface, Icosahedron):
        return np.column_stack([q + r / 2, r * math.sqrt(0.75), np.zeros(len(q))])
    radius = math.sqrt(10 * surface.cells_in_diamond * math.sqrt(0.75) / (4 * math.pi))
    return np.multiply(centres(surface, diamond, q, r).T, radius, order="C")


def locate(globe: Icosahedron, lon: ArrayLike, lat: ArrayLike) -> Labels:
    """The diamond and the fractional ``q`` and ``r`` of positions; -1, NaN and NaN for a NaN."""
    points = _points(lon, lat)
    diamond, q, r = (part.reshape(points.shape[1:]) for part in _found(globe, points))
    return diamond, q, r


def nearest(globe: Icosahedron, lon: ArrayLike, lat: ArrayLike) -> Labels:
    """The slots ``(diamond, q, r)`` of the cells that hold positions; all -1 for a NaN."""
    points = _points(lon, lat)
    labels = _found(globe, points)
    faces.round_to_cells(*_described(globe), points.reshape(3, -1), *labels)
    diamond, q, r = slots(globe, np.array(labels, np.int64)).reshape(points.shape)
    return diamond, q, r


def slots(globe: Icosahedron, labels: NDArray[np.int64]) -> NDArray[np.int64]:
    """`Surface.locate` in place, for labels ``(diamond, q, r)`` of which most are slots already."""
    beyond = ~globe.body.contains(labels[1], labels[2]) | (labels[0] < 0)
    labels[:, beyond] = globe.locate(*labels[:, beyond])
    return labels


def areas(globe: Icosahedron, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray:
    """The areas in km² of the cells in slots."""
    shape, labels = _rows(diamond, q, r)
    if globe.projection == "H3":
        angles = np.empty(math.prod(shape))
        faces.gnomonic_areas(_frames("H3"), *globe.edge, *labels, angles)
        return _H3_RADIUS**2 * angles.reshape(shape)
    size = globe.cells_in_diamond
    across, down = (band.per_q * labels[1] + band.per_r * labels[2] for band in globe.outline)
    is_pentagon = ((across % size == 0) & (down % size == 0)).reshape(shape)
    return 4 * math.pi * RADIUS**2 / (10 * size) * np.where(is_pentagon, 5 / 6, 1)


def _rows(diamond: Any, q: Any, r: Any) -> tuple[tuple[int, ...], list[NDArray]]:
    """The shape of labels, and the labels as the kernels take them."""
    labels = np.broadcast_arrays(diamond, q, r)
    dtypes = (np.int64, float, float)
    rows = [np.ascontiguousarray(*pair).ravel() for pair in zip(labels, dtypes, strict=True)]
    return labels[0].shape, rows


def _points(lon: ArrayLike, lat: ArrayLike) -> NDArray[np.float64]:
    if (wrong := np.asarray(lat)[np.abs(lat) > 90]).size:
        raise ValueError(
            f"a latitude lies between -90 and 90, but one is {wrong[0]}: give longitude first, "
            "then latitude, in degrees"
        )
    with np.errstate(invalid="ignore"):
        return unit_vectors(lon, lat)


def _found(globe: Icosahedron, points: NDArray) -> Labels:
    count = points[0].size
    labels = np.empty(count, np.int64), np.empty(count), np.empty(count)
    faces.find(*_described(globe), points.reshape(3, -1), *labels)
    return labels


def _described(globe: Icosahedron) -> tuple[NDArray, bool, int, int]:
    return _frames(globe.projection), globe.projection == "H3", *globe.edge


@cache
def _frames(projection: str) -> NDArray[np.float64]:
    """For each diamond, three rows: along its short diagonal, along its long one, and upwards."""
    north, first = (unit_vectors(*vertex) for vertex in _ORIENTATIONS[projection])
    outward = _unit(first - (first @ north) * north)
    # The other ten vertices zigzag round the axis through the north one.
    turns = np.radians(36 * np.arange(10))[:, None]
    round_axis = np.cos(turns) * outward + np.sin(turns) * np.cross(north, outward)
    rings = _unit(2 * round_axis[::2] + north), _unit(2 * round_axis[1::2] - north)
    starts, ends = np.vstack(rings), np.vstack([np.roll(ring, -1, axis=0) for ring in rings])
    along, up = _unit(ends - starts), _unit(ends + starts)
    return np.stack([along, np.cross(up, along), up], axis=1)


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
