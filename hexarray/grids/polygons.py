"""Regions of a map as sets of edges: which points, and which rectangles, they hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: ``(xmin, ymin, xmax, ymax)``
Bounds = tuple[float, float, float, float]

_FORMS = (
    "a region is (xmin, ymin, xmax, ymax), a list of (x, y) vertices, or a GeoJSON, shapely or "
    "geopandas polygon"
)
_FAR = 1e100


@dataclass(frozen=True)
class Outline:
    """The edges of a region, anticlockwise round its parts and clockwise round its holes.

    Attributes
    ----------
    edges : ndarray
        The rows x0, y0, x1 and y1. If `geographic`, they repeat from -360° to 360° at least.
    geographic : bool
        Whether x and y are longitude and latitude.
    slack : float
        How far outside the region a point may lie and count as on its edge.
    """

    edges: NDArray[np.float64]
    geographic: bool
    slack: float

    def contains(self, x: NDArray, y: NDArray) -> NDArray[np.bool_]:
        """Which points lie in the region or on its edge."""
        known = np.isfinite(x) & np.isfinite(y)
        order = np.flatnonzero(known)[np.argsort(y[known])]
        east, north = x.ravel()[order], y.ravel()[order]
        east = wrapped(east) if self.geographic else east
        inside = np.zeros(x.size, bool)
        inside[order] = self._encloses(east, north)
        return inside.reshape(x.shape)

    def level_with(self, bounds: Bounds) -> Outline:
        """The part of the outline that decides about the points of a rectangle."""
        _, y0, _, y1 = self.edges
        south, north = bounds[1] - 2 * self.slack, bounds[3] + 2 * self.slack
        level = (np.maximum(y0, y1) >= south) & (np.minimum(y0, y1) <= north)
        return replace(self, edges=self.edges[:, level])

    def verdict(self, bounds: Bounds) -> bool | None:
        """Whether a rectangle lies wholly inside or wholly outside; None if an edge meets it."""
        west, south, east, north = bounds
        x, y = (west + east) / 2, (south + north) / 2
        width, height = (east - west) / 2 + 2 * self.slack, (north - south) / 2 + 2 * self.slack
        if self.geographic:
            x, width = wrapped(x), min(width, 180)
        x0, y0, x1, y1 = self.edges - np.array([[x], [y], [x], [y]])
        meets = _meets(x0, y0, x1, y1, width, height)
        return None if meets.any() else bool(self._encloses(np.array([x]), np.array([y]))[0])

    def _encloses(self, x: NDArray, y: NDArray) -> NDArray[np.bool_]:
        """Whether the outline winds round, or touches, points that are sorted by y."""
        low, high = self.edges[1::2].min(axis=0), self.edges[1::2].max(axis=0)
        stop = np.searchsorted(y, high + self.slack, "right")
        counts = stop - np.searchsorted(y, low - self.slack)
        # Each edge is paired with the points that lie level with it.
        point = np.arange(counts.sum()) + np.repeat(stop - counts.cumsum(), counts)
        x0, y0, x1, y1 = np.repeat(self.edges, counts, axis=1)
        x0, y0, x1, y1 = x0 - x[point], y0 - y[point], x1 - x[point], y1 - y[point]
        side = x0 * (y1 - y0) - y0 * (x1 - x0)
        upward = (y1 > 0).astype(int) - (y0 > 0)
        inside = np.bincount(point, upward * (upward * side > 0), minlength=y.size) != 0
        inside[point[_meets(x0, y0, x1, y1, self.slack, self.slack)]] = True
        return inside


def outline_of(region: Any, *, geographic: bool, slack: float) -> Outline:
    """The outline of a box, a list of vertices, or anything that is or gives GeoJSON."""
    if hasattr(region, "__geo_interface__") or isinstance(region, Mapping):
        polygons = list(_polygons(getattr(region, "__geo_interface__", region)))
    elif (numbers := _numbers(region)).shape == (4,):
        ring = _box_ring(numbers, geographic)
        return Outline(_edges(ring, geographic, hole=False), geographic, slack)
    else:
        polygons = [[numbers]]
    edges = [
        _edges(_ring(vertices, geographic), geographic, hole=index > 0)
        for polygon in polygons
        for index, vertices in enumerate(polygon)
    ]
    if not edges:
        raise ValueError(f"the region is empty: {_FORMS}")
    return Outline(np.hstack(edges), geographic, slack)


def wrapped(lon: Any, around: float = 0) -> Any:
    """The same longitudes, within 180° of `around`."""
    return lon - 360 * np.floor((lon - around + 180) / 360)


def require_latitudes(lat: NDArray) -> None:
    """Refuse what cannot be a latitude."""
    if (wrong := lat[np.isfinite(lat) & (abs(lat) > 90 + 1e-6)]).size:
        raise ValueError(
            f"a latitude lies between -90 and 90, but one is {wrong[0]:g}: on this grid x is the "
            "longitude and y the latitude, in degrees"
        )


def _meets(x0: Any, y0: Any, x1: Any, y1: Any, width: float, height: float) -> NDArray[np.bool_]:
    """Which edges meet the rectangle that reaches `width` and `height` either way from (0, 0)."""
    meets = (np.minimum(x0, x1) <= width) & (np.maximum(x0, x1) >= -width)
    meets &= (np.minimum(y0, y1) <= height) & (np.maximum(y0, y1) >= -height)
    run, rise = x1 - x0, y1 - y0
    return meets & (abs(x0 * rise - y0 * run) <= width * abs(rise) + height * abs(run))


def _numbers(region: Any) -> NDArray[np.float64]:
    if not isinstance(region, str | bytes):
        try:
            return np.asarray(region, float)
        except (TypeError, ValueError):
            pass
    raise TypeError(f"{_FORMS}, not {region!r:.80}")


def _polygons(shape: Mapping[str, Any] | None) -> Iterator[Any]:
    """The polygons in GeoJSON, each as its outer ring and then its holes."""
    match shape:
        case None:
            return
        case {"type": "Polygon", "coordinates": rings}:
            yield rings
        case {"type": "MultiPolygon", "coordinates": polygons}:
            yield from polygons
        case {"geometry": part}:
            yield from _polygons(part)
        case {"features": parts} | {"geometries": parts}:
            for part in parts:
                yield from _polygons(part)
        case {"type": kind} if "Polygon" not in kind:
            raise ValueError(f"a {kind} encloses no area: {_FORMS}. For points, use .hex.at")
        case _:
            raise ValueError(f"{_FORMS}, not {shape!r:.80}")


def _box_ring(box: NDArray, geographic: bool) -> NDArray[np.float64]:
    west, south, east, north = np.clip(box, -_FAR, _FAR)
    if geographic:
        require_latitudes(box[1::2])
        width = east - west if east >= west else (east - west) % 360 or 360
        west, east = (-180, 180) if width >= 360 else (west, west + width)
    if not (west <= east and south <= north):
        raise ValueError(
            f"a box is (xmin, ymin, xmax, ymax) with each minimum below its maximum, not "
            f"{tuple(box.tolist())}. Only longitudes may run across 180°"
        )
    return np.array([(west, south), (east, south), (east, north), (west, north)])


def _ring(vertices: Any, geographic: bool) -> NDArray[np.float64]:
    ring = _numbers(vertices)
    if ring.ndim != 2 or len(ring) < 3 or ring.shape[1] not in (2, 3):
        raise ValueError(
            f"{_FORMS}; a polygon has 3 or more vertices, but the shape is {ring.shape}"
        )
    ring = ring[:, :2]
    if not np.isfinite(ring).all():
        raise ValueError("a vertex of the region is NaN or infinite: drop it")
    if not geographic:
        return ring
    require_latitudes(ring[:, 1])
    distinct = (ring != np.roll(ring, 1, axis=0)).any(axis=1)
    return _unwrapped(ring[distinct]) if distinct.any() else ring


def _unwrapped(ring: NDArray) -> NDArray[np.float64]:
    """A ring whose edges go the short way round, closed through the pole if it circles one."""
    ring = np.roll(ring, -abs(ring[:, 1]).argmax(), axis=0)
    lon, lat = np.vstack([ring, ring[:1]]).T
    steps = np.diff(lon)
    # The edge of a band that is drawn from one side of the map to the other stays as it is.
    spanning = (abs(abs(steps) - 360) < 1e-6) & (np.roll(steps, 1) * np.roll(steps, -1) == 0)
    turns = np.where(spanning, 0, np.rint(steps / 360))
    lon[1:] -= 360 * turns.cumsum()
    if turns.sum():
        # Just past the pole, which would otherwise be on the edge of a hole.
        pole = np.copysign(91, abs(np.diff(lon)) @ (lat[1:] + lat[:-1]))
        lon, lat = np.append(lon, [lon[-1], lon[0]]), np.append(lat, [pole, pole])
    return np.column_stack([lon, lat])


def _edges(ring: NDArray, geographic: bool, *, hole: bool) -> NDArray[np.float64]:
    x, y = (ring - ring[0]).T
    if (x @ np.roll(y, -1) < y @ np.roll(x, -1)) != hole:
        ring = ring[::-1]
    edges = np.vstack([ring.T, np.roll(ring, -1, axis=0).T])
    if not geographic:
        return edges
    turns = range(int(-(ring[:, 0].max() + 360) // 360), int((360 - ring[:, 0].min()) // 360) + 1)
    return np.hstack([edges + 360 * turn * np.array([[1], [0], [1], [0]]) for turn in turns])
