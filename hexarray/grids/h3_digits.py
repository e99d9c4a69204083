"""Arithmetic on the digits of H3 indices. The index 0 stands for no cell.

An index is a base cell and a digit for each resolution, which names the step from the parent's
centre. So labels are a sum of steps, turned as the base cell lies. A `Chart` records how each lies.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hexarray.box import Box
from hexarray.engine import inlined, kernel
from hexarray.surface import SIXTH_TURN

FINEST = 15
BASE_CELLS = 122
PENTAGONS = (4, 14, 24, 38, 49, 58, 63, 72, 83, 97, 107, 117)

#: The step ``(q, r)`` of each digit, whose bits are H3's axes k, j and i.
STEPS = np.array([(digit % 2 - digit // 2 % 2, digit // 4 - digit % 2) for digit in range(7)])

# From a parent's labels to its centre child's, for an even and an odd resolution of the child.
_DILATIONS = np.array([((2, -1), (1, 3)), ((3, 1), (-1, 2))])

_CELL_MODE = 1 << 59
_IS_PENTAGON = np.isin(np.arange(128), PENTAGONS)
_TURNS = np.array([np.linalg.matrix_power(SIXTH_TURN, turns) for turns in range(6)])

# ``[turns, digit]``: the digit whose step, turned so often, is that of `digit`.
_TURNED_BACK = np.array(
    [[(STEPS @ turn.T).tolist().index(step) for step in STEPS.tolist()] for turn in _TURNS]
)

# ``[parity, remainder]``: the digit of the labels for which ``d q - b r`` leaves this remainder.
_DIGIT_OF = np.array([np.argsort(STEPS @ (d, -b) % 7) for (_, b), (_, d) in _DILATIONS])


def dilation(fine: int, coarse: int) -> NDArray[np.int64]:
    """From the labels at one resolution to those of the same centres at a finer one."""
    pairs, single = divmod(fine - coarse, 2)
    return 7**pairs * (_DILATIONS[fine % 2] if single else np.eye(2, dtype=np.int64))


def index(base_cell: Any, resolution: int, first_digit: int = 0) -> Any:
    """The cell whose other digits are 0."""
    digits = first_digit << 42 | _unused(resolution)
    return _CELL_MODE | resolution << 52 | base_cell << 45 | digits


def resolutions(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """The resolution of each cell."""
    return cells >> 52 & 15


def base_cells(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """The number of each cell's ancestor at resolution 0."""
    return cells >> 45 & 127


def are_cells(numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which of a row of numbers are the indices of cells."""
    valid = np.empty(len(numbers), bool)
    _validate(np.ascontiguousarray(numbers, np.int64), valid)
    return valid


def are_pentagons(cells: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which cells have five neighbours."""
    return _IS_PENTAGON[base_cells(cells)] & (cells & _unused(0) == _unused(resolutions(cells)))


def digit_spans(cells: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
    """Numbers between which lie those of a cell's descendants, and those of no other cell."""
    last = cells & (1 << 52) - 1
    return last - _unused(resolutions(cells)), last


def children(cells: NDArray[np.int64]) -> NDArray[np.int64]:
    """Seven for each of a row of cells, along a new axis. A pentagon's second is 0."""
    unused = _unused(resolutions(cells) + 1)[:, None]
    family = cells[:, None] + (1 << 52) - (7 - np.arange(7)) * (unused + 1)
    family[are_pentagons(cells), 1] = 0
    return family


@dataclass(frozen=True, eq=False)
class Chart:
    """How base cells lie in some diamonds. Round a pentagon that depends on the first step from it.

    Attributes
    ----------
    box : Box
        The labels of the base cells.
    bases : ndarray
        ``[diamond, row, column, first digit]``: the base cell or -1, and how often it is turned.
        The digit is the first other than 0, as the diamond's own steps count.
    anchors : ndarray
        ``[base cell, first digit]``: a diamond or -1, the labels ``q`` and ``r``, and the turns.
    """

    box: Box
    bases: NDArray[np.int64]
    anchors: NDArray[np.int64]

    @classmethod
    def surveyed(cls, diamonds: int, box: Box, survey: Callable[..., Any]) -> Chart:
        """The chart in which ``survey(diamond, q, r)`` gives the cells of resolution 1.

        It also says which of them lie in their own diamond, and not across a seam.
        """
        diamond, r, q, digit = np.mgrid[:diamonds, slice(*box[:2]), slice(*box[2:]), :7]
        finer = np.tensordot(dilation(1, 0), [q, r], axes=1) + np.moveaxis(STEPS[digit], -1, 0)
        cells, is_own = survey(diamond, *finer)
        base, own_digit = np.where(cells > 0, base_cells(cells), -1), cells >> 42 & 7
        turns = (_TURNED_BACK[:, digit] == own_digit).argmax(axis=0)
        anchors, chosen = np.full((BASE_CELLS, 7, 4), -1), is_own & (cells > 0)
        anchors[base[chosen], own_digit[chosen]] = np.stack([diamond, q, r, turns], -1)[chosen]
        return cls(box, np.stack([base, turns], -1), anchors)

    def labels(self, cells: NDArray[np.int64], resolution: int) -> NDArray[np.int64]:
        """``(diamond, q, r)`` of a row of cells, maybe across a seam; diamond -1 off the chart."""
        steps = np.array([STEPS @ dilation(resolution, at).T for at in range(resolution + 1)])
        scale, labels = dilation(resolution, 0), np.empty((3, len(cells)), np.int64)
        _sum_steps(np.ascontiguousarray(cells, np.int64), self.anchors, scale, steps.copy(), labels)
        return labels

    def cells(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike, resolution: int) -> NDArray:
        """The cells at whole labels."""
        labels = np.array(np.broadcast_arrays(diamond, q, r), np.int64, order="C")
        cells, corner = np.empty(labels[0].size, np.int64), (self.box.q_start, self.box.r_start)
        _split_steps(labels.reshape(3, -1), self.bases, *corner, int(resolution), cells)
        return cells.reshape(labels.shape[1:])


def _unused(resolution: Any) -> Any:
    """The digits beyond a resolution, which are all 7."""
    return (1 << 3 * (FINEST - resolution)) - 1


@inlined
def _shift(resolution: int) -> int:
    """Where the digit of a resolution lies in an index."""
    return 3 * (FINEST - resolution)


@kernel
def _validate(numbers: Any, valid: Any) -> None:
    for i in range(len(numbers)):
        number = numbers[i]
        resolution, base = number >> 52 & 15, number >> 45 & 127
        sound, first = number >> 56 == _CELL_MODE >> 56 and base < BASE_CELLS, 0
        for level in range(1, FINEST + 1):
            digit = number >> _shift(level) & 7
            sound &= (digit == 7) == (level > resolution)
            first = first if first else digit
        # A pentagon lacks the step 1.
        valid[i] = sound and not (_IS_PENTAGON[base] and first == 1)


@kernel
def _sum_steps(cells: Any, anchors: Any, scale: Any, steps: Any, labels: Any) -> None:
    for i in range(len(cells)):
        cell = cells[i]
        if not cell:
            labels[:, i] = -1
            continue
        q = r = first = 0
        for level in range(1, len(steps)):
            digit = cell >> _shift(level) & 7
            q, r = q + steps[level, digit, 0], r + steps[level, digit, 1]
            first = first if first else digit
        anchor = anchors[cell >> 45 & 127, first]
        turn = _TURNS[anchor[3]]
        labels[0, i] = anchor[0]
        for axis in range(2):
            centre = scale[axis, 0] * anchor[1] + scale[axis, 1] * anchor[2]
            labels[1 + axis, i] = centre + turn[axis, 0] * q + turn[axis, 1] * r


@kernel
def _split_steps(labels: Any, bases: Any, left: int, top: int, resolution: int, cells: Any) -> None:
    diamonds, rows, columns = bases.shape[:3]
    for i in range(len(cells)):
        diamond, q, r = labels[0, i], labels[1, i], labels[2, i]
        digits = first = 0
        for level in range(resolution, 0, -1):
            matrix = _DILATIONS[level & 1]
            a, b, c, d = matrix[0, 0], matrix[0, 1], matrix[1, 0], matrix[1, 1]
            digit = _DIGIT_OF[level & 1, (d * q - b * r) % 7]
            q, r = q - STEPS[digit, 0], r - STEPS[digit, 1]
            q, r = (d * q - b * r) // 7, (a * r - c * q) // 7
            digits |= digit << _shift(level)
            first = digit if digit else first
        cells[i] = 0
        if 0 <= diamond < diamonds and 0 <= r - top < rows and 0 <= q - left < columns:
            entry = bases[diamond, r - top, q - left, first]
            cell = _CELL_MODE | resolution << 52 | entry[0] << 45 | (1 << _shift(resolution)) - 1
            for level in range(1, resolution + 1):
                cell |= _TURNED_BACK[entry[1], digits >> _shift(level) & 7] << _shift(level)
            cells[i] = cell if entry[0] >= 0 else 0
