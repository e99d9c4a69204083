"""Cells and their values on the way into an image or out of one: what the conversions share."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import NOWHERE, Box
from hexarray.grids.h3 import H3_FRAME
from hexarray.grids.positions import diamonds_of
from hexarray.image import (
    DIAMOND,
    LATTICE_COORDS,
    as_floats,
    box_of,
    label_coords,
    refuse_dataset,
)
from hexarray.memory import require_memory
from hexarray.surface import SURFACE_COORDS

#: The scalar coordinates in which an image remembers the offset array that it came from.
OFFSET_COORDS = ("offset_layout", "offset_rows", "offset_columns")

_GRID_COORDS = {*LATTICE_COORDS, *OFFSET_COORDS, H3_FRAME, *SURFACE_COORDS}
_LARGEST_EAGER = 2**22


def other_coords(source: xr.DataArray, spatial: Iterable[Hashable]) -> dict[Hashable, Any]:
    """The coordinates that neither lie along the `spatial` dims nor describe a grid."""
    lost = set(spatial)
    return {
        name: coord
        for name, coord in source.coords.variables.items()
        if name not in _GRID_COORDS and lost.isdisjoint(coord.dims)
    }


def assembled(data: Any, dims: Any, coords: Any, source: xr.DataArray) -> xr.DataArray:
    """A DataArray with the name and attrs of `source`."""
    result = xr.DataArray(data, coords, dims, attrs=source.attrs)
    # Given no name, xarray takes that of a dask array.
    result.name = source.name
    return result


def from_labels(
    function: Callable[[int, Box], NDArray], image: xr.DataArray, dtype: Any
) -> xr.Variable:
    """``function(diamond, box)`` over the dims ``([diamond,] r, q)`` of an image.

    The result is lazy, with the image's chunks, if it is large and the image is lazy.
    """
    diamonds, box = diamonds_of(image), box_of(image)
    if image.chunks is None or diamonds.size * box.size <= _LARGEST_EAGER:
        data = np.array([function(diamond, box) for diamond in diamonds], dtype)
    else:
        chunks = image.variable.chunksizes
        r, q = (
            da.from_array(image[dim].values, (tuple(filter(None, chunks[dim])),)) for dim in "rq"
        )
        data = da.blockwise(
            *(partial(_block, function), "drq", da.from_array(diamonds, 1), "d", r, "r", q, "q"),
            align_arrays=False,
            meta=np.empty((0, 0, 0), dtype),
        )
    variable = xr.Variable((DIAMOND, "r", "q"), data)
    return variable if DIAMOND in image.dims else variable[0]


def unnamed(values: Any) -> xr.DataArray:
    """A bare array as floats, with the dims ``dim_0``, ``dim_1``, …."""
    values = as_floats(values)
    return xr.DataArray(xr.Variable([f"dim_{axis}" for axis in range(values.ndim)], values))


def listed(values: Any, places: Any, what: str) -> xr.DataArray:
    """Values as floats whose last dim runs over `places`, which may have any shape."""
    shape = np.shape(places)
    refuse_dataset(values)
    if isinstance(values, pd.Series | pd.DataFrame):
        require_same_rows(values, places)
        values = _from_pandas(values)
    elif not isinstance(values, xr.DataArray):
        values = unnamed(values)
    elif isinstance(places, xr.DataArray) and set(places.dims) <= set(values.dims):
        values = values.transpose(..., *places.dims)
    batch = values.ndim - len(shape)
    if batch < 0 or values.shape[batch:] != shape:
        raise ValueError(
            f"the values have the shape {values.shape} and the {what} {shape}: give one value for "
            "each, along the last axis"
        )
    data = as_floats(values.data).reshape(*values.shape[:batch], math.prod(shape))
    coords = other_coords(values, values.dims[batch:])
    return assembled(data, (*values.dims[:batch], "__cell__"), coords, values)


def require_same_rows(first: Any, second: Any) -> None:
    """Refuse two pandas objects whose rows would be paired wrongly by position."""
    if not all(isinstance(table, pd.Series | pd.DataFrame) for table in (first, second)):
        return
    one, other = first.index, second.index
    if len(one) == len(other) and not one.equals(other) and one.isin(other).all():
        raise ValueError(
            "two pandas arguments have the same index in different orders: put them in one order "
            "with .reindex(), or pass .to_numpy() to pair them by position"
        )


def first_repeat(*keys: NDArray) -> tuple[int, int] | None:
    """The positions of two entries that are equal in all `keys`, if there are any."""
    order = np.lexsort(keys)
    (repeats,) = np.nonzero(np.all([np.diff(key[order]) == 0 for key in keys], axis=0))
    return (int(order[repeats[0]]), int(order[repeats[0] + 1])) if repeats.size else None


def scattered(
    values: xr.DataArray, labels: NDArray, coords: Mapping[Hashable, Any], within: Box = NOWHERE
) -> xr.DataArray:
    """The image that has `listed` values at distinct labels ``(q, r)``, and covers `within`."""
    q, r = labels
    box = Box.around([Box(int(r.min()), int(r.max()) + 1, int(q.min()), int(q.max()) + 1), within])
    data = values.data
    lazy = isinstance(data, da.Array)
    slices = 1 if lazy else max(1, math.prod(data.shape[:-1]))
    require_memory(
        slices * box.size * data.dtype.itemsize,
        f"the box of {box.shape[0]:,} × {box.shape[1]:,} cells round these {q.size:,}",
        "drop stray or duplicate cells, or make an image of each patch far from the others",
    )
    slots = ((r - box.r_start) * box.shape[1] + (q - box.q_start)).astype(np.int64)
    if lazy:
        batch = [str(axis) for axis in range(data.ndim - 1)]
        data = da.blockwise(
            *(_scatter, (*batch, "r", "q"), data, (*batch, "cell")),
            *(da.from_array(slots, chunks=data.chunks[-1:]), ("cell",)),
            new_axes=dict(zip("rq", box.shape, strict=True)),
            concatenate=True,
            meta=np.empty((0,) * (data.ndim + 1), data.dtype),
            shape=box.shape,
        )
    else:
        data = _scatter(data, slots, box.shape)
    coords = {**values.coords.variables, **label_coords(box), **coords}
    return assembled(data, (*values.dims[:-1], "r", "q"), coords, values)


def _block(function: Callable[[int, Box], NDArray], diamond: Any, r: Any, q: Any) -> NDArray:
    return function(diamond[0], Box(int(r[0]), int(r[-1]) + 1, int(q[0]), int(q[-1]) + 1))[None]


def _scatter(values: NDArray, slots: NDArray, shape: tuple[int, int]) -> NDArray:
    image = np.full((*values.shape[:-1], math.prod(shape)), np.nan, values.dtype)
    image[..., slots] = values
    return image.reshape(*values.shape[:-1], *shape)


def _from_pandas(table: pd.Series | pd.DataFrame) -> xr.DataArray:
    """A Series with its name, or a DataFrame with its columns along a first dim."""
    frame = pd.DataFrame(table)
    for name, dtype in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(dtype) or dtype.kind == "c":
            raise TypeError(
                f"the column {name!r} holds {dtype}, not real numbers: convert or drop it"
            )
    single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in frame.dtypes)
    data = frame.to_numpy(np.float32 if single else float, na_value=np.nan).T
    if isinstance(table, pd.Series):
        return xr.DataArray(data[0], dims="__cell__", name=table.name)
    dim = table.columns.name or "column"
    return xr.DataArray(data, {dim: list(table.columns)}, (dim, "__cell__"))
