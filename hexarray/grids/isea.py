"""The ISEA aperture 4 grids, whose edge is ``(size, 0)``, and the IDs of SMOS's."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.grids import projections
from hexarray.grids.projections import RADIUS as RADIUS
from hexarray.grids.projections import unit_vectors as unit_vectors
from hexarray.image import DIAMOND, label_coords, lattice_coords
from hexarray.lattice import regular_lattice
from hexarray.surface import DIAMOND_SIZE, icosahedron

#: The cells along a diamond's side in the SMOS grid, ISEA 4H9.
SMOS_SIZE = 512

SMOS_SURFACE = icosahedron((SMOS_SIZE, 0))

_NORTH_ID, _SOUTH_ID = 1, 9_262_145


def spacing(size: int = SMOS_SIZE) -> float:
    """The spacing in km of regular hexagons that have the area of the cells."""
    return RADIUS * math.sqrt(4 * math.pi / (5 * math.sqrt(3))) / size


def centres(diamond: ArrayLike, q: ArrayLike, r: ArrayLike, size: int = SMOS_SIZE) -> NDArray:
    """The positions of `lonlat` as unit vectors."""
    return projections.centres(icosahedron((size, 0)), diamond, q, r)


def lonlat(
    diamond: ArrayLike, q: ArrayLike, r: ArrayLike, size: int = SMOS_SIZE
) -> tuple[NDArray, NDArray]:
    """The longitudes and latitudes of labels, which broadcast and may be fractional."""
    return projections.degrees_of(centres(diamond, q, r, size))


def nearest(lon: ArrayLike, lat: ArrayLike, size: int = SMOS_SIZE) -> projections.Labels:
    """The slots ``(diamond, q, r)`` of the cells nearest on the sphere; all -1 for a NaN."""
    return projections.nearest(icosahedron((size, 0)), lon, lat)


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
