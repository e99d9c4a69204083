"""Grids sewn from several patches: which cell lies beyond the edge of a patch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.box import Box
from hexarray.image import DIAMOND

#: The scalar coordinate that marks a globe, and counts the cells along a diamond's side.
DIAMOND_SIZE = "diamond_size"


class Cell(NamedTuple):
    """One slot of a patch."""

    patch: int
    q: int
    r: int


class Seam(NamedTuple):
    """Across this seam, the labels ``k`` become ``turn @ k + shift`` in the patch `to`."""

    to: int
    turn: tuple[tuple[int, int], tuple[int, int]]
    shift: tuple[int, int]


@dataclass(frozen=True)
class Seams:
    """A table of seams.

    Attributes
    ----------
    box : Box
        The slots of a patch.
    body : Box
        The slots that hold a cell in every patch.
    crossings : tuple
        For each patch, the seams around it.
    vertices : tuple
        Pairs of a slot outside `body`, and the slot that holds the same cell.
    """

    box: Box
    body: Box
    crossings: tuple[tuple[Seam, ...], ...]
    vertices: tuple[tuple[Cell, Cell], ...]

    def locate(self, patch: int, q: ArrayLike, r: ArrayLike) -> NDArray[np.int64]:
        """The slots ``(patch, q, r)`` that hold the cells which `patch` sees at these labels.

        The patch is -1 where the cell is more than one seam away, or does not exist.
        """
        q, r = np.broadcast_arrays(q, r)
        found = np.full((3, *q.shape), -1)
        itself = Seam(patch, ((1, 0), (0, 1)), (0, 0))
        for to, ((a, b), (c, d)), (q_shift, r_shift) in (*self.crossings[patch], itself):
            there_q, there_r = a * q + b * r + q_shift, c * q + d * r + r_shift
            inside = self._in_body(there_q, there_r)
            found[:, inside] = np.full(inside.sum(), to), there_q[inside], there_r[inside]
        for slot, holder in self.vertices:
            if slot.patch == patch:
                found[:, (q == slot.q) & (r == slot.r)] = np.array(holder)[:, None]
        return found

    def owned(self, patches: ArrayLike, box: Box) -> NDArray[np.bool_]:
        """Which slots of `box` hold a cell, in each of `patches`: shape ``(patch, r, q)``."""
        patch = np.reshape(patches, (-1, 1, 1))
        r, q = np.ogrid[box.r_start : box.r_stop, box.q_start : box.q_stop]
        owned = np.repeat(self._in_body(q, r)[None], patch.size, axis=0)
        for holder in {holder for _, holder in self.vertices}:
            owned |= (patch == holder.patch) & (r == holder.r) & (q == holder.q)
        return owned

    def _in_body(self, q: NDArray, r: NDArray) -> NDArray[np.bool_]:
        r_start, r_stop, q_start, q_stop = self.body
        return ((r_start <= r) & (r < r_stop)) & ((q_start <= q) & (q < q_stop))


@cache
def icosahedron(size: int) -> Seams:
    """The seams of ten diamonds of `size` × `size` cells, and two vertex cells outside them."""
    n, same = size, ((1, 0), (0, 1))
    northern = [
        (
            Seam((d - 1) % 5, ((0, -1), (1, 1)), (-n, n)),
            Seam(d + 5, same, (0, -n)),
            Seam((d - 1) % 5 + 5, same, (-n, 0)),
            Seam((d + 1) % 5, ((1, 1), (-1, 0)), (0, -n)),
        )
        for d in range(5)
    ]
    southern = [
        (
            Seam(d, same, (0, n)),
            Seam((d + 1) % 5 + 5, ((0, -1), (1, 1)), (n, 0)),
            Seam((d - 1) % 5 + 5, ((1, 1), (-1, 0)), (-n, n)),
            Seam((d + 1) % 5, same, (n, 0)),
        )
        for d in range(5)
    ]
    vertices = [(Cell(d, -n, 0), Cell(0, -n, 0)) for d in range(5)]
    vertices += [(Cell(d, 0, n), Cell(9, 0, n)) for d in range(5, 10)]
    return Seams(Box(0, n + 1, -n, 1), Box(0, n, 1 - n, 1), (*northern, *southern), (*vertices,))


def seams_of(image: xr.DataArray | xr.Dataset) -> Seams | None:
    """The seams that join the diamonds of a globe, or None if there is no dim ``diamond``."""
    if DIAMOND not in image.dims:
        return None
    size = image.coords.variables.get(DIAMOND_SIZE)
    if size is None or size.ndim or DIAMOND not in image.coords:
        raise ValueError(
            f"the dim {DIAMOND!r} marks a globe, which needs its labels and the scalar coordinate "
            f"{DIAMOND_SIZE!r}: restore them with hexarray.from_axial(array, like=globe), or "
            "rename the dim if it is a batch"
        )
    labels = image.coords.variables[DIAMOND].values.tolist()
    if len(set(labels)) < len(labels) or not set(labels) <= set(range(10)):
        raise ValueError(f"a globe has each of the diamonds 0 to 9 at most once, not {labels}")
    return icosahedron(int(size.values))
