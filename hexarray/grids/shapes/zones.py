"""Polygons as labels on the cells of an image."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.grids.cells import from_labels
from hexarray.grids.polygons import Outline, outline_of
from hexarray.grids.positions import Grid, map_grid_of
from hexarray.grids.regions import in_map_coordinates
from hexarray.image import batch_dims

# Few polygons meet a piece of this side, and it is still worth a call for each.
_PIECE = 128


def from_polygons(shapes: Any, *, like: xr.DataArray) -> xr.DataArray:
    """Give each cell the number, from 1, of the polygon that holds its centre, and else 0.

    With ``image.groupby(zones)`` that gives statistics by country or by basin.

    Parameters
    ----------
    shapes : geopandas.GeoDataFrame, sequence of polygons, or GeoJSON
        Each row, item or feature is one number, and is taken as ``.hex.clip`` takes a region. A
        GeoDataFrame or GeoSeries is moved to the image's CRS. Where polygons overlap, the first
        one counts. One that is missing or empty keeps its number, and holds no cell.
    like : xarray.DataArray
        An image. Only its cells matter, and not their values.

    Returns
    -------
    xarray.DataArray
        Integers named ``zone``, without batch dims. They are lazy if `like` is lazy and large.

    Examples
    --------
    >>> import hexarray as hx
    >>> image = hx.from_axial([[1, 2, 3, 4, 5]])
    >>> zones = hx.from_polygons([(-1, -1, 1.5, 1), (2.5, -1, 9, 1)], like=image)
    >>> zones.values
    array([[1, 1, 0, 2, 2]], dtype=int32)
    >>> image.groupby(zones).mean().values
    array([3. , 1.5, 4.5])
    """
    grid = map_grid_of(like)
    slack = 1e-9 if grid.geographic else 1e-6 * grid.lattice.spacing
    outlines = {}
    for number, shape in enumerate(_each(in_map_coordinates(shapes, grid)), 1):
        try:
            if not _is_missing(shape):
                outlines[number] = outline_of(shape, geographic=grid.geographic, slack=slack)
        except (TypeError, ValueError) as error:
            raise type(error)(f"shape number {number}: {error}") from None
    first = like.isel(dict.fromkeys(batch_dims(like), 0), drop=True)
    zones = from_labels(partial(_numbers, grid, outlines), first, np.int32).transpose(*first.dims)
    return xr.DataArray(zones, first.coords, name="zone")


def _each(shapes: Any) -> Iterable[Any]:
    if hasattr(shapes, "geometry") and hasattr(shapes, "crs"):
        return list(shapes.geometry)
    match getattr(shapes, "__geo_interface__", shapes):
        case {"features": parts} | {"geometries": parts}:
            return parts
        case Mapping():
            return [shapes]
        case Iterable() if not isinstance(shapes, str | bytes):
            return shapes
    raise TypeError(
        f"shapes must be a GeoDataFrame, a list of polygons or GeoJSON, not {shapes!r:.80}: read a "
        "file with geopandas.read_file"
    )


def _is_missing(shape: Any) -> bool:
    if isinstance(shape, Mapping):
        return shape.get("geometry", shape) is None
    return shape is None or getattr(shape, "is_empty", False) is True


def _numbers(grid: Grid, outlines: dict[int, Outline], diamond: int, box: Box) -> NDArray:
    result, held = np.zeros(box.shape, np.int32), grid.holds_cell(diamond, box)[0]
    spans = {
        number: (outline.edges[1].min() - outline.slack, outline.edges[1].max() + outline.slack)
        for number, outline in outlines.items()
    }
    for piece in box.tiles(_PIECE**2, _PIECE):
        r, q = np.nonzero(held[piece.within(box)])
        x, y = grid.position(diamond, q + piece.q_start, r + piece.r_start)
        if not (placed := np.isfinite(x) & np.isfinite(y)).any():
            continue
        r, q, x, y = (part[placed] for part in (r, q, x, y))
        bounds, found = (x.min(), y.min(), x.max(), y.max()), np.zeros(len(x), np.int32)
        for number, (south, north) in spans.items():
            if south > bounds[3] or north < bounds[1]:
                continue
            outline = outlines[number].level_with(bounds)
            if (verdict := outline.verdict(bounds)) is not False:
                free = (found == 0) & (y >= south) & (y <= north)
                found[free] = number * (verdict or outline.contains(x[free], y[free]))
        result[piece.within(box)][r, q] = found
    return result
