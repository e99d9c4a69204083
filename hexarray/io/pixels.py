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

from hexarray._extras import require
from hexarray._internals import block_example
from hexarray.grids.cells import are_flags
from hexarray.grids.polygons import Bounds, outline_of, wrapped
from hexarray.grids.positions import grid_of
from hexarray.grids.raster.pixels import raster_of
from hexarray.grids.raster.systems import WGS84, spatial_ref
from hexarray.io.tables.columns import SOURCE_TABLE

_PIXELS = "source_pixels"

# The box of degrees to which a globe or H3 cells were clipped; their slots reach far beyond it.
_REGION = "source_region"

#: The attr, in JSON, of the ground control points and RPCs that place a raster's pixels.
CONTROL_POINTS = "source_control_points"

#: The coordinate along ``band`` that has the names of a GeoTIFF's bands.
BAND_NAME = "band_name"

#: Attrs by which the readers of pictures say which value is white, and that row 0 is on top.
WHITE, DOWNWARD = "picture_white", "picture_downward"


def remembering(image: xr.DataArray, raster: xr.DataArray) -> xr.DataArray:
    """The image with a description of the raster's rows and columns."""
    found = raster_of(raster)
    axes = {str(dim): found.array[dim].values for dim in (found.y, found.x)}
    rows, columns = (np.arange(at.size) for at in axes.values())
    placed = found.grid.position(0, 0, rows)[1], found.grid.position(0, columns, 0)[0]
    for (dim, given), at in zip(axes.items(), placed, strict=True):
        # Axes in km or in radians are remembered in the units of their CRS.
        if not np.isclose(np.ptp(at), np.ptp(given), rtol=1e-2):
            axes[dim] = at
    return _with_axes(image, axes)


def own_pixels(image: xr.DataArray) -> xr.DataArray | None:
    """A blank raster with the pixels that the image came from, if it did."""
    if not (axes := _axes(image)):
        return None
    blank = np.broadcast_to(np.float32(0), [at.size for at in axes.values()])
    y, x = axes
    grid = grid_of(image)
    crs = image.coords["spatial_ref"].variable if "spatial_ref" in image.coords else None
    if crs is None and not grid.is_plane:
        crs = spatial_ref(WGS84)["spatial_ref"]
    coords: dict[str, Any] = {y: (y, axes[y], {"axis": "Y"}), x: (x, axes[x], {"axis": "X"})}
    return xr.DataArray(blank, coords | ({} if crs is None else {"spatial_ref": crs}), (y, x))


def require_no_control_points(array: xr.DataArray) -> None:
    """Refuse to take the rows and columns of such a raster for places on a map."""
    if CONTROL_POINTS in array.attrs:
        raise ValueError(
            "the raster is placed by control points, which hexarray keeps but does not apply: "
            "warp it to a map first, as with gdalwarp"
        )


def coarsened(image: xr.DataArray, factor: float) -> xr.DataArray:
    """An overview, with larger pixels that fill the same rectangle."""
    axes = _axes(image)
    for dim, at in axes.items():
        count = math.ceil(at.size / factor)
        centres = (np.arange(count) + 0.5) * at.size / count - 0.5
        axes[dim] = np.interp(centres, np.arange(at.size), at)
    return _with_axes(image, axes)


def _forgetting(image: xr.DataArray) -> xr.DataArray:
    kept = {key: value for key, value in image.attrs.items() if key not in (_PIXELS, _REGION)}
    return image.drop_attrs(deep=False).assign_attrs(kept)


def placing(image: xr.DataArray) -> dict[str, Any]:
    """The attrs that lead an image, and whatever is made of it, back to its pixels or its table."""
    keys = (_PIXELS, _REGION, DOWNWARD, CONTROL_POINTS, SOURCE_TABLE)
    return {key: image.attrs[key] for key in keys if key in image.attrs}


def as_flags(found: xr.DataArray, image: xr.DataArray) -> xr.DataArray:
    """Zeros and ones that were found in an image, with its pixels but not its units."""
    attrs = placing(image)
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


def cropped(image: xr.DataArray, region: Any) -> xr.DataArray:
    """A clipped image, which will go back to those pixels only that lie in the region's box."""
    is_box = isinstance(region, tuple) and np.shape(region) == (4,)
    if not (axes := _axes(image)):
        if grid_of(image).is_plane:
            return image
        box = region if is_box else _box_round(region)
        return image.assign_attrs({_REGION: json.dumps([*map(float, box)])})
    if not is_box:
        return image
    left, bottom, right, top = region
    (y, rows), (x, columns) = axes.items()
    kept = (left <= columns) & (columns <= right)
    if (grid := grid_of(image)).geographic and not grid.is_rotated:
        kept = wrapped(columns, left + 180) <= (right if left <= right else right + 360)
        # A box that lies across the raster's cut has columns at both ends.
        kept |= (np.diff(np.flatnonzero(kept)) > 1).any()
    return _with_axes(image, {y: rows[(bottom <= rows) & (rows <= top)], x: columns[kept]})


def on_own_pixels(
    image: xr.DataArray, original: xr.DataArray | None, method: str | None
) -> xr.DataArray:
    """An image on the pixels that it came from."""
    raster = _forgetting(image).hex.to_raster(own_pixels(image), method=method)
    return _with_gaps_of(raster, original, method)


def on_new_pixels(
    images: xr.Dataset,
    resolution: float | None,
    crs: Any,
    grid: str | None,
    bounds: Bounds | None,
    method: str | None,
) -> xr.Dataset:
    """Images on the same pixels, which by default cover the region that they were clipped to."""
    first = next(iter(images.values()))
    if crs or grid:
        require_no_control_points(first)
    bounds = _region_in(first, crs, resolution) if bounds is None else bounds
    return images.assign({name: _forgetting(one) for name, one in images.items()}).hex.to_raster(
        resolution=resolution, bounds=bounds, crs=crs, grid=grid, method=method
    )


def _box_round(region: Any) -> Bounds:
    """The narrowest box of degrees that holds polygons; it may run across 180°."""
    if getattr(region, "crs", None):
        region = region.to_crs(4326)
    edges = outline_of(region, geographic=True, slack=0).edges
    starts = wrapped(edges[::2].min(axis=0))
    order = np.argsort(starts)
    starts, stops = starts[order], (starts + np.ptp(edges[::2], axis=0))[order]
    reached = np.maximum.accumulate(np.maximum(stops, stops.max() - 360))
    resumed = np.append(starts[1:], starts[0] + 360)
    widest = (resumed - reached).argmax()
    west, east = wrapped(resumed[widest]), -wrapped(-reached[widest])
    if resumed[widest] - reached[widest] < 1e-6:
        west, east = -180, 180
    return west, edges[1::2].min(), east, edges[1::2].max()


def _region_in(image: xr.DataArray, crs: Any, resolution: float | None) -> Bounds | None:
    """The box that the image was clipped to, in `crs`, out to whole pixels from zero."""
    if _REGION not in image.attrs:
        return None
    west, south, east, north = json.loads(image.attrs[_REGION])
    box = np.array([west, max(south, -90), east, min(north, 90)])
    if crs:
        convert = require("pyproj", "geo").Transformer.from_crs(4326, crs, always_xy=True)
        box = np.array(convert.transform_bounds(*box, densify_pts=101))
    elif west > east:
        box[2] += 360
    whole_turn = crs and east - west >= 360
    if whole_turn or not (np.isfinite(box).all() and (box[:2] < box[2:]).all()):
        return None
    if isinstance(resolution, float | int) and resolution > 0:
        pixels = (box / resolution).round(6)
        box = np.append(np.floor(pixels[:2]), np.ceil(pixels[2:])) * resolution
        box[1::2] = box[1::2] if crs else box[1::2].clip(-90, 90)
    return box[0], box[1], box[2], box[3]


def _with_gaps_of(
    raster: xr.DataArray, original: xr.DataArray | None, method: str | None
) -> xr.DataArray:
    """The raster with the gaps of the original, whose coast has moved by a pixel here and there."""
    if original is None or raster.dtype.kind != "f" or set(raster.dims) != set(original.dims):
        return raster
    starts = {
        dim: abs(original[dim].values - raster[dim].values[0]).argmin() for dim in raster.dims[-2:]
    }
    part = original.isel({dim: slice(at, at + raster.sizes[dim]) for dim, at in starts.items()})
    classes = method == "nearest" or are_flags(raster)
    widened = partial(_widened, pick=np.nanmin if classes else np.nanmean)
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
