"""The longitudes of ISEA's two cells at the poles.

Any longitude is right there. Version 0.1 gave the one that its rounding left, and users may have
stored it. So these two points keep that version's arithmetic, and share none with `faces`.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

_GOLDEN = (1 + math.sqrt(5)) / 2
_ON_AXIS = 1e-14


def keep_pole_longitudes(points: NDArray) -> None:
    """Mend those of the unit vectors, with x, y and z along the first axis, that are a pole."""
    near = np.flatnonzero(abs(points[2]) > 1 - _ON_AXIS)
    for index in near[np.hypot(*points[:2, near]) < _ON_AXIS]:
        points[:, index] = _pole(is_north=points[2, index] > 0)


@cache
def _pole(is_north: bool) -> NDArray:
    """The middle of an edge of the diamond 0 or 7, by Snyder's formulas."""
    vertices = _unit(np.array([[-1, 0, 1], [0, _GOLDEN, 0], [_GOLDEN, 1, _GOLDEN]]))
    centre = _unit(vertices.sum(axis=1))
    start, end = vertices.T[:2]
    edge, slant = 1 / math.sqrt(5), float(centre @ vertices[:, 0])
    volume, half = abs(float(np.linalg.det(vertices))) / (3 * slant), np.tan([math.pi / 60])
    arc = 2 * np.arctan2(2 * edge * (1 + slant) * half, volume - slant * (1 - edge) * half)
    rim = start * np.cos(arc) + (end - edge * start) * (np.sin(arc) / (2 * edge))
    full = np.arccos([sum(centre * rim)])
    part = 2 * np.arcsin(np.sin(full / 2))
    x, y, z = (centre * np.sin(full - part) + rim * np.sin(part)) / np.sin(full)

    high = math.degrees(math.atan(_GOLDEN))
    low = 90 - high
    ends = [(-168.75, -78.75), (high, low)] if is_north else [(11.25, 101.25), (-high, -low)]
    lon, lat = np.radians(ends)
    first, last = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]).T
    along, up = _unit(last - first), _unit(last + first)
    return x * along + (y if is_north else -y) * np.cross(up, along) + z * up


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.sqrt(sum(vectors * vectors))
