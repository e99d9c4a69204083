"""Removing objects by their size."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hexarray._internals import skimage_deprecated
from hexarray.engine import Layout, Pass, Tile, keep_components, map_slices
from hexarray_skimage._arguments import delivered, number, refuse_unless
from hexarray_skimage._mirror import mirrored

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
    and seams. Among integers it is all cells with one label.

    Parameters
    ----------
    ar : xarray.DataArray or array_like
        A hexagonal image of booleans or labels. Any other array goes to
        `skimage.morphology.remove_small_objects`.
    min_size : int, optional
        Deprecated, as in scikit-image: the size of the smallest object that is kept. (That is what
        scikit-image documents; its release 0.26 removes objects of this size too.)
    connectivity : int
        Only 1: hexagons that share a corner share a side.
    max_size : int
        The size of the largest object that is removed.
    out : xarray.DataArray or numpy.ndarray, optional
        An array in memory that receives the result.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> wet = hx.from_axial([[1, 0, 1, 1]]) > 0
    >>> ski.morphology.remove_small_objects(wet, max_size=1).values
    array([[False, False,  True,  True]])
    """
    refuse_unless("connectivity", connectivity, 1, why="a cell has six neighbours, all alike")
    if ar.dtype.kind not in "biu":
        raise TypeError(f"objects are booleans or integers, not {ar.dtype}: give image > threshold")
    least = math.floor(number("max_size", max_size, 0)) + 1
    if min_size is not DEPRECATED:
        if max_size != 64:
            raise ValueError(f"min_size={min_size} and max_size={max_size}: give max_size alone")
        least = math.ceil(number("min_size", min_size, 0))
        message = f"min_size is deprecated: give max_size={max(least - 1, 0)}"
        warnings.warn(message, FutureWarning, stacklevel=3)
    if ar.dtype == bool:
        return delivered(keep_components(ar, least=least), out)
    result = map_slices(
        ar,
        whole=partial(_remove_whole, least),
        passes=[Pass(_survey, partial(_small_labels, least))],
        finish=_remove_tile,
        dtype=ar.dtype,
        crosses_seams=False,
    )
    return delivered(result, out)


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


def _survey(tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    return _sizes(tile.source.values)


def _small_labels(least: int, surveys: list[Any]) -> Iterator[np.ndarray]:
    labels, sizes = map(np.concatenate, zip(*surveys, strict=True))
    known, index = np.unique(labels, return_inverse=True)
    is_small = np.bincount(index, sizes) < least
    return (present[is_small[np.searchsorted(known, present)]] for present, _ in surveys)


def _remove_tile(tile: Tile) -> np.ndarray:
    return _without(tile.source.values, tile.parameters[0])
