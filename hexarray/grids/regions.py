"""The cells of an image that lie in a region of the map.

Boxes of labels are halved until each is clear of the region's outline or small, so that the work
grows with the length of the outline and not with the size of the image.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import NOWHERE, Box
from hexarray.engine.blocks import only_blocks, part_of, selected
from hexarray.engine.graph import Blocks, spans
from hexarray.engine.sparse import occupied_blocks
from hexarray.grids.cells import assembled, from_labels, is_flag_word
from hexarray.grids.polygons import Bounds, Outline, outline_of
from hexarray.grids.positions import Grid, diamonds_of, map_grid_of
from hexarray.grids.projections import unit_vectors
from hexarray.image import DIAMOND, box_of
from hexarray.surface import spatial_dims

_SMALL_BOX = 96**2

# With fewer blocks it is quicker to visit all, and more than the most take too long to list.
_FEW_BLOCKS, _MOST_LISTED = 16, 2**18


def clip(image: xr.DataArray, region: Any) -> xr.DataArray:
    """The smallest part of an image that holds a region, with gaps outside the region."""
    grid = map_grid_of(image)
    outline = _outline(region, grid)
    part = _part_with(outline, grid, image)
    mask = from_labels(partial(_mask, grid, outline), part, bool)
    keeps_type = image.dtype == bool or is_flag_word(image)
    outside = {"other": image.dtype.type(0)} if keeps_type else {}
    clipped = part.variable.where(mask, **outside).transpose(*part.dims).data
    if part.chunks and clipped.npartitions > _FEW_BLOCKS and clipped.dtype.kind in "biuf":
        # A 0 in an empty block of integers becomes a float that is valid.
        known = occupied_blocks(part.data) if clipped.dtype == part.dtype else None
        occupied = _blocks_in(outline, grid, part, known)
        clipped = clipped if occupied is None else only_blocks(clipped, occupied)
    return assembled(clipped, part.dims, part.coords, part)


def in_map_coordinates(region: Any, grid: Grid) -> Any:
    """A geopandas region in the CRS of the grid, where both have one."""
    crs = grid.crs or (4326 if grid.geographic else None)
    return region.to_crs(crs) if crs and getattr(region, "crs", None) else region


def _outline(region: Any, grid: Grid) -> Outline:
    region = in_map_coordinates(region, grid)
    slack = 1e-9 if grid.geographic else 1e-6 * grid.lattice.spacing
    return outline_of(region, geographic=grid.geographic, slack=slack)


def _part_with(outline: Outline, grid: Grid, image: xr.DataArray) -> xr.DataArray:
    """The smallest box and the fewest diamonds that hold the region's cells."""
    whole = box_of(image)
    extents = [_extent(grid, outline, diamond, whole) for diamond in diamonds_of(image).tolist()]
    if not (box := Box.around(extents)):
        axes = "longitude and latitude" if grid.geographic else "the x and y of .hex.xy()"
        raise ValueError(
            f"the region holds the centre of no cell of the image: give it in {axes}, in that "
            "order, or use .hex.at for the cell at a point"
        )
    wanted: dict[str, Any] = dict(zip("rq", box.within(whole), strict=True))
    wanted[DIAMOND] = [at for at, extent in enumerate(extents) if extent]
    picks: dict[Any, Any] = {dim: wanted[dim] for dim in spatial_dims(image)}
    if image.chunks is None:
        return image.isel(picks)
    coords = {name: part_of(coord, picks) for name, coord in image.coords.variables.items()}
    return assembled(selected(image.variable, picks), image.dims, coords, image)


def _blocks_in(
    outline: Outline, grid: Grid, image: xr.DataArray, known: Blocks | None
) -> Blocks | None:
    """The blocks that may have a cell of the region, among the `known` ones if any are."""
    chunks, box, diamonds = image.variable.chunksizes, box_of(image), diamonds_of(image).tolist()
    rows, columns = spans(chunks["r"], box.r_start), spans(chunks["q"], box.q_start)

    @cache
    def meets(diamond: int, blocks: Box) -> bool:
        r_span = rows[blocks.r_start][0], rows[blocks.r_stop - 1][1]
        piece = Box(*r_span, columns[blocks.q_start][0], columns[blocks.q_stop - 1][1])
        if not (piece := grid.surface.clipped(piece)):
            return False
        bounds = _bounds(grid, diamond, piece)
        return bounds is None or outline.verdict(bounds) is not False

    if known is not None:
        places = ((block, dict(zip(image.dims, block, strict=True))) for block in known)
        return frozenset(
            block
            for block, at in places
            if meets(diamonds[at.get(DIAMOND, 0)], Box(at["r"], at["r"] + 1, at["q"], at["q"] + 1))
        )
    found: list[tuple[int, ...]] = []
    waiting = [(at, Box(0, len(rows), 0, len(columns))) for at in range(len(diamonds))]
    while waiting and len(found) <= _MOST_LISTED:
        at, blocks = waiting.pop()
        if not meets(diamonds[at], blocks):
            continue
        if blocks.size > 1:
            waiting += [(at, half) for half in blocks.halves()]
        else:
            own = {DIAMOND: [at], "r": [blocks.r_start], "q": [blocks.q_start]}
            found += product(*(own.get(str(dim), range(len(chunks[dim]))) for dim in image.dims))
    return None if waiting else frozenset(found)


def _extent(grid: Grid, outline: Outline, diamond: int, box: Box) -> Box:
    """The smallest box that holds the region's cells."""
    found = NOWHERE

    def needless(piece: Box) -> bool:
        return found.covers(piece)

    for piece, inside in _pieces(grid, outline, diamond, box, needless):
        if inside is True:
            found = Box.around([found, piece])
        elif np.any(inside):
            r = piece.r_start + np.flatnonzero(np.any(inside, axis=1))
            q = piece.q_start + np.flatnonzero(np.any(inside, axis=0))
            found = Box.around([found, Box(int(r[0]), int(r[-1]) + 1, int(q[0]), int(q[-1]) + 1)])
    return found


def _mask(grid: Grid, outline: Outline, diamond: int, box: Box) -> NDArray[np.bool_]:
    mask = np.zeros(box.shape, bool)
    for piece, inside in _pieces(grid, outline, diamond, box, lambda piece: False):
        mask[piece.within(box)] = inside
    return mask


def _pieces(
    grid: Grid, outline: Outline, diamond: int, box: Box, needless: Callable[[Box], bool]
) -> Iterator[tuple[Box, NDArray | bool]]:
    """Pieces of a box, the largest first, and which of their cells are in the region."""
    pending = deque([(box, outline)])
    while pending:
        piece, nearby = pending.popleft()
        if not (piece := grid.surface.clipped(piece)) or needless(piece):
            continue
        verdict = None
        if (bounds := _bounds(grid, diamond, piece)) is not None:
            nearby = nearby.level_with(bounds)
            verdict = nearby.verdict(bounds)
        if verdict is False or (verdict and grid.surface.fills(diamond, piece)):
            yield piece, verdict
        elif piece.size > _SMALL_BOX:
            pending.extend((half, nearby) for half in piece.halves())
        elif verdict:
            yield piece, grid.holds_cell(diamond, piece)[0]
        else:
            r, q = np.ogrid[piece.r_start : piece.r_stop, piece.q_start : piece.q_stop]
            inside = nearby.contains(*grid.position(diamond, q, r))
            yield piece, inside & grid.holds_cell(diamond, piece)[0]


def _bounds(grid: Grid, diamond: int, box: Box) -> Bounds | None:
    """A rectangle of the map that holds the centres of a box, unless some have no place."""
    q = np.rint(np.linspace(box.q_start, box.q_stop - 1, 5))
    r = np.rint(np.linspace(box.r_start, box.r_stop - 1, 5))
    x, y = grid.position(diamond, q, r[:, None])
    if grid.is_plane:
        return x.min(), y.min(), x.max(), y.max()
    if np.isnan(x).any():
        return None
    points = unit_vectors(x, y)
    chord = np.linalg.norm(points - points[:, 2:3, 2:3], axis=0).max()
    # The grid is curved, so cells between the samples may lie a little further out.
    radius = 1.1 * np.degrees(2 * np.arcsin(min(1, chord / 2)))
    lon, lat = x[2, 2], y[2, 2]
    width = 180.0
    if abs(lat) + radius < 90:
        width = np.degrees(np.arcsin(np.sin(np.radians(radius)) / np.cos(np.radians(lat))))
    return lon - width, lat - radius, lon + width, lat + radius
