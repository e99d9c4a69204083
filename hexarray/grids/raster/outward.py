"""Rasters from images."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine import Layout
from hexarray.grids.cells import assembled, other_coords
from hexarray.grids.polygons import Bounds
from hexarray.grids.positions import Globe, is_geographic
from hexarray.grids.raster.extent import cell_side, extent, pixels_in, positive, steps_over
from hexarray.grids.raster.inward import cells_of, raster_bounds
from hexarray.grids.raster.mapping import Cells, is_same_map
from hexarray.grids.raster.pixels import plane, raster_of, spatial_ref, wkt_of
from hexarray.grids.raster.resample import resample
from hexarray.image import DIAMOND, as_floats, without_margin
from hexarray.lattice import Lattice

_DEGREES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
}
_LENGTHS = {"y": {"axis": "Y"}, "x": {"axis": "X"}}


def to_raster(
    image: xr.DataArray, like: Any, resolution: Any, bounds: Any, crs: Any, method: str
) -> xr.DataArray:
    """The image on the pixels of `like`, or on those that the other arguments describe."""
    source = cells_of(image)
    if like is None:
        target = _new_pixels(image, resolution, bounds, _wkt(source, crs))
    elif resolution is not None or bounds is not None or crs is not None:
        raise ValueError("like= gives all pixels: leave out resolution, bounds and crs")
    else:
        pixels = raster_of(like)
        pixels.require_place_in(source.crs)
        target = Cells(pixels.grid, pixels.box)
    values = on_pixels(image, target, method)
    if like is None:
        axes = _axes(target)
    else:
        names = (pixels.y, pixels.x) if isinstance(like, xr.DataArray) else ("y", "x")
        given = (pixels.array[dim].variable for dim in (pixels.y, pixels.x))
        axes = {n: xr.Variable(n, g.values, g.attrs) for n, g in zip(names, given, strict=True)}
    if clash := {*axes} & {*values.dims[:-2]}:
        raise ValueError(f"the raster needs the dim {clash.pop()!r} itself: rename the image's")
    coords = other_coords(image.drop_vars(DIAMOND, errors="ignore"), (DIAMOND, "r", "q"))
    coords |= axes | _georeference(target, target.crs or source.crs)
    raster = assembled(values.data, (*values.dims[:-2], *axes), coords, image)
    if "spatial_ref" in coords:
        raster.attrs.pop("grid_mapping", None)
        raster.encoding = {"grid_mapping": "spatial_ref", "_FillValue": np.nan}
    return raster


def on_pixels(image: xr.DataArray, target: Cells, method: str) -> xr.Variable:
    """The values of an image at some pixels, whose rows and columns are the last two dims."""
    source = cells_of(image)
    image = without_margin(image.copy(deep=False, data=as_floats(image.data)))
    if isinstance(source.grid, Globe) and DIAMOND not in image.dims:
        image = image.expand_dims(DIAMOND)
    layout = Layout.of(image)
    dims = [dim for dim in layout.dims if dim != DIAMOND]
    way_out = "give a larger resolution, in the units of the CRS, or smaller bounds"
    values = resample(layout.values(image.variable), dims, source, target, method, way_out)
    return xr.Variable(dims, values[..., 0, :, :])


def _new_pixels(image: xr.DataArray, resolution: Any, bounds: Any, crs: str | None) -> Cells:
    """Pixels that cover `bounds`, or the source. With a CRS, north is up, as in a GeoTIFF."""
    if resolution is None:
        resolution = _default_side(image, crs)
    sides = resolution if np.shape(resolution) == (2,) else (resolution, resolution)
    width, height = (positive(side, "resolution") for side in sides)
    if bounds is None:
        bounds = _default_bounds(image, crs, width, height)
    left, bottom, right, top = _checked(bounds, is_geographic(crs))
    columns, rows = steps_over(right - left, width), steps_over(top - bottom, height)
    start, step = (bottom, height) if crs is None else (top, -height)
    lattice = Lattice((left + width / 2, start + step / 2), (width, 0), (0, step))
    return Cells(plane(lattice, crs), Box(0, rows, 0, columns))


def _wkt(source: Cells, crs: Any) -> str | None:
    if crs is None:
        return source.crs
    if source.crs is None:
        raise ValueError(
            "the image has no CRS to convert from: pass crs= when you make it, as in "
            "hexarray.from_axial(image, ..., crs=...)"
        )
    return wkt_of(crs)


def _default_side(image: xr.DataArray, crs: str | None) -> float:
    """The side of a pixel as large as a cell."""
    source = cells_of(image)
    side = cell_side(source, crs)
    if is_geographic(crs) and not (source.grid.is_plane and source.grid.geographic):
        return 90 / math.ceil(90 / side)  # a whole number of pixels reaches from pole to pole
    # Without the rounding of square roots, labels align with those of the first raster.
    return float(f"{side:.13g}")


def _default_bounds(image: xr.DataArray, crs: str | None, width: float, height: float) -> Bounds:
    """Whole pixels round the cells, in line with the raster that they came from, or with zero."""
    source, limits = cells_of(image), raster_bounds(image)
    left, bottom, right, top = extent(source, crs)
    if limits is not None and not is_same_map(crs, source.crs):
        left, bottom, right, top = extent(_without_corners(source, limits), crs)
        limits = None
    if limits is None and is_geographic(crs):
        west = -180.0
        if source.grid.is_plane and (source.grid.geographic or right - left < 360):
            west = round(((left + right) / 2 - 180) / width) * width
        elif right - left < 360:
            west = math.floor(left / width) * width
        limits = west, -90, west + 360, 90
    anchor = np.array((0, 0) if limits is None else (limits[0], limits[1 if crs is None else 3]))
    sides = np.array([width, height])
    low = anchor + np.floor(((left, bottom) - anchor) / sides + 1e-6) * sides
    high = anchor + np.ceil(((right, top) - anchor) / sides - 1e-6) * sides
    if limits is not None and (low < limits[2:]).all() and (high > limits[:2]).all():
        low, high = np.maximum(low, limits[:2]), np.minimum(high, limits[2:])
    return low[0], low[1], high[0], high[1]


def _without_corners(cells: Cells, rectangle: Bounds) -> Cells:
    """Pixels over what the cells cover of the `rectangle` for which they were laid out."""
    own = extent(cells, cells.crs)
    low, high = np.maximum(own[:2], rectangle[:2]), np.minimum(own[2:], rectangle[2:])
    return pixels_in((*low, *high), (64, 64), cells.crs) if (low < high).all() else cells


def _checked(bounds: Any, geographic: bool) -> Bounds:
    edges = np.asarray(bounds)
    if edges.shape != (4,) or edges.dtype.kind not in "iuf" or not np.isfinite(edges).all():
        raise ValueError(f"bounds must be four numbers (xmin, ymin, xmax, ymax), not {bounds!r}")
    left, bottom, right, top = edges.astype(float).tolist()
    if geographic and left > right:
        right += 360
    if left >= right or bottom >= top:
        raise ValueError(f"bounds={bounds!r} hold no area: give (xmin, ymin, xmax, ymax)")
    if geographic and (bottom >= 90 or top <= -90 or max(-bottom, top) > 100):
        raise ValueError(f"bounds={bounds!r} are not degrees: give (west, south, east, north)")
    return left, bottom, right, top


def _axes(pixels: Cells) -> dict[Hashable, xr.Variable]:
    lattice, (rows, columns) = pixels.grid.lattice, pixels.box.shape
    centres = lattice.xy(0, np.arange(rows))[1], lattice.xy(np.arange(columns), 0)[0]
    described = _DEGREES if pixels.grid.geographic else _LENGTHS
    return {
        name: xr.Variable(name, values, attrs)
        for (name, attrs), values in zip(described.items(), centres, strict=True)
    }


def _georeference(pixels: Cells, crs: str | None) -> dict[Hashable, xr.Variable]:
    coords = spatial_ref(crs)
    if coords and pixels.grid.is_plane:
        lattice = pixels.grid.lattice
        left, top = lattice.xy(-0.5, -0.5)
        numbers = (left, lattice.e_q[0], 0.0, top, 0.0, lattice.e_r[1])
        coords["spatial_ref"].attrs["GeoTransform"] = " ".join(map(str, numbers))
    return coords
