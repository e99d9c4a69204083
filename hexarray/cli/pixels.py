"""The pixels that an image came from, and the way back to them.

They are described in an attr, so that they outlast a transform and an archive.
"""

from __future__ import annotations

import json
import math
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray._internals import block_example
from hexarray.grids.raster.pixels import raster_of

_PIXELS = "source_pixels"

#: Attrs by which the readers of pictures say which value is white, and that row 0 is on top.
WHITE, DOWNWARD = "picture_white", "picture_downward"


def remembering(image: xr.DataArray, raster: xr.DataArray) -> xr.DataArray:
    """The image with a description of the raster's rows and columns."""
    found = raster_of(raster)
    return _with_axes(image, {str(dim): found.array[dim].values for dim in (found.y, found.x)})


def coarsened(image: xr.DataArray, factor: float) -> xr.DataArray:
    """An overview, with larger pixels that fill the same rectangle."""
    axes = _axes(image)
    for dim, at in axes.items():
        count = math.ceil(at.size / factor)
        centres = (np.arange(count) + 0.5) * at.size / count - 0.5
        axes[dim] = np.interp(centres, np.arange(at.size), at)
    return _with_axes(image, axes)


def _forgetting(image: xr.DataArray) -> xr.DataArray:
    kept = {key: value for key, value in image.attrs.items() if key != _PIXELS}
    return image.drop_attrs(deep=False).assign_attrs(kept)


def as_flags(found: xr.DataArray, image: xr.DataArray) -> xr.DataArray:
    """Zeros and ones that were found in an image, with its pixels but not its units."""
    attrs = {key: image.attrs[key] for key in (_PIXELS, DOWNWARD) if key in image.attrs}
    attrs |= {"flag_values": [0, 1], "flag_meanings": f"other {found.name}"}
    return found.drop_attrs(deep=False).assign_attrs(
        attrs | ({WHITE: 1} if WHITE in image.attrs else {})
    )


def shape_of(image: xr.DataArray) -> list[int]:
    """The numbers of rows and columns that the image came from, if it did."""
    return [at.size for at in _axes(image).values()]


def same_pixels(first: xr.DataArray, second: xr.DataArray) -> bool:
    """Whether two images came from the same pixels, or both from none."""
    return first.attrs.get(_PIXELS) == second.attrs.get(_PIXELS)


def cropped(image: xr.DataArray, box: tuple[float, ...]) -> xr.DataArray:
    """The image, with only those of its pixels that lie in a box."""
    if not (axes := _axes(image)):
        return image
    left, bottom, right, top = box
    x = [*axes.values()][1]
    # Such a box wraps round the end of the longitudes.
    if left > right or (left < 0 <= x.min() and 180 < x.max() <= 360):
        left, right = -np.inf, np.inf
    limits = zip(axes.items(), ((bottom, top), (left, right)), strict=True)
    return _with_axes(
        image, {dim: at[(low <= at) & (at <= high)] for (dim, at), (low, high) in limits}
    )


def as_raster(
    image: xr.DataArray,
    original: xr.DataArray | None,
    resolution: float | None,
    crs: str | None,
    method: str,
) -> xr.DataArray:
    """The image on its own pixels, unless it has none or others are asked for."""
    axes, method = _axes(image), "nearest" if "flag_meanings" in image.attrs else method
    image = _forgetting(image)
    if not axes or resolution or crs:
        return image.hex.to_raster(resolution=resolution, crs=crs, method=method)
    blank = np.broadcast_to(np.float32(0), [at.size for at in axes.values()])
    y, x = axes
    coords: dict[str, Any] = {y: (y, axes[y], {"axis": "Y"}), x: (x, axes[x], {"axis": "X"})}
    if "spatial_ref" in image.coords:
        coords["spatial_ref"] = image["spatial_ref"].variable
    raster = image.hex.to_raster(xr.DataArray(blank, coords, (y, x)), method=method)
    return _with_gaps_of(raster, original, method)


def _with_gaps_of(raster: xr.DataArray, original: xr.DataArray | None, method: str) -> xr.DataArray:
    """The raster with the gaps of the original, whose coast has moved by a pixel here and there."""
    if original is None or set(raster.dims) != set(original.dims):
        return raster
    starts = {
        dim: abs(original[dim].values - raster[dim].values[0]).argmin() for dim in raster.dims[-2:]
    }
    part = original.isel({dim: slice(at, at + raster.sizes[dim]) for dim, at in starts.items()})
    widened = partial(_widened, pick=np.nanmean if method == "linear" else np.nanmin)
    if raster.chunks is None:
        filled = widened(raster.values)
    else:
        depth = {raster.ndim - 2: 1, raster.ndim - 1: 1}
        filled = raster.data.map_overlap(widened, depth, "none", meta=block_example(raster.data))
    return raster.copy(data=np.where(part.notnull().transpose(*raster.dims).data, filled, np.nan))


def _widened(values: np.ndarray, pick: Any) -> np.ndarray:
    """Values with a `pick` from the valid neighbours in each gap that has some."""
    from scipy.ndimage import maximum_filter

    gaps = np.isnan(values)
    if gaps.all() or not gaps.any():
        return values
    *batch, row, column = np.nonzero(gaps & maximum_filter(~gaps, 3, axes=(-2, -1)))
    rows, columns = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
    height, width = values.shape[-2:]
    around = values[*batch, (row + rows).clip(0, height - 1), (column + columns).clip(0, width - 1)]
    values = values.copy()
    values[*batch, row, column] = pick(around, axis=0)
    return values


def _with_axes(image: xr.DataArray, axes: dict[str, np.ndarray]) -> xr.DataArray:
    # One row or column alone does not say how wide it is.
    if min((at.size for at in axes.values()), default=0) < 2:
        return _forgetting(image)
    described: dict[str, Any] = {}
    for dim, at in axes.items():
        even = {"start": float(at[0]), "stop": float(at[-1]), "num": at.size}
        exact = np.allclose(np.linspace(**even), at, rtol=0, atol=1e-9 * np.ptp(at) / at.size)  # type: ignore[call-overload]
        described[dim] = even if exact else at.tolist()
    return image.assign_attrs({_PIXELS: json.dumps(described)})


def _axes(image: xr.DataArray) -> dict[str, np.ndarray]:
    described = json.loads(image.attrs.get(_PIXELS, "{}"))
    return {
        dim: np.linspace(**at) if isinstance(at, dict) else np.array(at)
        for dim, at in described.items()
    }
