"""Filters of a cell and its six neighbours, as streaming functions for `apply` with a halo of one.

Opposite neighbours lie along three lines, at 0°, 60° and 120° from the q axis. With the
differences ``a, b, c`` across them, the gradient per spacing is
``((2a + b - c) / 6, (b + c) / √12)``. Its error depends on direction only in the fourth order.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hexarray.engine import Patch, Tile, inlined, kernel, row, shifted

#: The length of the gradient times √2; its scalar product with a vector; minus the Laplacian;
#: and the median of the valid cells.
MAGNITUDE, COMPONENT, LAPLACE, MEDIAN = range(4)


def seven_cells(
    operation: int, tile: Tile, target: Patch, vector: tuple[float, float] = (0.0, 0.0)
) -> bool:
    """Write one of the operations. `vector` is given along and across the q axis."""
    source, origin = tile.source
    ring = np.full((3, target.box.shape[1] + 2), np.nan, source.dtype)
    top, left = target.box.r_start - origin.r_start, target.box.q_start - origin.q_start
    return _run(operation, source, top, left, target.values, ring, *vector)


@inlined
def _known(value: Any, otherwise: Any) -> Any:
    return value if value == value else otherwise


@inlined
def _around(rows: Any, q: int) -> tuple[Any, ...]:
    """A cell, and then its neighbours in opposite pairs."""
    before, here, after = rows
    return here[q + 1], here[q + 2], here[q], after[q + 1], before[q + 1], after[q], before[q + 2]


@inlined
def _gradient(cells: Any) -> tuple[Any, Any]:
    """A missing neighbour counts as equal to the cell."""
    centre, kind = cells[0], type(cells[0])
    a = _known(cells[1], centre) - _known(cells[2], centre)
    b = _known(cells[3], centre) - _known(cells[4], centre)
    c = _known(cells[5], centre) - _known(cells[6], centre)
    return (a + a + b - c) * kind(1 / 6), (b + c) * kind(1 / math.sqrt(12))


@inlined
def _unless_gap(centre: Any, result: Any) -> Any:
    return result if centre == centre else centre


@inlined
def _magnitude(cells: Any) -> Any:
    x, y = _gradient(cells)
    square = x * x + y * y
    return _unless_gap(cells[0], math.sqrt(square + square))


@inlined
def _component(cells: Any, along: Any, across: Any) -> Any:
    x, y = _gradient(cells)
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
def _least(a: Any, b: Any) -> Any:
    return a if a < b else b


@inlined
def _most(a: Any, b: Any) -> Any:
    return a if a > b else b


@inlined
def _sorted(a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    low, high = _least(a, b), _most(a, b)
    return _least(low, c), _most(low, _least(high, c)), _most(high, c)


@inlined
def _middle_two(cells: Any) -> tuple[Any, Any]:
    """The third and the fourth of six values."""
    a0, a1, a2 = _sorted(cells[0], cells[1], cells[2])
    b0, b1, b2 = _sorted(cells[3], cells[4], cells[5])
    third = _most(_most(_least(a0, b2), _least(a1, b1)), _least(a2, b0))
    fourth = _least(_least(_most(a0, b2), _most(a1, b1)), _most(a2, b0))
    return third, fourth


@inlined
def _median(cells: Any) -> Any:
    third, fourth = _middle_two(cells[1:])
    return _most(third, _least(fourth, cells[0]))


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
def _load(values: Any, count: int, source: Any, r: int, left: int) -> tuple[bool, bool]:
    """Copy a row, and say whether it has a gap and whether it has an infinity."""
    kind = source.dtype.type
    if not 0 <= r < len(source):
        for q in range(count):
            values[q] = kind(np.nan)
        return True, False
    start, stop = max(-left, 0), min(source.shape[1] - left, count)
    values, cells = shifted(values, start), shifted(row(source, r), left + start)
    odd, infinite = False, False
    for q in range(stop - start):
        value = values[q] = cells[q]
        odd |= not abs(value) < kind(np.inf)
    for q in range(stop - start if odd else 0):
        infinite |= abs(values[q]) == kind(np.inf)
    return odd, infinite


@kernel
def _run(
    operation: int, source: Any, top: int, left: int, target: Any, ring: Any, x: float, y: float
) -> bool:
    along, across, count = ring.dtype.type(x), ring.dtype.type(y), target.shape[1]
    last_gap, infinite = -9, False
    for r in range(-2, len(target)):
        rows = row(ring, r % 3), row(ring, (r + 1) % 3), row(ring, (r + 2) % 3)
        has_gap, has_infinity = _load(rows[2], count + 2, source, top + r + 1, left - 1)
        last_gap, infinite = r if has_gap else last_gap, infinite or has_infinity
        if r < 0:
            continue
        result = row(target, r)
        if operation == MAGNITUDE:
            for q in range(count):
                result[q] = _magnitude(_around(rows, q))
        elif operation == COMPONENT:
            for q in range(count):
                result[q] = _component(_around(rows, q), along, across)
        elif operation == LAPLACE:
            for q in range(count):
                result[q] = _laplace(_around(rows, q))
        elif r - last_gap < 3:
            for q in range(count):
                result[q] = _median_at_coast(_around(rows, q))
        else:
            for q in range(count):
                result[q] = _median(_around(rows, q))
            for q in (0, count - 1):
                result[q] = _median_at_coast(_around(rows, q))
    return infinite
