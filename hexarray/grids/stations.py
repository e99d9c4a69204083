"""The values of an image at points of the map."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.grids.cells import assembled, other_coords, require_same_rows
from hexarray.grids.polygons import require_latitudes, wrapped
from hexarray.grids.positions import Globe, Grid, diamonds_of, grid_of, triangles
from hexarray.image import DIAMOND, as_floats, batch_dims, box_of, without_margin
from hexarray.seams import icosahedron

_SPATIAL = (DIAMOND, "r", "q")


def at(image: xr.DataArray, x: Any, y: Any, method: str) -> xr.DataArray:
    """The values at points, with NaN in gaps and outside the image."""
    if method not in ("nearest", "linear"):
        raise ValueError(f"method must be 'nearest' or 'linear', not {method!r}")
    grid, box = grid_of(image), box_of(image)
    x, y = _points(x, y, image)
    east, north = x.values, y.values
    if grid.geographic:
        require_latitudes(north)
        middle, _ = grid.position(0, (box.q_start + box.q_stop) / 2, (box.r_start + box.r_stop) / 2)
        east = np.where(np.isfinite(east), east, np.nan)
        east = wrapped(east, float(middle) if grid.is_plane else 0)
        north = np.where(np.isfinite(north), north.clip(-90, 90), np.nan)
    source = without_margin(image.copy(deep=False, data=as_floats(image.data)))
    values = _gathered(source, x.dims, *grid.nearest(east.ravel(), north.ravel()), x.shape)
    if method == "linear":
        values = _interpolated(source, grid, x.dims, east, north).where(values.notnull())
    values = values.transpose(*(dim for dim in batch_dims(image) if dim not in x.dims), *x.dims)
    names = ("x", "y") if grid.is_plane else ("lon", "lat")
    coords = other_coords(source, _SPATIAL) | dict(x.coords.variables)
    coords.pop(DIAMOND, None)
    for name, place in zip(names, (x, y), strict=True):
        if name not in (*values.dims, image.name):
            coords[name] = place.variable
    return assembled(values.data, values.dims, coords, image)


def _points(x: Any, y: Any, image: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Two arrays with the same dims, whose labels agree with the image's."""
    require_same_rows(x, y)
    if not (isinstance(x, xr.DataArray) and isinstance(y, xr.DataArray)):
        x, y = _paired(x, y)
    if clash := [dim for dim in _SPATIAL if dim in image.dims and dim in (*x.dims, *y.dims)]:
        raise ValueError(
            f"the points have the image's own dims {clash}: rename them, or use .values"
        )
    try:
        xr.align(x, y, image, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"x, y and the image differ along a dim that they share: align them first ({error})"
        ) from None
    x, y = (part.copy(data=np.asarray(as_floats(part.data), float)) for part in xr.broadcast(x, y))
    return x, y


def _paired(x: Any, y: Any) -> tuple[xr.DataArray, xr.DataArray]:
    """Points that are not both DataArrays, with the labels of whichever has some."""
    try:
        east, north = np.broadcast_arrays(as_floats(x), as_floats(y))
    except ValueError:
        raise ValueError(
            f"x and y must have one shape, but they have {np.shape(x)} and {np.shape(y)}"
        ) from None
    dims: Any = ["point"] if east.ndim == 1 else [f"point_{axis}" for axis in range(east.ndim)]
    coords: Any = {}
    for given in (y, x):
        if isinstance(given, xr.DataArray) and given.shape == east.shape:
            dims, coords = given.dims, given.coords
        elif isinstance(given, pd.Series) and given.shape == east.shape:
            dims, coords = [given.index.name or "point"], [np.asarray(given.index)]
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
    return image.variable.isel(picks).where(xr.Variable(dims, inside.reshape(shape)))


def _interpolated(
    image: xr.DataArray, grid: Grid, dims: Any, x: NDArray, y: NDArray
) -> xr.Variable:
    diamond, q, r = grid.locate(x.ravel(), y.ravel())
    corners, weights = triangles(*np.nan_to_num([q, r]).clip(-(2**52), 2**52))
    total: Any = 0
    known: Any = 0
    for corner, weight in zip(corners, weights.astype(image.dtype), strict=True):
        labels = np.array([diamond, corner.real, corner.imag], np.int64)
        if isinstance(grid, Globe):
            for patch in np.unique(diamond[diamond >= 0]):
                mine = diamond == patch
                labels[:, mine] = icosahedron(grid.size).locate(patch, *labels[1:, mine])
        values = _gathered(image, dims, labels[0], labels[1], labels[2], x.shape)
        share = values.notnull() * xr.Variable(dims, weight.reshape(x.shape))
        total, known = total + share * values.where(share > 0, 0), known + share
    return total / known.where(known > 0)
