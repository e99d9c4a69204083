"""The one operation behind analysis, synthesis and plain filtering.

A stencil computes ``target[period * m + phase] = sum(weight * source[step @ m + offset])``.
Each source is split into polyphase planes, in which ``m`` moves by one cell at a time. A few rows
of each plane wait in a ring buffer, padded and with gaps as zeros, so that every tap reads a
contiguous run whatever the dilation is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hexarray.box import Box
from hexarray.engine.compiler import at_address, inlined, kernel, row, shifted
from hexarray.engine.patch import Patch
from hexarray.engine.reach import IDENTITY, inverse
from hexarray.engine.vectors import (
    BLOCK_BYTES,
    LINE_BYTES,
    cell_bytes,
    line_copy,
    prefetch,
    weighted_sums,
)

#: The offsets ``(q, r)`` of a filter, one row a tap, and its values.
Taps = tuple[ArrayLike, ArrayLike]

# Rows shorter than this cost more to start than to compute, so their box is walked by columns.
_THIN = 24

_LEADS = list(product((0, -1, 1), repeat=2))


class Stencil:
    """Weighted sums from patches to patches. Gaps count as zero; masks are summed by "or"."""

    def __init__(
        self, sums: Sequence[list[tuple]], step: ArrayLike, period: tuple[int, int] = (1, 1)
    ) -> None:
        """`sums` has the terms ``(source, q, r, weight)`` of each target, row and column phase."""
        self._step, self._period = np.array(step, dtype=np.int64), period
        self._sums = sums
        self._leads, sums = _aligned(sums, self._step)
        self._longest_lead = self._leads.max(axis=0).tolist()
        # Four sums that share their loads take a third longer for each term than one sum does.
        singly, in_fours = _grouped(sums, 1), _grouped(sums, 4)
        groups = in_fours if 4 * sum(map(len, in_fours)) < 3 * sum(map(len, singly)) else singly
        terms = np.array([term for group in groups for term in group], dtype=np.int64)
        back, divisor = inverse(step)
        moves = terms[:, 1:] @ back.T.astype(np.int64) // divisor
        residues = np.column_stack([terms[:, 0], terms[:, 1:] - moves @ self._step.T])
        self._planes, plane_of_term = np.unique(residues, axis=0, return_inverse=True)
        self._first_move = moves.min(axis=0).tolist()
        self._spread = np.ptp(moves, axis=0).tolist()
        self._terms = np.column_stack([plane_of_term.ravel(), moves - self._first_move])
        self._starts = np.cumsum([0, *map(len, groups)])
        self._weights = np.array([weights for group in groups for weights in group.values()])

    @classmethod
    def analysing(cls, filters: Sequence[Taps], step: ArrayLike = IDENTITY) -> Stencil:
        """One source and a target for each filter: ``target[k] = Σ f[t] source[step @ k + t]``."""
        return cls([[(0, *tap) for tap in _rows(taps)] for taps in filters], step)

    @classmethod
    def synthesising(cls, filters: Sequence[Taps], step: ArrayLike = IDENTITY) -> Stencil:
        """A source for each filter and one target: ``target[m] = Σ f[m - step @ k] source[k]``."""
        back, divisor = inverse(step)
        across, down = (divisor // math.gcd(divisor, *column) for column in back.T)
        (a, b), (c, d) = back
        taps = [(source, *tap) for source, one in enumerate(filters) for tap in _rows(one)]
        sums = []
        for r_phase, q_phase in product(range(down), range(across)):
            terms = []
            for source, q, r, weight in taps:
                k_q, q_left = divmod(a * (q_phase - q) + b * (r_phase - r), divisor)
                k_r, r_left = divmod(c * (q_phase - q) + d * (r_phase - r), divisor)
                if not (q_left or r_left):
                    terms.append((source, k_q, k_r, weight))
            sums.append(terms)
        return cls(sums, back * [across, down] // divisor, (across, down))

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Write every cell of the `targets`, which need not have the same box."""
        box = Box.around(target.box for target in targets)
        if not box:
            return
        dtype = targets[0].values.dtype
        across, down = self._period
        if len(targets) * across * down != len(self._sums) or len(sources) <= self._planes[-1, 0]:
            raise ValueError(f"{len(sources)} sources and {len(targets)} targets do not fit")
        if box.shape[1] < _THIN < box.shape[0] // 4:
            self._transposed(
                [one.transposed() for one in sources], [one.transposed() for one in targets]
            )
            return
        element = np.dtype(np.uint8) if dtype.kind == "b" else dtype
        lanes = BLOCK_BYTES // element.itemsize
        lead_q, lead_r = self._longest_lead
        first_q, first_r = box.q_start // across - lead_q, box.r_start // down - lead_r
        width = (((box.q_stop - 1) // across - first_q) // lanes + 1) * lanes
        depth, count = self._spread[1] + 1, (len(self._starts) - 1) * self._weights.shape[1]
        _run(
            _table(sources, dtype),
            _table(targets, dtype),
            self._planes,
            self._terms,
            self._starts,
            self._leads,
            (self._weights != 0 if dtype.kind == "b" else self._weights).astype(element),
            self._step,
            np.array([across, down, first_q, first_r, (box.r_stop - 1) // down, *self._first_move]),
            scratch_rows(len(self._planes) * depth, width + self._spread[0], element),
            scratch_rows(count * (lead_r + 1), width, element),
            np.empty((2, len(self._terms) + count), np.int64),
        )

    @cached_property
    def _transposed(self) -> Stencil:
        across, down = self._period
        order = np.arange(len(self._sums)).reshape(-1, down, across).swapaxes(1, 2).ravel().tolist()
        sums = [[(source, r, q, weight) for source, q, r, weight in self._sums[i]] for i in order]
        return Stencil(sums, self._step[::-1, ::-1], (down, across))


def _rows(taps: Taps) -> list[tuple[int, int, float]]:
    offsets, values = (np.asarray(part).tolist() for part in taps)
    return [(q, r, value) for (q, r), value in zip(offsets, values, strict=True)]


def _aligned(sums: Sequence[list[tuple]], step: np.ndarray) -> tuple[np.ndarray, list[list[tuple]]]:
    """Let each sum run ahead by the steps ``(q, r)`` at which it shares most cells with the others.

    The phases of a synthesis filter often have the same shape, a cell apart.
    """

    def moved(terms: list[tuple], lead: ArrayLike) -> list[tuple]:
        ahead_q, ahead_r = (step @ lead).tolist()
        return [(source, q + ahead_q, r + ahead_r, weight) for source, q, r, weight in terms]

    leads, shared = [], set[tuple]()
    for terms in sums:
        cells = {lead: {term[:3] for term in moved(terms, lead)} for lead in _LEADS}
        leads.append(min(cells, key=lambda lead: len(cells[lead] - shared)))
        shared |= cells[leads[-1]]
    ahead = np.array(leads) - np.min(leads, axis=0)
    return ahead, list(map(moved, sums, ahead))


def _grouped(sums: Sequence[list[tuple]], size: int) -> list[dict[tuple, list[float]]]:
    """For each group of sums, the weights that they give to each ``(source, q, r)``."""
    groups: list[dict[tuple, list[float]]] = [{} for _ in range(0, len(sums), size)]
    for index, terms in enumerate(sums):
        for *cell, weight in terms:
            groups[index // size].setdefault(tuple(cell), [0.0] * size)[index % size] += weight
    return groups


def scratch_rows(rows: int, columns: int, dtype: np.dtype) -> np.ndarray:
    """Rows that start on cache lines, and at distances at which they do not evict each other."""
    stride = (columns * dtype.itemsize // 512 + 1) * 512 + 320
    memory = np.empty(rows * stride + 64, np.uint8)
    return np.ndarray(
        (rows, columns), dtype, memory, -memory.ctypes.data % 64, (stride, dtype.itemsize)
    )


def _table(patches: Sequence[Patch], dtype: np.dtype) -> np.ndarray:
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
    """Where a cell is, or would be, in a row of `_table`."""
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
    """Interleave the `period` phases, which lie at these `places` of `sums`, into one row of a target."""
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
def _run(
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
