"""Whole globes by name: their surfaces, their coordinates, and `globe`."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import product
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import tiling
from hexarray.engine.graph import Chunks, readable_array, spans
from hexarray.grids import h3, isea
from hexarray.image import DIAMOND, label_coords, lattice_coords
from hexarray.surface import Icosahedron, icosahedron

#: The most cells along a side of a chunk, unless the image says otherwise.
CHUNK_SIDE = 2048

# At both, cells are about a metre apart.
_FINEST = {"ISEA4H": 23, "H3": h3.FINEST}
_SMOS_RESOLUTION = 9

# Listing more blocks of a diamond would take longer than making the globe.
_MOST_LISTED = 2**12


def globe(grid: str, resolution: int | None = None) -> xr.DataArray:
    """Make a whole globe with 0 in every cell, to clip or to pass as ``like=``.

    Parameters
    ----------
    grid : {"SMOS", "ISEA4H", "H3"}
        SMOS is the resolution 9 of ISEA4H, and has the coordinate ``cell_id``.
    resolution : int, optional
        From 0 to 15 on H3, and from 0 to 23 on ISEA4H. SMOS needs none.

    Returns
    -------
    xarray.DataArray
        A lazy float32 image with the dims ``(diamond, r, q)``, and NaN in the slots that hold no
        cell. Nothing is allocated until a part of it is computed.

    Examples
    --------
    >>> import hexarray as hx
    >>> int(hx.globe("H3", 1).count())
    842
    >>> hx.globe("SMOS").shape
    (10, 513, 513)
    """
    surface = _named(grid, resolution)
    chunks = ((1,) * 10, *square_chunks(surface.box, CHUNK_SIDE))
    name = "globe-{}-{}-{}".format(surface.projection, *surface.edge)
    data = readable_array(_Zeros(surface), name, chunks, np.float32, _occupied(surface, chunks))
    image = xr.DataArray(data, globe_coords(surface, np.arange(10), surface.box), surface.dims)
    # Given no name, xarray takes that of a dask array.
    image.name = None
    return image


def globe_coords(surface: Icosahedron, diamonds: NDArray, box: Box) -> dict[Hashable, Any]:
    """All coordinates of a part of the globe of an ISEA4H or H3 resolution."""
    if surface.projection == "H3":
        coords: dict[Hashable, Any] = lattice_coords(h3.globe_lattice(surface)) | surface.coords()
    else:
        coords = isea.globe_coords(surface.edge[0])
    if "cell_id" in coords and (box != surface.box or diamonds.tolist() != [*range(10)]):
        r, q = np.ogrid[box.r_start : box.r_stop, box.q_start : box.q_stop]
        ids = isea.cell_ids(diamonds[:, None, None], q, r)
        coords["cell_id"] = xr.Variable(surface.dims, ids, coords["cell_id"].attrs)
    return coords | {DIAMOND: diamonds, **label_coords(box)}


def square_chunks(box: Box, side: int) -> Chunks:
    """The fewest chunks along r and q of at most `side` cells, all but the last of one size."""
    return tiling.even_chunks(box, [-(-length // -(-length // side)) for length in box.shape])


def checked_resolution(resolution: Any, grid: str = "H3") -> int:
    """`resolution`, if the grid has it."""
    known = f"{grid} has the resolutions 0 to {_FINEST[grid]}"
    if isinstance(resolution, bool) or not isinstance(resolution, Integral | None):
        raise TypeError(f"resolution must be a whole number, not {resolution!r:.40}: {known}")
    if resolution is None or not 0 <= int(resolution) <= _FINEST[grid]:
        raise ValueError(f"{known}: give one of them as resolution, not {resolution}")
    return int(resolution)


def _named(grid: str, resolution: int | None) -> Icosahedron:
    name = grid.upper() if isinstance(grid, str) else None
    if name == "H3":
        return h3.globe_surface(checked_resolution(resolution))
    if name == "ISEA4H":
        return icosahedron((2 ** checked_resolution(resolution, name), 0))
    if name != "SMOS":
        raise ValueError(f"the grid {grid!r:.40} is unknown: give 'SMOS', 'ISEA4H' or 'H3'")
    if resolution not in (None, _SMOS_RESOLUTION):
        raise ValueError(
            f"SMOS has only the resolution {_SMOS_RESOLUTION}, not {resolution!r:.40}: leave it "
            "out, or give the grid 'ISEA4H'"
        )
    return isea.SMOS_SURFACE


def _occupied(surface: Icosahedron, chunks: Chunks) -> list[tuple[int, ...]] | None:
    """The blocks that meet a diamond, which on H3 fills only a part of its box."""
    if not surface.edge[1] or len(chunks[1]) * len(chunks[2]) > _MOST_LISTED:
        return None
    rows, columns = spans(chunks[1], surface.box.r_start), spans(chunks[2], surface.box.q_start)
    return [
        (diamond, i, j)
        for (i, r), (j, q) in product(enumerate(rows), enumerate(columns))
        if surface.outline.clipped(Box(*r, *q))
        for diamond in range(10)
    ]


@dataclass(frozen=True)
class _Zeros:
    surface: Icosahedron

    def __call__(self, index: tuple[slice, ...]) -> NDArray[np.float32]:
        whole = self.surface.box
        r, q = range(*whole[:2])[index[1]], range(*whole[2:])[index[2]]
        cells = self.surface.holds_cell(range(10)[index[0]], Box(r.start, r.stop, q.start, q.stop))
        return np.where(cells, np.float32(0), np.float32(np.nan))
