"""Following the line between cells that are inside and cells that are not.

Three hexagons meet in each corner, so such a line never forks and never touches itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hexarray.engine import Patch, inlined, kernel
from hexarray.grids.shapes.mesh import STEPS, Mesh


class Trace(NamedTuple):
    """Lines, end to end, as sides of cells with the cell on the left, and each side's line.

    A line that closes has its first side again as its last.
    """

    cells: NDArray
    sides: NDArray
    lines: NDArray


class Paths(NamedTuple):
    """Rows of coordinates, and the ascending number of the path that each belongs to."""

    points: NDArray
    numbers: NDArray

    def without_repeats(self) -> Paths:
        """The paths without any point that equals the one before it."""
        is_new = np.ones(len(self.numbers), bool)
        is_new[1:] = (np.diff(self.numbers) != 0) | (np.diff(self.points, axis=0) != 0).any(axis=1)
        return Paths(self.points[is_new], self.numbers[is_new])

    def each(self) -> Iterator[tuple[int, NDArray]]:
        """The number and the points of each path that has more than one."""
        starts = np.flatnonzero(np.diff(self.numbers, prepend=-1, append=-1)).tolist()
        for start, stop in pairwise(starts):
            if stop - start > 1:
                yield int(self.numbers[start]), self.points[start:stop]


def surroundings(values: NDArray) -> list[NDArray]:
    """Views of the six neighbours of the cells inside a halo of one."""
    rows, columns = values.shape
    return [values[1 + r : rows - 1 + r, 1 + q : columns - 1 + q] for q, r in STEPS.T.tolist()]


def mark_sides(labels: NDArray, target: Patch) -> None:
    """Set a bit for each side beyond which the label is another. `labels` has a halo of one."""
    own, sides = labels[1:-1, 1:-1], target.values
    sides[...] = 0
    for side, beyond in enumerate(surroundings(labels)):
        sides += (beyond != own).view(np.uint8) * np.uint8(1 << side)


def as_bits(marked: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """Six booleans for each cell as one number, as `mark_sides` gives it."""
    return marked.view(np.uint8) @ (1 << np.arange(6, dtype=np.uint8))


def trace(mesh: Mesh, marked: NDArray[np.uint8]) -> Trace:
    """Join the sides whose bits are set. A line ends where the mesh has no cell to go on with."""
    marked, (pentagons, missing) = marked.copy(), mesh.missing_sides
    before = marked[pentagons] >> (missing - 1) % 6 & 1
    marked[pentagons] = marked[pentagons] & ~(1 << missing) | before << missing
    # A line that closes takes one entry more than its sides, of which it has at least six.
    found = np.empty((3, int(np.bitwise_count(marked).sum()) * 7 // 6 + 1), np.int64)
    return Trace(*found[:, : _follow(mesh.neighbours, marked, marked.copy(), found)])


@kernel
def _follow(neighbours: Any, marked: Any, waiting: Any, found: Any) -> int:
    count, line = 0, 0
    # Open lines come first, each from its start. What is left then closes.
    for closes in (False, True):
        for start in range(len(marked)):
            for first in range(6 if waiting[start] else 0):
                before = (first + 5) % 6
                goes_on = (marked[start] >> before & 1) != 0 or neighbours[start, before] >= 0
                if (waiting[start] >> first & 1) == 0 or (goes_on and not closes):
                    continue
                cell, side = start, first
                while cell >= 0:
                    found[0, count], found[1, count], found[2, count] = cell, side, line
                    count += 1
                    if (waiting[cell] >> side & 1) == 0:
                        break
                    waiting[cell] ^= 1 << side
                    side = (side + 1) % 6
                    if (marked[cell] >> side & 1) == 0:
                        previous, cell = cell, neighbours[cell, side]
                        side = _side_after(neighbours, cell, previous) if cell >= 0 else 0
                line += 1
    return count


@inlined
def _side_after(neighbours: Any, cell: int, other: int) -> int:
    """The side of `cell` that follows the one it shares with `other`. Seams turn the numbering."""
    for side in range(1, 6):
        if neighbours[cell, side - 1] == other and neighbours[cell, side] != other:
            return side
    return 0
