"""Growing regions into the background."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from hexarray.engine import Layout, Patch, Tile, apply, kernel, require_memory
from hexarray.grids.shapes.masks import in_floats, require_labels
from hexarray_skimage._arguments import as_labels, number
from hexarray_skimage._mirror import mirrored

_ROW_SPACING = math.sqrt(0.75)

# Further than any column, and still safe to square.
_FAR = 2**29


@mirrored
def expand_labels(label_image: Any, distance: Any = 1, spacing: Any = 1) -> Any:
    """Give each cell of the background the label of the nearest region within `distance`.

    Distances are straight, from centre to centre, and may pass over gaps, which stay gaps. Of two
    labels that are equally near, the lower wins.

    Parameters
    ----------
    label_image : xarray.DataArray or array_like
        Hexagonal labels, or a mask. Any other array goes to `skimage.segmentation.expand_labels`.
    distance : float
        How far to grow. On a globe it must be less than the width of a diamond.
    spacing : float
        The distance between neighbours, in the units of `distance`.

    Returns
    -------
    xarray.DataArray
        The labels, with their dtype and their gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.segmentation.expand_labels(hx.from_axial([[1, 0, 0, 0, 2, float("nan")]])).values
    array([[ 1.,  1.,  0.,  2.,  2., nan]])
    """
    layout, step = Layout.of(label_image), number("spacing", spacing, 0, strictly=True)
    is_endless = np.ndim(distance) == 0 and distance == math.inf
    reach = min(
        math.inf if is_endless else number("distance", distance, 0) / step, sum(layout.box.shape)
    )
    halo = min(math.floor(reach / _ROW_SPACING), max(layout.box.shape))
    if layout.outline is not None:
        width = math.sqrt(layout.outline[1].high) * _ROW_SPACING
        if reach >= width:
            raise ValueError(
                f"distance={distance} reaches across a diamond of this globe, which is {width:.1f} "
                "spacings wide: give less, or use segmentation.watershed of .hex.distance()"
            )
    require_memory(32 * (3 * halo) ** 2, f"a distance of {reach:g} spacings", "give a smaller one")
    is_whole = label_image.dtype.kind in "biu"
    labels = as_labels(label_image, "label_image") if is_whole else in_floats(label_image)
    return apply(partial(_expand_tile, reach, halo), labels, halo=halo, cells=2**16)[0]


def _expand_tile(reach: float, halo: int, tile: Tile, target: Patch) -> None:
    labels = tile.source.values
    require_labels(labels, "label_image")
    left, right = np.empty((2, *labels.shape), np.int32)
    _nearest_in_rows(labels, left, right)
    rows = np.flatnonzero(right[:, 0] < _FAR)
    limit = math.floor(4 * reach**2 * (1 + 1e-12))
    _take_nearest(labels, left, right, rows, halo, limit, target.values)


@kernel
def _nearest_in_rows(labels: Any, left: Any, right: Any) -> None:
    """The column of the nearest label in the same row, on each side and in the cell itself."""
    columns = labels.shape[1]
    for r in range(len(labels)):
        before, after = -_FAR, _FAR
        for q in range(columns):
            back = columns - 1 - q
            before = q if labels[r, q] > 0 or labels[r, q] < 0 else before
            after = back if labels[r, back] > 0 or labels[r, back] < 0 else after
            left[r, q], right[r, back] = before, after


@kernel
def _take_nearest(
    labels: Any, left: Any, right: Any, rows: Any, halo: int, limit: int, result: Any
) -> None:
    """Search the `rows` that have a label, outwards. Squared distances are in half spacings."""
    last = labels.shape[1] - 1
    for r in range(halo, halo + result.shape[0]):
        start = np.searchsorted(rows, r)
        for q in range(halo, halo + result.shape[1]):
            label, best = labels[r, q], limit + 1
            for direction in (1, -1):
                index = start if direction > 0 else start - 1
                while labels[r, q] == 0 and 0 <= index < len(rows):
                    other, twice = rows[index], 2 * q + r - rows[index]
                    rise = 3 * (other - r) ** 2
                    if rise > min(best, limit):
                        break
                    on_left = left[other, min(max(twice >> 1, 0), last)]
                    on_right = right[other, min(max(twice + 1 >> 1, 0), last)]
                    for column in (on_left, on_right):
                        squared = rise + (2 * column - twice) ** 2
                        if squared <= min(best, limit) and (
                            squared < best or labels[other, column] < label
                        ):
                            label, best = labels[other, column], squared
                    index += direction
            result[r - halo, q - halo] = label
