"""Choosing the pixels of a raster, and describing them as CF and GDAL do."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.grids.polygons import Bounds
from hexarray.grids.positions import is_geographic
from hexarray.grids.raster.extent import (
    cell_side,
    extent,
    extent_of,
    pixels_in,
    positive,
    steps_over,
)
from hexarray.grids.raster.inward import raster_bounds
from hexarray.grids.raster.mapping import Cells, cells_of
from hexarray.grids.raster.pixels import Raster, plane, raster_of
from hexarray.grids.raster.standard import are_degrees, standard_pixels
from hexarray.grids.raster.survey import survey
from hexarray.grids.raster.systems import WGS84, axes_in, is_same_map, spatial_ref, wkt_of
from hexarray.lattice import Lattice
from hexarray.surface import Icosahedron


class RasterFrame(NamedTuple):
    """The pixels of a result, their CRS, and the raster that they are like, if any."""

    pixels: Cells
    crs: str | None
    like: Raster | None = None

    def axes(self) -> dict[Hashable, xr.Variable]:
        """The coordinates of the rows and of the columns."""
        described = axes_in(self.crs)
        if self.like is None:
            lattice, (rows, columns) = self.pixels.grid.lattice, self.pixels.box.shape
            centres = lattice.xy(0, np.arange(rows))[1], lattice.xy(np.arange(columns), 0)[0]
            given = [xr.Variable(*axis) for axis in zip(described, centres, strict=True)]
        else:
            given = [self.like.array[dim].variable for dim in (self.like.y, self.like.x)]
        axes: dict[Hashable, xr.Variable] = {}
        for axis, attrs in zip(given, described.values(), strict=True):
            # The variable that `bounds` names is not part of the result.
            own = {key: value for key, value in axis.attrs.items() if key != "bounds"}
            attrs = own if self.like and self.crs is None else attrs | own
            axes[axis.dims[0]] = xr.Variable(axis.dims, axis.values, attrs, {"_FillValue": None})
        return axes

    def georeference(self) -> dict[Hashable, xr.Variable]:
        """The coordinate ``spatial_ref``, if there is a CRS."""
        coords = spatial_ref(self.crs)
        # GDAL turns rows that run north upside down, and may then still trust this attribute.
        runs_north = self.pixels.grid.lattice.e_r[1] > 0 and min(self.pixels.box.shape) > 1
        if coords and self.pixels.grid.is_plane and not runs_north:
            lattice = self.pixels.grid.lattice
            left, top = lattice.xy(-0.5, -0.5)
            numbers = (left, lattice.e_q[0], 0.0, top, 0.0, lattice.e_r[1])
            coords["spatial_ref"].attrs["GeoTransform"] = " ".join(map(str, numbers))
        return coords


def frame_for(
    images: Sequence[xr.DataArray], like: Any, resolution: Any, bounds: Any, crs: Any, grid: Any
) -> RasterFrame:
    """The pixels that the arguments of ``to_raster`` describe, for images on the same cells."""
    source = cells_of(images[0])
    if like is not None:
        if any(given is not None for given in (resolution, bounds, crs, grid)):
            raise ValueError("like= gives all pixels: leave out resolution, bounds, crs and grid")
        raster = raster_of(like)
        raster.require_place_in(source.crs)
        if not isinstance(like, xr.DataArray):
            bare = raster.array.rename({raster.y: "y", raster.x: "x"})
            raster = raster._replace(array=bare, y="y", x="x")
        pixels = Cells(raster.grid, raster.box)
        return RasterFrame(pixels, pixels.crs or source.crs, raster)
    if grid is None:
        pixels = _new_pixels(images, resolution, bounds, _wkt(source, crs))
    elif resolution is not None or crs is not None:
        raise ValueError("grid= gives the pixels' size and CRS: leave out resolution and crs")
    else:
        pixels = standard_pixels(
            grid, None if bounds is None else _checked(bounds, are_degrees(bounds))
        )
        _wkt(source, WGS84)
    return RasterFrame(pixels, pixels.crs)


def _new_pixels(
    images: Sequence[xr.DataArray], resolution: Any, bounds: Any, crs: str | None
) -> Cells:
    """Pixels that cover `bounds`, or the source. With a CRS, north is up, as in a GeoTIFF."""
    if resolution is None:
        resolution = _default_side(images[0], crs)
    sides = resolution if np.shape(resolution) == (2,) else (resolution, resolution)
    width, height = (positive(side, "resolution") for side in sides)
    if bounds is None:
        bounds = _default_bounds(images, crs, width, height)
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


def _default_bounds(
    images: Sequence[xr.DataArray], crs: str | None, width: float, height: float
) -> Bounds:
    """Whole pixels round the cells, in line with the raster that they came from, or with zero."""
    source, limits = cells_of(images[0]), raster_bounds(images[0])
    left, bottom, right, top = extent(source, crs)
    if _labels_mislead(source):
        outermost = np.hstack([survey(image, crs).outermost for image in images])
        left, bottom, right, top = extent_of(source, outermost, crs, is_geographic(crs))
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
    if is_geographic(crs):
        low[1], high[1] = _between_poles(low[1], high[1], height)
    return low[0], low[1], high[0], high[1]


def _between_poles(south: float, north: float, height: float) -> tuple[float, float]:
    """The same latitudes, unless a row's centre would lie beyond a pole: then rows are moved."""
    last = north - (steps_over(north - south, height) - 0.5) * height
    if max(north - height / 2, -last) <= 90 + 1e-9:
        return south, north
    south, north = max(south, -90), min(north, 90)
    spare = steps_over(north - south, height) * height - (north - south)
    return south - spare / 2, north + spare / 2


def _labels_mislead(cells: Cells) -> bool:
    """Whether this is a part of a globe whose labels span far more than its cells may.

    Diamonds share one box, so a region across a seam has labels all over the diamonds that it
    touches. The parts of H3 are often far smaller than their box.
    """
    surface = cells.grid.surface
    if not isinstance(surface, Icosahedron) or surface.is_closed_by(cells.diamonds, cells.box):
        return False
    west, _, east, _ = extent(cells, WGS84)
    return east - west >= 360 or surface.projection == "H3"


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
