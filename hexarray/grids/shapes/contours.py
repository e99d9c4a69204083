"""Lines of equal value, interpolated linearly in the triangles between the cells' centres."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray._extras import require
from hexarray.engine import Patch, Tile, apply
from hexarray.grids.positions import diamonds_of, map_grid_of
from hexarray.grids.projections import degrees_of
from hexarray.grids.shapes import antimeridian
from hexarray.grids.shapes.masks import in_floats
from hexarray.grids.shapes.mesh import STEPS, Mesh, gather
from hexarray.grids.shapes.tables import shape_table
from hexarray.grids.shapes.tracing import Paths, Trace, as_bits, surroundings, trace
from hexarray.image import without_margin


class Crossings(NamedTuple):
    """Where a level is passed in one slice: `shares` of the way from a cell to a lower one."""

    index: tuple[int, ...]  # type: ignore[assignment]
    level: float
    mesh: Mesh
    trace: Trace
    shares: NDArray

    def labels(self) -> tuple[NDArray, NDArray, NDArray]:
        """The position of the diamond, and the fractional q and r."""
        position, q, r = self.mesh.labels(self.trace.cells)
        q_steps, r_steps = STEPS[:, self.trace.sides] * self.shares
        return position, q + q_steps, r + r_steps


class Line(NamedTuple):
    """A contour in the slice at `index` along the batch dims, as rows of map coordinates."""

    index: tuple[int, ...]  # type: ignore[assignment]
    level: float
    xy: NDArray


def contours(image: xr.DataArray, levels: Any) -> Any:
    """A GeoDataFrame with a row for each line."""
    shapely, grid = require("shapely", "geo"), map_grid_of(image)
    lines = map_lines(image, levels, wrap=grid.geographic)
    points = np.concatenate([np.empty((0, 2)), *(line.xy for line in lines)])
    numbers = np.repeat(np.arange(len(lines)), [len(line.xy) for line in lines])
    shapes = shapely.linestrings(points, indices=numbers) if lines else []
    heights = np.array([line.level for line in lines], float)
    return shape_table(image, [line.index for line in lines], shapes, level=heights)


def map_lines(image: xr.DataArray, levels: Any, *, wrap: bool = False) -> list[Line]:
    """The contours of each slice. They are cut at 180° on a sphere, and on a plane if `wrap`."""
    grid, diamonds, lines = map_grid_of(image), diamonds_of(image), []
    for found in crossings(image, levels):
        cells, sides, numbers = found.trace
        if grid.is_plane:
            paths = Paths(np.column_stack(grid.position(*found.labels())), numbers)
        else:
            position, q, r = found.mesh.labels([cells, found.mesh.neighbours[cells, sides]])
            high, low = grid.unit_vectors(diamonds[position], q, r).swapaxes(0, 1)
            points = np.column_stack(degrees_of(high + found.shares * (low - high)))
            paths = antimeridian.along_great_circles(Paths(points, numbers))
        is_cut = wrap or not grid.is_plane
        paths = antimeridian.on_the_map(paths) if is_cut else paths.without_repeats()
        crossing = set(antimeridian.crossing(paths).tolist() if is_cut else ())
        for number, points in paths.each():
            pieces = antimeridian.cut(points) if number in crossing else [points]
            lines += [Line(found.index, found.level, piece) for piece in pieces]
    return lines


def crossings(image: xr.DataArray, levels: Any) -> Iterator[Crossings]:
    """The lines of each slice and level, with the higher values on the left in ``(q, r)``."""
    heights = _levels(levels)
    [near] = apply(partial(_near_tile, heights), in_floats(without_margin(image)), halo=1)
    for index, mesh, values in gather(near):
        values = np.append(values.astype(float), np.nan)
        around = values[mesh.neighbours]
        for level in heights.tolist():
            found = trace(mesh, as_bits(around <= level) * (values[:-1] > level))
            found = _without_missing_sides(mesh, found)
            high, low = values[found.cells], around[found.cells, found.sides]
            yield Crossings(index, level, mesh, found, (high - level) / (high - low))


def _levels(levels: Any) -> NDArray[np.float64]:
    heights = np.asarray(levels)
    if heights.dtype.kind not in "iuf" or heights.ndim > 1 or not np.isfinite(heights).all():
        raise ValueError(f"levels must be a finite number or a list of them, not {levels!r:.80}")
    return np.unique(heights.astype(float))


def _near_tile(levels: NDArray, tile: Tile, target: Patch) -> None:
    """Keep the cells with a level between them and a neighbour, so that little is gathered."""
    values = tile.source.values
    bands = np.zeros(values.shape, np.min_scalar_type(len(levels)))
    for level in levels:
        bands += values > level
    is_near = np.zeros(tile.box.shape, bool)
    for beyond in surroundings(bands):
        is_near |= beyond != bands[1:-1, 1:-1]
    target.values[...] = np.nan
    np.copyto(target.values, values[1:-1, 1:-1], where=is_near)


def _without_missing_sides(mesh: Mesh, found: Trace) -> Trace:
    """A pentagon's missing side stands for the one before it."""
    sides = found.sides.copy()
    for pentagon, missing in zip(*mesh.missing_sides, strict=True):
        sides[(found.cells == pentagon) & (sides == missing)] = (missing - 1) % 6
    return found._replace(sides=sides)
