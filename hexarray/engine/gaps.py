"""Finding gaps, filling them from the coast, and putting them back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from hexarray.box import Box
from hexarray.engine.compiler import inlined, kernel, row, shifted
from hexarray.engine.patch import Patch, clear, gap_value
from hexarray.engine.vectors import eight_bytes

Neighbours = Sequence[tuple[int, int]]

# The state of a cell while gaps are filled. The low bit says that it has a value.
_GAP, _KNOWN, _CLOSED, _FILLED = 0, 1, 2, 3

# Most runs of eight cells hold no coast, which one look at their bytes as a word shows.
_ONES = 0x0101010101010101


class CellError(ValueError):
    """A fault at the cell ``(r, q)``. `map_windows` puts its place where the text has ``{}``."""

    def __init__(self, text: str, box: Box, found: np.ndarray) -> None:
        r, q = np.unravel_index(found.argmax(), found.shape)
        self.text, self.cell = text, (box.r_start + int(r), box.q_start + int(q))
        super().__init__(text.format("r={}, q={}".format(*self.cell)))


def has_gaps(values: np.ndarray) -> bool:
    """Whether a 2-D array has a NaN or an infinity."""
    return values.dtype.kind == "f" and _has_gaps(values)


def is_all_gaps(values: np.ndarray) -> bool:
    """Whether an array holds nothing but `gap_value`. It stops at the first rows that do."""
    if values.dtype.kind == "f":
        return all(np.isnan(rows).all() for rows in _glances(values))
    return not any(rows.any() for rows in _glances(values))


def is_all_valid(valid: np.ndarray) -> bool:
    """Whether a mask is true everywhere. It stops at the first rows that are not."""
    return all(rows.all() for rows in _glances(valid))


def mark_valid(source: Patch, valid: Patch) -> None:
    """Set `valid` where `source` is not NaN, and refuse infinities there."""
    inside = valid.cropped(source.box)
    clear(map(valid.cropped, valid.box.without(inside.box)))
    values = source.read(inside.box)
    if _mark_valid(values, inside.values):
        raise CellError(
            "the image is infinite at {}: make such cells gaps, with "
            "image.where(numpy.isfinite(image))",
            inside.box,
            np.isinf(values),
        )


def refuse_infinities(source: Patch) -> bool:
    """Say where a 2-D patch is infinite, if it is; and else whether it has gaps."""
    if found := has_gaps(source.values):
        for piece in source.box.tiles(2**20):
            mark_valid(source, Patch.empty(piece, bool))
    return found


def blank(target: Patch, kept: Patch) -> None:
    """Make gaps of the cells of `target` that are false in `kept`, where both have cells."""
    values, box = target.cropped(kept.box)
    _blank(values, kept.read(box), gap_value(values.dtype))


def ring_window(box: Box, rings: int, neighbours: Neighbours) -> Box:
    """The cells on which `fill_gaps` bases its values in `box`."""
    if not box:
        return box
    across, down = (rings * max(steps) for steps in zip(*neighbours, strict=True))
    return Box(box.r_start - down, box.r_stop + down, box.q_start - across, box.q_stop + across)


def fill_gaps(source: Patch, box: Box, rings: int, neighbours: Neighbours) -> tuple[Patch, Patch]:
    """Extend the valid cells outward: each ring takes the mean of its known neighbours.

    Returns the values in `box`, zero beyond the last ring, and which cells around were valid. A
    cell of ring ``n`` depends on cells up to ``n`` steps away, so `source` must hold those too.
    """
    inside = source.box & ring_window(box, rings, neighbours)
    # A shortest walk between two cells stays in their box, so no ring needs more room than this.
    framed = Box.around([box, inside]).grown(1)
    values = Patch.empty(framed, source.values.dtype)
    # The last word of states reaches past the frame.
    states = np.full(framed.size + 8, _CLOSED, np.uint8)
    state = Patch(states[:-8].reshape(framed.shape), framed)
    # A step of zero adds nothing, so one kernel serves two, four and six neighbours.
    steps = [r * framed.shape[1] + q for q, r in (*neighbours, *[(0, 0)] * 6)][:6]
    rows, columns = inside.within(framed)
    _spread_out(source.read(inside), rows.start, columns.start, values.values, state.values)
    queue = np.empty((1, framed.size + 1), np.int64)
    means = np.empty((1, framed.size), source.values.dtype)
    _fill(values.values, state.values, np.array(steps), rings, queue, means)
    return values.cropped(box), Patch(state.values == _KNOWN, framed)


def _glances(values: np.ndarray) -> Iterator[np.ndarray]:
    """The first row, then runs of rows. An axis that repeats one value is looked at once."""
    values = values[tuple(slice(None if stride else 1) for stride in values.strides)]
    for index in product(*map(range, values.shape[:-2])):
        start, count = 0, 1
        while start < values.shape[-2]:
            yield values[index][start : start + count]
            start, count = start + count, 512


@kernel
def _has_gaps(values: Any) -> bool:
    infinity = values.dtype.type(np.inf)
    for r in range(values.shape[0]):
        cells, found = row(values, r), False
        for q in range(values.shape[1]):
            found |= not abs(cells[q]) < infinity
        if found:
            return True
    return False


@kernel
def _mark_valid(values: Any, valid: Any) -> bool:
    infinity, infinite = values.dtype.type(np.inf), False
    for r in range(values.shape[0]):
        cells, marks = row(values, r), row(valid, r)
        for q in range(values.shape[1]):
            marks[q] = cells[q] == cells[q]
            infinite |= abs(cells[q]) == infinity
    return infinite


@kernel
def _blank(values: Any, kept: Any, gap: Any) -> None:
    for r in range(values.shape[0]):
        cells, marks = row(values, r), row(kept, r)
        # In most rows only a margin at each end is blanked.
        left = right = values.shape[1] // 2
        while left >= 8 and eight_bytes(marks, left - 8) == _ONES:
            left -= 8
        while right + 8 <= values.shape[1] and eight_bytes(marks, right) == _ONES:
            right += 8
        for start, stop in ((0, left), (right, values.shape[1])):
            for q in range(start, stop):
                if not marks[q]:
                    cells[q] = gap


@kernel
def _spread_out(source: Any, top: int, left: int, values: Any, state: Any) -> None:
    """Copy `source` into `values` with zeros for gaps, inside a frame of closed cells."""
    rows, columns = values.shape
    zero = values.dtype.type(0)
    for r in range(rows):
        cells, marks = row(values, r), row(state, r)
        start, stop = (left, left + source.shape[1]) if 0 <= r - top < len(source) else (0, 0)
        outside = _GAP if 0 < r < rows - 1 else _CLOSED
        for q in range(start):
            cells[q], marks[q] = zero, outside
        for q in range(stop, columns):
            cells[q], marks[q] = zero, outside
        given = shifted(row(source, r - top), -left)
        for q in range(start, stop):
            value = given[q]
            cells[q], marks[q] = value if value == value else zero, value == value
        marks[0] = marks[columns - 1] = _CLOSED


@inlined
def _queue_coast(state: Any, first: int, stop: int, around: Any, queue: Any) -> int:
    """List and close the gaps that touch a known cell."""
    count = 0
    for start in range(first, stop, 8):
        word = eight_bytes(state, start)
        gaps, near = ~(word | word >> 1) & _ONES, 0
        if gaps:
            for step in around:
                near |= eight_bytes(state, start + step)
        if gaps & near:
            for cell in range(start, start + 8):
                known = 0
                for step in around:
                    known |= state[cell + step]
                queue[count] = cell
                count += known & _KNOWN & (state[cell] == _GAP)
    for i in range(count):
        state[queue[i]] = _CLOSED
    return count


@kernel
def _fill(values: Any, states: Any, steps: Any, rings: int, queues: Any, buffer: Any) -> None:
    cells, state, queue, means = row(values, 0), row(states, 0), row(queues, 0), row(buffer, 0)
    around = (steps[0], steps[1], steps[2], steps[3], steps[4], steps[5])
    frame = values.shape[1] + 1
    count = _queue_coast(state, frame, values.size - frame, around, queue)
    start = 0
    for _ in range(rings):
        stop = count
        for i in range(start, stop):
            cell, total, known = queue[i], values.dtype.type(0), 0
            for step in around:
                near = state[cell + step]
                total += cells[cell + step]
                known += near & _KNOWN
                # Written without a branch, which a ragged coast would defeat.
                queue[count] = cell + step
                count += near == _GAP
                state[cell + step] = near | (near == _GAP) * _CLOSED
            means[i - start] = total / values.dtype.type(known)
        for i in range(start, stop):
            cells[queue[i]], state[queue[i]] = means[i - start], _FILLED
        start = stop
