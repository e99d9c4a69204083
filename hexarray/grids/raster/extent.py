"""How much of a map some cells cover, and how large they are there."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.grids.polygons import Bounds, wrapped
from hexarray.grids.positions import ArrayPair, is_geographic
from hexarray.grids.raster.mapping import Cells
from hexarray.grids.raster.pixels import plane
from hexarray.grids.raster.systems import converted, is_same_map
from hexarray.lattice import Lattice
from hexarray.surface import Icosahedron

_SAMPLES = 129

# In a frame of H3, each position takes calls to the library.
_FEWER_SAMPLES = 33


def positive(value: Any, name: str) -> float:
    """A length that a user gave."""
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not 0 < number < np.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(number)


def steps_over(length: float, step: float) -> int:
    """How many steps cover a length, but for rounding."""
    return max(1, math.ceil(min(length / step, 2.0**62) - 1e-6))


def pixels_in(bounds: Bounds, shape: tuple[int, int], crs: str | None) -> Cells:
    """So many rows and columns that fill a rectangle, from the bottom up."""
    left, bottom, right, top = bounds
    width, height = (right - left) / shape[1], (top - bottom) / shape[0]
    lattice = Lattice((left + width / 2, bottom + height / 2), (width, 0), (0, height))
    return Cells(plane(lattice, crs), Box(0, shape[0], 0, shape[1]))


def extent(cells: Cells, crs: str | None) -> Bounds:
    """A rectangle in `crs` round the cells. Longitudes run past 180 rather than round the world."""
    x, y = _samples(cells, crs)
    known = np.isfinite(x)
    if not known.any():
        raise ValueError("no cell has a place in this CRS: choose one that covers the data")
    x, y = x[known], y[known]
    if not is_geographic(crs) or (cells.grid.is_plane and cells.grid.geographic):
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())
    south, north = (pole if _holds_pole(cells, crs, pole) else None for pole in (-90.0, 90.0))
    west, east = (-180.0, 180.0) if south or north else shortest_arc(x)
    return west, south or float(y.min()), east, north or float(y.max())


def extent_of(cells: Cells, labels: NDArray, crs: str | None, wraps: bool) -> Bounds:
    """A rectangle round the cells with these labels, or round all if those have no place.

    If the map `wraps`, longitudes are brought into one range.
    """
    if not labels.size:
        return extent(cells, crs)
    x, y = converted(*cells.grid.position(*labels), cells.crs, crs)
    corner_x, corner_y = converted(*cells.grid.corners(*labels), cells.crs, crs)
    x, y = np.column_stack([x, corner_x]), np.column_stack([y, corner_y])
    if not (known := np.isfinite(x)).any():
        return extent(cells, crs)
    bottom, top = float(y[known].min()), float(y[known].max())
    if not wraps:
        return float(x[known].min()), bottom, float(x[known].max()), top
    west, east = shortest_arc(x[known])
    polar = y[abs(wrapped(np.diff(corner_x, append=corner_x[:, :1])).sum(axis=1)) > 180, 0]
    bottom, top = -90 if (polar < 0).any() else bottom, 90 if (polar > 0).any() else top
    return west, max(bottom, -90), east, min(top, 90)


def shortest_arc(lon: NDArray) -> tuple[float, float]:
    """The west and east ends of longitudes, or -180 and 180 if they go over half way round."""
    lon = np.unique(wrapped(lon))
    gaps = np.diff(lon, prepend=lon[-1] - 360)
    if gaps.max() < 180:
        return -180.0, 180.0
    return float(lon[gaps.argmax()]), float(lon[gaps.argmax()] + 360 - gaps.max())


def cell_side(cells: Cells, crs: str | None) -> float:
    """The side in `crs` of a square that has the area of a typical cell."""
    grid = cells.grid
    if grid.is_plane and is_same_map(crs, cells.crs):
        return math.sqrt(grid.lattice.cell_area)
    if isinstance(grid.surface, Icosahedron) and is_geographic(crs):
        return math.degrees(math.sqrt(4 * math.pi / 10 / grid.surface.cells_in_diamond))
    r_start, r_stop, q_start, q_stop = cells.box
    q, r = np.linspace(q_start, q_stop - 1, 17), np.linspace(r_start, r_stop - 1, 17)[:, None]
    diamond = np.reshape(cells.diamonds, (-1, 1, 1))
    (x, y), *others = (
        converted(*grid.position(diamond, q + step.real, r + step.imag), cells.crs, crs)
        for step in (0j, 0.5 + 0j, 0.5j)
    )
    (ax, ay), (bx, by) = ((other_x - x, other_y - y) for other_x, other_y in others)
    areas = 4 * abs(ax * by - ay * bx)
    if not (areas > 0).any():
        raise ValueError("no cell has a place in this CRS: choose one that covers the data")
    return math.sqrt(np.median(areas[areas > 0]))


def _samples(cells: Cells, crs: str | None) -> ArrayPair:
    """Points all over the cells, their outer edges included."""
    grid, (r_start, r_stop, q_start, q_stop) = cells.grid, cells.box
    rim = 2 / 3 if cells.hexagonal and not grid.is_plane else 0.5
    count = _SAMPLES if grid.is_plane or grid.surface.outline else _FEWER_SAMPLES
    q = np.linspace(q_start - rim, q_stop - 1 + rim, count)
    r = np.linspace(r_start - rim, r_stop - 1 + rim, count)[:, None]
    x, y = grid.position(np.reshape(cells.diamonds, (-1, 1, 1)), q, r)
    if grid.geographic:
        y = y.clip(-90, 90)
    if grid.geographic and not is_geographic(crs):
        # A projection is widest where it is cut open, which samples would only come near.
        cut = np.where(abs(wrapped(x, 180) - 180) < 3, 180.0, np.nan)
        if (wrapped(x) > 177).any() and (wrapped(x) < -177).any():
            x, y = np.array([x, cut, -cut]), np.array([y, y, y])
    return converted(x, y, cells.crs, crs)


def _holds_pole(cells: Cells, crs: str | None, latitude: float) -> bool:
    pole = converted(np.zeros(1), np.array([latitude]), crs, cells.crs)
    diamond, q, r = (label.item() for label in cells.grid.nearest(*pole))
    r_start, r_stop, q_start, q_stop = cells.box
    return diamond in cells.diamonds and r_start <= r < r_stop and q_start <= q < q_stop
