"""Filling gaps outward from the coast: each ring takes the mean of its known neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hexarray.box import Box
from hexarray.engine.compiler import inlined, kernel, row
from hexarray.engine.gaps import mark_valid
from hexarray.engine.patch import Patch
from hexarray.engine.program import Program
from hexarray.engine.vectors import ONES, eight_bytes
from hexarray.memory import require_memory

Neighbours = Sequence[tuple[int, int]]

# The state of a cell while rings are listed. The low bit says that it has a value.
_GAP, _KNOWN, _CLOSED, _FILLED = 0, 1, 2, 3

# A cell is counted in 32 bits.
_LARGEST_FRAME = 2**31


class Rings(NamedTuple):
    """The order in which gaps are filled, from the values in the box `known`.

    `cells` are flat indices into `frame`, ring after ring, and `counts` their known neighbours.
    `table` has the six flat steps to the neighbours, then where each of `depth` rings starts.
    """

    frame: Box
    known: Box
    cells: np.ndarray
    counts: np.ndarray
    table: np.ndarray
    depth: int


def ring_window(box: Box, rings: int, neighbours: Neighbours) -> Box:
    """The cells on which the filled values in `box` depend."""
    if not box:
        return box
    across, down = (rings * max(steps) for steps in zip(*neighbours, strict=True))
    return Box(box.r_start - down, box.r_stop + down, box.q_start - across, box.q_stop + across)


def rings_round(known: Patch, box: Box, rings: int, neighbours: Neighbours) -> Rings:
    """How to fill `box` from the cells that are true in `known`.

    A cell of ring ``n`` depends on cells up to ``n`` steps away, so `known` must hold those too.
    """
    known = known.cropped(ring_window(box, rings, neighbours))
    # A shortest walk between two cells stays in their box, so no ring needs more room than this.
    frame = Box.around([box, known.box]).grown(1)
    require_memory(10 * frame.size, "filling the gaps", "take fewer levels, or smaller chunks")
    if frame.size >= _LARGEST_FRAME:
        raise ValueError(f"{frame.size:,} cells are too many to fill at once: use .chunk()")
    # A step of zero adds nothing, so one kernel serves two, four and six neighbours.
    steps = [r * frame.shape[1] + q for q, r in (*neighbours, *[(0, 0)] * 6)][:6]
    table = np.array(steps + [0] * (rings + 1))
    # The last word of states reaches past the frame.
    states = np.empty((1, frame.size + 8), np.uint8)
    cells, counts = np.empty((1, frame.size + 1), np.int32), np.empty((1, frame.size), np.uint8)
    rows, columns = known.box.within(frame)
    _frame(known.read(known.box), rows.start, columns.start, frame.shape[1], states)
    _list_rings(states, frame.shape[1], table, cells, counts)
    return Rings(
        frame, known.box, cells[0, : table[-1]].copy(), counts[0, : table[-1]].copy(), table, rings
    )


def fill_gaps(source: Patch, box: Box, rings: int, neighbours: Neighbours) -> Patch:
    """The values in `box`, with so many rings filled and zero beyond them."""
    known = Patch.empty(source.box & ring_window(box, rings, neighbours), bool)
    mark_valid(source, known)
    order, program = rings_round(known, box, rings, neighbours), Program(source.values.dtype)
    filled = Patch.empty(order.frame, source.values.dtype)
    program.filled(program.argument(source), order, program.argument(filled))
    program([source, filled])
    return filled.cropped(box)


@kernel
def _frame(known: Any, top: int, left: int, columns: int, states: Any) -> None:
    """Copy `known` among gaps, inside a frame of closed cells."""
    state, size = row(states, 0), states.shape[1] - 8
    for cell in range(size + 8):
        state[cell] = _GAP if columns <= cell < size - columns else _CLOSED
    for start in range(columns, size, columns):
        state[start - 1] = state[start] = _CLOSED
    for r in range(known.shape[0]):
        marks, first = row(known, r), (top + r) * columns + left
        for q in range(known.shape[1]):
            state[first + q] = marks[q]


@inlined
def _queue_coast(state: Any, first: int, stop: int, around: Any, queue: Any) -> int:
    """List and close the gaps that touch a known cell. Most words of eight cells hold none."""
    count = 0
    for start in range(first, stop, 8):
        word = eight_bytes(state, start)
        gaps, near = ~(word | word >> 1) & ONES, 0
        if gaps:
            for step in around:
                near |= eight_bytes(state, start + step)
        if gaps & near:
            for cell in range(start, start + 8):
                queue[count] = cell
                count += (gaps & near) >> 8 * (cell - start) & 1
    for i in range(count):
        state[queue[i]] = _CLOSED
    return count


@kernel
def _list_rings(states: Any, columns: int, table: Any, cells: Any, counts: Any) -> None:
    state, queue, tally = row(states, 0), row(cells, 0), row(counts, 0)
    around = (table[0], table[1], table[2], table[3], table[4], table[5])
    count = _queue_coast(state, columns + 1, states.shape[1] - 9 - columns, around, queue)
    start = 0
    for ring in range(7, len(table)):
        stop = table[ring] = count
        for i in range(start, stop):
            cell, known = queue[i], 0
            for step in around:
                near = state[cell + step]
                known += near & _KNOWN
                # Written without a branch, which a ragged coast would defeat.
                queue[count] = cell + step
                count += near == _GAP
                state[cell + step] = near | (near == _GAP) * _CLOSED
            tally[i] = known
        for i in range(start, stop):
            state[queue[i]] = _FILLED
        start = stop
