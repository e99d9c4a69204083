"""Growing an image under another, and the extrema that this picks out."""

from __future__ import annotations

from functools import partial
from heapq import heappop, heappush
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import (
    Patch,
    Tile,
    apply,
    kernel,
    value_range,
)
from hexarray.grids.shapes.masks import in_floats
from hexarray.grids.shapes.mesh import Mesh, map_mesh
from hexarray_skimage._arguments import companion, number, refuse_unless
from hexarray_skimage._flat_slices import map_flat_slices
from hexarray_skimage._footprints import footprint_array, footprint_offsets, require_seven_cells
from hexarray_skimage._mirror import mirrored

# What scikit-image's reconstruction takes for each slot.
_BYTES_HELD = 96


@mirrored
def reconstruction(
    seed: Any, mask: Any, method: str = "dilation", footprint: Any = None, offset: Any = None
) -> Any:
    """Dilate `seed` again and again under `mask`, or erode it above, until nothing changes.

    Nothing passes through a gap. Each slice is held whole.

    Parameters
    ----------
    seed : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.reconstruction`.
    mask : xarray.DataArray
        The limit of each cell: at least `seed` for a dilation, and at most for an erosion.
    method : {"dilation", "erosion"}
    footprint : xarray.DataArray, optional
        As in `erosion`. On a globe it must be the six neighbours.
    offset : None
        A footprint's centre is its middle cell.

    Returns
    -------
    xarray.DataArray
        Floats, with the gaps of both images.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> limit = hx.from_axial([[5, 3, 4, 1, 2]])
    >>> ski.morphology.reconstruction(limit.where(limit.q == 0, 0), limit).values
    array([[5., 3., 3., 1., 1.]])
    """
    if method not in ("dilation", "erosion"):
        raise ValueError(f"method must be 'dilation' or 'erosion', not {method!r}")
    refuse_unless("offset", offset, None, why="a footprint's centre is its middle cell")
    limit, offsets = in_floats(companion("mask", mask, seed)), footprint_offsets(footprint, seed)
    sign = 1 if method == "dilation" else -1
    [start] = apply(partial(_seed_tile, sign), in_floats(seed), limit, halo=0, dtypes=[limit.dtype])
    return _reconstructed(start, limit, sign, offsets)


@mirrored
def h_maxima(image: Any, h: Any, footprint: Any = None) -> Any:
    """Find the maxima from which every way to a higher cell first descends by at least `h`.

    No way leads through a gap, so each island has a maximum. Each slice is held whole.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.h_maxima`.
    h : float
        The height, above 0. A slice whose whole range is less has no maximum.
    footprint : xarray.DataArray, optional
        As in `reconstruction`.

    Returns
    -------
    xarray.DataArray
        Bytes: 1 in the maxima, and 0 elsewhere and in gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.h_maxima(hx.from_axial([[5, 3, 4, 1, 3]]), 2).values
    array([[1, 0, 0, 0, 1]], dtype=uint8)
    """
    return _prominent(image, h, 1, footprint)


@mirrored
def h_minima(image: Any, h: Any, footprint: Any = None) -> Any:
    """Find the minima from which every way to a lower cell first rises by at least `h`.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.h_minima`.
    h, footprint
        As in `h_maxima`.

    Returns
    -------
    xarray.DataArray
        Bytes: 1 in the minima, and 0 elsewhere and in gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.h_minima(hx.from_axial([[5, 3, 4, 1, 3]]), 2).values
    array([[0, 0, 0, 1, 0]], dtype=uint8)
    """
    return _prominent(image, h, -1, footprint)


def _prominent(image: xr.DataArray, h: Any, sign: int, footprint: Any) -> xr.DataArray:
    height, floats = number("h", h, 0, strictly=True), in_floats(image)
    start, limit = apply(partial(_lowered_tile, sign, height), floats, halo=0, dtypes=[float] * 2)
    grown = _reconstructed(start, limit, sign, footprint_offsets(footprint, image))
    function, extremes = partial(_residue_tile, sign, height), value_range(floats)
    return apply(function, limit, grown, halo=0, dtypes=[np.uint8], parameters=extremes)[0]


def _lowered_tile(sign: int, height: float, tile: Tile, start: Patch, limit: Patch) -> None:
    limit.write(tile.source)
    # A little further, so that rounding cannot leave a summit less than `height` above it.
    slack = 2 * np.finfo(float).resolution * (abs(limit.values) + height)
    start.values[...] = limit.values - sign * (height + slack)


def _residue_tile(sign: int, height: float, tile: Tile, target: Patch) -> None:
    low, high = map(float, tile.parameters)
    residue = sign * (tile.source.values - tile.others[0].values)
    target.values[...] = (residue >= height) & (high - low >= height)


def _seed_tile(sign: int, tile: Tile, target: Patch) -> None:
    seed, limit = target.values, tile.others[0].values
    target.write(tile.source)
    if (seed > limit if sign > 0 else seed < limit).any():
        side, method = ("above", "erosion") if sign > 0 else ("below", "dilation")
        raise ValueError(
            f"seed lies {side} mask in some cells: clip it to mask, swap the two, or give "
            f"method={method!r}"
        )
    np.copyto(seed, np.nan, where=np.isnan(limit))


def _reconstructed(
    seed: xr.DataArray, limit: xr.DataArray, sign: int, offsets: np.ndarray
) -> xr.DataArray:
    def on_a_mesh(*images: xr.DataArray) -> xr.DataArray:
        require_seven_cells(offsets, "across the seams of a globe")
        return map_mesh(partial(_across_seams, sign), *images, dtype=limit.dtype)

    return map_flat_slices(
        partial(_on_a_plane, sign, footprint_array(offsets)),
        seed,
        limit,
        dtype=limit.dtype,
        bytes_per_slot=_BYTES_HELD,
        across_seams=on_a_mesh,
    )


def _on_a_plane(
    sign: int, footprint: np.ndarray, seed: np.ndarray, limit: np.ndarray
) -> np.ndarray:
    import skimage.morphology

    gaps = np.isnan(seed)
    seed, limit = (np.where(gaps, -np.inf, sign * values) for values in (seed, limit))
    grown = skimage.morphology.reconstruction(seed, limit, footprint=footprint)
    return np.where(gaps, np.nan, sign * grown)


def _across_seams(sign: int, mesh: Mesh, seed: np.ndarray, limit: np.ndarray) -> np.ndarray:
    # The index -1, of a neighbour that is lacking, finds a cell that nothing passes.
    grown, limit = (np.append(sign * values, -np.inf).astype(float) for values in (seed, limit))
    _grow(mesh.neighbours, grown, limit)
    return sign * grown[:-1]


@kernel
def _grow(neighbours: Any, grown: Any, limit: Any) -> None:
    """Vincent's hybrid method (1993): a scan each way does most, and a queue the rest."""
    count = len(neighbours)
    for turn in range(2 * count):
        cell = turn if turn < count else 2 * count - 1 - turn
        highest = grown[cell]
        for side in range(6):
            highest = max(highest, grown[neighbours[cell, side]])
        grown[cell] = min(highest, limit[cell])
    queue: Any = [(0.0, 0)][:0]
    cell = 0
    # Each cell spreads its value once, and then again whenever it has risen.
    while cell < count or queue:
        source = cell if cell < count else heappop(queue)[1]
        cell += 1
        for side in range(6):
            other = np.int64(neighbours[source, side])
            reached = min(grown[source], limit[other])
            if grown[other] < reached:
                grown[other] = reached
                heappush(queue, (-reached, other))
