"""Removing objects and holes by their size."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray._internals import skimage_deprecated
from hexarray.engine import (
    Layout,
    Pass,
    Patch,
    Tile,
    apply,
    keep_components,
    map_slices,
    value_range,
)
from hexarray.grids.shapes.masks import in_floats, require_mask
from hexarray_skimage._arguments import (
    as_booleans,
    as_labels,
    delivered,
    number,
    require_six_neighbours,
)
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import with_gaps

DEPRECATED = skimage_deprecated()


@mirrored
def remove_small_objects(
    ar: Any,
    min_size: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: int = 64,
    out: Any = None,
) -> Any:
    """Remove the objects of up to `max_size` cells from each slice.

    Among booleans an object is a group of cells joined through their six neighbours, across chunks
    and seams. Among integers it is all cells with one label. A slice of floats, which may have
    gaps, counts as booleans if it holds only 0 and 1, and else as labels.

    Parameters
    ----------
    ar : xarray.DataArray or array_like
        A hexagonal mask, or labels. Any other array goes to
        `skimage.morphology.remove_small_objects`.
    min_size : int, optional
        Deprecated, as in scikit-image: another name for `max_size`.
    connectivity : int
        Only 1: hexagons that share a corner share a side.
    max_size : int
        The size of the largest object that is removed.
    out : xarray.DataArray or numpy.ndarray, optional
        An array in memory that receives the result.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype and its gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> wet = hx.from_axial([[1, 0, 1, 1]]) > 0
    >>> ski.morphology.remove_small_objects(wet, max_size=1).values
    array([[False, False,  True,  True]])
    """
    require_six_neighbours(connectivity)
    least = _least_kept(max_size, min_size, "min_size")
    if ar.dtype == bool:
        return delivered(keep_components(ar, least=least), out)
    labels = as_labels(ar, "ar")
    if ar.dtype.kind in "iu":
        return delivered(_large_labels(labels, least), out)
    floats, highest = in_floats(ar), value_range(labels)[1]
    if highest.chunks is None and (highest <= 1).all() and not (labels < 0).any():
        kept = keep_components(labels, least=least)
        return delivered(with_gaps(kept, floats, floats.dtype), out)
    choices = keep_components(labels, least=least), _large_labels(labels, least)
    return delivered(apply(_choose_tile, floats, *choices, halo=0, parameters=[highest])[0], out)


@mirrored
def remove_small_holes(
    ar: Any,
    area_threshold: Any = DEPRECATED,
    connectivity: int = 1,
    *,
    max_size: int = 64,
    out: Any = None,
) -> Any:
    """Fill the holes of up to `max_size` cells in each slice.

    A hole is a group of false cells, also where it lies at a coast. A gap is no hole.

    Parameters
    ----------
    ar : xarray.DataArray or array_like
        A hexagonal mask. Any other array goes to `skimage.morphology.remove_small_holes`.
    area_threshold : int, optional
        Deprecated, as in scikit-image: another name for `max_size`.
    connectivity, max_size, out
        As in `remove_small_objects`.

    Returns
    -------
    xarray.DataArray
        Booleans, or floats with NaN if the mask has gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> wet = hx.from_axial([[1, 0, 1, float("nan"), 1, 0, 0]])
    >>> ski.morphology.remove_small_holes(wet, max_size=1).values
    array([[ 1.,  1.,  1., nan,  1.,  0.,  0.]])
    """
    require_six_neighbours(connectivity)
    least = _least_kept(max_size, area_threshold, "area_threshold")
    floats = in_floats(ar if ar.dtype.kind not in "iu" else as_booleans(ar, "ar"))
    holes = keep_components(apply(_false_tile, floats, halo=0, dtypes=[bool])[0], least=least)
    [filled] = apply(_false_tile, with_gaps(holes, floats, np.float32), halo=0, dtypes=[bool])
    return delivered(with_gaps(filled, ar), out)


def _least_kept(max_size: Any, deprecated: Any, name: str) -> int:
    if deprecated is not DEPRECATED:
        if max_size != 64:
            raise ValueError(f"{name}={deprecated} and max_size={max_size}: give max_size alone")
        max_size = number(name, deprecated, 0)
        message = f"{name} is deprecated: give max_size={max_size:g}, which does the same"
        warnings.warn(message, FutureWarning, stacklevel=4)
    return math.floor(number("max_size", max_size, 0)) + 1


def _false_tile(tile: Tile, target: Patch) -> None:
    require_mask(tile.source.values, "ar")
    np.equal(tile.source.values, 0, out=target.values)


def _choose_tile(tile: Tile, target: Patch) -> None:
    as_mask, as_numbers = tile.others
    target.values[...] = (as_numbers if tile.parameters[0] > 1 else as_mask).values


def _large_labels(labels: xr.DataArray, least: int) -> xr.DataArray:
    survey = partial(_survey, Layout.of(labels).without_margin())
    return map_slices(
        labels,
        whole=partial(_remove_whole, least),
        passes=[Pass(survey, partial(_small_labels, least))],
        finish=_remove_tile,
        dtype=labels.dtype,
    )


def _sizes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if (lowest := labels.min()) < 0:
        raise ValueError(f"the label {lowest} is negative: number the objects with measure.label")
    if labels.max() > labels.size:
        return np.unique(labels, return_counts=True)
    sizes = np.bincount(labels.ravel().astype(np.intp, copy=False))
    return np.flatnonzero(sizes).astype(labels.dtype), sizes[sizes > 0]


def _without(labels: np.ndarray, removed: np.ndarray) -> np.ndarray:
    if labels.max() > labels.size:
        return labels * ~np.isin(labels, removed)
    table = np.arange(int(labels.max()) + 1, dtype=labels.dtype)
    table[removed] = 0
    return table.take(labels.astype(np.intp, copy=False))


def _remove_whole(least: int, layout: Layout, labels: np.ndarray) -> np.ndarray:
    present, sizes = _sizes(labels)
    return _without(labels, present[sizes < least])


def _survey(layout: Layout, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    own = layout.surface.holds_cell(layout.diamonds[tile.diamond or 0], tile.box)[0]
    return _sizes(tile.source.values * own)


def _small_labels(least: int, surveys: list[Any]) -> Iterator[np.ndarray]:
    labels, sizes = map(np.concatenate, zip(*surveys, strict=True))
    known, index = np.unique(labels, return_inverse=True)
    is_small = np.bincount(index, sizes) < least
    return (present[is_small[np.searchsorted(known, present)]] for present, _ in surveys)


def _remove_tile(tile: Tile) -> np.ndarray:
    return _without(tile.source.values, tile.parameters[0])
