"""Thinning regions to lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from hexarray.engine import inlined, kernel, row
from hexarray.grids.shapes.mesh import Mesh, map_mesh
from hexarray_skimage._arguments import as_booleans, refuse_unless
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import with_gaps

# For each pattern of neighbours, a bit for each: whether they are one run, and more than one cell.
# Taking such a cell away parts nothing, opens no hole, and shortens no line.
_PATTERNS = (np.arange(64)[:, None] >> np.arange(6)) & 1
_REMOVABLE = ((np.roll(_PATTERNS, 1, 1) < _PATTERNS).sum(axis=1) == 1) & (_PATTERNS.sum(axis=1) > 1)


@mirrored
def skeletonize(image: Any, *, method: Any = None) -> Any:
    """Thin each region to lines one cell wide, which keep its parts and its holes.

    Layer after layer is peeled off, also along a coast. The true cells of a slice are held whole.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal mask. Any other array goes to `skimage.morphology.skeletonize`.
    method : {None, "zhang", "lee"}
        All are alike: those two are ways to choose between four and eight neighbours.

    Returns
    -------
    xarray.DataArray
        Booleans, or floats with NaN if the mask has gaps.

    Examples
    --------
    >>> import numpy as np, hexarray as hx, hexarray_skimage as ski
    >>> ski.morphology.skeletonize(hx.from_axial(np.ones((3, 9)))).values[:, 2:7].astype(int)
    array([[0, 0, 0, 0, 0],
           [1, 1, 1, 1, 1],
           [0, 0, 0, 0, 0]])
    """
    refuse_unless("method", method, None, "zhang", "lee", why="there is one way to thin")
    return with_gaps(map_mesh(_skeleton, as_booleans(image, "image"), dtype=bool), image)


def _skeleton(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    # The index -1, of a neighbour that is lacking, finds the last entry, which is never kept.
    kept = np.append(values, False).view(np.uint8)
    _thin(mesh.neighbours, _REMOVABLE, kept)
    return kept[:-1]


@kernel
def _thin(neighbours: Any, removable: Any, kept: Any) -> None:
    """Peel a layer from each of the six sides in turn, and look again only at what that bared."""
    count = len(neighbours)
    is_bared, open_sides = np.zeros(count + 1, np.uint8), np.empty(count, np.uint8)
    layer, bared, marked = (
        np.empty(count + 1, np.int32),
        np.empty(count + 1, np.int32),
        np.empty(count, np.int32),
    )
    size = 0
    for cell in range(count):
        layer[size] = cell
        size += removable[_pattern(neighbours, kept, cell)]
    while size:
        found = 0
        for index in range(size):
            open_sides[index] = ~_pattern(neighbours, kept, layer[index])
        for facing in (0, 3, 1, 4, 2, 5):
            # Cells are marked before any goes, or a strip two cells wide would unravel.
            marks = 0
            for index in range(size):
                cell = layer[index]
                if kept[cell] & open_sides[index] >> facing:
                    marked[marks] = cell
                    marks += removable[_pattern(neighbours, kept, cell)]
            for index in range(marks):
                cell = marked[index]
                if removable[_pattern(neighbours, kept, cell)]:
                    kept[cell], around = 0, row(neighbours, np.int64(cell))
                    for side in range(6):
                        other = bared[found] = around[side]
                        found += kept[other] & ~is_bared[other]
                        is_bared[other] = 1
        layer, bared, size = bared, layer, found
        for index in range(size):
            is_bared[layer[index]] = 0


@inlined
def _pattern(neighbours: Any, kept: Any, cell: int) -> int:
    around, pattern = row(neighbours, np.int64(cell)), 0
    for side in range(6):
        pattern |= kept[around[side]] << side
    return pattern
