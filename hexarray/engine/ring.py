"""The kernel of a `Stencil`.

Each source is split into polyphase planes, in which ``m`` moves by one cell at a time. A few rows
of each plane wait in a ring buffer, padded and with gaps as zeros, so that every tap reads a
contiguous run whatever the dilation is.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hexarray.engine.compiler import at_address, inlined, kernel, row, shifted
from hexarray.engine.patch import Patch
from hexarray.engine.vectors import (
    BLOCK_BYTES,
    LINE_BYTES,
    cell_bytes,
    line_copy,
    prefetch,
    weighted_sums,
)


def patch_table(patches: Sequence[Patch], dtype: np.dtype) -> np.ndarray:
    """Addresses, strides and boxes, so that one compiled kernel takes any number of arrays."""
    table = []
    for values, box in patches:
        if values.dtype != dtype or values.shape != box.shape or not values.flags.aligned:
            raise ValueError(f"{values.dtype} of shape {values.shape} is no {dtype} patch of {box}")
        down, across = values.strides
        table.append((values.ctypes.data, down // dtype.itemsize, across // dtype.itemsize, *box))
    return np.array(table)


_one_sum, _four_sums = weighted_sums(1), weighted_sums(4)
_copy_all, _copy_even = line_copy(1), line_copy(2)


@inlined
def _cell(patch: Any, q: int, r: int, like: Any) -> Any:
    """Where a cell is, or would be, in a row of `patch_table`."""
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
    if step == 0:
        return (0, count) if start <= first < stop else (0, 0)
    if step < 0:
        first, step, start, stop = -first, -step, 1 - stop, 1 - start
    return -((first - start) // step), -((first - stop) // step)


@inlined
def _load(out: Any, ring: Any, source: Any, q: int, r: int, q_step: int, r_step: int) -> None:
    """Copy a line of a source into a row of the ring, with zeros for gaps and beyond its box."""
    count, lanes = ring.shape[1], LINE_BYTES // cell_bytes(ring)
    r_low, r_high = _span_inside(r, r_step, source[3], source[4], count)
    q_low, q_high = _span_inside(q, q_step, source[5], source[6], count)
    low = min(max(r_low, q_low, 0), count)
    high = max(min(r_high, q_high, count), low)
    for i in range(low):
        out[i] = 0
    for i in range(high, count):
        out[i] = 0
    stride, cells = r_step * source[1] + q_step * source[2], _cell(source, q, r, ring)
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
def _store(target: Any, r: int, sums: Any, places: Any, period: int, first_q: int) -> None:
    """Interleave the phases at these `places` of `sums` into one row of a target."""
    if not target[3] <= r < target[4]:
        return
    out = _cell(target, target[5], r, sums)
    count, skipped = target[6] - target[5], target[5] - first_q * period
    if period == 1 and target[2] == 1:
        phase = shifted(sums, places[0] + skipped)
        for i in range(count):
            out[i] = phase[i]
    elif period == 2 and target[2] == 1:
        even = shifted(sums, places[skipped % 2] + skipped // 2)
        odd = shifted(sums, places[(skipped + 1) % 2] + (skipped + 1) // 2)
        for i in range(count // 2):
            out[2 * i], out[2 * i + 1] = even[i], odd[i]
        if count % 2:
            out[count - 1] = even[count // 2]
    else:
        for start in range(period):
            phase = shifted(sums, places[(skipped + start) % period] + (skipped + start) // period)
            for i in range((count - start + period - 1) // period):
                out[(start + period * i) * target[2]] = phase[i]


@kernel
def run_stencil(
    sources: Any,
    targets: Any,
    planes: Any,
    terms: Any,
    starts: Any,
    leads: Any,
    weights: Any,
    step: Any,
    extent: Any,
    ring: Any,
    sums: Any,
    offsets: Any,
) -> None:
    """Load a row of each plane, sum a row of each phase, and store them; then the next.

    `terms` has the plane, column and row in the ring of each cell that a group of sums reads, and
    `starts` cuts it into groups. `ring`, `sums` and `offsets` are room to work in.
    """
    across, down, first_q, first_r, last_r, move_q, move_r = extent
    depth, width, block = len(ring) // len(planes), sums.shape[1], BLOCK_BYTES // cell_bytes(ring)
    ring_stride, sums_stride = ring.strides[0] // ring.itemsize, sums.strides[0] // sums.itemsize
    (q_per_q, q_per_r), (r_per_q, r_per_r) = step[0], step[1]
    per_row = (len(starts) - 1) * weights.shape[1]
    along_rows = r_per_q == 0 and sources[0, 2] == 1
    for loaded in range(last_r - first_r + depth):
        m_q, m_r, newest = first_q + move_q, first_r + move_r + loaded, loaded % depth
        q, r = q_per_q * m_q + q_per_r * m_r, r_per_q * m_q + r_per_r * m_r
        for index in range(len(planes)):
            plane, out = row(planes, index), row(ring, index * depth + newest)
            _load(out, ring, row(sources, plane[0]), q + plane[1], r + plane[2], q_per_q, r_per_q)
        if loaded < depth - 1:
            continue
        for index in range(len(terms)):
            term = row(terms, index)
            slot = newest + 1 + term[2]
            slot -= depth * (slot >= depth)
            row(offsets, 0)[index] = (term[0] * depth + slot) * ring_stride + term[1]
        computed = loaded * per_row % len(sums)
        for index in range(len(leads)):
            slot = computed - leads[index, 1] * per_row
            slot += len(sums) * (slot < 0)
            row(offsets, 1)[index] = (slot + index) * sums_stride - leads[index, 0]
        top = (first_r + loaded - depth + 1) * down
        for column in range(0, width, block):
            # The rows to read next, and those to write, travel from memory during the sums.
            for index in range(len(planes) if along_rows else 0):
                plane = row(planes, index)
                there = q + q_per_r + q_per_q * column + plane[1] * block, r + r_per_r + plane[2]
                _prefetch(_cell(row(sources, plane[0]), *there, ring), block, ring)
            for index in range(len(targets) if along_rows else 0):
                for phase in range(down):
                    there = (first_q + column) * across, top + phase
                    _prefetch(_cell(row(targets, index), *there, ring), block * across, ring)
            cells = shifted(row(ring, 0), column)
            for group in range(len(starts) - 1):
                start, count = starts[group], starts[group + 1] - starts[group]
                out = shifted(row(sums, computed + group * weights.shape[1]), column)
                at = shifted(row(offsets, 0), start)
                if weights.shape[1] == 4:
                    _four_sums(out, sums_stride, cells, at, row(weights, start), count)
                else:
                    _one_sum(out, sums_stride, cells, at, row(weights, start), count)
        for target in range(len(targets)):
            for phase in range(down):
                places = shifted(row(offsets, 1), (target * down + phase) * across)
                _store(row(targets, target), top + phase, row(sums, 0), places, across, first_q)
