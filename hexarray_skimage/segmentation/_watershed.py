"""Flooding an image from markers."""

from __future__ import annotations

from functools import partial
from heapq import heappop, heappush
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, kernel, label_components, map_slices, require_memory
from hexarray.grids.shapes.mesh import TOO_LARGE, Mesh, map_mesh
from hexarray_skimage._arguments import (
    as_booleans,
    as_labels,
    companion,
    number,
    refuse_unless,
    require_six_neighbours,
    whole_number,
)
from hexarray_skimage._coasts import with_gaps_of, within
from hexarray_skimage._footprints import (
    footprint_array,
    footprint_offsets,
    hexagon_offsets,
    require_seven_cells,
)
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import with_gaps
from hexarray_skimage.morphology import local_minima
from hexarray_skimage.segmentation._seeds import even_seeds, points_in_space

# What scikit-image's watershed takes for each slot.
_BYTES_HELD = 64


@mirrored
def watershed(
    image: Any,
    markers: Any = None,
    connectivity: Any = 1,
    offset: Any = None,
    mask: Any = None,
    compactness: float = 0,
    watershed_line: bool = False,
) -> Any:
    """Flood an image from markers, lowest cells first, and label the basins.

    Water crosses seams, but no gap. Each slice is held whole.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.segmentation.watershed`.
    markers : xarray.DataArray or int, optional
        Labels to start from, with 0 elsewhere; or about how many to spread evenly. By default
        they are the local minima.
    connectivity, offset
        Only the six neighbours.
    mask : xarray.DataArray, optional
        Only its true cells are flooded.
    compactness : float
        Added to a cell's value for each spacing from its marker, which makes basins rounder.
    watershed_line : bool
        Whether to leave a line of 0 between the basins.

    Returns
    -------
    xarray.DataArray
        The labels, with 0 where no water came: integers, or floats with NaN if an image has gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.segmentation.watershed(hx.from_axial([[0, 1, 5, 2, 1, 3]])).values
    array([[1, 1, 1, 2, 2, 2]], dtype=int32)
    """
    if np.ndim(connectivity):
        require_seven_cells(footprint_offsets(connectivity, image), "for a watershed")
    else:
        require_six_neighbours(connectivity, None)
    refuse_unless("offset", offset, None, why="a cell is the centre of its neighbours")
    compactness, layout = number("compactness", compactness, 0), Layout.of(image)
    given = companion("markers", markers, image) if np.ndim(markers) else None
    mask = None if mask is None else companion("mask", mask, image)
    source = with_gaps_of(image, given, mask)
    relief = within(source, None if mask is None else as_booleans(mask, "mask"))
    starts = _own_markers(source, markers, relief) if given is None else as_labels(given, "markers")
    dtype = np.int32 if starts.dtype == bool else starts.dtype
    if layout.outline is None and not compactness:
        require_memory(_BYTES_HELD * layout.box.size, *TOO_LARGE)
        whole = partial(_on_a_plane, bool(watershed_line))
        return with_gaps(map_slices(relief, starts, whole=whole, dtype=dtype), source)
    # scikit-image's code knows no seams, and would measure distances as between square pixels.
    solve = partial(_on_a_mesh, compactness, bool(watershed_line))
    return with_gaps(map_mesh(solve, relief, starts, dtype=dtype), source)


def _own_markers(image: xr.DataArray, count: Any, relief: xr.DataArray) -> xr.DataArray:
    if count is not None:
        return map_mesh(partial(_spread, whole_number("markers", count, 1)), relief, dtype=np.int32)
    minima = local_minima(image)
    return label_components(minima.copy(data=minima.data & ~np.isnan(relief.data)), np.int32)


def _spread(count: int, mesh: Mesh, values: np.ndarray) -> np.ndarray:
    markers, seeds = np.zeros(len(mesh), np.int32), even_seeds(mesh, count)
    markers[seeds] = 1 + np.arange(len(seeds))
    return markers


def _on_a_plane(lines: bool, layout: Layout, values: np.ndarray, markers: np.ndarray) -> np.ndarray:
    import skimage.segmentation

    neighbours, valid = footprint_array(hexagon_offsets(1)), ~np.isnan(values[0])
    starts = markers[0].astype(np.int32) if markers.dtype == bool else markers[0]
    return skimage.segmentation.watershed(
        values[0], starts, neighbours, mask=valid, watershed_line=lines
    )[None]


def _on_a_mesh(
    compactness: float, lines: bool, mesh: Mesh, values: np.ndarray, markers: np.ndarray
) -> np.ndarray:
    points = points_in_space(mesh) * compactness if compactness else np.empty((0, 3))
    basins = markers.astype(np.int64)
    _flood(mesh.neighbours, values.astype(float), points, lines, basins)
    return basins


@kernel
def _flood(neighbours: Any, values: Any, points: Any, lines: bool, basins: Any) -> None:
    """Meyer's flooding, by a queue of levels in which ties go by age.

    With `points` or `lines` a cell joins a basin when it leaves the queue, and else when it enters.
    """
    is_compact, age = len(points) > 0, 0
    is_late, is_done = is_compact or lines, np.zeros(len(values), np.bool_)
    lowest = np.full(len(values) if is_late else 0, np.inf)
    queue = [(0.0, 0, 0, 0)][:0]
    for marker in np.flatnonzero(basins):
        heappush(queue, (values[marker], 0, marker, marker))
    while queue:
        level, _, cell, marker = heappop(queue)
        if is_done[cell]:
            continue
        is_done[cell], is_line = True, False
        for side in range(6 if lines and cell != marker else 0):
            other = neighbours[cell, side]
            is_line |= other >= 0 and basins[other] != 0 and basins[other] != basins[marker]
        if not is_line:
            basins[cell] = basins[marker]
        for side in range(6):
            other = np.int64(neighbours[cell, side])
            if other < 0 or basins[other] or is_done[other]:
                continue
            squared = 0.0
            for axis in range(3 if is_compact else 0):
                squared += (points[other, axis] - points[marker, axis]) ** 2
            height = max(values[other] + np.sqrt(squared), level)
            if not is_late:
                basins[other] = basins[marker]
            elif height < lowest[other]:
                lowest[other] = height
            else:
                continue
            age += 1
            heappush(queue, (height, age, other, marker))
