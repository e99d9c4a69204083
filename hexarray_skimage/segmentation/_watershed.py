"""Flooding an image from markers."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import (
    inlined,
    kernel,
    label_components,
    prefetch,
    row,
    shifted,
)
from hexarray.grids.shapes.mesh import Mesh, map_mesh, require_held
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
from hexarray_skimage._flat_slices import map_flat_slices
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

# The low bits of an entry in the heap are its cell, and the rest its age.
_CELL_BITS = 2**31 - 1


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
    compactness = number("compactness", compactness, 0)
    require_held(image)
    given = companion("markers", markers, image) if np.ndim(markers) else None
    mask = None if mask is None else companion("mask", mask, image)
    source = with_gaps_of(image, given, mask)
    relief = within(source, None if mask is None else as_booleans(mask, "mask"))
    starts = _own_markers(source, markers, relief) if given is None else as_labels(given, "markers")
    dtype = np.int32 if starts.dtype == bool else starts.dtype
    on_mesh = partial(map_mesh, partial(_on_a_mesh, compactness, bool(watershed_line)), dtype=dtype)
    if compactness:
        # scikit-image's code would measure distances as between square pixels.
        return with_gaps(on_mesh(relief, starts), source)
    flat = partial(_on_a_plane, bool(watershed_line))
    basins = map_flat_slices(
        flat, relief, starts, dtype=dtype, bytes_per_slot=_BYTES_HELD, across_seams=on_mesh
    )
    return with_gaps(basins, source)


def _own_markers(image: xr.DataArray, count: Any, relief: xr.DataArray) -> xr.DataArray:
    if count is not None:
        return map_mesh(partial(_spread, whole_number("markers", count, 1)), relief, dtype=np.int32)
    minima = local_minima(image)
    return label_components(minima.copy(data=minima.data & ~np.isnan(relief.data)), np.int32)


def _spread(count: int, mesh: Mesh, values: np.ndarray) -> np.ndarray:
    markers, seeds = np.zeros(len(mesh), np.int32), even_seeds(mesh, count)
    markers[seeds] = 1 + np.arange(len(seeds))
    return markers


def _on_a_plane(lines: bool, values: np.ndarray, markers: np.ndarray) -> np.ndarray:
    import skimage.segmentation

    neighbours, valid = footprint_array(hexagon_offsets(1)), ~np.isnan(values)
    starts = markers.astype(np.int32) if markers.dtype == bool else markers
    return skimage.segmentation.watershed(
        values, starts, neighbours, mask=valid, watershed_line=lines
    )


def _on_a_mesh(
    compactness: float, lines: bool, mesh: Mesh, values: np.ndarray, markers: np.ndarray
) -> np.ndarray:
    points = points_in_space(mesh) * compactness if compactness else np.empty((0, 3))
    basins, is_late = markers.astype(np.int64), bool(compactness or lines)
    # A cell that joins late may be offered by each neighbour. Unused pages cost nothing.
    queue = np.empty((1, 2 * (6 if is_late else 1) * len(mesh) + 2), np.int64)
    _flood(
        mesh.neighbours,
        values.astype(float)[None],
        points,
        lines,
        basins[None],
        queue.view(float),
        queue,
    )
    return basins


@kernel
def _flood(
    neighbours: Any, heights: Any, points: Any, lines: bool, cells: Any, as_floats: Any, queue: Any
) -> None:
    """Meyer's flooding, by a heap of pairs: a level, and the age and the cell in one number.

    With `points` or `lines` a cell joins a basin when it leaves the heap, and else when it enters.
    """
    levels, entries, size, age = row(as_floats, 0), shifted(row(queue, 0), 1), 0, 0
    basins, values, is_compact = cells[0], heights[0], len(points) > 0
    is_late = is_compact or lines
    sources = np.arange(len(values) if is_late else 0)
    lowest = np.full(len(sources), np.inf)
    for marker in np.flatnonzero(basins):
        _push(levels, entries, size, values[marker], marker)
        size += 1
    while size:
        level, cell = levels[0], entries[0] & _CELL_BITS
        size -= 1
        _pop(levels, entries, size)
        # The next cell lies anywhere in memory, so what it will read is asked for now.
        coming = entries[0] & _CELL_BITS
        for step in range(3):
            prefetch(row(neighbours, entries[2 * min(step, size)] & _CELL_BITS))
        for side in (1, 4):
            beside = max(neighbours[coming, side], 0)
            prefetch(shifted(row(cells, 0), beside))
            prefetch(shifted(row(heights, 0), beside))
        marker = sources[cell] if is_late else cell
        if is_late:
            if lowest[cell] == -np.inf:
                continue
            lowest[cell], is_line = -np.inf, False
            for side in range(6 if lines and cell != marker else 0):
                other = neighbours[cell, side]
                is_line |= other >= 0 and basins[other] != 0 and basins[other] != basins[marker]
            basins[cell] = 0 if is_line else basins[marker]
        for side in range(6):
            other = np.int64(neighbours[cell, side])
            if other < 0 or basins[other]:
                continue
            squared = 0.0
            for axis in range(3 if is_compact else 0):
                squared += (points[other, axis] - points[marker, axis]) ** 2
            height = max(values[other] + np.sqrt(squared), level)
            if not is_late:
                basins[other] = basins[marker]
            elif height < lowest[other]:
                lowest[other], sources[other] = height, marker
            else:
                continue
            age += _CELL_BITS + 1
            _push(levels, entries, size, height, age + other)
            size += 1


@inlined
def _precedes(level: float, entry: int, other_level: float, other_entry: int) -> bool:
    return (level < other_level) | ((level == other_level) & (entry < other_entry))


@inlined
def _push(levels: Any, entries: Any, at: int, level: float, entry: int) -> None:
    """Put a pair into the free place `at`, or above it. Both pointers step by two."""
    while at:
        parent = (at - 1) >> 1
        if not _precedes(level, entry, levels[2 * parent], entries[2 * parent]):
            break
        levels[2 * at], entries[2 * at], at = levels[2 * parent], entries[2 * parent], parent
    levels[2 * at], entries[2 * at] = level, entry


@inlined
def _pop(levels: Any, entries: Any, size: int) -> None:
    """Let the free place at the top sink to the bottom, and move the pair at `size` into it."""
    at, child = 0, 1
    while child < size:
        left, right = 2 * child, 2 * min(child + 1, size - 1)
        child += _precedes(levels[right], entries[right], levels[left], entries[left])
        levels[2 * at], entries[2 * at] = levels[2 * child], entries[2 * child]
        at, child = child, 2 * child + 1
    _push(levels, entries, at, levels[2 * size], entries[2 * size])
