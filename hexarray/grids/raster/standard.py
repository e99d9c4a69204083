"""Standard grids of pixels, by name."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hexarray.box import Box
from hexarray.grids.polygons import Bounds
from hexarray.grids.raster.extent import extent, pixels_in
from hexarray.grids.raster.mapping import Cells
from hexarray.grids.raster.pixels import plane
from hexarray.grids.raster.systems import WGS84, wkt_of
from hexarray.lattice import Lattice


class StandardGrid(NamedTuple):
    """Square pixels of `side` metres, centred on the origin of a projection."""

    epsg: int
    side: float
    rows: int
    columns: int


#: EASE-Grid 2.0, as NSIDC defines it.
STANDARD_GRIDS = {
    "EASE2_M25km": StandardGrid(6933, 25025.26, 584, 1388),
    "EASE2_M36km": StandardGrid(6933, 36032.220840584, 406, 964),
    "EASE2_M09km": StandardGrid(6933, 9008.055210146, 1624, 3856),
    "EASE2_N25km": StandardGrid(6931, 25000.0, 720, 720),
    "EASE2_S25km": StandardGrid(6932, 25000.0, 720, 720),
}


def standard_pixels(name: Any, bounds: Bounds | None) -> Cells:
    """The pixels of a grid that meet `bounds`, which are in metres or in degrees."""
    known = {one.lower(): grid for one, grid in STANDARD_GRIDS.items()}
    if not isinstance(name, str) or name.lower() not in known:
        raise ValueError(
            f"the grid {name!r:.40} is unknown: give one of {', '.join(STANDARD_GRIDS)}"
        )
    epsg, side, rows, columns = known[name.lower()]
    crs, left, top = wkt_of(epsg), -columns * side / 2, rows * side / 2
    box = Box(0, rows, 0, columns)
    if bounds is not None:
        edges = extent(pixels_in(bounds, (64, 64), WGS84), crs) if are_degrees(bounds) else bounds
        west, south, east, north = edges
        first, last = np.array([[top - north, west - left], [top - south, east - left]])
        (row, column), (row_stop, column_stop) = (
            ends.clip(-1, rows + columns).astype(int).tolist()
            for ends in (np.floor(first / side + 1e-6), np.ceil(last / side - 1e-6))
        )
        if not (box := box & Box(row, row_stop, column, column_stop)):
            raise ValueError(f"bounds={bounds!r} hold no pixel of {name}: choose another grid")
    origin = left + (box.q_start + 0.5) * side, top - (box.r_start + 0.5) * side
    lattice = Lattice(origin, (side, 0), (0, -side))
    return Cells(plane(lattice, crs), Box(0, box.shape[0], 0, box.shape[1]))


def are_degrees(bounds: Any) -> bool:
    """Bounds as small as these would be a speck of one pixel if they were metres."""
    edges = np.asarray(bounds)
    return edges.dtype.kind in "iuf" and bool((abs(edges) <= 720).all())
