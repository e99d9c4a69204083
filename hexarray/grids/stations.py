"""The values of an image at points of the map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine.blocks import picked
from hexarray.grids.cells import assembled, other_coords, require_same_rows
from hexarray.grids.polygons import require_latitudes, wrapped
from hexarray.grids.positions import Grid, diamonds_of, map_grid_of, triangles
from hexarray.image import DIAMOND, as_floats, batch_dims, box_of, is_image, without_margin

_SPATIAL = (DIAMOND, "r", "q")


def at(image: xr.DataArray, x: Any, y: Any, method: str) -> xr.DataArray:
    """The values at points, with NaN in gaps and outside the image."""
    if method not in ("nearest", "linear"):
        raise ValueError(f"method must be 'nearest' or 'linear', not {method!r}")
    grid = map_grid_of(image)
    x, y = _points(x, y, image)
    east, north = on_the_map(x.values, y.values, grid, box_of(image))
    # Points may be the cells of another image, whose r and q are not this one's.
    dims = [f"point_{dim}" if dim in _SPATIAL else dim for dim in x.dims]
    as_stored = image.dtype.kind in "mM" and method == "nearest"
    source = without_margin(image if as_stored else image.copy(False, as_floats(image.data)))
    values = _gathered(source, dims, *grid.nearest(east.ravel(), north.ravel()), x.shape)
    if method == "linear":
        values = _interpolated(source, grid, dims, east, north).where(values.notnull())
    batch = [dim for dim in batch_dims(image) if dim not in dims]
    coords = other_coords(source.drop_vars([DIAMOND, "spatial_ref"], errors="ignore"), _SPATIAL)
    coords |= x.coords.variables
    for name, place in zip(grid.axes, (x, y), strict=True):
        if name not in (*batch, *dims, image.name) and not is_image(x):
            coords[name] = xr.Variable(place.dims, place.values)
    return assembled(values.transpose(*batch, *dims).data, (*batch, *x.dims), coords, image)


def _points(x: Any, y: Any, image: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Two arrays with the same dims, whose labels agree with the image's batch dims."""
    require_same_rows(x, y)
    if not (isinstance(x, xr.DataArray) and isinstance(y, xr.DataArray)):
        x, y = _paired(x, y, "station" if "point" in image.dims else "point")
    try:
        xr.align(x, y, join="exact", copy=False)
        xr.align(x, y, image, join="exact", copy=False, exclude=_SPATIAL)
    except ValueError as error:
        raise ValueError(
            f"x, y and the image differ along a dim that they share: align them first ({error})"
        ) from None
    x, y = (part.copy(data=np.asarray(as_floats(part.data), float)) for part in xr.broadcast(x, y))
    return x, y


def on_the_map(x: NDArray, y: NDArray, grid: Grid, box: Box) -> tuple[NDArray, NDArray]:
    """Checked positions, with longitudes in the range that the image uses."""
    if not grid.geographic:
        return x, y
    require_latitudes(y)
    x, y = np.where(np.isfinite(x) & np.isfinite(y), [x, y], np.nan)
    middle, _ = grid.lattice.xy((box.q_start + box.q_stop) / 2, (box.r_start + box.r_stop) / 2)
    return wrapped(x, middle if grid.is_plane else 0), y.clip(-90, 90)


def _paired(x: Any, y: Any, dim: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Points that are not both DataArrays, with the labels of whichever has some."""
    try:
        east, north = np.broadcast_arrays(as_floats(x), as_floats(y))
    except ValueError:
        raise ValueError(
            f"x and y must have one shape, but they have {np.shape(x)} and {np.shape(y)}"
        ) from None
    dims: Any = [dim] if east.ndim == 1 else [f"{dim}_{axis}" for axis in range(east.ndim)]
    coords: Any = {}
    for given in (y, x):
        if isinstance(given, xr.DataArray) and given.shape == east.shape:
            dims, coords = given.dims, given.coords
        elif isinstance(given, pd.Series) and given.shape == east.shape:
            dims, coords = [given.index.name or dim], [np.asarray(given.index)]
    return xr.DataArray(east, coords, dims), xr.DataArray(north, coords, dims)


def _gathered(
    image: xr.DataArray, dims: Any, diamond: NDArray, q: NDArray, r: NDArray, shape: tuple[int, ...]
) -> xr.Variable:
    """The values at a row of whole labels, which stands for points of this `shape`."""
    box, diamonds = box_of(image), diamonds_of(image)
    matches = diamond[:, None] == diamonds
    inside = matches.any(axis=1) & (box.r_start <= r) & (r < box.r_stop)
    inside &= (box.q_start <= q) & (q < box.q_stop)
    indices = {DIAMOND: matches.argmax(axis=1), "r": r - box.r_start, "q": q - box.q_start}
    picks = {
        dim: xr.Variable(dims, np.where(inside, index, 0).reshape(shape))
        for dim, index in indices.items()
        if dim in image.dims
    }
    picks |= {dim: xr.Variable(dim, np.arange(image.sizes[dim])) for dim in {*dims} & {*image.dims}}
    return picked(image.variable, picks).where(xr.Variable(dims, inside.reshape(shape)))


def _interpolated(
    image: xr.DataArray, grid: Grid, dims: Any, x: NDArray, y: NDArray
) -> xr.Variable:
    diamond, q, r = grid.locate(x.ravel(), y.ravel())
    corners, weights = triangles(*np.nan_to_num([q, r]).clip(-(2**52), 2**52))
    total: Any = 0
    known: Any = 0
    for corner, weight in zip(corners, weights.astype(image.dtype), strict=True):
        labels = grid.slots(diamond, corner.real, corner.imag)
        values = _gathered(image, dims, labels[0], labels[1], labels[2], x.shape)
        share = values.notnull() * xr.Variable(dims, weight.reshape(x.shape))
        total, known = total + share * values.where(share > 0, 0), known + share
    return total / known.where(known > 0)
