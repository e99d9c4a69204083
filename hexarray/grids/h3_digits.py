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
_LOW_BITS = int("001" * FINEST, 2)
_IS_PENTAGON = np.isin(np.arange(128), PENTAGONS)
_TURNS = np.array([np.linalg.matrix_power(SIXTH_TURN, turns) for turns in range(6)])

# ``[turns, digit]``: the digit whose step, turned so often, is that of `digit`.
_TURNED_BACK = np.array(
    [[(STEPS @ turn.T).tolist().index(step) for step in STEPS.tolist()] for turn in _TURNS]
)

# Two resolutions apart, labels differ by a factor of 7 and the step of a pair of digits. These are
# the pairs as six bits, their steps, and each pair turned back.
_PAIRS = np.ravel(8 * np.arange(7)[:, None] + np.arange(7))
_PAIR_STEPS = STEPS[_PAIRS // 8] @ _DILATIONS[0].T + STEPS[_PAIRS % 8]
_PAIR_TURNED_BACK = np.zeros((6, 64), np.int64)
_PAIR_TURNED_BACK[:, _PAIRS] = 8 * _TURNED_BACK[:, _PAIRS // 8] + _TURNED_BACK[:, _PAIRS % 8]

# ``[q % 7, r % 7]``: the pair of digits, and what to add to ``q // 7`` and ``r // 7``.
_PAIR_OF = np.zeros((7, 7, 3), np.int64)
_PAIR_OF[*(_PAIR_STEPS % 7).T] = np.column_stack([_PAIRS, -(_PAIR_STEPS // 7)])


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


def have_pentagon_base(cells: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which cells descend from a pentagon."""
    return _IS_PENTAGON[base_cells(cells)]


def are_pentagons(cells: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Which cells have five neighbours."""
    return have_pentagon_base(cells) & (cells & _unused(0) == _unused(resolutions(cells)))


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


@inlined
def _by_seven(label: int) -> tuple:
    """``divmod(label, 7)``, which is quicker for a number that is made positive first."""
    positive = np.uint64(label + 7 * 2**56)
    seventh = positive // np.uint64(7)
    return np.int64(seventh) - 2**56, positive - np.uint64(7) * seventh


@kernel
def _validate(numbers: Any, valid: Any) -> None:
    for i in range(len(numbers)):
        number = numbers[i]
        resolution, base = number >> 52 & 15, number >> 45 & 127
        sevens = number & number >> 1 & number >> 2 & _LOW_BITS
        sound = number >> 56 == _CELL_MODE >> 56 and base < BASE_CELLS
        sound &= sevens == _LOW_BITS & (1 << _shift(resolution)) - 1
        if _IS_PENTAGON[base]:
            first = 0
            for level in range(1, resolution + 1):
                first = first if first else number >> _shift(level) & 7
            # A pentagon lacks the step 1.
            sound &= first != 1
        valid[i] = sound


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
    # At an odd resolution the centre child is split, whose last digit is 0.
    pairs, odd = (resolution + 1) // 2, resolution % 2
    (a, b), (c, d) = _DILATIONS[0] if odd else _TURNS[0]
    blank = _CELL_MODE | resolution << 52 | (1 << _shift(resolution)) - 1
    for i in range(len(cells)):
        diamond, q, r = labels[0, i], labels[1, i], labels[2, i]
        q, r = a * q + b * r, c * q + d * r
        digits = first = 0
        for at in range(pairs):
            q, q_rest = _by_seven(q)
            r, r_rest = _by_seven(r)
            pair = _PAIR_OF[q_rest, r_rest, 0]
            q += _PAIR_OF[q_rest, r_rest, 1]
            r += _PAIR_OF[q_rest, r_rest, 2]
            digits |= pair << 6 * at
            first = pair if pair else first
        cells[i] = 0
        if 0 <= diamond < diamonds and 0 <= r - top < rows and 0 <= q - left < columns:
            digit = first >> 3 if first >> 3 else first
            base = bases[diamond, r - top, q - left, digit, 0]
            turns = np.uint64(bases[diamond, r - top, q - left, digit, 1])
            turned = 0
            for at in range(pairs):
                turned |= _PAIR_TURNED_BACK[turns, np.uint64(digits >> 6 * at & 63)] << 6 * at
            if base >= 0:
                cells[i] = blank | base << 45 | turned >> 3 * odd << _shift(resolution)
