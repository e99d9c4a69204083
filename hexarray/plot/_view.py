"""What of an image is in view: its cells as polygons, or pixels when they are too small."""

from __future__ import annotations

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.grids.polygons import Bounds, wrapped
from hexarray.grids.positions import is_geographic
from hexarray.grids.raster.extent import cell_side, extent, pixels_in, shortest_arc
from hexarray.grids.raster.inward import cells_of
from hexarray.grids.raster.mapping import Cells, converted
from hexarray.grids.raster.outward import on_pixels
from hexarray.grids.regions import clip
from hexarray.image import batch_dims

Limits = tuple[float | None, float | None, float | None, float | None]

_MOST_LOADED = 2**25
_MOST_POLYGONS = 100_000
_MOST_SAMPLES = 2**18

# So few cells would be lost between the pixels of a raster.
_FEW = 2000

# Room for a figure that is saved at a higher resolution than it is shown.
_OVERSAMPLING = 1.5


class Canvas(NamedTuple):
    """The axes: their CRS, their size in pixels, the limits asked for, and those of their map.

    Limits are in order, and `rising` says whether x and y were given so.
    """

    crs: str | None
    size: tuple[float, float]
    limits: Limits
    edges: Bounds
    rising: tuple[bool, bool]


class View(NamedTuple):
    """Values ``(*batch, cell)`` with the `corners` of the cells, or else ``(*batch, y, x)``."""

    values: Any
    corners: NDArray | None
    bounds: Bounds
    samples: NDArray


def view_of(image: xr.DataArray, canvas: Canvas, hexagons: bool | None, classes: bool) -> View:
    """The view of an image of floats. With `classes`, values are never averaged."""
    image = _near(image, canvas)
    cells = cells_of(image)
    if image.chunks is not None and image.size > _MOST_LOADED and not hexagons:
        bounds = _limited(extent(cells, canvas.crs), canvas)
        return _trimmed(_as_pixels(image, cells, canvas, bounds, classes, None), canvas)
    image = image.compute().transpose(*batch_dims(image), ..., "r", "q")
    batch = batch_dims(image)
    values = image.values.reshape(*image.shape[: len(batch)], -1, *cells.box.shape)
    shown = ~np.isnan(values).all(axis=tuple(range(len(batch))))
    shown &= cells.grid.holds_cell(cells.diamonds, cells.box)
    count = np.count_nonzero(shown)
    outermost = shown if count <= _MOST_POLYGONS else _thinned(shown)
    bounds = _limited(_bounds(cells, _labels(cells, outermost), canvas), canvas)
    samples = _samples(values[..., shown])
    if hexagons is None:
        visible = cell_side(cells, canvas.crs) >= 2 * _pixel_side(bounds, canvas)
        wanted = count <= _FEW or (visible and count <= _MOST_POLYGONS)
    if wanted if hexagons is None else hexagons:
        corners, whole = _corners(cells, _labels(cells, shown), canvas, bounds)
        if whole or hexagons:
            return View(xr.Variable((*batch, "cell"), values[..., shown]), corners, bounds, samples)
    return _as_pixels(image, cells, canvas, bounds, classes, samples)


def _near(image: xr.DataArray, canvas: Canvas) -> xr.DataArray:
    """The part of an image in and just around the limits that were asked for."""
    if all(limit is None for limit in canvas.limits):
        return image
    cells = cells_of(image)
    left, bottom, right, top = _limited(extent(cells, canvas.crs), canvas)
    window = pixels_in((left, bottom, right, top), (64, 64), canvas.crs)
    # Limits that hold no cell are an empty picture and no fault.
    with contextlib.suppress(ValueError):
        left, bottom, right, top = extent(window, cells.crs if cells.crs else canvas.crs)
        rim = 2 * cell_side(cells, cells.crs) + 0.01 * (top - bottom)
        bottom, top = bottom - rim, top + rim
        if cells.grid.geographic:
            bottom, top = max(bottom, -90), min(top, 90)
            rim /= max(1e-3, math.cos(math.radians(max(-bottom, top))))
            if right - left + 2 * rim >= 360:
                return image
        return clip(image, (left - rim, bottom, right + rim, top))
    return image


def _thinned(shown: NDArray) -> NDArray:
    """The ends of each row and column, and a sprinkling of cells between."""
    kept = np.zeros_like(shown)
    stride = math.ceil(math.sqrt(shown.size / 2**14))
    kept[:, ::stride, ::stride] = True
    for axis in (1, 2):
        np.put_along_axis(kept, shown.argmax(axis, keepdims=True), True, axis)
        np.put_along_axis(kept, -1 - np.flip(shown, axis).argmax(axis, keepdims=True), True, axis)
    return kept & shown


def _labels(cells: Cells, chosen: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    layer, row, column = np.nonzero(chosen)
    return np.array(cells.diamonds)[layer], column + cells.box.q_start, row + cells.box.r_start


def _wraps(cells: Cells, canvas: Canvas) -> bool:
    """Whether x is a longitude, and not in a range that the image chose."""
    chosen = cells.grid.is_plane and math.isinf(canvas.edges[0])
    return is_geographic(canvas.crs) and not chosen


def _bounds(cells: Cells, labels: Any, canvas: Canvas) -> Bounds:
    """A rectangle round these cells, or round all if these have no place."""
    crs = canvas.crs
    x, y = converted(*cells.grid.position(*labels), cells.crs, crs)
    if not (known := np.isfinite(x)).any():
        return extent(cells, crs)
    x, y, rim = x[known], y[known], 0.75 * cell_side(cells, crs)
    bottom, top, left, right = y.min() - rim, y.max() + rim, x.min(), x.max()
    if _wraps(cells, canvas):
        left, right = shortest_arc(x)
        bottom, top = max(bottom, -90), min(top, 90)
        rim /= max(1e-3, math.cos(math.radians(abs(y).max())))
        if right - left + 2 * rim >= 360:
            return -180, bottom, 180, top
    return left - rim, bottom, right + rim, top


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
    if cells.grid.is_plane and math.isinf(canvas.edges[0]):
        return corners, True
    sound = np.linalg.norm(corners - centres, axis=-1) < 20 * cell_side(cells, crs)
    all_round = _wraps(cells, canvas) and bounds[2] - bounds[0] > 359 and len(centres) > _FEW // 20
    return np.where(sound[..., None], corners, centres), bool(sound.all()) and not all_round


def _as_pixels(
    image: xr.DataArray,
    cells: Cells,
    canvas: Canvas,
    bounds: Bounds,
    classes: bool,
    samples: NDArray | None,
) -> View:
    left, bottom, right, top = bounds
    side = _pixel_side(bounds, canvas) / _OVERSAMPLING
    shape = math.ceil((top - bottom) / side), math.ceil((right - left) / side)
    method = "nearest" if classes or cell_side(cells, canvas.crs) > side else "linear"
    values = on_pixels(image, pixels_in(bounds, shape, canvas.crs), method).compute()
    return View(values, None, bounds, _samples(values.values) if samples is None else samples)


def _trimmed(view: View, canvas: Canvas) -> View:
    """The view without the empty pixels around it, unless limits were asked for."""
    filled = ~np.isnan(view.values.values).all(axis=tuple(range(view.values.ndim - 2)))
    if not filled.any() or any(limit is not None for limit in canvas.limits):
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


def _samples(values: NDArray) -> NDArray:
    """Enough of the values for their percentiles, with the least and the greatest."""
    values = values[~np.isnan(values)]
    if values.size <= _MOST_SAMPLES:
        return values
    chosen = np.random.default_rng(0).integers(values.size, size=_MOST_SAMPLES)
    return np.append(values[chosen], [values.min(), values.max()])
