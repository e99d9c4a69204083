"""Lines and rings on the sphere as shapes on the map from -180° to 180°."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hexarray.grids.polygons import wrapped
from hexarray.grids.shapes.tracing import Paths

#: The edge of the map, anticlockwise.
FRAME = np.array([(180.0, -90), (180, 90), (-180, 90), (-180, -90)])

# A line over more degrees of longitude than this is visibly bent on the map.
_LONGEST_STEP = 1.0

# Degrees are rounded to a hundredth of a millimetre, so that neighbours share their points.
_DECIMALS = 10

# Points keep this far from the edge of the map: a line then crosses it or not, and never touches.
_CLEARANCE = 1e-9


def along_great_circles(paths: Paths) -> Paths:
    """Paths in longitude and latitude, with points added where they bend, as they do near poles."""
    points, numbers = paths
    steps = np.diff(points[:, 0], append=0) * (np.diff(numbers, append=-1) == 0)
    # Half a turn keeps its sign, so that a side through a pole is one line from either end.
    steps -= 360 * np.rint(steps / 360)
    pieces = np.ceil(abs(steps) / _LONGEST_STEP).clip(min=1).astype(np.intp)
    source = np.repeat(np.arange(len(points)), pieces)
    share = (np.arange(len(source)) - (pieces.cumsum() - pieces)[source]) / pieces[source]
    result, added = points[source], share > 0
    start, share = source[added], share[added]
    span, slopes = np.radians(abs(steps[start])), np.tan(np.radians(points[[start, start + 1], 1]))
    height = slopes[0] * np.sin((1 - share) * span) + slopes[1] * np.sin(share * span)
    result[added, 0] += share * steps[start]
    result[added, 1] = np.degrees(np.arctan2(height, np.sin(span)))
    return Paths(result.round(_DECIMALS), numbers[source])


def on_the_map(paths: Paths) -> Paths:
    """The same paths with all points inside the map, and none on its edge."""
    lon, lat = paths.points.T
    lon = np.where(abs(lon) < 180, lon, wrapped(lon))
    lon[abs(lon) > 180 - _CLEARANCE] = 180 - _CLEARANCE
    lat = lat.clip(_CLEARANCE - 90, 90 - _CLEARANCE)
    return Paths(np.column_stack([lon, lat]), paths.numbers).without_repeats()


def crossing(paths: Paths) -> NDArray:
    """The numbers of the paths that cross 180°."""
    jumps = (abs(np.diff(paths.points[:, 0])) > 180) & (np.diff(paths.numbers) == 0)
    return np.unique(paths.numbers[1:][jumps])


def cut(points: NDArray) -> list[NDArray]:
    """The pieces of one path between its crossings of 180°, each up to the edge of the map."""
    pieces, start, entry = [], 0, np.empty((0, 2))
    for jump in np.flatnonzero(abs(np.diff(points[:, 0])) > 180).tolist():
        west, east = sorted(points[jump : jump + 2].tolist())
        lat = east[1] + (west[1] - east[1]) * (180 - east[0]) / (west[0] + 360 - east[0])
        edge = np.copysign(180, points[jump, 0])
        pieces.append(np.vstack([entry, points[start : jump + 1], (edge, lat)]))
        start, entry = jump + 1, np.array([(-edge, lat)])
    if not pieces:
        return [points]
    last = np.vstack([entry, points[start:]])
    if (points[0] == points[-1]).all():
        return [np.vstack([last, pieces[0][1:]]), *pieces[1:]]
    return [*pieces, last]


def closed_along_frame(arcs: list[NDArray]) -> Iterator[NDArray]:
    """Rings from the pieces of a region's outline, which have the region on their left.

    From the end of one piece the edge of the map is followed anticlockwise to the start of the
    next. That leads round a pole if the region holds one.
    """
    starts, corners = np.array([_round_frame(arc[0]) for arc in arcs]), np.arange(4.0)
    waiting = set(range(len(arcs)))
    while waiting:
        ring, current = [], min(waiting)
        while current in waiting:
            waiting.remove(current)
            end = _round_frame(arcs[current][-1])
            to_starts, to_corners = (starts - end) % 4, (corners - end) % 4
            passed = np.argsort(to_corners)[: np.sum(to_corners < to_starts.min())]
            ring += [arcs[current], FRAME[passed]]
            current = int(to_starts.argmin())
        yield np.vstack([*ring, ring[0][:1]])


def _round_frame(point: NDArray) -> float:
    """How far along `FRAME` a point at ±180° lies, counting 1 for each side."""
    return 0.5 + point[1] / 180 if point[0] > 0 else 2.5 - point[1] / 180
