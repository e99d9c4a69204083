"""Rasters from images."""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from hexarray.grids.cells import are_flags, assembled, other_coords
from hexarray.grids.raster.attributes import checked_method, has_no_mean, resampled_attrs
from hexarray.grids.raster.binning import binned
from hexarray.grids.raster.framing import RasterFrame, frame_for
from hexarray.grids.raster.mapping import Cells
from hexarray.grids.raster.resample import resample
from hexarray.grids.raster.supply import Supply
from hexarray.image import DIAMOND, as_floats, has_margin

METHODS = ("mean", "count", "linear", "nearest")

_WAY_OUT = "give a larger resolution, in the units of the CRS, or smaller bounds"

# Flipping this bit makes 0, the gap of integers, of NaT.
_NOT_A_TIME = np.int64(-(2**63))


def to_raster(
    image: xr.DataArray,
    like: Any,
    resolution: Any,
    bounds: Any,
    crs: Any,
    method: str | None,
    min_coverage: float = 0,
    grid: str | None = None,
) -> xr.DataArray:
    """The image on the pixels of `like`, or on those that the other arguments describe."""
    require_method(method, min_coverage)
    return in_frame(
        image, frame_for([image], like, resolution, bounds, crs, grid), method, min_coverage
    )


def require_method(method: Any, min_coverage: Any) -> None:
    """Refuse a method, or a coverage, that ``to_raster`` does not have."""
    checked_method(method, METHODS)
    if not (isinstance(min_coverage, Real) and 0 <= float(min_coverage) <= 1):
        raise ValueError(
            f"min_coverage is a share of a pixel, from 0 to 1, not {min_coverage!r:.40}"
        )
    if min_coverage and method != "mean":
        raise ValueError("min_coverage is for method='mean': give that, or leave it out")


def in_frame(
    image: xr.DataArray, frame: RasterFrame, method: str | None, min_coverage: float
) -> xr.DataArray:
    """The image as a raster with these pixels."""
    method = _method_for(image, method)
    if method == "nearest" and _keeps_dtype(image):
        values = _nearest_as_stored(image, frame.pixels)
    else:
        values = on_pixels(image, frame.pixels, method, min_coverage)
    axes = frame.axes()
    if clash := {*axes} & {*values.dims[:-2]}:
        raise ValueError(f"the raster needs the dim {clash.pop()!r} itself: rename the image's")
    coords = other_coords(image.drop_vars(DIAMOND, errors="ignore"), (DIAMOND, "r", "q"))
    coords |= axes | frame.georeference()
    raster = assembled(values.data, (*values.dims[:-2], *axes), coords, image)
    raster.attrs = _attrs(image, method)
    if "spatial_ref" in coords:
        raster.encoding = {"grid_mapping": "spatial_ref"}
        if raster.dtype.kind == "f" and "_FillValue" not in raster.attrs:
            raster.encoding["_FillValue"] = np.nan
    return raster


def on_pixels(
    image: xr.DataArray, target: Cells, method: str, min_coverage: float = 0
) -> xr.Variable:
    """The values of an image at some pixels, whose rows and columns are the last two dims."""
    data = image.data
    if data.dtype.kind in "mM" and method == "count":
        data = np.where(np.isnat(data), np.nan, 1.0)
    supply = Supply.of(image.copy(deep=False, data=as_floats(data)))
    if method in ("mean", "count"):
        values = binned(supply, target, method == "count", float(min_coverage), _WAY_OUT)
    else:
        values = resample(supply, target, method == "nearest", _WAY_OUT)
    return xr.Variable(supply.dims, values)


def _method_for(image: xr.DataArray, asked: str | None) -> str:
    """Flags and dates have no mean, and other integers are often labels."""
    if asked != "count" and has_no_mean(image):
        return "nearest"
    return asked or ("nearest" if image.dtype.kind in "iu" else "linear")


def _keeps_dtype(image: xr.DataArray) -> bool:
    """Words of bits stay words. Other integers become floats, in which NaN marks a gap."""
    kind = image.dtype.kind
    return not has_margin(image) and (kind in "umM" or (kind == "i" and are_flags(image)))


def _nearest_as_stored(image: xr.DataArray, target: Cells) -> xr.Variable:
    """A pixel with no cell has the integers' ``_FillValue``, or else 0; or NaT."""
    dates = image.dtype.kind in "mM"
    data = image.data.view(np.int64) if dates else image.data
    fill = _NOT_A_TIME if dates else data.dtype.type(image.attrs.get("_FillValue", 0))
    supply = Supply.of(image.copy(deep=False, data=data ^ fill if fill else data))
    values = resample(supply, target, True, _WAY_OUT)
    values = values ^ fill if fill else values
    return xr.Variable(supply.dims, values.view(image.dtype) if dates else values)


def _attrs(image: xr.DataArray, method: str) -> dict[Hashable, Any]:
    if method == "count":
        return {"long_name": "number of valid cells", "units": "1"}
    attrs = resampled_attrs(image)
    if method == "mean":
        attrs["cell_methods"] = f"{attrs.get('cell_methods', '')} area: mean".strip()
    return attrs
