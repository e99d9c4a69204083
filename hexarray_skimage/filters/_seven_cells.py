"""Filters of a cell and its six neighbours, as streaming functions for `apply` with a halo of one.

Opposite neighbours lie along three lines, at 0°, 60° and 120° from the q axis. With the
differences ``a, b, c`` across them, the gradient per spacing is
``((2a + b - c) / 6, (b + c) / √12)``. Its error depends on direction only in the fourth order.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hexarray.engine import (
    Patch,
    Tile,
    cell_bytes,
    inlined,
    kernel,
    least,
    most,
    prefetch,
    row,
    shifted,
)
from hexarray.engine.vectors import LINE_BYTES
from hexarray_skimage._units import is_extreme, plain_length, vector_length

#: The length of the gradient times √2; its scalar product with a vector; minus the Laplacian;
#: and the median of the valid cells.
MAGNITUDE, COMPONENT, LAPLACE, MEDIAN = range(4)

# The cells of a row that take the quick way, or the careful one, together.
_RUN = 256


def seven_cells(
    operation: int, tile: Tile, target: Patch, vector: tuple[float, float] = (0.0, 0.0)
) -> bool:
    """Write one of the operations. `vector` is given along and across the q axis."""
    source, origin = tile.source
    spare = np.full((4, _RUN + 2), np.nan, source.dtype)
    top, left = target.box.r_start - origin.r_start, target.box.q_start - origin.q_start
    return _run(operation, source, top, left, target.values, spare, *vector)


@inlined
def _known(value: Any, otherwise: Any) -> Any:
    return value if value == value else otherwise


@inlined
def _around(rows: Any, q: int) -> tuple[Any, ...]:
    """A cell, and then its neighbours in opposite pairs."""
    before, here, after = rows
    return here[q + 1], here[q + 2], here[q], after[q + 1], before[q + 1], after[q], before[q + 2]


@inlined
def _filled(cells: Any) -> tuple[Any, ...]:
    """A missing neighbour counts as equal to the cell."""
    centre, a, b, c, d, e, f = cells
    a, b, c = _known(a, centre), _known(b, centre), _known(c, centre)
    return centre, a, b, c, _known(d, centre), _known(e, centre), _known(f, centre)


@inlined
def _gradient(cells: Any) -> tuple[Any, Any]:
    a, b, c, kind = cells[1] - cells[2], cells[3] - cells[4], cells[5] - cells[6], type(cells[0])
    return (a + a + b - c) * kind(1 / 6), (b + c) * kind(1 / math.sqrt(12))


@inlined
def _unless_gap(centre: Any, result: Any) -> Any:
    return result if centre == centre else centre


@inlined
def _magnitude(cells: Any) -> Any:
    return vector_length(*_gradient(cells)) * type(cells[0])(math.sqrt(2))


@inlined
def _component(cells: Any, along: Any, across: Any) -> Any:
    x, y = _gradient(_filled(cells))
    return _unless_gap(cells[0], x * along + y * across)


@inlined
def _laplace(cells: Any) -> Any:
    """A line with a gap is left out whole, or a slope would look curved at its coast."""
    centre, kind = cells[0], type(cells[0])
    a = _known((centre - cells[1]) + (centre - cells[2]), kind(0))
    b = _known((centre - cells[3]) + (centre - cells[4]), kind(0))
    c = _known((centre - cells[5]) + (centre - cells[6]), kind(0))
    return _unless_gap(centre, (a + b + c) * kind(2 / 3))


@inlined
def _sorted(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    low, high = least(a, b), most(a, b)
    return least(low, c), most(low, least(high, c)), most(high, c)


@inlined
def _middle_two(cells: Any) -> tuple[Any, Any]:
    """The third and the fourth of six values."""
    a0, a1, a2 = _sorted(cells[0], cells[1], cells[2])
    b0, b1, b2 = _sorted(cells[3], cells[4], cells[5])
    third = most(most(least(a0, b2), least(a1, b1)), least(a2, b0))
    fourth = least(least(most(a0, b2), most(a1, b1)), most(a2, b0))
    return third, fourth


@inlined
def _median(cells: Any) -> Any:
    third, fourth = _middle_two(cells[1:])
    return most(third, least(fourth, cells[0]))


@inlined
def _vote(value: Any, absent: Any, next_absent: Any) -> tuple[Any, Any, Any]:
    """A value or, for a gap, the vote `absent`; and the votes of the next two gaps."""
    known = value == value
    return (
        value if known else absent,
        absent if known else next_absent,
        next_absent if known else -next_absent,
    )


@inlined
def _median_at_coast(cells: Any) -> Any:
    """Gaps vote high and low by turns. An odd one out votes for the cell, and so breaks the tie."""
    centre, a, b, c, d, e, f = cells
    high, odd = (
        type(centre)(np.inf),
        (a != a) ^ (b != b) ^ (c != c) ^ (d != d) ^ (e != e) ^ (f != f),
    )
    a, first, second = _vote(a, centre if odd else -high, high)
    b, first, second = _vote(b, first, second)
    c, first, second = _vote(c, first, second)
    d, first, second = _vote(d, first, second)
    e, first, second = _vote(e, first, second)
    f, first, second = _vote(f, first, second)
    return _unless_gap(centre, _median((centre, a, b, c, d, e, f)))


@inlined
def _write_inland(operation: int, result: Any, rows: Any, count: int) -> bool:
    """Write a run as if it had no gap, and say whether all its cells were ordinary indeed."""
    infinity, other = type(result[0])(np.inf), False
    if operation == MAGNITUDE:
        for q in range(count):
            cells = _around(rows, q)
            x, y = _gradient(cells)
            length = result[q] = plain_length(x, y) * type(x)(math.sqrt(2))
            other |= (not abs(length + cells[0]) < infinity) | is_extreme(abs(x) + abs(y))
    elif operation == MEDIAN:
        for q in range(count):
            centre, a, b, c, d, e, f = cells = _around(rows, q)
            result[q] = _median(cells)
            other |= not abs((centre + a) + (b + c) + (d + e + f)) < infinity
    return operation in (MAGNITUDE, MEDIAN) and not other


@inlined
def _write(operation: int, result: Any, rows: Any, count: int, vector: Any) -> tuple[bool, bool]:
    """Write any run, and say whether it has a gap and whether it has an infinity."""
    if operation == MAGNITUDE:
        for q in range(count):
            cells = _around(rows, q)
            result[q] = _unless_gap(cells[0], _magnitude(_filled(cells)))
    elif operation == COMPONENT:
        for q in range(count):
            result[q] = _component(_around(rows, q), *vector)
    elif operation == LAPLACE:
        for q in range(count):
            result[q] = _laplace(_around(rows, q))
    else:
        for q in range(count):
            result[q] = _median_at_coast(_around(rows, q))
    infinity, gap, infinite = type(result[0])(np.inf), False, False
    for q in range(count):
        value = rows[1][q + 1]
        gap |= value != value
        infinite |= abs(value) == infinity
    return gap, infinite


@inlined
def _cells_at(source: Any, r: int, q: int, spare: Any, index: int) -> Any:
    """A pointer to the cells from `q` on. At the border it is one to a copy of three."""
    if not 0 <= r < len(source):
        return row(spare, 3)
    if 0 <= q < source.shape[1] - 2:
        return shifted(row(source, r), q)
    for i in range(3):
        row(spare, index)[i] = row(source, r)[q + i] if 0 <= q + i < source.shape[1] else np.nan
    return row(spare, index)


@kernel
def _run(
    operation: int, source: Any, top: int, left: int, target: Any, spare: Any, x: float, y: float
) -> bool:
    vector, gap, infinite = (spare.dtype.type(x), spare.dtype.type(y)), False, False
    inside = min(target.shape[1], source.shape[1] - left - 1)
    for r in range(len(target)):
        start = 0
        while start < target.shape[1]:
            q = left + start - 1
            count = 1 if q < 0 or start >= inside else min(_RUN, inside - start)
            rows = (
                _cells_at(source, top + r - 1, q, spare, 0),
                _cells_at(source, top + r, q, spare, 1),
                _cells_at(source, top + r + 1, q, spare, 2),
            )
            for ahead in range(q, q + count, LINE_BYTES // cell_bytes(source)):
                prefetch(shifted(row(source, top + r + 2), ahead))
            result = shifted(row(target, r), start)
            # After a gap another is likely, and trying the quick way first would be wasted.
            if gap or not _write_inland(operation, result, rows, count):
                gap, found = _write(operation, result, rows, count, vector)
                infinite |= found
            start += count
    return infinite
