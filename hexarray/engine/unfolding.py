"""Laying a window of a surface flat, and clearing the slots that hold no cell."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hexarray.box import NOWHERE, Box
from hexarray.engine.compiler import has_dense_rows, inlined, kernel, row, shifted
from hexarray.engine.gaps import is_all_gaps
from hexarray.engine.patch import Patch, clear, gap_value
from hexarray.parallelogram import IDENTITY, Parallelogram
from hexarray.surface import Facet, Surface

Shapes = tuple[Parallelogram, ...]


class Unfolded(NamedTuple):
    """An input of `map_windows` whose windows go on beyond its box, over its surface.

    On a globe the last batch axis counts the `diamonds`. If it `has_margin`, as a subband does,
    a value outside its diamond counts, and only the gaps there are filled from across the seam.
    """

    values: Any
    box: Box
    surface: Surface
    diamonds: tuple[int, ...] = (0,)
    has_margin: bool = False


class Transfer(NamedTuple):
    """The slots `source` of the diamond at `position` go to `target`, as `facet` says."""

    position: int
    source: Box
    target: Box
    facet: Facet
    is_plain: bool
    is_margin: bool = False


@lru_cache(maxsize=1024)
def transfers(
    surface: Surface, diamonds: tuple[int, ...], box: Box, has_margin: bool, at: int, window: Box
) -> tuple[Transfer, ...]:
    """How to make up `window` round the diamond at position `at`, of slots that span `box`."""
    found = []
    for facet in surface.facets(diamonds[at], window) if window else ():
        if facet.diamond in diamonds and (source := facet.window(window) & box):
            held = Parallelogram.of(source).before(facet.turn, [facet.shift])
            if target := held.clipped(facet.shape.clipped(window)):
                is_plain = facet.turn == IDENTITY and facet.shape.covers(target)
                position = diamonds.index(facet.diamond)
                found.append(Transfer(position, source, target, facet, is_plain))
    if has_margin and (own := window & box):
        found.append(Transfer(at, own, own, Facet(Parallelogram.of(own), diamonds[at]), True, True))
    return tuple(found)


def laid_flat(parts: Sequence[tuple[Transfer, np.ndarray]], empty: np.ndarray) -> Patch:
    """The patch that transfers make of their values. `empty` has the dtype and any layers."""
    box = Box.around(transfer.target for transfer, _ in parts)
    for transfer, values in parts[:1]:
        if transfer.is_plain and transfer.target == box and values.shape[-2:] == box.shape:
            return Patch(values, box)
    result = Patch.empty(box, empty.dtype, empty.shape[:-2])
    parts = [(transfer, values) for transfer, values in parts if not is_all_gaps(values)]
    copies = [one.target for one, _ in parts if one.is_plain and not one.is_margin]
    clear(map(result.cropped, box.without(max(copies, key=lambda one: one.size, default=NOWHERE))))
    for transfer, values in parts:
        target = result.cropped(transfer.target)
        if transfer.is_margin:
            np.copyto(target.values, values, where=is_known(values))
        elif transfer.is_plain:
            q_shift, r_shift = transfer.facet.shift
            target.write(Patch(values, transfer.source.moved(-q_shift, -r_shift)))
        else:
            values = values if has_dense_rows(values) else np.ascontiguousarray(values)
            for layer in np.ndindex(values.shape[:-2]):
                _carry(_bits(values[layer]), _bits(target.values[layer]), _table(transfer))
    return result


def is_known(values: np.ndarray) -> np.ndarray:
    """Where there is no gap."""
    return values == values if values.dtype.kind == "f" else values != 0


def clear_outside(target: Patch, shapes: Shapes) -> None:
    """Make gaps of the cells of `target` that lie in none of the `shapes`."""
    if target.box and not shapes[0].covers(target.box):
        gap = _bits(np.array([gap_value(target.values.dtype)]))[0]
        for layer in np.ndindex(target.values.shape[:-2]):
            _clear_outside(_bits(target.values[layer]), _bands(shapes, target.box), gap)


def _bits(values: np.ndarray) -> np.ndarray:
    """The same bytes as integers, so that one kernel serves all dtypes of a size."""
    return values.view(f"u{values.itemsize}")


@lru_cache(maxsize=1024)
def _bands(shapes: Shapes, box: Box) -> np.ndarray:
    """The bands of the `shapes`, one in a row, for labels that count from the corner of `box`."""
    corner = [(box.q_start, box.r_start)]
    return np.array([band for shape in shapes for band in shape.before(IDENTITY, corner)])


@lru_cache(maxsize=1024)
def _table(transfer: Transfer) -> np.ndarray:
    """The bands in which cells are carried, then how their columns and rows follow."""
    _, source, target, facet, *_ = transfer
    held = Parallelogram.of(source).before(facet.turn, [facet.shift])
    q, r = facet.there(target.q_start, target.r_start)
    moves = [(*facet.turn[0], q - source.q_start, 0), (*facet.turn[1], r - source.r_start, 0)]
    return np.concatenate([_bands((facet.shape, held), target), moves])


@inlined
def _narrowed(band: Any, r: int, start: int, stop: int) -> tuple[int, int]:
    """The part of a row's span that lies in a band."""
    per_q, low, high = band[0], band[2] - band[1] * r, band[3] - band[1] * r
    if per_q == 0:
        return (start, stop) if low <= 0 <= high else (0, 0)
    if per_q < 0:
        per_q, low, high = -per_q, -high, -low
    if per_q == 1:
        return max(start, low), min(stop, high + 1)
    return max(start, -(-low // per_q)), min(stop, high // per_q + 1)


@kernel
def _carry(source: Any, target: Any, table: Any) -> None:
    across, down = row(table, 4), row(table, 5)
    stride = source.strides[0] // source.itemsize
    step = across[0] + down[0] * stride
    for r in range(target.shape[0]):
        start, stop = 0, target.shape[1]
        for index in range(4):
            start, stop = _narrowed(row(table, index), r, start, stop)
        first = across[1] * r + across[2] + (down[1] * r + down[2]) * stride
        cells, out = shifted(row(source, 0), first), row(target, r)
        if step == 1:
            for q in range(start, stop):
                out[q] = cells[q]
        else:
            for q in range(start, stop):
                out[q] = cells[q * step]


@kernel
def _clear_outside(target: Any, bands: Any, gap: Any) -> None:
    """The shapes touch, as a diamond and its vertex do, so they leave one span in each row."""
    columns = target.shape[1]
    for r in range(target.shape[0]):
        left, right = columns, 0
        for index in range(0, len(bands), 2):
            start, stop = _narrowed(row(bands, index), r, 0, columns)
            start, stop = _narrowed(row(bands, index + 1), r, start, stop)
            if start < stop:
                left, right = min(left, start), max(right, stop)
        out = row(target, r)
        for q in range(left):
            out[q] = gap
        for q in range(max(left, right), columns):
            out[q] = gap
