"""Images from rasters."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine.graph import Chunks
from hexarray.grids.cells import are_flags, assembled, other_coords
from hexarray.grids.polygons import Bounds
from hexarray.grids.raster.attributes import checked_method, resampled_attrs
from hexarray.grids.raster.extent import cell_side, extent, positive, steps_over
from hexarray.grids.raster.mapping import Cells, cells_of
from hexarray.grids.raster.pixels import Raster, plane, raster_of
from hexarray.grids.raster.reading import decoded
from hexarray.grids.raster.resample import resample
from hexarray.grids.raster.supply import Supply
from hexarray.grids.raster.systems import is_same_map, spatial_ref
from hexarray.image import (
    DIAMOND,
    box_of,
    crs_coords,
    label_coords,
    lattice_coords,
    lattice_of,
)
from hexarray.lattice import regular_lattice

_ROW_STEP = math.sqrt(3) / 2

# On more slots than this, an image that is like a lazy one is lazy too.
_LARGEST_EAGER = 2**24

# This attribute of origin_x lasts as long as the lattice does, and no longer.
_BOUNDS = "raster_bounds"


def from_raster(
    raster: Any,
    *,
    spacing: float | None = None,
    like: xr.DataArray | None = None,
    crs: Any = None,
    method: str | None = None,
) -> xr.DataArray:
    """Resample a square raster on hexagons.

    Parameters
    ----------
    raster : array_like or xarray.DataArray
        In a bare array, pixel ``[..., i, j]`` is at ``x = j``, ``y = i``; one with three axes of
        which only the last is as short as 3 or 4 is a colour picture. A DataArray has the dims
        ``x`` and ``y``, or ``lon`` and ``lat``, rising or falling, and its other dims are batch
        dims. NaN and nodata are gaps. dask input stays lazy.
    spacing : float, optional
        The distance between cells, in the units of the result's CRS. By default a cell has the
        area of a pixel.
    like : xarray.DataArray, optional
        An image, a globe or H3 cells, whose lattice, labels and CRS the result takes. On a
        `hexarray.globe`, or any large lazy image, the result is lazy.
    crs : optional
        The CRS of the result, in any form that ``pyproj.CRS`` accepts. It needs the extra ``geo``.
    method : {"linear", "nearest"}, optional
        ``"linear"``, the default, interpolates, and averages where a cell is larger than a pixel.
        It stays within the range of the values nearby, and keeps a linear field exact up to every
        edge and gap. ``"nearest"`` is for classes; flags that CF's attributes mark always take it.

    Returns
    -------
    xarray.DataArray
        The image. A rectangle is a parallelogram of labels, with gaps in two corners.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> ramp = np.arange(40.0) + np.zeros((30, 1))
    >>> image = hx.from_raster(ramp, spacing=3)
    >>> x, y = image.hex.xy()
    >>> bool(abs(image - x).max() < 1e-12)
    True
    """
    checked_method(method, ("linear", "nearest"))
    pixels = raster_of(raster)
    array = decoded(pixels)
    if clash := {DIAMOND, "r", "q"} & {*array.dims[:-2]}:
        raise ValueError(f"an image needs the dim {clash.pop()!r} itself: rename the raster's")
    source = Cells(pixels.grid, pixels.box, period=pixels.period)
    if like is None:
        target, coords = _new_cells(pixels, source, spacing, crs)
    elif spacing is not None or crs is not None:
        raise ValueError("like= gives the lattice and the CRS: leave out spacing and crs")
    else:
        target, coords = cells_of(like), _coords_like(like, pixels, source)
    pixels.require_place_in(target.crs)
    way_out = "give a larger spacing, in the units of the CRS, or chunk the raster with dask"
    nearest = method == "nearest" or are_flags(pixels.array)
    supply = Supply(array.data, array.dims, source)
    values = resample(supply, target, nearest, way_out, _lazy_chunks(like))
    image = xr.Variable((*array.dims[:-2], *target.grid.surface.dims), values)
    if like is not None and DIAMOND not in like.dims:
        image = image.isel({DIAMOND: 0}, missing_dims="ignore")
    coords = other_coords(array, (pixels.y, pixels.x)) | label_coords(target.box) | coords
    return _described(assembled(image.data, image.dims, coords, array), array)


def _described(image: xr.DataArray, raster: xr.DataArray) -> xr.DataArray:
    image.attrs, image.encoding = resampled_attrs(raster), raster.encoding
    if "spatial_ref" in image.coords:
        image.encoding["grid_mapping"] = "spatial_ref"
    return image


def _lazy_chunks(like: xr.DataArray | None) -> Chunks | None:
    """The chunks of a globe that `hexarray.globe` made, or of a lazy image that is large."""
    if like is None or like.chunks is None:
        return None
    cells = cells_of(like)
    is_blank = any(str(name).startswith("globe-") for name in like.data.dask.layers)
    if not is_blank and len(cells.diamonds) * cells.box.size <= _LARGEST_EAGER:
        return None
    return tuple(tuple(filter(None, like.variable.chunksizes[dim])) for dim in "rq")


def raster_bounds(image: xr.DataArray) -> Bounds | None:
    """The rectangle for which `from_raster` laid out these cells, unless more have been added."""
    remembered = image.coords.variables["origin_x"].attrs.get(_BOUNDS)
    if np.shape(remembered) != (4,):
        return None
    bounds: Any = tuple(np.asarray(remembered, float).tolist())
    _, box = _covering(bounds, lattice_of(image).spacing)
    return bounds if box.covers(box_of(image)) else None


def _coords_like(like: xr.DataArray, pixels: Raster, source: Cells) -> dict[Hashable, Any]:
    """What places the cells of an image, without its date or whatever else is its own."""
    own = other_coords(like, (DIAMOND, "r", "q")).keys() - {DIAMOND, "spatial_ref"}
    coords = {
        name: coord
        for name, coord in like.coords.variables.items()
        if name not in own and (not coord.dims or name in (DIAMOND, "r", "q", "cell_id"))
    }
    target = cells_of(like)
    if not target.grid.is_plane:
        return coords
    if raster_bounds(like) not in (None, _footprint(pixels, source, target.crs)[0]):
        coords |= lattice_coords(target.grid.lattice)  # another raster may fill the corners
    return spatial_ref(source.crs) | coords


def _footprint(pixels: Raster, source: Cells, crs: str | None) -> tuple[Bounds, float]:
    """The bounds of a raster in `crs`, and the side there of a square as large as a pixel."""
    if is_same_map(source.crs, crs):
        return pixels.bounds, math.sqrt(pixels.grid.lattice.cell_area)
    return extent(source, crs), cell_side(source, crs)


def _new_cells(
    pixels: Raster, source: Cells, spacing: float | None, crs: Any
) -> tuple[Cells, dict[Hashable, Any]]:
    coords = spatial_ref(source.crs) if crs is None else crs_coords(crs)
    wkt = coords["spatial_ref"].attrs["crs_wkt"] if coords else None
    bounds, side = _footprint(pixels, source, wkt)
    spacing = side / math.sqrt(_ROW_STEP) if spacing is None else positive(spacing, "spacing")
    origin, box = _covering(bounds, spacing)
    lattice = regular_lattice("hexagonal", spacing, origin, 0.0)
    coords |= lattice_coords(lattice)
    coords["origin_x"].attrs[_BOUNDS] = list(bounds)
    return Cells(plane(lattice, wkt), box), coords


def _covering(bounds: Bounds, spacing: float) -> tuple[tuple[float, float], Box]:
    """The origin and the labels, from 0, of cells that are centred in a rectangle and cover it."""
    left, bottom, right, top = bounds
    half, rise = spacing / 2, spacing * _ROW_STEP
    columns, rows = steps_over(right - left, half), steps_over(top - bottom, rise)
    lean = (rows - 1) // 2
    x = (left + right - (columns - 1) * half) / 2 - lean * spacing
    y = (bottom + top - (rows - 1) * rise) / 2
    return (x, y), Box(0, rows, 0, lean + (columns + 1) // 2)
