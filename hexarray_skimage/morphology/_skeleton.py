"""Thinning regions to lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from hexarray.engine import kernel, prefetch, row, shifted
from hexarray.grids.shapes.mesh import Mesh, map_mesh
from hexarray_skimage._arguments import as_booleans, refuse_unless
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import with_gaps

# For each pattern of neighbours, a bit for each: a cell is simple if they are one run, so that its
# going parts nothing and opens no hole. It is removable if it is not the end of a line either.
_PATTERNS = (np.arange(64)[:, None] >> np.arange(6)) & 1
_SIMPLE = (np.diff(_PATTERNS, append=_PATTERNS[:, :1]) > 0).sum(axis=1) == 1
_TABLES = np.array([_SIMPLE, _SIMPLE & (_PATTERNS.sum(axis=1) > 1)])

# The cells of a layer lie far apart in memory, so their neighbours are asked for early.
_LOOK_AHEAD = 12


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
    # The index -1, of a neighbour that is lacking, finds an entry before the cells' own.
    kept, _, _, at_seam = flags = np.zeros((4, len(mesh) + 1), np.uint8)
    kept[1:], at_seam[1 + mesh.at_seams.cells] = 1, 1
    _thin(mesh.neighbours, _TABLES, flags, np.empty((3, len(mesh) + 1), np.int32))
    return kept[1:]


@kernel
def _thin(neighbours: Any, tables: Any, flags: Any, lists: Any) -> None:
    """Peel a layer from each of the six sides in turn, and look again only at what that bared."""
    kept, is_bared = shifted(row(flags, 0), 1), shifted(row(flags, 1), 1)
    patterns, at_seam = shifted(row(flags, 2), 1), shifted(row(flags, 3), 1)
    layer, bared, marked = row(lists, 0), row(lists, 1), row(lists, 2)
    around, simple, removable, size = row(neighbours, 0), row(tables, 0), row(tables, 1), 0
    for cell in range(len(neighbours)):
        pattern = 0
        for side in range(6):
            pattern |= (around[6 * cell + side] >= 0) << side
        patterns[cell], bared[size] = pattern, cell
        size += removable[pattern]
    while size:
        count = 0
        for index in range(size):
            cell = layer[count] = bared[index]
            is_bared[cell] = 0
            count += kept[cell] & removable[patterns[cell]]
        size = 0
        for facing in (0, 3, 1, 4, 2, 5):
            # Cells are marked before any goes, or a strip two cells wide would unravel.
            marks, left = 0, 0
            for index in range(count):
                cell = marked[marks] = layer[left] = layer[index]
                goes = removable[patterns[cell]] & ~patterns[cell] >> facing
                marks, left = marks + goes, left + 1 - goes
            count = left
            for index in range(marks):
                cell = marked[index]
                prefetch(shifted(around, 6 * marked[min(index + _LOOK_AHEAD, marks - 1)]))
                # A marked cell goes even if it has just become an end, which would grow a spur.
                if not simple[patterns[cell]]:
                    continue
                kept[cell] = 0
                for side in range(6):
                    other = bared[size] = around[6 * cell + side]
                    size += kept[other] & ~is_bared[other]
                    is_bared[other] = 1
                    if not at_seam[cell]:
                        patterns[other] &= ~(1 << (side + 3) % 6)
                    elif other >= 0:
                        for back in range(6):
                            patterns[other] &= ~((around[6 * other + back] == cell) << back)
