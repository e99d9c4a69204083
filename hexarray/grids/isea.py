"""The ISEA aperture 4 grid of SMOS: Snyder's equal-area projection of a sphere, in closed form.

A diamond is two faces of an icosahedron. Its corners are the labels ``(q, r)`` = ``(0, 0)``,
``(0, size)``, ``(-size, 0)`` and ``(-size, size)``. All diamonds are congruent, so positions are
worked out in one frame, whose z axis is the diamond's middle, and then turned into place.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.image import DIAMOND, label_coords, lattice_coords
from hexarray.lattice import regular_lattice
from hexarray.surface import DIAMOND_SIZE, icosahedron

#: The radius in km of the sphere that has the Earth's area.
RADIUS = 6371.007

#: The cells along a diamond's side in the SMOS grid, ISEA 4H9.
SMOS_SIZE = 512

_NORTH_ID, _SOUTH_ID = 1, 9_262_145

# A third of a face, from its centre to the two ends of one edge, has this area.
_WEDGE = math.pi / 15


def spacing(size: int = SMOS_SIZE) -> float:
    """The spacing in km of regular hexagons that have the area of the cells."""
    return RADIUS * math.sqrt(4 * math.pi / (5 * math.sqrt(3))) / size


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> NDArray[np.float64]:
    """Positions in degrees as points on the unit sphere, with x, y and z along a first axis."""
    lon, lat = np.broadcast_arrays(np.radians(lon, dtype=float), np.radians(lat, dtype=float))
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def centres(diamond: ArrayLike, q: ArrayLike, r: ArrayLike, size: int = SMOS_SIZE) -> NDArray:
    """The positions of `lonlat` as `unit_vectors`."""
    diamond = np.asarray(diamond)
    q, r = np.broadcast_arrays(np.asarray(q, float), np.asarray(r, float))
    beyond = (q < -size) | (q > 0) | (r < 0) | (r > size)
    local = _unproject(np.clip(r / size, 0, 1), np.clip(-q / size, 0, 1))
    points = np.einsum("...ij,i...->j...", _frames()[diamond], local)
    if beyond.any():
        *labels, beyond = np.broadcast_arrays(diamond, q, r, beyond)
        diamond, q, r = _across_seam(*(label[beyond] for label in labels), size=size)
        points[:, beyond] = centres(diamond, q, r, size)
    return points


def lonlat(
    diamond: ArrayLike, q: ArrayLike, r: ArrayLike, size: int = SMOS_SIZE
) -> tuple[NDArray, NDArray]:
    """The longitudes and latitudes of labels, which broadcast and may be fractional.

    Labels beyond the diamond continue across one seam, and are NaN where that leads to no cell.
    """
    x, y, z = centres(diamond, q, r, size)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def locate(
    lon: ArrayLike, lat: ArrayLike, size: int = SMOS_SIZE
) -> tuple[NDArray, NDArray, NDArray]:
    """The diamond and the fractional ``q`` and ``r`` of positions; -1, NaN and NaN for a NaN."""
    diamond, local = _in_own_frame(lon, lat)
    down, across = _project(local)
    return diamond, -size * across, size * down


def nearest(
    lon: ArrayLike, lat: ArrayLike, size: int = SMOS_SIZE
) -> tuple[NDArray, NDArray, NDArray]:
    """The slots ``(diamond, q, r)`` of the cells nearest on the sphere; all -1 for a NaN."""
    diamond, local = _in_own_frame(lon, lat)
    row, column = (
        np.minimum(np.nan_to_num(size * part).astype(np.int64), size - 1)
        for part in _project(local)
    )
    corners = np.array(list(product((0, 1), repeat=2)))
    closeness = [_dot(_local_centres(size)[:, row + i, column + j], local) for i, j in corners]
    chosen = corners[np.argmax(closeness, axis=0)]
    slots = np.array([diamond, -column - chosen[..., 1], row + chosen[..., 0]])
    slots[:, diamond < 0] = -1
    on_edge = (slots[1] == -size) | (slots[2] == size)
    for patch in np.unique(diamond[on_edge]):
        moved = on_edge & (diamond == patch)
        slots[:, moved] = icosahedron((size, 0)).locate(patch, *slots[1:, moved])
    return slots[0], slots[1], slots[2]


def cell_ids(diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray[np.int32]:
    """The SMOS grid point IDs of slots, and 0 where a slot holds no cell."""
    diamond, q, r = (np.asarray(label, np.int32) for label in (diamond, q, r))
    in_body = (q > -SMOS_SIZE) & (q <= 0) & (r >= 0) & (r < SMOS_SIZE)
    ids = np.where(in_body, (1_000_000 * diamond + 1 + (diamond == 0)) + (SMOS_SIZE * r - q), 0)
    ids[(diamond == 0) & ((q == -SMOS_SIZE) & (r == 0))] = _NORTH_ID
    ids[(diamond == 9) & ((q == 0) & (r == SMOS_SIZE))] = _SOUTH_ID
    return ids


def slots_of(ids: ArrayLike) -> tuple[NDArray, NDArray, NDArray]:
    """The slots ``(diamond, q, r)`` of SMOS grid point IDs; the diamond is -1 for other numbers."""
    ids = np.asarray(ids).astype(np.int64)
    diamond = ids // 1_000_000
    offset = ids - 1_000_000 * diamond - 1 - (diamond == 0)
    r = offset // SMOS_SIZE
    q = SMOS_SIZE * r - offset
    north = ids == _NORTH_ID
    known = (diamond >= 0) & (diamond <= 9) & (r >= 0) & (r < SMOS_SIZE)
    known |= north | (ids == _SOUTH_ID)
    return np.where(known, diamond, -1), np.where(north, -SMOS_SIZE, q), np.where(north, 0, r)


def globe_coords(size: int = SMOS_SIZE) -> dict[Hashable, Any]:
    """All coordinates of a globe with the dims ``(diamond, r, q)``; SMOS's has ``cell_id``."""
    coords: dict[Hashable, Any] = {
        DIAMOND: np.arange(10),
        **label_coords(icosahedron((size, 0)).box),
    }
    coords |= lattice_coords(regular_lattice("hexagonal", spacing(size), (0, 0), 0.0))
    coords[DIAMOND_SIZE] = xr.Variable((), size)
    if size == SMOS_SIZE:
        described = {"long_name": "SMOS grid point ID, or 0 in a slot that holds no cell"}
        coords["cell_id"] = xr.Variable((DIAMOND, "r", "q"), _all_ids(), described)
    return coords


@cache
def _all_ids() -> NDArray[np.int32]:
    diamond, r, q = np.ogrid[:10, : SMOS_SIZE + 1, -SMOS_SIZE:1]
    ids = cell_ids(diamond, q, r)
    ids.flags.writeable = False
    return ids


@cache
def _local_centres(size: int) -> NDArray[np.float64]:
    """The slots of a diamond in its own frame, indexed by ``[xyz, r, -q]``."""
    return _unproject(*np.mgrid[: size + 1, : size + 1] / size)


@cache
def _frames() -> NDArray[np.float64]:
    """For each diamond, three rows: along its short diagonal, along its long one, and upwards."""
    a = math.degrees(math.atan((1 + math.sqrt(5)) / 2))
    b = 90 - a
    upper = unit_vectors([-168.75, -78.75, 11.25 - b, 11.25 + b, 101.25], [a, b, 0, 0, b])
    lower = unit_vectors([b - 168.75, -78.75, 11.25, 101.25, 191.25 - b], [0, -b, -a, -b, 0])
    first = np.hstack([upper, lower])
    last = np.hstack([np.roll(ring, -1, axis=1) for ring in (upper, lower)])
    along, up = _unit(last - first), _unit(last + first)
    return np.array([along, np.cross(up, along, axis=0), up]).transpose(2, 0, 1)


@cache
def _face() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The vertices (columns) and the centre of the face ``r <= -q``; the other mirrors it in y."""
    golden = (1 + math.sqrt(5)) / 2
    vertices = _unit(np.array([[-1, 0, 1], [0, golden, 0], [golden, 1, golden]]))
    return vertices, _unit(vertices.sum(axis=1))


def _unproject(down: NDArray, across: NDArray) -> NDArray[np.float64]:
    """Points in a diamond's frame, from ``r / size`` and ``-q / size`` between 0 and 1."""
    weights = np.array([1 - np.maximum(down, across), abs(down - across), np.minimum(down, across)])
    _, (least, _, last), centre, start, end = _wedge(weights)
    height = 1 - 3 * least
    area = _WEDGE * (last - least) / np.maximum(height, 1e-300)

    # The point on the edge that cuts this area from the wedge.
    edge, slant = 1 / math.sqrt(5), float(_face()[1] @ _face()[0][:, 0])
    volume = abs(float(np.linalg.det(_face()[0]))) / (3 * slant)
    half = np.tan(area / 2)
    arc = 2 * np.arctan2(2 * edge * (1 + slant) * half, volume - slant * (1 - edge) * half)
    rim = start * np.cos(arc) + (end - edge * start) * (np.sin(arc) / (2 * edge))

    full = np.arccos(_dot(centre, rim))
    part = 2 * np.arcsin(height * np.sin(full / 2))
    points = (centre * np.sin(full - part) + rim * np.sin(part)) / np.sin(full)
    points[1] *= np.where(down > across, -1, 1)
    return points


def _project(local: NDArray) -> tuple[NDArray, NDArray]:
    """The inverse of `_unproject`."""
    x, y, z = local
    point = np.array([x, abs(y), z])
    shares = np.tensordot(np.linalg.inv(_face()[0]), point, axes=1)
    lightest, (least, second, last), centre, start, end = _wedge(shares)
    rim = _unit((second - least + 1e-100) * start + (last - least) * end)
    height = np.sqrt(_dot(point - centre, point - centre) / _dot(rim - centre, rim - centre))
    volume = abs(_dot(np.cross(centre, start, axis=0), rim))
    area = 2 * np.arctan2(volume, 1 + _dot(centre, start) + _dot(start + centre, rim))
    share = area / _WEDGE
    turned = (1 - height) / 3 + height * np.array([0 * share, 1 - share, share])
    middle, low = (np.choose((vertex - lightest) % 3, turned) for vertex in (1, 2))
    down, across = low + middle * (y < 0), low + middle * (y >= 0)
    return np.clip(down, 0, 1), np.clip(across, 0, 1)


def _wedge(weights: NDArray) -> tuple[NDArray, list[NDArray], NDArray, NDArray, NDArray]:
    """The lightest vertex, the weights from it onwards, and the corners of the wedge opposite."""
    vertices, centre = _face()
    lightest = weights.argmin(axis=0)
    order = [(lightest + step) % 3 for step in range(3)]
    turned = [np.choose(vertex, weights) for vertex in order]
    centre = centre.reshape(3, *[1] * lightest.ndim)
    return lightest, turned, centre, vertices.take(order[1], 1), vertices.take(order[2], 1)


def _in_own_frame(lon: ArrayLike, lat: ArrayLike) -> tuple[NDArray, NDArray]:
    """The diamond under each position, and the position in that diamond's frame."""
    if (wrong := np.asarray(lat)[np.abs(lat) > 90]).size:
        raise ValueError(
            f"a latitude lies between -90 and 90, but one is {wrong[0]}: give longitude first, "
            "then latitude, in degrees"
        )
    with np.errstate(invalid="ignore"):
        points = unit_vectors(lon, lat)
    _, sideways, upwards = _face()[1]
    nearness = np.full(points.shape[1:], -np.inf)
    diamond = np.full(points.shape[1:], -1)
    for candidate, frame in enumerate(_frames()):
        y, z = np.tensordot(frame[1:], points, axes=1)
        to_face = sideways * abs(y) + upwards * z
        diamond[to_face > nearness] = candidate
        nearness = np.fmax(nearness, to_face)
    return diamond, np.einsum("...ij,j...->i...", _frames()[diamond], points)


def _across_seam(
    diamond: NDArray, q: NDArray, r: NDArray, *, size: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Fractional labels beyond their diamonds, in the diamonds where they lie, or else NaN."""
    owner, found = diamond.copy(), np.full((2, q.size), np.nan)
    for patch in np.unique(diamond):
        (mine,) = np.nonzero(diamond == patch)
        for _, to, turn, shift in icosahedron((size, 0)).unfolded(patch)[1:-1]:
            there = np.array(turn) @ [q[mine], r[mine]] + np.array(shift)[:, None]
            inside = (-size < there[0]) & (there[0] <= 0) & (there[1] >= 0) & (there[1] < size)
            owner[mine[inside]], found[:, mine[inside]] = to, there[:, inside]
    return owner, found[0], found[1]


def _dot(first: NDArray, second: NDArray) -> NDArray:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.sqrt(_dot(vectors, vectors))
