"""The kernels that take a face of the icosahedron to the sphere and back.

All diamonds are congruent, so they work in one diamond's frame, whose z axis is its middle and
whose x axis is its short diagonal. A place in a diamond is ``(down, across)``, each from 0 to 1.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hexarray.engine import inlined, kernel
from hexarray.surface import icosahedron

Vector = tuple[float, float, float]

_GOLDEN = (1 + math.sqrt(5)) / 2

# The vertices, as rows, of the face with ``down <= across``. The other mirrors it in y.
_VERTICES = np.array([[-1, 0, _GOLDEN], [0, _GOLDEN, 1], [1, 0, _GOLDEN]]) / math.hypot(1, _GOLDEN)
_TO_WEIGHTS = np.ascontiguousarray(np.linalg.inv(_VERTICES.T))
_CENTRE = tuple((_VERTICES.sum(axis=0) / np.linalg.norm(_VERTICES.sum(axis=0))).tolist())

# A wedge is a third of a face, from its centre to the two ends of one edge.
_WEDGE_AREA = math.pi / 15
_COS_EDGE = 1 / math.sqrt(5)
_COS_SLANT = float(_VERTICES[0] @ _CENTRE)
_WEDGE_VOLUME = abs(float(np.linalg.det(_VERTICES))) / (3 * _COS_SLANT)

# For each diamond, those across its seams: the number, the turn and the shift in edges.
_SEAMS = np.array(
    [
        [(to, *turn[0], *turn[1], *shift) for _, to, turn, shift in unfolding[1:-1]]
        for unfolding in map(icosahedron((1, 0)).unfolded, range(10))
    ]
)

# Snyder's projection stretches too little for another centre to be nearer than one this close.
_SURELY_NEAREST = 0.38

# The corners of a cell, anticlockwise and in thirds of a step.
_CORNERS = np.array([(1, 1), (-1, 2), (-2, 1), (-1, -1), (1, -2), (2, -1)], float)


@kernel
def place(
    frames: Any, gnomonic: bool, m: int, n: int, diamonds: Any, q: Any, r: Any, out: Any
) -> None:
    """Write the unit vectors of labels on the globe with the edge ``(m, n)``."""
    for i in range(len(diamonds)):
        out[0, i], out[1, i], out[2, i] = _point(frames, gnomonic, m, n, diamonds[i], q[i], r[i])


@kernel
def find(
    frames: Any, gnomonic: bool, m: int, n: int, points: Any, diamonds: Any, q: Any, r: Any
) -> None:
    """Write the diamonds and the fractional labels of unit vectors."""
    for i in range(len(diamonds)):
        point = points[0, i], points[1, i], points[2, i]
        diamond, nearest = -1, 0.0
        for one in range(10):
            _, y, z = _times(frames[one], point)
            nearness = _CENTRE[1] * abs(y) + _CENTRE[2] * z
            if nearness > nearest:
                diamond, nearest = one, nearness
        down = across = math.nan
        if diamond >= 0:
            down, across = _project(_times(frames[diamond], point), gnomonic)
        diamonds[i], q[i], r[i] = diamond, -m * across - n * down, (m + n) * down - n * across


@kernel
def round_to_cells(
    frames: Any, gnomonic: bool, m: int, n: int, points: Any, diamonds: Any, q: Any, r: Any
) -> None:
    """Make the labels of `find` whole. H3's cells are nearest on the face, ISEA's on the sphere."""
    for i in range(len(diamonds)):
        if diamonds[i] < 0:
            q[i] = r[i] = -1
            continue
        left, top = np.floor(q[i]), np.floor(r[i])
        chosen, least = 0, math.inf
        for corner in range(4):
            along, up = q[i] - left - corner % 2, r[i] - top - corner // 2
            squared = along * along + along * up + up * up
            if squared < least:
                chosen, least = corner, squared
        if not gnomonic and least > _SURELY_NEAREST**2:
            point, least = (points[0, i], points[1, i], points[2, i]), math.inf
            for corner in range(4):
                there = left + corner % 2, top + corner // 2
                way = _sum(-1.0, point, 1.0, _point(frames, False, m, n, diamonds[i], *there))
                if _dot(way, way) < least:
                    chosen, least = corner, _dot(way, way)
        q[i], r[i] = left + chosen % 2, top + chosen // 2


@kernel
def gnomonic_areas(frames: Any, m: int, n: int, diamonds: Any, q: Any, r: Any, out: Any) -> None:
    """Write the solid angles of cells, whose sides bend where they pass to another face."""
    # On a globe three times as fine the corners have whole labels, which are exact.
    m, n = 3 * m, 3 * n
    size = m * m + m * n + n * n
    for i in range(len(diamonds)):
        diamond, own_q, own_r = diamonds[i], 3 * q[i], 3 * r[i]
        centre = _point(frames, True, m, n, diamond, own_q, own_r)
        last_q, last_r = own_q + _CORNERS[5, 0], own_r + _CORNERS[5, 1]
        last = _point(frames, True, m, n, diamond, last_q, last_r)
        total, sides = 0.0, 0
        for corner in range(6):
            next_q, next_r = own_q + _CORNERS[corner, 0], own_r + _CORNERS[corner, 1]
            end = _point(frames, True, m, n, diamond, next_q, next_r)
            share = _crossing(_scaled(m, n, last_q, last_r), _scaled(m, n, next_q, next_r), size)
            if share:
                bend_q = last_q + share * (next_q - last_q)
                bend_r = last_r + share * (next_r - last_r)
                bend = _point(frames, True, m, n, diamond, bend_q, bend_r)
                area = _triangle(centre, last, bend) + _triangle(centre, bend, end)
            else:
                area = _triangle(centre, last, end)
            if not math.isnan(area):
                total, sides = total + area, sides + 1
            last, last_q, last_r = end, next_q, next_r
        # The unfolding lacks a corner of a pentagon, whose five sides are alike.
        out[i] = total if sides == 6 else 5 * total / sides


@inlined
def _across_seam(diamond: Any, q: Any, r: Any, size: Any) -> tuple:
    """Labels beyond a diamond with the edge ``(size, 0)``, in the one that holds them, or -1."""
    # Whole labels on a seam have one owner. Fractional ones may be rounded past either side.
    slack = 0 if q == np.floor(q) and r == np.floor(r) else 1e-15 * size
    for seam in _SEAMS[diamond]:
        there_q = seam[1] * q + seam[2] * r + seam[5] * size
        there_r = seam[3] * q + seam[4] * r + seam[6] * size
        if -size - slack < there_q <= slack and -slack <= there_r < size + slack:
            return seam[0], there_q, there_r
    return -1, q, r


@inlined
def _scaled(m: Any, n: Any, q: Any, r: Any) -> tuple:
    """The labels of the same place if the edge were ``(m² + mn + n², 0)``; whole ones stay so."""
    return (m + n) * q + n * r, m * r - n * q


@inlined
def _crossing(start: Any, end: Any, size: Any) -> float:
    """How far along a short line between `_scaled` labels it leaves a face; 0 if it does not."""
    for a, b in ((start[0], end[0]), (start[1], end[1]), (start[0] + start[1], end[0] + end[1])):
        edge = size * np.rint((a + b) / (2 * size))
        if (a - edge) * (b - edge) < 0:
            return (edge - a) / (b - a)
    return 0.0


@inlined
def _point(frames: Any, gnomonic: bool, m: Any, n: Any, diamond: Any, q: Any, r: Any) -> Vector:
    size = m * m + m * n + n * n
    q, r = _scaled(m, n, q, r)
    if 0 <= diamond < 10 and not -size <= q <= 0 <= r <= size:
        diamond, q, r = _across_seam(diamond, q, r, size)
    if not 0 <= diamond < 10:
        return math.nan, math.nan, math.nan
    x, y, z = _unproject(r / size, -q / size, gnomonic)
    frame = frames[diamond]
    return _sum(1.0, _sum(x, _row(frame, 0), y, _row(frame, 1)), z, _row(frame, 2))


@inlined
def _unproject(down: float, across: float, gnomonic: bool) -> Vector:
    weights = 1 - max(down, across), abs(down - across), min(down, across)
    if gnomonic:
        two = _sum(weights[0], _row(_VERTICES, 0), weights[1], _row(_VERTICES, 1))
        x, y, z = _unit(_sum(1.0, two, weights[2], _row(_VERTICES, 2)))
    else:
        x, y, z = _from_snyder(weights)
    return x, (-y if down > across else y), z


@inlined
def _project(local: Vector, gnomonic: bool) -> tuple[float, float]:
    """The inverse of `_unproject`."""
    point = local[0], abs(local[1]), local[2]
    shares = _times(_TO_WEIGHTS, point)
    if gnomonic:
        total = shares[0] + shares[1] + shares[2]
        middle, low = shares[1] / total, shares[2] / total
    else:
        middle, low = _to_snyder(point, shares)
    low, high = min(max(low, 0.0), 1.0), min(max(low + middle, 0.0), 1.0)
    return (high, low) if local[1] < 0 else (low, high)


@inlined
def _from_snyder(weights: Vector) -> Vector:
    lightest, start, end = _wedge(weights)
    height = 1 - 3 * weights[lightest]
    area = _WEDGE_AREA * (weights[(lightest + 2) % 3] - weights[lightest]) / max(height, 1e-300)

    # The point on the edge that cuts this area from the wedge, by the tangent of half its arc.
    half = math.tan(area / 2)
    tangent = 2 * _COS_EDGE * (1 + _COS_SLANT) * half
    tangent /= _WEDGE_VOLUME - _COS_SLANT * (1 - _COS_EDGE) * half
    rim = _sum(1 - tangent * tangent - tangent, start, tangent / _COS_EDGE, end)
    rim = _unit(rim)

    # The chord from the centre grows in proportion to the height.
    cos_rim = _dot(_CENTRE, rim)
    cos = 1 - height * height * (1 - cos_rim)
    outward = height * math.sqrt((1 + cos) / (1 + cos_rim))
    return _sum(cos - outward * cos_rim, _CENTRE, outward, rim)


@inlined
def _to_snyder(point: Vector, shares: Vector) -> tuple[float, float]:
    """The weights of the second and the third vertex."""
    lightest, start, end = _wedge(shares)
    least, second, last = shares[lightest], shares[(lightest + 1) % 3], shares[(lightest + 2) % 3]
    rim = _unit(_sum(second - least + 1e-100, start, last - least, end))
    part, full = _sum(1.0, point, -1.0, _CENTRE), _sum(1.0, rim, -1.0, _CENTRE)
    height = math.sqrt(_dot(part, part) / _dot(full, full))
    share = _triangle(_CENTRE, start, rim) / _WEDGE_AREA
    rest = (1 - height) / 3
    turned = rest, rest + height * (1 - share), rest + height * share
    return turned[(4 - lightest) % 3], turned[(5 - lightest) % 3]


@inlined
def _wedge(weights: Vector) -> tuple[int, Vector, Vector]:
    """The lightest vertex, and the ends of the edge opposite."""
    lightest = 0 if weights[0] <= weights[1] else 1
    lightest = lightest if weights[lightest] <= weights[2] else 2
    return lightest, _row(_VERTICES, (lightest + 1) % 3), _row(_VERTICES, (lightest + 2) % 3)


@inlined
def _triangle(a: Vector, b: Vector, c: Vector) -> float:
    """The area of a spherical triangle; differences keep that of a small one accurate."""
    u, v = _sum(1.0, b, -1.0, a), _sum(1.0, c, -1.0, a)
    normal = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    return 2 * math.atan(abs(_dot(a, normal)) / (1 + _dot(a, b) + _dot(b, c) + _dot(c, a)))


@inlined
def _row(matrix: Any, index: int) -> Vector:
    return matrix[index, 0], matrix[index, 1], matrix[index, 2]


@inlined
def _times(matrix: Any, v: Vector) -> Vector:
    return _dot(_row(matrix, 0), v), _dot(_row(matrix, 1), v), _dot(_row(matrix, 2), v)


@inlined
def _sum(a: float, u: Any, b: float, v: Any) -> Vector:
    return a * u[0] + b * v[0], a * u[1] + b * v[1], a * u[2] + b * v[2]


@inlined
def _dot(u: Any, v: Any) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inlined
def _unit(v: Vector) -> Vector:
    scale = 1 / math.sqrt(_dot(v, v))
    return scale * v[0], scale * v[1], scale * v[2]
