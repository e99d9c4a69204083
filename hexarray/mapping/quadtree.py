"""Measurements gathered in nested boxes, and the choice of those that a block is estimated from.

Near the block each cell stands for itself. Further off, the mean of a box stands for its cells.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hexarray.engine import inlined, kernel, row
from hexarray.mapping.model import LEVELS, WIDTHS, Model, correlations

#: The largest boxes have the side ``2**DEPTH``, and a block sees `RINGS` of them on each side.
DEPTH, RINGS = 6, 3

#: The side of a block, and how far around it every cell is taken.
BLOCK, _MARGIN = 8, 2

#: A block takes about so many boxes if it has data on all sides, and never more than the second.
_BOXES, MOST_BOXES = 208, 256

# A box is split if its radius over its distance exceeds this, divided by the root of the number of
# boxes that its octant has yet to take. So they grow with the distance, and the last reach far.
_COARSEST = 0.55

# A box is not split if the field in it varies by less than this share of its mean's noise.
_FLAT = 0.05

# Parts of a box that differ by more than this many times the expected variance are an anomaly, such
# as a lake in a map of land. Among two or three parts, chance does that about once in twenty.
_ANOMALOUS = 3.0

# A cell's density of neighbours is taken under a Gaussian of width 1, out to this many labels. Its
# eighth power gives nearly the weights of the best mean under the levels up to `_FINE_LEVELS`.
NEIGHBOURHOOD, _DENSITY_POWER, _FINE_LEVELS = 2, 8, 4

#: The columns of a box: its weighted mean labels, value and sigma; the sum of its weights; its
#: variance of position along one axis; the variance of its mean under white noise of 1, and under
#: its own; the field's expected variance within it; what an anomaly adds to the variance of its
#: mean; and the rows of its parts.
Q, R, VALUE, SIGMA, WEIGHT, SPREAD, UNIT_NOISE, NOISE, WITHIN, EXCESS, FIRST, PARTS = range(12)

# Two more: its weight and its spread if anomalies counted in full. The search goes by these, since
# a part that weighs next to nothing in the mean may still be the nearest to a block.
_FULL_WEIGHT, _FULL_SPREAD, _COLUMNS = range(PARTS + 1, PARTS + 4)

# On a lattice many boxes lie exactly on a bound of the search. Rounding must not choose their side.
_TIE = 1e-6

_ROW_BITS = 32
_INTERLEAVED: Any = sum((np.arange(2**DEPTH) >> bit & 1) << 2 * bit for bit in range(DEPTH))


class Quadtree(NamedTuple):
    """All `boxes`, and a map of the rows of the largest, or -1, which begins at `corner`."""

    boxes: np.ndarray
    roots: np.ndarray
    corner: tuple[int, int]

    @classmethod
    def of(cls, q: Any, r: Any, values: Any, sigma: Any, model: Model, basis: Any) -> Quadtree:
        """The tree of some cells. Boxes lie at fixed labels, whatever window the cells are of."""
        if not len(q):
            return cls(np.zeros((1, _COLUMNS)), np.full((1, 1), -1), (0, 0))
        across, down, within = q >> DEPTH, r >> DEPTH, 2**DEPTH - 1
        left, top = int(across.min()), int(down.min())
        roots = np.full((down.max() - top + 1, across.max() - left + 1), -1)
        keys: Any = ((down - top) * roots.shape[1] + across - left) << 2 * DEPTH
        keys |= _INTERLEAVED[r & within] << 1 | _INTERLEAVED[q & within]
        order = np.argsort(keys)
        keys = keys[order]
        changes = keys[1:] ^ keys[:-1]
        count = sum(1 + np.count_nonzero(changes >= 4**level) for level in range(DEPTH + 1))
        boxes = np.empty((count, _COLUMNS))
        _fill_cells(order, q, r, values, sigma, _weights(q, r, sigma, model, basis), boxes)
        field = np.append(model.variances, model.white)
        _fill_boxes(keys, basis, field, boxes, roots.reshape(-1))
        return cls(boxes, roots, (left, top))


def _weights(q: Any, r: Any, sigma: Any, model: Model, basis: np.ndarray) -> np.ndarray:
    """One over the variance that each cell brings to a mean, which counts what others repeat.

    So the rim of a patch of data weighs more than its inside, as it does in exact kriging.
    """
    steps = np.mgrid[-NEIGHBOURHOOD : NEIGHBOURHOOD + 1, -NEIGHBOURHOOD : NEIGHBOURHOOD + 1]
    taps = correlations((np.tensordot(basis, steps[::-1], 1) ** 2).sum(axis=0), 1.0)
    rows, columns = r - r.min(), q - q.min()
    valid = np.zeros((rows.max() + len(taps), columns.max() + len(taps)), np.uint8)
    valid[rows + NEIGHBOURHOOD, columns + NEIGHBOURHOOD] = 1
    density = np.empty(len(q))
    _densities(valid, rows, columns, taps / taps.sum(), density)
    fine, areas = model.variances[:_FINE_LEVELS], 2 * np.pi * WIDTHS[:_FINE_LEVELS] ** 2
    own = sigma**2 + (model.white + fine.sum() + model.floor)
    return 1 / (own + fine @ areas * density)


@kernel
def _densities(valid: Any, rows: Any, columns: Any, taps: Any, result: Any) -> None:
    for cell in range(len(rows)):
        total = 0.0
        for i in range(2 * NEIGHBOURHOOD + 1):
            line, factors, part = row(valid, rows[cell] + i), row(taps, i), 0.0
            for j in range(2 * NEIGHBOURHOOD + 1):
                part += factors[j] * line[columns[cell] + j]
            total += part
        result[cell] = total**_DENSITY_POWER


@inlined
def squared_length(basis: Any, q: float, r: float) -> float:
    """That of a step in labels."""
    return (basis[0, 0] * q + basis[0, 1] * r) ** 2 + (basis[1, 0] * q + basis[1, 1] * r) ** 2


@inlined
def mean_variance(box: Any, width: float) -> float:
    """The variance of a box's mean under a Gaussian covariance of 1."""
    return max(box[UNIT_NOISE], width**2 / (width**2 + 2 * box[SPREAD]))


@inlined
def beyond_block(box: Any, block_q: int, block_r: int) -> tuple[float, float]:
    """The step in labels to a box's centre, from the nearest cell of a block."""
    q, r = box[Q] - block_q, box[R] - block_r
    return q - min(max(q, 0.0), BLOCK - 1.0), r - min(max(r, 0.0), BLOCK - 1.0)


@inlined
def choose_boxes(
    tree: Any, basis: Any, reach: float, q: int, r: int, heap: Any, chosen: Any
) -> int:
    """Write the rows of the boxes for the block that begins at `q` and `r`, and count them.

    This is an octant search, nearest first.
    """
    boxes, roots, left, top = tree
    across, down, waiting = (q >> DEPTH) - left, (r >> DEPTH) - top, 0
    for i in range(max(down - RINGS, 0), min(down + RINGS + 1, roots.shape[0])):
        for j in range(max(across - RINGS, 0), min(across + RINGS + 1, roots.shape[1])):
            if roots[i, j] >= 0:
                waiting = _push(heap, waiting, _key(boxes, roots[i, j], basis, q, r))
    count = near = 0
    taken = np.zeros(8)
    while waiting and count < MOST_BOXES:
        number, waiting = heap[0] & (2**_ROW_BITS - 1), _pop(heap, waiting)
        box = row(boxes, number)
        step_q, step_r = beyond_block(box, q, r)
        distance, radius = squared_length(basis, step_q, step_r), 2 * box[_FULL_SPREAD]
        is_near = max(abs(step_q), abs(step_r)) <= _MARGIN + _TIE
        octant = _octant(basis, box[Q] - q - (BLOCK - 1) / 2, box[R] - r - (BLOCK - 1) / 2)
        room = (_BOXES - near) / 8 - taken[octant]
        is_coarse = is_near or radius * max(room, 1.0) > _COARSEST**2 * distance
        is_flat = box[WITHIN] + box[EXCESS] < _FLAT * box[NOISE]
        if box[PARTS] and is_coarse and not is_flat and waiting + 4 < len(heap):
            for part in range(int(box[FIRST]), int(box[FIRST] + box[PARTS])):
                waiting = _push(heap, waiting, _key(boxes, part, basis, q, r))
        elif is_near or (room > 0 and distance < reach**2):
            chosen[count] = number
            count, near = count + 1, near + is_near
            taken[octant] += not is_near
    return count


@inlined
def _octant(basis: Any, q: float, r: float) -> int:
    x, y = basis[0, 0] * q + basis[0, 1] * r, basis[1, 0] * q + basis[1, 1] * r
    return 4 * (x < -_TIE) + 2 * (y < -_TIE) + (abs(x) < abs(y) - _TIE)


@inlined
def _key(boxes: Any, number: int, basis: Any, q: int, r: int) -> int:
    """The row of a box, below about the distance of its nearest cell."""
    box = row(boxes, number)
    step_q, step_r = beyond_block(box, q, r)
    distance = math.sqrt(squared_length(basis, step_q, step_r)) - 2 * math.sqrt(box[_FULL_SPREAD])
    return int(64 * distance + _TIE) << _ROW_BITS | number


@inlined
def _push(heap: Any, size: int, key: int) -> int:
    at = size
    while at and heap[(at - 1) >> 1] > key:
        heap[at], at = heap[(at - 1) >> 1], (at - 1) >> 1
    heap[at] = key
    return size + 1


@inlined
def _pop(heap: Any, size: int) -> int:
    at, key = 0, heap[size - 1]
    while 2 * at + 2 < size:
        child = 2 * at + 1
        child += heap[child + 1] < heap[child]
        if heap[child] >= key:
            break
        heap[at], at = heap[child], child
    heap[at] = key
    return size - 1


@kernel
def _fill_cells(
    order: Any, q: Any, r: Any, values: Any, sigma: Any, weights: Any, boxes: Any
) -> None:
    for number, cell in enumerate(order):
        box = row(boxes, number)
        box[Q], box[R], box[VALUE], box[SIGMA] = q[cell], r[cell], values[cell], sigma[cell]
        box[WEIGHT], box[UNIT_NOISE], box[NOISE] = weights[cell], 1.0, sigma[cell] ** 2
        box[SPREAD] = box[WITHIN] = box[EXCESS] = box[FIRST] = box[PARTS] = 0.0
        box[_FULL_WEIGHT], box[_FULL_SPREAD] = weights[cell], 0.0


@kernel
def _fill_boxes(keys: Any, basis: Any, field: Any, boxes: Any, roots: Any) -> None:
    """Each level follows the one below in `boxes`. The sorted `keys` are overwritten."""
    start, stop = 0, len(keys)
    for _ in range(DEPTH):
        first, count = start, 0
        while first < stop:
            key, last = keys[first - start] >> 2, first + 1
            while last < stop and keys[last - start] >> 2 == key:
                last += 1
            _join(boxes, first, last, row(boxes, stop + count), basis, field)
            keys[count], count, first = key, count + 1, last
        start, stop = stop, stop + count
    for number in range(start, stop):
        roots[keys[number - start]] = number


@inlined
def _join(boxes: Any, first: int, last: int, box: Any, basis: Any, field: Any) -> None:
    for column in range(_COLUMNS):
        box[column] = boxes[first, column] if last == first + 1 else 0.0
    if last == first + 1:
        return
    box[FIRST], box[PARTS] = first, last - first
    for number in range(first, last):
        box[WEIGHT] += boxes[number, WEIGHT]
        box[_FULL_WEIGHT] += boxes[number, _FULL_WEIGHT]
    for number in range(first, last):
        part, share = row(boxes, number), boxes[number, WEIGHT] / box[WEIGHT]
        for column in (Q, R, VALUE, SIGMA):
            box[column] += share * part[column]
        for column in (UNIT_NOISE, NOISE, EXCESS):
            box[column] += share**2 * part[column]
    for number in range(first, last):
        part, share = row(boxes, number), boxes[number, WEIGHT] / box[WEIGHT]
        apart = squared_length(basis, part[Q] - box[Q], part[R] - box[R])
        box[SPREAD] += share * (part[SPREAD] + apart / 2)
        full_share = part[_FULL_WEIGHT] / box[_FULL_WEIGHT]
        box[_FULL_SPREAD] += full_share * (part[_FULL_SPREAD] + apart / 2)
    box[WITHIN] = field[LEVELS] * (1 - box[UNIT_NOISE])
    for level in range(LEVELS):
        box[WITHIN] += field[level] * (1 - mean_variance(box, WIDTHS[level]))
    scatter, expected = 0.0, box[WITHIN] - box[NOISE] - box[EXCESS]
    for number in range(first, last):
        part, share = row(boxes, number), boxes[number, WEIGHT] / box[WEIGHT]
        scatter += share * (part[VALUE] - box[VALUE]) ** 2
        expected += share * (part[NOISE] + part[EXCESS] - part[WITHIN])
    excess = max(scatter - _ANOMALOUS * max(expected, 0.0), 0.0)
    box[EXCESS], box[WEIGHT] = box[EXCESS] + excess, 1 / (1 / box[WEIGHT] + excess)
