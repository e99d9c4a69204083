"""The regions of a label image as polygons of whole cells."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray._extras import require
from hexarray.engine import Layout, Patch, Tile, apply
from hexarray.grids.positions import Grid, diamonds_of, map_grid_of
from hexarray.grids.shapes import antimeridian
from hexarray.grids.shapes.masks import in_floats, require_labels
from hexarray.grids.shapes.mesh import Mesh, gather, values_at
from hexarray.grids.shapes.tables import shape_table
from hexarray.grids.shapes.tracing import Paths, Trace, mark_sides, trace
from hexarray.image import without_margin
from hexarray.lattice import cell_outline

# A corner lies on a multiple of this, in labels, so that its three cells agree to the last bit.
_CORNER_PRECISION = 2.0**-36


def to_polygons(labels: xr.DataArray) -> Any:
    """A GeoDataFrame with a row for each label but 0 of each slice."""
    require("geopandas", "geo")
    grid, diamonds, labels = map_grid_of(labels), diamonds_of(labels), without_margin(labels)
    if grid.lattice.kind == "oblique":
        raise ValueError(
            f"the cells of {grid.lattice} are neither hexagons nor squares: resample the image "
            "with .hex.to_raster(), and outline its pixels"
        )
    labels = labels if labels.dtype.kind in "biu" else in_floats(labels)
    slices = gather(apply(_sides_tile, labels, halo=1, dtypes=[np.uint8])[0])
    dtype = labels.dtype if labels.dtype.kind in "iu" else np.int64
    indices, numbers, shapes = list[Any](), [np.empty(0, dtype)], list[Any]()
    values = values_at(labels.variable, Layout.of(labels), slices)
    for (index, mesh, sides), held in zip(slices, values, strict=True):
        # A label that covers a whole globe has no outline, but its pentagons were gathered.
        present, owners = np.unique(held.astype(dtype), return_inverse=True)
        if len(present):
            found = trace(mesh, sides)
            owners = owners[found.cells[np.diff(found.lines, prepend=-1) > 0]]
            shapes += list(_shapes(grid, _rings(grid, diamonds, mesh, found), owners, len(present)))
            indices += [index] * len(present)
            numbers.append(present)
    return shape_table(labels, indices, shapes, label=np.concatenate(numbers))


def _sides_tile(tile: Tile, target: Patch) -> None:
    own = tile.source.values[1:-1, 1:-1]
    require_labels(own, "the image")
    mark_sides(tile.source.values, target)
    target.values[...] *= own != 0


def _rings(grid: Grid, diamonds: NDArray, mesh: Mesh, found: Trace) -> Paths:
    """The corner at the end of each side."""
    if grid.is_plane:
        steps = np.linalg.solve(grid.lattice.basis, cell_outline(grid.lattice).T)
        q_steps, r_steps = (np.rint(steps / _CORNER_PRECISION) * _CORNER_PRECISION)[:, found.sides]
        _, q, r = mesh.labels(found.cells)
        x, y = grid.position(0, q + q_steps, r + r_steps)
        return Paths(np.column_stack([x, y]), found.lines).without_repeats()
    position, q, r = mesh.labels()
    corners = np.stack(grid.corners(diamonds[position], q, r), axis=-1)
    paths = Paths(corners[found.cells, found.sides], found.lines)
    if np.isnan(paths.points).any():
        raise ValueError(
            "a region reaches slots that have no place on the Earth: keep the gaps of the image "
            "that it came from, with .where(image.notnull())"
        )
    return antimeridian.on_the_map(antimeridian.along_great_circles(paths))


def _shapes(grid: Grid, paths: Paths, owners: NDArray, count: int) -> NDArray:
    """A multipolygon for each of `count` regions, from rings and the region that each bounds."""
    shapely = require("shapely", "geo")
    rings = np.empty(len(owners), object)
    if len(rings):
        shapely.linearrings(paths.points, indices=paths.numbers, out=rings)
    if np.linalg.det(grid.lattice.basis) < 0:
        rings = shapely.reverse(rings)
    if not grid.is_plane:
        rings, owners = _cut(rings, owners, antimeridian.crossing(paths))
    shapes = _nested(rings, owners, count)
    # Squares, unlike hexagons, can touch at a corner alone.
    for invalid in np.flatnonzero(~shapely.is_valid(shapes)):
        shapes[invalid] = _multipolygon(shapely.make_valid(shapes[invalid], method="structure"))
    if grid.is_plane and grid.geographic:
        for beyond in np.flatnonzero((abs(shapely.bounds(shapes)) > [180, 90] * 2).any(axis=1)):
            shapes[beyond] = _folded(shapes[beyond])
    return shapes


def _cut(rings: NDArray, owners: NDArray, crossing: NDArray) -> tuple[NDArray, NDArray]:
    """Replace the rings that cross 180° by rings that follow the edge of the map."""
    shapely, closed, their_owners = require("shapely", "geo"), [], []
    for owner in np.unique(owners[crossing]):
        outlines = map(shapely.get_coordinates, rings[crossing[owners[crossing] == owner]])
        arcs = [arc for outline in outlines for arc in antimeridian.cut(outline)]
        for ring in antimeridian.closed_along_frame(arcs):
            closed.append(shapely.linearrings(ring))
            their_owners.append(owner)
    rings, owners = np.delete(rings, crossing), np.delete(owners, crossing)
    return np.append(rings, closed), np.append(owners, their_owners).astype(np.intp)


def _nested(rings: NDArray, owners: NDArray, count: int) -> NDArray:
    """Put each clockwise ring, a hole, into the smallest shell of its region that surrounds it."""
    shapely = require("shapely", "geo")
    is_shell = shapely.is_ccw(rings)
    shells, holes = np.flatnonzero(is_shell), np.flatnonzero(~is_shell)
    ends = [shapely.get_coordinates(shapely.get_point(rings[holes], end)) for end in (0, 1)]
    filled = shapely.polygons(rings[shells]) if len(shells) else rings[shells]
    outer, inner = shapely.STRtree(shapely.points(np.mean(ends, axis=0))).query(filled, "contains")
    same = owners[shells[outer]] == owners[holes[inner]]
    order = np.argsort(shapely.area(filled)[outer[same]])
    inner, smallest = np.unique(inner[same][order], return_index=True)
    parents = np.where(is_shell, np.arange(len(rings)), -1)
    parents[holes[inner]] = shells[outer[same][order][smallest]]

    # On a sphere, a region with a hole that nothing surrounds, or with no ring, is all the rest.
    endless = np.union1d(owners[parents < 0], np.setdiff1d(np.arange(count), owners))
    parents[parents < 0] = len(rings) + np.searchsorted(endless, owners[parents < 0])
    parents = np.append(parents, len(rings) + np.arange(len(endless)))
    rings = np.append(rings, [shapely.linearrings(antimeridian.FRAME)] * len(endless))
    owners = np.append(owners, endless)

    order = np.lexsort((parents != np.arange(len(rings)), parents, owners))
    starts = np.diff(parents[order], prepend=-1) != 0
    polygons = shapely.polygons(rings[order], indices=starts.cumsum() - 1)
    return shapely.multipolygons(polygons, indices=owners[order][starts])


def _folded(shape: Any) -> Any:
    """A shape on a plane of longitudes and latitudes, with its parts moved onto the map."""
    shapely = require("shapely", "geo")
    west, _, east, _ = shape.bounds
    turns = range(int((west + 180) // 360), int((east + 180) // 360) + 1)
    moved = [shapely.transform(shape, lambda xy, turn=turn: xy - (360 * turn, 0)) for turn in turns]
    return _multipolygon(
        shapely.union_all(shapely.intersection(moved, shapely.box(-180, -90, 180, 90)))
    )


def _multipolygon(shape: Any) -> Any:
    shapely = require("shapely", "geo")
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.orient_polygons(shapely.MultiPolygon(list(parts[shapely.area(parts) > 0])))
