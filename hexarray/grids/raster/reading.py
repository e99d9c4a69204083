"""The values of a raster as floats, with NaN for nodata."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from hexarray.engine.graph import readable_array
from hexarray.grids.raster.pixels import Raster, grid_mappings
from hexarray.image import as_floats, float_dtype

#: The key in an image's encoding for the integer dtype that its raster had.
SOURCE_DTYPE = "source_dtype"

_NODATA = ("_FillValue", "missing_value", "nodata")
# rioxarray gives these in place of scale_factor and add_offset where bands differ.
_FOR_EACH_BAND = ("scales", "offsets")
_STORAGE = (
    *_NODATA,
    "nodatavals",
    "scale_factor",
    "add_offset",
    "_Unsigned",
    *_FOR_EACH_BAND,
    "grid_mapping",
    "transform",
    "crs",
)

# These are in the units of the stored numbers.
_LIMITS = ("valid_range", "valid_min", "valid_max")

# dask keeps a few rows of chunks until their neighbours are done. Beyond so many bytes a row, each
# task reads its own window instead, though that decodes a chunk several times.
_WIDEST_SHARED_ROW = 2**26


def decoded(raster: Raster) -> xr.DataArray:
    """The raster with y and x last, in floats, and without what describes its storage."""
    array = raster.array.transpose(..., raster.y, raster.x)
    decode, given = _Decoder.of(array), raster.array.data
    stored = _backend_of(given)
    if stored is not None and _bytes_in_row(array.data) > _WIDEST_SHARED_ROW:
        reader = _Reader(stored, raster.array.get_axis_num(array.dims), decode)
        name = f"raster-{tokenize(array.data.name, decode)}"
        values = readable_array(reader, name, array.data.chunks, float_dtype(array.dtype))
    else:
        values = decode(array.data)
    if by_band := array.attrs.keys() & {*_FOR_EACH_BAND}:
        scales, offsets = (
            _of_bands(array, name, default, values.dtype)
            for name, default in zip(_FOR_EACH_BAND, (1, 0), strict=True)
        )
        values = values * scales + offsets
    result = array.copy(deep=False, data=values).drop_vars(grid_mappings(array))
    unpacked = decode.is_scaled or by_band or _was_packed(array)
    stale = (*_STORAGE, *_LIMITS) if unpacked else _STORAGE
    result.attrs = {key: value for key, value in array.attrs.items() if key not in stale}
    result.encoding = {}
    if raster.stored_dtype.kind in "iu" and not (unpacked or decode.unsigned):
        result.encoding[SOURCE_DTYPE] = raster.stored_dtype.name
    return result


def _was_packed(array: xr.DataArray) -> bool:
    """Whether xarray has scaled the values, which leaves their limits in the stored units."""
    return (array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)) != (1, 0)


def _of_bands(array: xr.DataArray, name: str, default: float, dtype: np.dtype) -> np.ndarray:
    """An attr with a number for each band of the file, for the bands that the array still has."""
    if (numbers := np.ravel(array.attrs.get(name, default)).astype(dtype)).size == 1:
        return numbers
    band = array.coords.variables.get("band")
    if band is not None and np.isin(band.values, np.arange(1, numbers.size + 1)).all():
        chosen = xr.Variable(band.dims, numbers[band.values.astype(int) - 1])
    elif array.ndim == 3 and array.shape[0] == numbers.size:
        chosen = xr.Variable(array.dims[0], numbers)
    else:
        raise ValueError(
            f"the attr {name!r} has {numbers.size} numbers, but no coordinate 'band' says which "
            "applies: keep the band numbers from 1, or scale the values and drop the attr"
        )
    return chosen.set_dims(array.dims).values


class _Decoder(NamedTuple):
    """What CF and GDAL leave in the attrs of values that were read without decoding."""

    markers: tuple[Any, ...]
    scale: float
    offset: float
    unsigned: bool

    @classmethod
    def of(cls, array: xr.DataArray) -> _Decoder:
        attrs, dtype = array.attrs, float_dtype(array.dtype)
        try:
            # A marker is rounded as the values were.
            with np.errstate(over="ignore"):
                markers = [
                    dtype.type(one)
                    for name in _NODATA
                    for one in np.ravel(attrs.get(name, ()))
                    if one is not None
                ]
            scaling = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))
        except (TypeError, ValueError):
            found = {
                key: attrs[key] for key in (*_NODATA, "scale_factor", "add_offset") if key in attrs
            }
            raise ValueError(
                f"the attrs {found} are not all numbers: correct or drop them"
            ) from None
        unsigned = array.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"
        return cls(tuple(marker for marker in markers if not np.isnan(marker)), *scaling, unsigned)

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def __call__(self, stored: Any) -> Any:
        values = as_floats(stored)
        for marker in self.markers:
            values = np.where(values == marker, np.nan, values)
        if self.unsigned:
            values = values % 2.0 ** (8 * stored.dtype.itemsize)
        return values * self.scale + self.offset if self.is_scaled else values


@dataclass(frozen=True)
class _Reader:
    """Reads windows of `stored`, whose `axes` are in the order of the window."""

    stored: Any
    axes: tuple[int, ...]
    decode: _Decoder

    def __call__(self, window: tuple[slice, ...]) -> np.ndarray:
        index = tuple(window[axis] for axis in np.argsort(self.axes))
        return self.decode(np.asarray(self.stored[index]).transpose(self.axes))


def _backend_of(values: Any) -> Any:
    """The file behind a dask array that is as xarray opened it. Any edit renames an array."""
    if not isinstance(values, da.Array):
        return None
    key = f"original-{values.name}"
    stored = values.dask.layers.get(key, {}).get(key)
    return stored if type(stored).__module__.startswith("xarray.") else None


def _bytes_in_row(values: da.Array) -> int:
    return math.prod(values.chunksize[:-1]) * values.shape[-1] * float_dtype(values.dtype).itemsize
