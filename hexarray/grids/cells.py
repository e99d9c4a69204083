"""Cells and their values on the way into an image or out of one: what the conversions share."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from numpy.typing import DTypeLike, NDArray

from hexarray.box import Box
from hexarray.engine import readable_array
from hexarray.grids.h3 import H3_FRAME
from hexarray.grids.positions import diamonds_of
from hexarray.image import (
    LATTICE_COORDS,
    as_floats,
    box_of,
    refuse_dataset,
)
from hexarray.surface import SURFACE_COORDS, spatial_dims

#: The scalar coordinates in which an image remembers the offset array that it came from.
OFFSET_COORDS = ("offset_layout", "offset_rows", "offset_columns")

#: The attributes by which the CF conventions describe flags.
FLAG_ATTRS = ("flag_masks", "flag_values", "flag_meanings")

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
    function: Callable[[int, Box], NDArray], image: xr.DataArray, dtype: DTypeLike
) -> xr.Variable:
    """``function(diamond, box)`` over the dims ``([diamond,] r, q)`` of an image.

    The result is lazy, with the image's chunks, if it is large and the image is lazy.
    """
    dims = spatial_dims(image)
    reader = _OfLabels(function, diamonds_of(image), box_of(image), np.dtype(dtype))
    if image.chunks is None or reader.diamonds.size * reader.box.size <= _LARGEST_EAGER:
        return xr.Variable(dims, reader((slice(None),) * len(dims)))
    chunks = tuple(tuple(filter(None, image.variable.chunksizes[dim])) for dim in dims)
    name = f"of-labels-{tokenize(reader, chunks)}"
    return xr.Variable(dims, readable_array(reader, name, chunks, dtype))


def are_flags(array: xr.DataArray) -> bool:
    """Whether the values are bits or classes, which have no mean. Only integers go by name."""
    named = "flag" in str(array.name).lower() or str(array.name).startswith("S_Tree")
    return any(key in array.attrs for key in FLAG_ATTRS) or (named and array.dtype.kind in "iu")


def is_flag_word(image: xr.DataArray) -> bool:
    """Whether these are flags held as integers, so that 0 and not NaN stands for no record."""
    return image.dtype.kind in "iu" and are_flags(image)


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


@dataclass(frozen=True)
class _OfLabels:
    function: Callable[[int, Box], NDArray]
    diamonds: NDArray
    box: Box
    dtype: np.dtype

    def __call__(self, index: tuple[slice, ...]) -> NDArray:
        *chosen, rows, columns = index
        r, q = range(*self.box[:2])[rows], range(*self.box[2:])[columns]
        box, diamonds = Box(r.start, r.stop, q.start, q.stop), self.diamonds[*chosen].tolist()
        values = np.empty((len(diamonds), *box.shape), self.dtype)
        for plane, diamond in zip(values, diamonds, strict=True):
            plane[...] = self.function(diamond, box)
        return values if chosen else values[0]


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
