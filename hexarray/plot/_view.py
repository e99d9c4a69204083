"""What of an image is in view: its cells as polygons, or pixels when they are too small."""

from __future__ import annotations

import contextlib
import math
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.engine.sparse import occupied_blocks
from hexarray.grids.cells import are_flags
from hexarray.grids.polygons import Bounds, wrapped
from hexarray.grids.positions import is_geographic
from hexarray.grids.raster.extent import cell_side, extent, extent_of, pixels_in
from hexarray.grids.raster.mapping import Cells, cells_of
from hexarray.grids.raster.outward import on_pixels
from hexarray.grids.raster.survey import sampled, survey
from hexarray.grids.raster.systems import WGS84, converted, is_same_map, wkt_of
from hexarray.grids.regions import clip
from hexarray.image import as_floats, batch_dims
from hexarray.memory import require_memory

Limits = tuple[float | None, float | None, float | None, float | None]

_MOST_LOADED = 2**25
_MOST_POLYGONS = 100_000

# About what matplotlib holds for each polygon.
_POLYGON_BYTES = 2**10

# An image is sparse if no more than this share of its blocks may hold a value.
_SPARSE = 0.25

# Cells that fill less of the view than this are drawn on larger pixels, where they can be seen.
_SPECKS = 1e-4

# Cells beyond this latitude that lie all round a pole get a polar map.
_POLAR = 45

# So few cells would be lost between the pixels of a raster.
_FEW = 2000

# Room for a figure that is saved at a higher resolution than it is shown.
_OVERSAMPLING = 1.5


class Canvas(NamedTuple):
    """The axes: their CRS, their size in pixels, the limits asked for, and those of their map.

    Limits are in order, and `rising` says whether x and y were given so. A canvas that `is_free`
    may still become a polar map.
    """

    crs: str | None
    size: tuple[float, float]
    limits: Limits
    edges: Bounds
    rising: tuple[bool, bool]
    is_free: bool = False
    is_polar: bool = False


class View(NamedTuple):
    """Values ``(*batch, cell)`` with the `corners` of the cells, or else ``(*batch, y, x)``.

    `image` is the part that is in view, and `canvas` the map that it is on.
    """

    values: Any
    corners: NDArray | None
    bounds: Bounds
    samples: NDArray
    image: xr.DataArray
    canvas: Canvas


def own_crs(cells: Cells) -> str | None:
    """The CRS in which cells are drawn and clipped, unless another is asked for."""
    return WGS84 if cells.grid.is_rotated else cells.crs


def view_of(image: xr.DataArray, canvas: Canvas, hexagons: bool | None) -> View:
    """The view of an image. Booleans, integers and flags are never averaged."""
    classes = image.dtype.kind != "f" or are_flags(image)
    image = _near(image, canvas)
    cells = cells_of(image)
    if image.chunks is None or image.size <= _MOST_LOADED:
        image = image.copy(deep=False, data=as_floats(image.data)).compute()
    elif not _is_sparse(image):
        if hexagons:
            _require_room(image.size)
            return view_of(image.compute(), canvas, hexagons)
        canvas = _polar(canvas, extent(cells, canvas.crs))
        bounds = _limited(extent(cells, canvas.crs), canvas)
        return _trimmed(_as_pixels(image, canvas, bounds, "nearest" if classes else "linear"))
    found = survey(image, canvas.crs, math.inf if hexagons else _MOST_POLYGONS)
    canvas = _polar(canvas, extent_of(cells, found.outermost, canvas.crs, True))
    bounds = extent_of(cells, found.outermost, canvas.crs, _wraps(cells, canvas))
    bounds = _limited(bounds, canvas)
    # Of a sparse mask or sparse labels, the survey has left out the zeros.
    complete = image.dtype.kind == "f"
    side = cell_side(cells, canvas.crs)
    visible = side >= 2 * _pixel_side(bounds, canvas)
    wanted = (visible or found.size <= _FEW) and complete if hexagons is None else hexagons
    if wanted and found.labels is not None:
        _require_room(found.size)
        corners, whole = _corners(cells, found.labels, canvas, bounds)
        if whole or hexagons:
            values = xr.Variable((*batch_dims(image), "cell"), found.values)
            return View(values, corners, bounds, found.samples, image, canvas)
    # Scattered blocks would make the window under one pixel too large to interpolate in.
    method = "nearest" if classes else "linear" if image.chunks is None else "mean"
    left, bottom, right, top = bounds
    if found.size * side**2 < _SPECKS * (right - left) * (top - bottom) and not classes:
        canvas, method = canvas._replace(size=(canvas.size[0] / 4, canvas.size[1] / 4)), "mean"
    view = _as_pixels(image, canvas, bounds, method)
    return view._replace(samples=found.samples) if complete else view


def _is_sparse(image: xr.DataArray) -> bool:
    blocks = occupied_blocks(image.data)
    return blocks is not None and len(blocks) <= max(_SPARSE * image.data.npartitions, 1)


def _require_room(polygons: int) -> None:
    way_out = "leave out hexagons=True, or give xlim and ylim"
    require_memory(polygons * _POLYGON_BYTES, f"{polygons:,} hexagons", way_out)


def _polar(canvas: Canvas, bounds: Bounds) -> Canvas:
    """An equal-area map round a pole, where longitude and latitude would give a sliver."""
    west, south, east, north = bounds
    round_pole = east - west >= 359 and (south > _POLAR or north < -_POLAR)
    if not (canvas.is_free and round_pole and is_geographic(canvas.crs) and find_spec("pyproj")):
        return canvas
    crs = wkt_of(f"+proj=laea +lat_0={90 if south > 0 else -90} +datum=WGS84 +units=km")
    return canvas._replace(crs=crs, is_free=False, is_polar=True)


def _near(image: xr.DataArray, canvas: Canvas) -> xr.DataArray:
    """The part of an image in and just around the limits that were asked for."""
    if all(limit is None for limit in canvas.limits):
        return image
    cells = cells_of(image)
    left, bottom, right, top = _limited(extent(cells, canvas.crs), canvas)
    window = pixels_in((left, bottom, right, top), (64, 64), canvas.crs)
    # Limits that hold no cell are an empty picture and no fault.
    with contextlib.suppress(ValueError):
        left, bottom, right, top = extent(window, crs := own_crs(cells) or canvas.crs)
        rim = 2 * cell_side(cells, crs) + 0.01 * (top - bottom)
        bottom, top = bottom - rim, top + rim
        if is_geographic(own_crs(cells)):
            bottom, top = max(bottom, -90), min(top, 90)
            rim /= max(1e-3, math.cos(math.radians(max(-bottom, top))))
            if right - left + 2 * rim >= 360:
                return image
        return clip(image, (left - rim, bottom, right + rim, top))
    return image


def _is_own_map(cells: Cells, canvas: Canvas) -> bool:
    """Whether the axes show a lattice in its own coordinates."""
    return (
        cells.grid.is_plane and math.isinf(canvas.edges[0]) and is_same_map(cells.crs, canvas.crs)
    )


def _wraps(cells: Cells, canvas: Canvas) -> bool:
    """Whether x is a longitude, and not in a range that the image chose."""
    return is_geographic(canvas.crs) and not _is_own_map(cells, canvas)


def _limited(bounds: Bounds, canvas: Canvas) -> Bounds:
    """The bounds within the edges of the map, unless the limits say otherwise."""
    west, _, east, _ = canvas.edges
    if is_geographic(canvas.crs) and (bounds[0] < west or bounds[2] > east):
        bounds = west, bounds[1], east, bounds[3]  # the rest shows on the other side
    low, high = np.maximum(bounds[:2], canvas.edges[:2]), np.minimum(bounds[2:], canvas.edges[2:])
    inside = (*low, *high) if (low < high).all() else bounds
    left, bottom, right, top = (
        float(edge if limit is None else limit)
        for edge, limit in zip(inside, canvas.limits, strict=True)
    )
    if not (left < right and bottom < top):
        raise ValueError(f"xlim and ylim leave no room for the image, which spans {bounds}")
    return left, bottom, right, top


def _pixel_side(bounds: Bounds, canvas: Canvas) -> float:
    left, bottom, right, top = bounds
    return max((right - left) / canvas.size[0], (top - bottom) / canvas.size[1])


def _corners(cells: Cells, labels: Any, canvas: Canvas, bounds: Bounds) -> tuple[NDArray, bool]:
    """The polygons ``(cell, corner, xy)``, and whether the map leaves all of them whole."""
    crs = canvas.crs
    centres = np.stack(converted(*cells.grid.position(*labels), cells.crs, crs), axis=-1)[:, None]
    corners = np.stack(converted(*cells.grid.corners(*labels), cells.crs, crs), axis=-1)
    if is_geographic(crs):
        lon, (west, _, east, _) = centres[..., 0], bounds
        lon[...] = np.where((lon < west) | (lon > east), wrapped(lon, (west + east) / 2), lon)
        corners[..., 0] = lon + wrapped(corners[..., 0] - lon)
    if _is_own_map(cells, canvas):
        return corners, True
    sound = np.linalg.norm(corners - centres, axis=-1) < 20 * cell_side(cells, crs)
    all_round = _wraps(cells, canvas) and bounds[2] - bounds[0] > 359 and len(centres) > _FEW // 20
    return np.where(sound[..., None], corners, centres), bool(sound.all()) and not all_round


def _as_pixels(image: xr.DataArray, canvas: Canvas, bounds: Bounds, method: str) -> View:
    """`method` is for cells that are smaller than the pixels."""
    left, bottom, right, top = bounds
    side = _pixel_side(bounds, canvas) / _OVERSAMPLING
    shape = math.ceil((top - bottom) / side), math.ceil((right - left) / side)
    method = "nearest" if cell_side(cells_of(image), canvas.crs) > side else method
    values = on_pixels(image, pixels_in(bounds, shape, canvas.crs), method).compute()
    return View(values, None, bounds, sampled(values.values), image, canvas)


def _trimmed(view: View) -> View:
    """The view without the empty pixels around it, unless limits were asked for."""
    filled = ~np.isnan(view.values.values).all(axis=tuple(range(view.values.ndim - 2)))
    if not filled.any() or any(limit is not None for limit in view.canvas.limits):
        return view
    (first_row, last_row), (first, last) = (
        np.flatnonzero(filled.any(axis))[[0, -1]] for axis in (1, 0)
    )
    x, y = (
        np.linspace(view.bounds[i], view.bounds[i + 2], filled.shape[1 - i] + 1) for i in (0, 1)
    )
    values = view.values[..., first_row : last_row + 1, first : last + 1]
    return view._replace(
        values=values, bounds=(x[first], y[first_row], x[last + 1], y[last_row + 1])
    )
