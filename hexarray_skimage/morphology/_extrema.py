"""Plateaus that lie above, or below, all their neighbours."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, Patch, Tile, apply, keep_components, kernel, row, value_range
from hexarray.grids.shapes.masks import in_floats
from hexarray.grids.shapes.mesh import STEPS, gather
from hexarray_skimage._arguments import require_six_neighbours
from hexarray_skimage._coasts import coast_of
from hexarray_skimage._footprints import footprint_offsets, require_seven_cells
from hexarray_skimage._mirror import mirrored


@mirrored
def local_maxima(
    image: Any,
    footprint: Any = None,
    connectivity: Any = None,
    indices: bool = False,
    allow_borders: bool = True,
) -> Any:
    """Find the groups of equal cells whose valid neighbours are all lower.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.local_maxima`.
    footprint, connectivity : optional
        Only the six neighbours, and 1.
    indices : bool
        Whether to list the cells instead, which computes a lazy image.
    allow_borders : bool
        Whether a maximum may touch a gap or the outside.

    Returns
    -------
    xarray.DataArray or tuple of numpy.ndarray
        Booleans, false in gaps. With `indices`, the positions along each dim, as `numpy.nonzero`
        gives them.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.local_maxima(hx.from_axial([[2, 2, 1, 3, 3, 4]])).values
    array([[ True,  True, False, False, False,  True]])
    """
    return _extrema(image, 1, footprint, connectivity, indices, allow_borders)


@mirrored
def local_minima(
    image: Any,
    footprint: Any = None,
    connectivity: Any = None,
    indices: bool = False,
    allow_borders: bool = True,
) -> Any:
    """Find the groups of equal cells whose valid neighbours are all higher.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.morphology.local_minima`.
    footprint, connectivity, indices, allow_borders
        As in `local_maxima`.

    Returns
    -------
    xarray.DataArray or tuple of numpy.ndarray
        As from `local_maxima`.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.local_minima(hx.from_axial([[2, 2, 1, 3, 3, 4]])).values
    array([[False, False,  True, False, False, False]])
    """
    return _extrema(image, -1, footprint, connectivity, indices, allow_borders)


def _extrema(
    image: xr.DataArray,
    sign: int,
    footprint: Any,
    connectivity: Any,
    indices: bool,
    allow_borders: bool,
) -> Any:
    """Unbeaten cells that touch are equal. They are an extremum unless their plateau goes on."""
    require_six_neighbours(connectivity, None)
    require_seven_cells(footprint_offsets(footprint, image), "for local extrema")
    floats = in_floats(image)
    loser = value_range(floats)[sign < 0]
    function = partial(_unbeaten_tile, sign)
    found, tied = apply(function, floats, halo=1, dtypes=[bool, bool], parameters=[loser])
    if found.chunks or tied.data.any() or not allow_borders:
        coast = [] if allow_borders else [coast_of(floats)]
        [flaws] = apply(_flaws_tile, floats, found, *coast, halo=1, dtypes=[bool])
        found = found.copy(deep=False, data=found.data ^ keep_components(found, flaws).data)
    return _positions(found) if indices else found


def _unbeaten_tile(sign: int, tile: Tile, unbeaten: Patch, tied: Patch) -> None:
    loser = float(tile.parameters[0])
    _mark_unbeaten(tile.source.values, sign > 0, loser, unbeaten.values, tied.values)


def _flaws_tile(tile: Tile, target: Patch) -> None:
    unbeaten, *coast = tile.others
    _mark_flaws(tile.source.values, unbeaten.values, target.values)
    if coast:
        target.values[...] |= coast[0].read(tile.box)


def _positions(found: xr.DataArray) -> tuple[np.ndarray, ...]:
    layout = Layout.of(found)
    size = np.prod(layout.one_image().sizes)
    slots = [count * size + one.mesh.slots for count, one in enumerate(gather(found))]
    along = np.unravel_index(np.concatenate([np.empty(0, np.intp), *slots]), layout.sizes)
    positions = np.array([along[layout.dims.index(dim)] for dim in found.dims])
    return tuple(positions[:, np.lexsort(positions[::-1])])


@kernel
def _mark_unbeaten(values: Any, seeks_maxima: bool, loser: float, result: Any, tied: Any) -> None:
    """As in scikit-image, the lowest value of a slice is no maximum, even where it is alone."""
    for r in range(len(result)):
        above, level, below, out = (
            row(values, r),
            row(values, r + 1),
            row(values, r + 2),
            row(result, r),
        )
        for q in range(result.shape[1]):
            own, higher, lower, equal = level[q + 1], False, False, False
            for other in (
                above[q + 1],
                above[q + 2],
                level[q],
                level[q + 2],
                below[q],
                below[q + 1],
            ):
                higher, lower = higher | (other > own), lower | (other < own)
                equal |= other == own
            is_unbeaten = (own != loser) & (not (higher if seeks_maxima else lower))
            out[q], row(tied, r)[q] = is_unbeaten, is_unbeaten & equal


@kernel
def _mark_flaws(values: Any, unbeaten: Any, result: Any) -> None:
    """The unbeaten cells with an equal neighbour that is beaten."""
    for r in range(len(result)):
        marks, out = row(unbeaten, r + 1), row(result, r)
        for q in range(result.shape[1]):
            out[q] = False
        for q in range(result.shape[1]):
            for side in range(6 if marks[q + 1] else 0):
                there = r + 1 + STEPS[1, side], q + 1 + STEPS[0, side]
                out[q] |= values[there] == values[r + 1, q + 1] and not unbeaten[there]
