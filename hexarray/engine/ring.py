"""The one kernel that does arithmetic: it runs the operations of a `Program` on each slice.

For a stencil, each source is split into polyphase planes, in which ``m`` moves by one cell at a
time. A few rows of each plane wait in a ring buffer, padded and with gaps as zeros, so that every
tap reads a contiguous run whatever the dilation is.

A *patch* here is a row of seven integers: the address of its first cell, its strides down and
across in cells, and its box.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hexarray.engine.compiler import at_address, inlined, kernel, row, shifted
from hexarray.engine.vectors import (
    BLOCK_BYTES,
    LINE_BYTES,
    blank_line,
    cell_bytes,
    clear_line,
    interleave_lines,
    line_copy,
    prefetch,
    weighted_sums,
)

STENCIL, FILL, BLANK, PAINT = range(4)

#: The integers of a patch, and those that come before the lists in the table of a stencil.
PATCH, HEADER = 7, 17

# In bytes. Shorter rows are in the cache already, or too few lines to fetch ahead.
_SHORTEST_STREAM = 1536

_one_sum, _four_sums = weighted_sums(1), weighted_sums(4)
_four_half_sums = weighted_sums(4, BLOCK_BYTES // 2)
_copy_all, _copy_even, _move = line_copy(1), line_copy(2), line_copy(1, zero_gaps=False)


@inlined
def _cell(patch: Any, q: int, r: int, like: Any) -> Any:
    """Where a cell of a patch is, or would be."""
    return shifted(
        at_address(patch[0], like), (r - patch[3]) * patch[1] + (q - patch[5]) * patch[2]
    )


@inlined
def _prefetch(cells: Any, count: int, like: Any) -> None:
    for line in range(0, count, LINE_BYTES // cell_bytes(like)):
        prefetch(shifted(cells, line))


@inlined
def _span_inside(first: int, step: int, start: int, stop: int, count: int) -> tuple[int, int]:
    """The ``i < count`` for which ``start <= first + step * i < stop``."""
    if step == 1:
        return start - first, stop - first
    if step == 2:
        return (start - first + 1) >> 1, (stop - first + 1) >> 1
    if step == 0:
        return (0, count) if start <= first < stop else (0, 0)
    if step < 0:
        first, step, start, stop = -first, -step, 1 - stop, 1 - start
    return -((first - start) // step), -((first - stop) // step)


@inlined
def _load(out: Any, count: int, source: Any, q: int, r: int, q_step: int, r_step: int) -> None:
    """Copy a line of a source to `out`, with zeros for gaps and beyond its box."""
    lanes = LINE_BYTES // cell_bytes(out)
    r_low, r_high = _span_inside(r, r_step, source[3], source[4], count)
    q_low, q_high = _span_inside(q, q_step, source[5], source[6], count)
    low = min(max(r_low, q_low, 0), count)
    high = max(min(r_high, q_high, count), low)
    # Whole lines are cleared, which is quicker than a few cells. The copy then overwrites a part.
    if count < lanes:
        for i in range(count):
            out[i] = 0
    else:
        for start in range(0, low, lanes):
            clear_line(shifted(out, min(start, count - lanes)))
        for stop in range(count, high, -lanes):
            clear_line(shifted(out, max(stop - lanes, 0)))
    stride, cells = r_step * source[1] + q_step * source[2], _cell(source, q, r, out)
    if high - low < lanes or not 1 <= stride <= 2:
        for i in range(low, high):
            value = cells[i * stride]
            out[i] = value if value == value else type(value)(0)
        return
    for start in range(low, high, lanes):
        i = min(start, high - lanes)
        if stride == 1:
            _copy_all(shifted(out, i), shifted(cells, i))
        else:
            _copy_even(shifted(out, i), shifted(cells, 2 * i))


@inlined
def _store(
    target: Any, box: Any, r: int, sums: Any, places: Any, period: int, first_q: int
) -> None:
    """Interleave the phases at these `places` of `sums` into one row of a target, within `box`."""
    if not max(target[3], box[0]) <= r < min(target[4], box[1]):
        return
    left = max(target[5], box[2])
    out, count = _cell(target, left, r, sums), max(min(target[6], box[3]) - left, 0)
    skipped = left - first_q * period
    if period == 1 and target[2] == 1:
        phase, lanes = shifted(sums, places[0] + skipped), LINE_BYTES // cell_bytes(sums)
        for start in range(0, count if count >= lanes else 0, lanes):
            i = min(start, count - lanes)
            _move(shifted(out, i), shifted(phase, i))
        for i in range(count if count < lanes else 0):
            out[i] = phase[i]
    elif period == 2 and target[2] == 1 and count >= 2 * LINE_BYTES // cell_bytes(sums):
        even = shifted(sums, places[skipped % 2] + skipped // 2)
        odd = shifted(sums, places[(skipped + 1) % 2] + (skipped + 1) // 2)
        lanes = LINE_BYTES // cell_bytes(sums)
        for start in range(0, count // 2, lanes):
            i = min(start, count // 2 - lanes)
            interleave_lines(shifted(out, 2 * i), shifted(even, i), shifted(odd, i))
        if count % 2:
            out[count - 1] = even[count // 2]
    else:
        for start in range(period):
            phase = shifted(sums, places[(skipped + start) % period] + (skipped + start) // period)
            for i in range((count - start + period - 1) // period):
                out[(start + period * i) * target[2]] = phase[i]


def row_bytes(size: int) -> int:
    """The stride of rows that start on cache lines, and do not evict each other."""
    return (size // 512 + 1) * 512 + 320


_row_bytes = inlined(row_bytes)


@inlined
def _stencil(
    table: Any, weights: Any, sources: Any, targets: Any, outputs: int, box: Any, room: Any
) -> None:
    """Load a row of each plane, sum a row of each phase, and store them; then the next.

    `Stencil.table` describes `table`. `room` is memory to work in, and begins on a cache line.
    """
    plane_count, term_count, groups, sum_count, in_group = (
        table[0],
        table[1],
        table[2],
        table[3],
        table[4],
    )
    q_per_q, q_per_r, r_per_q, r_per_r = table[5], table[6], table[7], table[8]
    across, down, lead_q, lead_r = table[9], table[10], table[11], table[12]
    move_q, move_r, spread_q, depth = table[13], table[14], table[15], table[16] + 1
    planes = shifted(table, HEADER)
    terms = shifted(planes, 3 * plane_count)
    starts = shifted(terms, 3 * term_count)
    leads = shifted(starts, groups + 1)

    size, per_row = cell_bytes(weights), groups * in_group
    block, lanes = BLOCK_BYTES // size, LINE_BYTES // size
    first_q, first_r = box[2] // across - lead_q, box[0] // down - lead_r
    used = (box[3] - 1) // across - first_q + 1
    width, loaded_width = -(-used // block) * block, -(-(used + spread_q) // lanes) * lanes
    ring_stride, sums_stride = (
        _row_bytes((width + spread_q) * size) // size,
        _row_bytes(width * size) // size,
    )
    ring, sum_rows = at_address(room, weights), per_row * (lead_r + 1)
    sums = shifted(ring, plane_count * depth * ring_stride)
    offsets = at_address(
        room + (plane_count * depth * ring_stride + sum_rows * sums_stride) * size, table
    )
    places = shifted(offsets, term_count)
    for index in range(plane_count * depth):
        for i in range(loaded_width, width + spread_q):
            ring[index * ring_stride + i] = 0

    streams = r_per_q == 0 and sources[2] == 1 and used * size > _SHORTEST_STREAM
    newest = computed = 0
    for loaded in range((box[1] - 1) // down - first_r + depth):
        m_q, m_r = first_q + move_q, first_r + move_r + loaded
        q, r = q_per_q * m_q + q_per_r * m_r, r_per_q * m_q + r_per_r * m_r
        for index in range(plane_count):
            plane, out = (
                shifted(planes, 3 * index),
                shifted(ring, (index * depth + newest) * ring_stride),
            )
            source = shifted(sources, PATCH * plane[0])
            _load(out, loaded_width, source, q + plane[1], r + plane[2], q_per_q, r_per_q)
        newest = newest + 1 if newest + 1 < depth else 0
        if loaded < depth - 1:
            continue
        for index in range(term_count):
            term = shifted(terms, 3 * index)
            slot = newest + term[2]
            slot -= depth * (slot >= depth)
            offsets[index] = (term[0] * depth + slot) * ring_stride + term[1]
        computed = computed + per_row if computed + per_row < sum_rows else 0
        for index in range(sum_count):
            slot = computed - leads[2 * index + 1] * per_row
            slot += sum_rows * (slot < 0)
            places[index] = (slot + index) * sums_stride - leads[2 * index]
        top = (first_r + loaded - depth + 1) * down
        for column in range(0, width, block):
            # The rows to read next, and those to write, travel from memory during the sums.
            for index in range(plane_count if streams else 0):
                plane = shifted(planes, 3 * index)
                there = q + q_per_r + q_per_q * column + plane[1] * block, r + r_per_r + plane[2]
                _prefetch(_cell(shifted(sources, PATCH * plane[0]), *there, ring), block, ring)
            for index in range(outputs if streams else 0):
                for phase in range(down):
                    there = (first_q + column) * across, top + phase
                    _prefetch(
                        _cell(shifted(targets, PATCH * index), *there, ring), block * across, ring
                    )
            cells = shifted(ring, column)
            for group in range(groups):
                start, count = starts[group], starts[group + 1] - starts[group]
                out = shifted(sums, (computed + group * in_group) * sums_stride + column)
                at, factors = shifted(offsets, start), shifted(weights, start * in_group)
                if in_group == 1:
                    _one_sum(out, sums_stride, cells, at, factors, count)
                elif used - column > block // 2:
                    _four_sums(out, sums_stride, cells, at, factors, count)
                else:
                    _four_half_sums(out, sums_stride, cells, at, factors, count)
        for index in range(outputs):
            for phase in range(down):
                mine, target = (
                    shifted(places, (index * down + phase) * across),
                    shifted(targets, PATCH * index),
                )
                _store(target, box, top + phase, sums, mine, across, first_q)


@inlined
def _fill(
    source: Any, frame: Any, queue: Any, counts: Any, table: Any, rings: int, means: Any
) -> None:
    """Copy a source into a dense frame, and give each ring of gaps its neighbours' mean."""
    cells, columns = at_address(frame[0], means), frame[6] - frame[5]
    for r in range(frame[3], frame[4]):
        _load(shifted(cells, (r - frame[3]) * columns), columns, source, frame[5], r, 1, 0)
    a, b, c, d, e, f, bounds = (
        table[0],
        table[1],
        table[2],
        table[3],
        table[4],
        table[5],
        shifted(table, 6),
    )
    for ring in range(rings):
        start, stop = bounds[ring], bounds[ring + 1]
        for i in range(start, stop):
            near = shifted(cells, queue[i])
            total = (near[a] + near[b]) + (near[c] + near[d]) + (near[e] + near[f])
            means[i - start] = total / type(total)(counts[i])
        for i in range(start, stop):
            cells[queue[i]] = means[i - start]


@inlined
def _blank(targets: Any, count: int, kept: Any, gap: Any, like: Any) -> None:
    """`kept` is a patch of bytes that covers the targets. Lines that it keeps are not touched."""
    lanes = LINE_BYTES // cell_bytes(like)
    for index in range(count):
        target = shifted(targets, PATCH * index)
        columns = target[6] - target[5]
        for r in range(target[3], target[4]):
            cells, marks = _cell(target, target[5], r, like), _cell(kept, target[5], r, np.uint8(0))
            for start in range(0, columns if columns >= lanes else 0, lanes):
                i = min(start, columns - lanes)
                blank_line(shifted(cells, i), shifted(marks, i), gap)
            for i in range(columns if columns < lanes else 0):
                cells[i] = cells[i] if marks[i] else gap


@inlined
def _paint(target: Any, value: Any, like: Any) -> None:
    for r in range(target[3], target[4]):
        cells = _cell(target, target[5], r, like)
        for q in range(target[6] - target[5]):
            cells[q] = value


@inlined
def _place_views(views: Any, arrays: Any, index: int, patches: Any) -> None:
    """Turn each view into a patch of the slice `index`."""
    for at in range(len(views)):
        view, patch = row(views, at), shifted(patches, PATCH * at)
        array, swapped = row(arrays, view[0]), view[6]
        first = (view[2] - array[5]) * array[3] + (view[4] - array[6]) * array[4]
        patch[0] = array[0] + index * array[1] + view[1] * array[2] + first
        size = array[7]
        patch[1 + swapped], patch[2 - swapped] = array[3] // size, array[4] // size
        for side in range(2):
            patch[3 + 2 * swapped + side], patch[5 - 2 * swapped + side] = (
                view[2 + side],
                view[4 + side],
            )


@kernel
def run_operations(
    operations: Any, views: Any, arrays: Any, slices: int, room: int, gaps: Any
) -> None:
    """Run a `Program`, which describes the tables. `gaps` holds a gap and a zero of its dtype."""
    like, integers = row(gaps, 0), row(views, 0)
    patches = at_address(room, integers)
    room += -(-8 * PATCH * len(views) // LINE_BYTES) * LINE_BYTES
    for index in range(slices):
        _place_views(views, arrays, index, patches)
        for at in range(len(operations)):
            operation = row(operations, at)
            code, first, inputs, outputs = operation[0], operation[1], operation[2], operation[3]
            table, one, other, count = operation[4], operation[5], operation[6], operation[7]
            sources, targets = (
                shifted(patches, PATCH * first),
                shifted(patches, PATCH * (first + inputs)),
            )
            numbers = at_address(table, integers)
            if code == STENCIL:
                for box in range(count):
                    block = shifted(at_address(other, integers), 4 * box)
                    _stencil(numbers, at_address(one, like), sources, targets, outputs, block, room)
            elif code == FILL:
                queue, counts = at_address(one, np.int32(0)), at_address(other, np.uint8(0))
                _fill(sources, targets, queue, counts, numbers, count, at_address(room, like))
            elif code == BLANK:
                _blank(targets, outputs, sources, like[0], like)
            else:
                for target in range(outputs):
                    _paint(shifted(targets, PATCH * target), like[count], like)
