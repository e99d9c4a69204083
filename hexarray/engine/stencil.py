"""The one operation behind analysis, synthesis and plain filtering.

A stencil computes ``target[period * m + phase] = sum(weight * source[step @ m + offset])``.
Each source is split into polyphase planes, in which ``m`` moves by one cell at a time. A few rows
of each plane wait in a ring buffer, padded and with gaps as zeros, so that every tap reads a
contiguous run whatever the dilation is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hexarray.box import Box
from hexarray.engine.compiler import (
    BLOCK_BYTES,
    at_address,
    inlined,
    kernel,
    row,
    shifted,
    weighted_sum,
)
from hexarray.engine.patch import Patch
from hexarray.engine.reach import IDENTITY, inverse

#: The offsets ``(q, r)`` of a filter, one row a tap, and its values.
Taps = tuple[ArrayLike, ArrayLike]


class Stencil:
    """Weighted sums from patches to patches. Gaps count as zero; masks are summed by "or"."""

    def __init__(
        self, sums: Sequence[list[tuple]], step: ArrayLike, period: tuple[int, int] = (1, 1)
    ) -> None:
        """`sums` has the terms ``(source, q, r, weight)`` of each target, row and column phase."""
        self._step, self._period = np.array(step, dtype=np.int64), period
        terms = np.array([term[:3] for one in sums for term in one], dtype=np.int64).reshape(-1, 3)
        back, divisor = inverse(step)
        moves = terms[:, 1:] @ back.T.astype(np.int64) // divisor
        residues = np.column_stack([terms[:, 0], terms[:, 1:] - moves @ self._step.T])
        self._planes, plane_of_term = np.unique(residues, axis=0, return_inverse=True)
        self._first_move = moves.min(axis=0).tolist()
        self._spread = np.ptp(moves, axis=0).tolist()
        self._terms = np.column_stack([plane_of_term.ravel(), moves - self._first_move])
        self._starts = np.cumsum([0, *map(len, sums)])
        self._weights = np.array([[term[3] for one in sums for term in one]])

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
        sums, (across, down) = len(self._starts) - 1, self._period
        if len(targets) * across * down != sums or len(sources) <= self._planes[-1, 0]:
            raise ValueError(f"{len(sources)} sources and {len(targets)} targets do not fit")
        source_table, target_table = _table(sources, dtype, False), _table(targets, dtype, True)
        element = np.dtype(np.uint8) if dtype.kind == "b" else dtype
        lanes = BLOCK_BYTES // element.itemsize
        first_q, first_r = box.q_start // across, box.r_start // down
        width = (((box.q_stop - 1) // across - first_q) // lanes + 1) * lanes
        depth = self._spread[1] + 1
        _run(
            source_table,
            target_table,
            self._planes,
            self._terms,
            self._starts,
            (self._weights != 0 if dtype.kind == "b" else self._weights).astype(element),
            self._step,
            np.array([across, down, first_q, first_r, (box.r_stop - 1) // down, *self._first_move]),
            np.empty((len(self._planes) * depth, width + self._spread[0]), element),
            np.empty((sums, width), element),
            np.empty((1, len(self._terms)), np.int64),
        )


def _rows(taps: Taps) -> list[tuple[int, int, float]]:
    offsets, values = (np.asarray(part).tolist() for part in taps)
    return [(q, r, value) for (q, r), value in zip(offsets, values, strict=True)]


def _table(patches: Sequence[Patch], dtype: np.dtype, written: bool) -> np.ndarray:
    """Addresses, strides and boxes, so that one compiled kernel takes any number of arrays."""
    table = []
    for values, box in patches:
        fits = values.dtype == dtype and values.shape == box.shape and values.flags.aligned
        strides = [stride // dtype.itemsize for stride in values.strides]
        if not fits or (written and box and box.shape[1] > 1 and strides[1] != 1):
            raise ValueError(f"{values.dtype} of shape {values.shape} is no {dtype} patch of {box}")
        table.append((values.ctypes.data, *strides, *box))
    return np.array(table)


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
def _copy_known(out: Any, cells: Any, stride: int, count: int) -> None:
    for i in range(count):
        value = cells[i * stride]
        out[i] = value if value == value else type(value)(0)


@inlined
def _load(out: Any, count: int, source: Any, q: int, r: int, q_step: int, r_step: int) -> None:
    """Copy a line of a source, with zeros for its gaps and beyond its box."""
    address, r_stride, q_stride = source[0], source[1], source[2]
    r_low, r_high = _span_inside(r, r_step, source[3], source[4], count)
    q_low, q_high = _span_inside(q, q_step, source[5], source[6], count)
    low = min(max(r_low, q_low, 0), count)
    high = max(min(r_high, q_high, count), low)
    for i in range(low):
        out[i] = 0
    for i in range(high, count):
        out[i] = 0
    stride = r_step * r_stride + q_step * q_stride
    first = (r - source[3]) * r_stride + (q - source[5]) * q_stride + low * stride
    cells, out = shifted(at_address(address, out), first), shifted(out, low)
    # A stride that is known while compiling is vectorised.
    if stride == 1:
        _copy_known(out, cells, 1, high - low)
    elif stride == 2:
        _copy_known(out, cells, 2, high - low)
    else:
        _copy_known(out, cells, stride, high - low)


@inlined
def _store(target: Any, r: int, phases: Any, width: int, period: int, first_q: int) -> None:
    """Interleave the `period` rows of sums at `phases` into one row of a target."""
    if not target[3] <= r < target[4]:
        return
    out = shifted(at_address(target[0], phases), (r - target[3]) * target[1])
    count, skipped = target[6] - target[5], target[5] - first_q * period
    if period == 1:
        for i in range(count):
            out[i] = phases[skipped + i]
    elif period == 2:
        even = shifted(phases, skipped % 2 * width + skipped // 2)
        odd = shifted(phases, (skipped + 1) % 2 * width + (skipped + 1) // 2)
        for i in range(count // 2):
            out[2 * i], out[2 * i + 1] = even[i], odd[i]
        if count % 2:
            out[count - 1] = even[count // 2]
    else:
        for start in range(period):
            sums = shifted(phases, (skipped + start) % period * width + (skipped + start) // period)
            for i in range((count - start + period - 1) // period):
                out[start + period * i] = sums[i]


@kernel
def _run(
    sources: Any,
    targets: Any,
    planes: Any,
    terms: Any,
    starts: Any,
    weights: Any,
    step: Any,
    extent: Any,
    ring: Any,
    sums: Any,
    offsets: Any,
) -> None:
    across, down, first_q, first_r, last_r, move_q, move_r = extent
    depth, span, width = len(ring) // len(planes), ring.shape[1], sums.shape[1]
    for loaded in range(last_r - first_r + depth):
        m_q, m_r = first_q + move_q, first_r + move_r + loaded
        newest = loaded % depth
        for plane in range(len(planes)):
            q = step[0, 0] * m_q + step[0, 1] * m_r + planes[plane, 1]
            r = step[1, 0] * m_q + step[1, 1] * m_r + planes[plane, 2]
            source = row(sources, planes[plane, 0])
            _load(row(ring, plane * depth + newest), span, source, q, r, step[0, 0], step[1, 0])
        if loaded < depth - 1:
            continue
        for t in range(len(terms)):
            term = row(terms, t)
            slot = newest + 1 + term[2]
            slot -= depth * (slot >= depth)
            row(offsets, 0)[t] = (term[0] * depth + slot) * span + term[1]
        for column in range(0, width, BLOCK_BYTES // ring.itemsize):
            for index in range(len(sums)):
                start = starts[index]
                weighted_sum(
                    shifted(row(sums, index), column),
                    shifted(row(ring, 0), column),
                    shifted(row(offsets, 0), start),
                    shifted(row(weights, 0), start),
                    starts[index + 1] - start,
                )
        for target in range(len(targets)):
            for phase in range(down):
                r = (first_r + loaded - depth + 1) * down + phase
                phases = row(sums, (target * down + phase) * across)
                _store(row(targets, target), r, phases, width, across, first_q)
