"""Growing regions into the background."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from hexarray.engine import Layout, Patch, Tile, apply, inlined, kernel, require_memory
from hexarray.grids.shapes.masks import in_floats, require_labels
from hexarray_skimage._arguments import as_labels, number
from hexarray_skimage._mirror import mirrored

_ROW_SPACING = math.sqrt(0.75)

# Further than any row, and still safe to square.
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
    if reach >= (width := layout.surface.width):
        raise ValueError(
            f"distance={distance} reaches across a diamond of this globe, which is {width:.1f} "
            "spacings wide: give less, or use segmentation.watershed of .hex.distance()"
        )
    require_memory(32 * (3 * halo) ** 2, f"a distance of {reach:g} spacings", "give a smaller one")
    is_whole = label_image.dtype.kind in "biu"
    labels = as_labels(label_image, "label_image") if is_whole else in_floats(label_image)
    return apply(partial(_expand_tile, reach, halo), labels, halo=halo, cells=2**16)[0]


def _expand_tile(reach: float, halo: int, tile: Tile, target: Patch) -> None:
    require_labels(tile.source.values, "label_image")
    _take_nearest(tile.source.values, halo, math.floor(4 * reach**2 * (1 + 1e-12)), target.values)


@kernel
def _take_nearest(labels: Any, halo: int, limit: int, result: Any) -> None:
    """Meijster's distance transform (2000), in half spacings, up to the squared distance `limit`.

    The cells with one ``x = 2 q + r`` lie on an upright line. Each line's nearest label gives a
    parabola along the row, and a stack keeps those that are lowest somewhere.
    """
    lines, span = 2 * labels.shape[1] + len(labels), int(np.sqrt(limit))
    above, below = np.full(lines, -_FAR), np.full(lines, -_FAR)
    places, heights, starts = (
        np.empty(lines, np.int64),
        np.empty(lines, np.int64),
        np.empty(lines, np.int64),
    )
    owners = np.empty(lines, labels.dtype)
    for r in range(halo, halo + len(result)):
        first, last, top = 2 * halo + r, 2 * (halo + result.shape[1] - 1) + r, -1
        for x in range(max(first - span, 0), min(last + span + 1, lines)):
            while below[x] < r:
                above[x], below[x] = below[x], _next_label(labels, x, below[x])
            up, down = r - above[x], below[x] - r
            height = 3 * min(up, down) ** 2
            if height > limit:
                continue
            near = above[x] if up < down else below[x]
            label = labels[near, (x - near) >> 1]
            if up == down:
                label = min(label, labels[above[x], (x - above[x]) >> 1])
            height, start = height + x * x, first
            while top >= 0:
                lead, slope = height - heights[top] - (label < owners[top]), 2 * (x - places[top])
                if lead >= slope * starts[top]:
                    start = lead // slope + 1
                    break
                top -= 1
            top += 1
            places[top], heights[top], starts[top], owners[top] = x, height, start, label
        for q in range(result.shape[1] - 1, -1, -1):
            x, label = first + 2 * q, labels[r, halo + q]
            while top > 0 and starts[top] > x:
                top -= 1
            is_near = top >= 0 and heights[top] + x * (x - 2 * places[top]) <= limit
            result[r - halo, q] = owners[top] if is_near else label


@inlined
def _next_label(labels: Any, x: int, after: int) -> int:
    """The next row in which the upright line at `x` has a label."""
    r = max(after + 2, x & 1, x - 2 * (labels.shape[1] - 1))
    while r < len(labels) and r <= x:
        if labels[r, (x - r) >> 1] > 0 or labels[r, (x - r) >> 1] < 0:
            return r
        r += 2
    return _FAR
