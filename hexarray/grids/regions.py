"""The cells of an image that lie in a region of the map.

Boxes of labels are halved until each is clear of the region's outline or small, so that the work
grows with the length of the outline and not with the size of the image.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import NOWHERE, Box
from hexarray.grids import isea
from hexarray.grids.cells import assembled, from_labels
from hexarray.grids.polygons import Bounds, Outline, outline_of
from hexarray.grids.positions import Globe, Grid, diamonds_of, grid_of
from hexarray.image import DIAMOND, box_of

_SMALL_BOX = 96**2


def region_mask(image: xr.DataArray, region: Any) -> xr.DataArray:
    """True at the cells whose centres lie in a region or on its edge, whatever their values.

    The mask has the dims ``([diamond,] r, q)``, cut to the smallest box and the fewest diamonds
    that hold those cells, and no other coordinates. It is lazy if it is large and the image is.
    """
    grid, diamonds = grid_of(image), diamonds_of(image)
    slack = 1e-9 if grid.geographic else 1e-6 * grid.lattice.spacing
    outline = outline_of(_in_map_coordinates(region, grid), geographic=grid.geographic, slack=slack)
    extents = [_extent(grid, outline, diamond, box_of(image)) for diamond in diamonds]
    if not (box := Box.around(extents)):
        axes = "longitude and latitude" if grid.geographic else "the x and y of .hex.xy()"
        raise ValueError(
            f"the region holds the centre of no cell of the image: give it in {axes}, in that "
            "order, or use .hex.at for the cell at a point"
        )
    part = _cropped(image, box, diamonds[[bool(extent) for extent in extents]])
    mask = from_labels(partial(_mask, grid, outline), part, bool)
    return xr.DataArray(mask, {dim: part[dim].values for dim in mask.dims})


def clip(image: xr.DataArray, region: Any) -> xr.DataArray:
    """The smallest part of an image that holds a region, with gaps outside the region."""
    mask = region_mask(image, region)
    part = _cropped(image, box_of(mask), mask.coords.get(DIAMOND))
    outside = {"other": False} if image.dtype == bool else {}
    clipped = part.variable.where(mask.variable, **outside).transpose(*part.dims)
    return assembled(clipped.data, part.dims, part.coords, part)


def _cropped(image: xr.DataArray, box: Box, diamonds: Any) -> xr.DataArray:
    part = image.isel(dict(zip("rq", box.within(box_of(image)), strict=True)))
    return part.sel({DIAMOND: np.asarray(diamonds)}) if DIAMOND in image.dims else part


def _in_map_coordinates(region: Any, grid: Grid) -> Any:
    """A geopandas region in the CRS of the grid, where both have one."""
    crs = grid.crs or (4326 if grid.geographic else None)
    return region.to_crs(crs) if crs and getattr(region, "crs", None) else region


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
    mask = np.empty(box.shape, bool)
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
        if needless(piece):
            continue
        verdict = None
        if (bounds := _bounds(grid, diamond, piece)) is not None:
            nearby = nearby.level_with(bounds)
            verdict = nearby.verdict(bounds)
        if verdict is None and piece.size > _SMALL_BOX:
            pending.extend((half, nearby) for half in _halves(piece))
        elif verdict is None:
            r, q = np.ogrid[piece.r_start : piece.r_stop, piece.q_start : piece.q_stop]
            inside = nearby.contains(*grid.position(diamond, q, r))
            yield piece, inside & grid.holds_cell(diamond, piece)[0]
        elif verdict and isinstance(grid, Globe):
            yield piece, grid.holds_cell(diamond, piece)[0]
        else:
            yield piece, verdict


def _halves(box: Box) -> Iterator[Box]:
    rows, columns = box.shape
    if rows >= columns:
        yield box._replace(r_stop=box.r_start + rows // 2)
        yield box._replace(r_start=box.r_start + rows // 2)
    else:
        yield box._replace(q_stop=box.q_start + columns // 2)
        yield box._replace(q_start=box.q_start + columns // 2)


def _bounds(grid: Grid, diamond: int, box: Box) -> Bounds | None:
    """A rectangle of the map that holds the centres of a box, unless some have no place."""
    q = np.rint(np.linspace(box.q_start, box.q_stop - 1, 5))
    r = np.rint(np.linspace(box.r_start, box.r_stop - 1, 5))
    x, y = grid.position(diamond, q, r[:, None])
    if grid.is_plane:
        return x.min(), y.min(), x.max(), y.max()
    if np.isnan(x).any():
        return None
    points = isea.unit_vectors(x, y)
    chord = np.linalg.norm(points - points[:, 2:3, 2:3], axis=0).max()
    # The grid is curved, so cells between the samples may lie a little further out.
    radius = 1.1 * np.degrees(2 * np.arcsin(min(1, chord / 2)))
    lon, lat = x[2, 2], y[2, 2]
    width = 180.0
    if abs(lat) + radius < 90:
        width = np.degrees(np.arcsin(np.sin(np.radians(radius)) / np.cos(np.radians(lat))))
    return lon - width, lat - radius, lon + width, lat + radius
