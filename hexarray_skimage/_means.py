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
    scratch_rows,
    shifted,
    weighted_sums,
)
from hexarray.engine.vectors import LINE_BYTES

_BAND = 4
# Longer rows would push the rings out of the cache.
_LONGEST_ROW = 2048

_one_row, _four_rows = weighted_sums(1), weighted_sums(_BAND)


class Factor(NamedTuple):
    """A filter with symmetric offsets ``(q, r)``, and weights that are positive and sum to one.

    The four rows that are made at once each start `slant` cells left of the one before. The last
    filter of a chain has no slant.
    """

    offsets: np.ndarray
    weights: np.ndarray
    slant: int = 0


class _Filter(NamedTuple):
    """A row of the table that describes a chain to its kernel."""

    first_weight: int
    first_tap: int
    taps: int
    slant: int
    ring: int  # the first row of the ring that it reads
    depth: int  # the number of rows in that ring
    right: int  # how far it reads beyond the column that it writes


class Mean:
    """A streaming function for `apply`: the filter `along_rows`, and then the `others`."""

    def __init__(self, along_rows: np.ndarray, others: Sequence[Factor]) -> None:
        chain = [_Filter(0, 0, len(along_rows), 0, 0, 1, len(along_rows) - 1)]
        weights = [along_rows]
        places: list[np.ndarray] = []
        for taps in others:
            before = chain[-1]
            where, shared = _for_band(taps, before.slant * (_BAND - 1))
            starts = sum(map(np.size, weights)), sum(map(len, places))
            ring = before.ring + before.depth, _BAND - where[0, 0] // _BAND * _BAND
            chain.append(_Filter(*starts, len(where), taps.slant, *ring, where[:, 1].max()))
            weights.append(shared.ravel())
            places.append(where)
        # The row of the rings in which each tap lies, for each place that a band can have.
        times = np.arange(0, max(one.depth for one in chain), _BAND)[:, None]
        pairs = zip(chain[1:], places, strict=True)
        self._rows = np.hstack([one.ring + (times + at[:, 0]) % one.depth for one, at in pairs])
        self._columns = np.concatenate(places)[:, 1]
        self._chain, self._weights = np.array(chain), np.concatenate(weights)[None]
        self._steps = np.outer([1, 0], np.arange(max(one.taps for one in chain)))
        self._ring_rows = int(chain[-1].ring + chain[-1].depth)
        self._reach = int(sum(one.right for one in chain))
        self.halo = sum(int(taps.offsets[:, 1].max()) for taps in others)
        self._margin = self.halo + sum(taps.slant for taps in others) * (_BAND - 1)

    def __call__(self, tile: Tile, target: Patch) -> bool:
        """Write every cell of `target`, NaN at gaps, and say whether the source is infinite."""
        source, origin = tile.source
        lanes, infinite = BLOCK_BYTES // source.itemsize, False
        weights, rings = self._weights.astype(source.dtype), self._ring_rows + _BAND
        for strip in target.box.tiles(target.box.shape[0] * _LONGEST_ROW, _LONGEST_ROW):
            blocks = (strip.shape[1] + self._reach - 1) // lanes + 2
            # An odd number of cache lines keeps the rows from sharing a place in the cache.
            stride = (2 * max(blocks, 3) * BLOCK_BYTES + LINE_BYTES) // source.itemsize
            top, left = strip.r_start - origin.r_start, strip.q_start - origin.q_start
            infinite |= _run(
                source,
                np.array([top, left, self.halo, self._margin, self._reach]),
                target.cropped(strip).values,
                self._chain,
                weights,
                self._rows * stride + self._columns,
                self._steps,
                scratch_rows(1, rings * stride, source.dtype).reshape(rings, stride),
                np.empty((3, blocks), np.int64),
            )
        return infinite


def _for_band(taps: Factor, skipped: int) -> tuple[np.ndarray, np.ndarray]:
    """The places ``(row, column)`` that four rows read, and the four weights of each."""
    q, r = taps.offsets.T[:, :, None]
    member = np.arange(_BAND)
    rows, columns = member + r - r.max(), skipped + taps.slant * member[::-1] + q + q.max()
    places, which = np.unique(
        np.stack([rows, columns], -1).reshape(-1, 2), axis=0, return_inverse=True
    )
    weights = np.zeros((len(places), _BAND))
    weights[which.reshape(-1, _BAND), member] = taps.weights[:, None]
    return places, weights


@inlined
def _lanes(cells: Any) -> int:
    return BLOCK_BYTES // cell_bytes(cells)


@inlined
def _beside(rings: Any) -> int:
    """How far the plane of ones lies from that of the values."""
    return rings.shape[1] // (2 * _lanes(rings)) * _lanes(rings)


@inlined
def _filter(chain: Any, index: int) -> _Filter:
    at = row(chain, index)
    return _Filter(at[0], at[1], at[2], at[3], at[4], at[5], at[6])


@inlined
def _start_rings(rings: Any, chain: Any, weights: Any, zeros: Any) -> Any:
    """Fill each ring with what ones have become there, to the last bit; return their final sum."""
    block = row(rings, len(rings) - 1)
    for q in range(_lanes(block)):
        block[q] = 1
    for index in range(len(chain)):
        one, constant = _filter(chain, index), block[0]
        for r in range(one.ring, one.ring + one.depth):
            for q in range(rings.shape[1]):
                row(rings, r)[q] = constant
        if index:
            _four_rows(block, 0, block, zeros, shifted(weights, one.first_weight), one.taps)
        else:
            _one_row(block, 0, block, zeros, weights, one.taps)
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
    source: Any, top: int, left: int, blocks: Any, reach: int, lasting_rows: int
) -> None:
    """Note which blocks of a band must carry the ones, and which are read by those that do.

    A block carries them for `lasting_rows` rows after a gap, until the rings hold constants again.
    """
    waiting, coastal, read = row(blocks, 0), row(blocks, 1), row(blocks, 2)
    count, lanes = blocks.shape[1], _lanes(source)
    spread = (reach + lanes - 1) // lanes
    for block in range(count):
        finite = _is_finite(source, top, left + block * lanes)
        waiting[block] = waiting[block] - _BAND if finite else lasting_rows
    for block in range(count):
        coastal[block] = read[block] = False
        for other in range(block, min(block + spread + 1, count)):
            coastal[block] |= waiting[other] >= 0
        for other in range(max(block - spread, 0), block + 1):
            read[block] |= coastal[other]


@inlined
def _along_row(out: Any, source: Any, r: int, left: int, width: int, work: Any, taps: Any) -> bool:
    """Run the first filter on one row, and say whether a cell is infinite."""
    rings, blocks = work
    line, spare, coastal, read = (
        row(rings, 0),
        row(rings, len(rings) - 1),
        row(blocks, 1),
        row(blocks, 2),
    )
    lanes, beside, infinite = _lanes(rings), _beside(rings), False
    for q in range(0, blocks.shape[1] * lanes, lanes):
        if read[q // lanes]:
            cells = _read(spare, source, r, left + q)
            infinite |= _split(shifted(line, q), shifted(line, beside + q), cells)
    for q in range(0, width, lanes):
        for part in range(0, lanes, LINE_BYTES // cell_bytes(rings)):
            prefetch(shifted(row(source, r + _BAND), left + q + part))
        cells = line if coastal[q // lanes] else shifted(row(source, r), left)
        for at in range(q, q + beside * coastal[q // lanes] + 1, beside):
            _one_row(shifted(out, at), 0, shifted(cells, at), *taps)
    return infinite


@inlined
def _into_ring(first_row: int, slant: int, width: int, work: Any, taps: Any) -> None:
    rings, blocks = work
    out, coastal = shifted(row(rings, first_row), slant * (_BAND - 1)), row(blocks, 1)
    lanes, beside = _lanes(rings), _beside(rings)
    for q in range(0, width, lanes):
        for at in range(q, q + beside * coastal[q // lanes] + 1, beside):
            _four_rows(shifted(out, at), rings.shape[1] - slant, shifted(row(rings, 0), at), *taps)


@inlined
def _divide(result: Any, count: int, sums: Any, ones: Any, total: Any, centres: Any) -> None:
    """Far from gaps the factor is exactly one, so a cell's value does not depend on its chunk."""
    out = result if count >= _lanes(sums) else shifted(sums, 3 * _lanes(sums))
    for q in range(_lanes(sums)):
        mean = sums[q] * (total / ones[q])
        out[q] = mean if centres[q] == centres[q] else centres[q]
    for q in range(0 if count >= _lanes(sums) else count):
        result[q] = out[q]


@inlined
def _into_target(target: Any, r: int, origin: Any, total: Any, work: Any, taps: Any) -> None:
    """Run the last filter for the rows from `r` on, of which some may lie outside `target`."""
    (rings, blocks), (source, top, left), (rows, width) = work, origin, target.shape
    lanes, stride, spare = _lanes(rings), rings.shape[1], row(rings, len(rings) - _BAND)
    for q in range(0, width, lanes):
        cells = shifted(row(rings, 0), q)
        if not row(blocks, 1)[q // lanes] and q + lanes <= width and 0 <= r <= rows - _BAND:
            _four_rows(
                shifted(row(target, r), q), target.strides[0] // cell_bytes(target), cells, *taps
            )
            continue
        for plane in range(2):
            _four_rows(
                shifted(spare, plane * lanes), stride, shifted(cells, plane * _beside(rings)), *taps
            )
        for member in range(max(-r, 0), min(rows - r, _BAND)):
            sums, result = shifted(spare, member * stride), shifted(row(target, r + member), q)
            centres = _read(shifted(sums, 2 * lanes), source, top + r + member, left + q)
            _divide(result, width - q, sums, shifted(sums, lanes), total, centres)


@kernel
def _run(
    source: Any,
    frame: Any,
    target: Any,
    chain: Any,
    weights: Any,
    places: Any,
    steps: Any,
    rings: Any,
    blocks: Any,
) -> bool:
    """Time counts the rows that were read. It is the place of a row in every ring."""
    top, left, halo, margin, reach = frame
    total = _start_rings(rings, chain, row(weights, 0), row(steps, 1))
    blocks[:] = 0
    work, first, second, infinite = (rings, blocks), _filter(chain, 0), _filter(chain, 1), False
    for band in range(0, len(target) + 2 * halo, _BAND):
        _mark_coasts(source, top - halo + band, left - margin, blocks, reach, 2 * (halo + _BAND))
        width = target.shape[1] + reach - first.right
        taps = row(steps, 0), row(weights, 0), first.taps
        for time in range(band, band + _BAND):
            out = row(rings, second.ring + time % second.depth)
            infinite |= _along_row(out, source, top - halo + time, left - margin, width, work, taps)
        for index in range(1, len(chain)):
            one = _filter(chain, index)
            width -= one.right
            where = shifted(row(places, band % one.depth // _BAND), one.first_tap)
            taps = where, shifted(row(weights, 0), one.first_weight), one.taps
            if index + 1 < len(chain):
                after = _filter(chain, index + 1)
                _into_ring(after.ring + band % after.depth, one.slant, width, work, taps)
            elif band + _BAND > 2 * halo:
                _into_target(target, band - 2 * halo, (source, top, left), total, work, taps)
    return infinite
