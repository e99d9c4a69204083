"""Weighted means of the valid cells around each cell, in one trip through memory.

Bands of rows stream through a chain of filters, each of which writes the ring buffer that the next
one reads. The first runs along the rows. The others make four rows at once, which share their
loads. Beside the values, with zeros for gaps, runs a plane with ones at the valid cells, and it
divides them at the end. Away from gaps that plane is constant, so it is left as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hexarray.engine import (
    BLOCK_BYTES,
    Patch,
    Tile,
    cell_bytes,
    inlined,
    kernel,
    prefetch,
    row,
    shifted,
    weighted_sums,
)

_GROUP = 4
_BAND = 2 * _GROUP
_LINE = BLOCK_BYTES // 4
# Longer rows would push the rings out of the cache.
_LONGEST_ROW = 2048

_one_row, _four_rows = weighted_sums(1), weighted_sums(_GROUP)


class Taps(NamedTuple):
    """A filter with symmetric offsets ``(q, r)``, and weights that are positive and sum to one.

    The four rows that are made at once each start `slant` cells left of the one before. The last
    filter of a chain has no slant.
    """

    offsets: np.ndarray
    weights: np.ndarray
    slant: int = 0


class Mean:
    """A streaming function for `apply`: the filter `along_rows`, and then the `others`."""

    def __init__(self, along_rows: np.ndarray, others: Sequence[Taps]) -> None:
        self.halo = sum(int(taps.offsets[:, 1].max()) for taps in others)
        self._lead = 0
        # A row for each filter: its first weight and tap, their count, its slant, the first row
        # and the depth of the ring that it reads, and how far it reads to the right.
        table = [(0, 0, len(along_rows), 0, 0, 1, len(along_rows) - 1)]
        weights, slots, columns = [along_rows], [], []
        for taps in others:
            offsets, shared = _grouped(taps, table[-1][3] * (_GROUP - 1))
            self._lead += taps.slant * (_GROUP - 1)
            depth = -(offsets[0, 0] // _GROUP) * _GROUP + _BAND
            starts = sum(map(np.size, weights)), sum(map(len, columns))
            ring = table[-1][4] + table[-1][5]
            table.append((*starts, len(offsets), taps.slant, ring, depth, offsets[:, 1].max()))
            weights.append(shared.ravel())
            slots.append((ring, depth, offsets[:, 0]))
            columns.append(offsets[:, 1])
        self._table, self._weights = np.array(table), np.concatenate(weights)[None]
        times = np.arange(0, self._table[:, 5].max(), _GROUP)[:, None]
        self._slots = np.hstack([ring + (times + rows) % depth for ring, depth, rows in slots])
        self._columns = np.concatenate(columns)
        self._ring_rows, self._reach = self._table[:, 5:].sum(axis=0).tolist()

    def __call__(self, tile: Tile, target: Patch) -> bool:
        """Write every cell of `target`, NaN at gaps, and say whether the source is infinite."""
        source, origin = tile.source
        lanes, infinite = BLOCK_BYTES // source.itemsize, False
        weights = self._weights.astype(source.dtype)
        for strip in target.box.tiles(target.box.shape[0] * _LONGEST_ROW, _LONGEST_ROW):
            blocks = (strip.shape[1] + self._reach) // lanes + 3
            # An odd number of cache lines keeps the rows from sharing a place in the cache.
            stride = 2 * blocks * lanes + _LINE // source.itemsize
            top, left = strip.r_start - origin.r_start, strip.q_start - origin.q_start
            infinite |= _run(
                source,
                np.array([top, left, self.halo, self.halo + self._lead, self._reach]),
                target.cropped(strip).values,
                self._table,
                weights,
                self._slots * stride + self._columns,
                np.arange(self._table[:, 2].max())[None] * np.array([[1], [0]]),
                _aligned_zeros(self._ring_rows + _GROUP, stride, source.dtype),
                np.zeros((3, blocks), np.int64),
            )
        return infinite


def _grouped(taps: Taps, skipped: int) -> tuple[np.ndarray, np.ndarray]:
    """The places ``(row, column)`` that four rows read, and the four weights of each."""
    q, r = taps.offsets.T[:, :, None]
    member = np.arange(_GROUP)
    rows, columns = member + r - r.max(), skipped + taps.slant * member[::-1] + q + q.max()
    places, which = np.unique(
        np.stack([rows, columns], -1).reshape(-1, 2), axis=0, return_inverse=True
    )
    weights = np.zeros((len(places), _GROUP))
    weights[which.reshape(-1, _GROUP), member] = taps.weights[:, None]
    return places, weights


def _aligned_zeros(rows: int, columns: int, dtype: np.dtype) -> np.ndarray:
    """Rows that start on cache lines, from which vectors load faster."""
    size = rows * columns * dtype.itemsize
    space = np.zeros(size + _LINE, np.uint8)
    start = -space.ctypes.data % _LINE
    return space[start : start + size].view(dtype).reshape(rows, columns)


@inlined
def _lanes(cells: Any) -> int:
    return BLOCK_BYTES // cell_bytes(cells)


@inlined
def _total_weight(table: Any, weights: Any, block: Any, zeros: Any) -> Any:
    """What ones turn into, with the very rounding of the filters."""
    for q in range(_lanes(block)):
        block[q] = 1
    _one_row(block, 0, block, zeros, weights, table[0, 2])
    for index in range(1, len(table)):
        _four_rows(block, 0, block, zeros, shifted(weights, table[index, 0]), table[index, 2])
    return block[0]


@inlined
def _is_finite(source: Any, top: int, left: int) -> bool:
    """Whether one block of a band lies inside the source, and has no gap and no infinity."""
    if not (0 <= top <= len(source) - _BAND and 0 <= left <= source.shape[1] - _lanes(source)):
        return False
    infinity, other = source.dtype.type(np.inf), False
    for q in range(_lanes(source)):
        for r in range(_BAND):
            other |= not abs(shifted(row(source, top + r), left)[q]) < infinity
    return not other


@inlined
def _read(block: Any, source: Any, r: int, left: int) -> Any:
    """A pointer to one block of the source, or to a copy in `block` with gaps beyond the border."""
    cells = shifted(row(source, r), left)
    start, stop = (-left, source.shape[1] - left) if 0 <= r < len(source) else (0, 0)
    if start <= 0 and stop >= _lanes(block):
        return cells
    for q in range(_lanes(block)):
        block[q] = cells[q] if start <= q < stop else source.dtype.type(np.nan)
    return block


@inlined
def _split(values: Any, ones: Any, cells: Any) -> bool:
    """Put one block into the two planes, and say whether a cell is infinite."""
    kind, infinite = type(values[0]), False
    for q in range(_lanes(values)):
        infinite |= abs(cells[q]) == kind(np.inf)
    for q in range(_lanes(values)):
        ones[q] = kind(1) if cells[q] == cells[q] else kind(0)
    for q in range(_lanes(values)):
        values[q] = cells[q] if cells[q] == cells[q] else kind(0)
    return infinite


@inlined
def _mark_coasts(
    source: Any, top: int, left: int, blocks: Any, used: int, reach: int, patience: int
) -> None:
    """Note which blocks of a band must carry the ones, and which are read by those that do.

    A block carries them until the rings have had the `patience` to fill with constants again.
    """
    calm, coastal, read, lanes = row(blocks, 0), row(blocks, 1), row(blocks, 2), _lanes(source)
    spread = (reach + lanes - 1) // lanes
    for block in range(used):
        calm[block] = calm[block] + _BAND if _is_finite(source, top, left + block * lanes) else 0
    for block in range(used):
        coastal[block] = read[block] = False
        for other in range(block, min(block + spread + 1, used)):
            coastal[block] |= calm[other] <= patience
        for other in range(max(block - spread, 0), block + 1):
            read[block] |= coastal[other]


@inlined
def _divide(result: Any, count: int, sums: Any, ones: Any, total: Any, centres: Any) -> None:
    """Far from gaps the factor is exactly one, so a cell's value does not depend on its chunk."""
    for q in range(_lanes(sums)):
        ones[q] = sums[q] * (total / ones[q]) if centres[q] == centres[q] else centres[q]
    if count >= _lanes(sums):
        count = _lanes(sums)
        for q in range(_lanes(sums)):
            result[q] = ones[q]
    else:
        for q in range(count):
            result[q] = ones[q]


@kernel
def _run(
    source: Any,
    frame: Any,
    target: Any,
    table: Any,
    weights: Any,
    places: Any,
    steps: Any,
    rings: Any,
    blocks: Any,
) -> bool:
    top, left, halo, margin, reach = frame
    (rows, columns), lanes, stride = target.shape, _lanes(rings), rings.shape[1]
    beside, used = blocks.shape[1] * lanes, (columns + reach - 1) // lanes + 2
    line, spare = row(rings, 0), row(rings, len(rings) - _GROUP)
    total = _total_weight(table, row(weights, 0), spare, row(steps, 1))
    coastal, read, infinite = row(blocks, 1), row(blocks, 2), False
    for band in range(0, rows + 2 * halo, _BAND):
        _mark_coasts(
            source, top - halo + band, left - margin, blocks, used, reach, 2 * halo + 2 * _BAND
        )
        width, count = columns + reach - table[0, 6], table[0, 2]
        for time in range(band, band + _BAND):
            r = top - halo + time
            for q in range(0, used * lanes, lanes):
                if read[q // lanes]:
                    cells = _read(spare, source, r, left - margin + q)
                    infinite |= _split(shifted(line, q), shifted(line, beside + q), cells)
            out, cells = row(rings, 1 + time % table[1, 5]), shifted(row(source, r), left - margin)
            ahead = shifted(row(source, r + _BAND), left - margin)
            for q in range(0, width, lanes):
                for part in range(4):
                    prefetch(shifted(ahead, q + part * lanes // 4))
                given = line if coastal[q // lanes] else cells
                for at in range(q, q + beside * coastal[q // lanes] + 1, beside):
                    _one_row(
                        shifted(out, at),
                        0,
                        shifted(given, at),
                        row(steps, 0),
                        row(weights, 0),
                        count,
                    )
        for index in range(1, len(table)):
            first_weight, first, count, slant, _, depth, right = table[index]
            taps, width = shifted(row(weights, 0), first_weight), width - right
            for time in range(band, band + _BAND, _GROUP):
                at = shifted(row(places, time % depth // _GROUP), first)
                if index < len(table) - 1:
                    out = row(rings, table[index + 1, 4] + time % table[index + 1, 5])
                    out = shifted(out, slant * (_GROUP - 1))
                    for q in range(0, width, lanes):
                        for p in range(q, q + beside * coastal[q // lanes] + 1, beside):
                            _four_rows(
                                shifted(out, p), stride - slant, shifted(line, p), at, taps, count
                            )
                    continue
                r = time - 2 * halo
                if r <= -_GROUP:
                    continue
                for q in range(0, width, lanes):
                    if not coastal[q // lanes] and q + lanes <= width and 0 <= r <= rows - _GROUP:
                        out = shifted(row(target, r), q)
                        _four_rows(
                            out,
                            target.strides[0] // cell_bytes(target),
                            shifted(line, q),
                            at,
                            taps,
                            count,
                        )
                        continue
                    for plane in range(2):
                        _four_rows(
                            shifted(spare, plane * lanes),
                            stride,
                            shifted(line, q + plane * beside),
                            at,
                            taps,
                            count,
                        )
                    for member in range(max(-r, 0), min(rows - r, _GROUP)):
                        sums = shifted(spare, member * stride)
                        centres = _read(
                            shifted(sums, 2 * lanes), source, top + r + member, left + q
                        )
                        _divide(
                            shifted(row(target, r + member), q),
                            width - q,
                            sums,
                            shifted(sums, lanes),
                            total,
                            centres,
                        )
    return infinite
