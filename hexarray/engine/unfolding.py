"""Laying a window of a surface flat, and clearing the slots that hold no cell."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from hexarray.box import NOWHERE, Box
from hexarray.engine.compiler import at_address, inlined, kernel, row, shifted
from hexarray.engine.patch import Patch, gap_value
from hexarray.engine.vectors import cell_bytes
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


class FacetCopy(NamedTuple):
    """The slots `source` of the diamond at `position` go where `facet` says."""

    position: int
    source: Box
    facet: Facet


class Unfolding(NamedTuple):
    """How to make up the box of a window that has any cell.

    `table` has six rows for each copy: the four bands in which it carries cells, and how their
    columns and their rows follow from the window's. If there is a `margin`, the last copy is
    of the diamond's own slots, and carries only values. A window that `is_view` needs no copy.
    """

    box: Box
    copies: tuple[FacetCopy, ...]
    table: np.ndarray
    margin: bool
    is_view: bool

    def laid_flat(self, parts: Sequence[np.ndarray], empty: np.ndarray) -> Patch:
        """The window, from the values of each copy. `empty` has the dtype and any layers."""
        if self.is_view:
            return Patch(parts[0], self.box)
        result = Patch.empty(self.box, empty.dtype, empty.shape[:-2])
        carried = parts[: len(parts) - self.margin]
        spans = np.empty((self.box.shape[0], 2 * len(carried)), np.int64)
        for layer in np.ndindex(empty.shape[:-2]) if empty.ndim > 2 else [()]:
            sources = [(one[layer].ctypes.data, *one.strides[-2:]) for one in carried]
            places = np.array(sources, np.int64).reshape(-1, 3)
            _carry(_bits(result.values[layer]), places, self.table, _gap_bits(empty.dtype), spans)
        if self.margin:
            own = result.cropped(self.copies[-1].source).values
            np.copyto(own, parts[-1], where=is_known(parts[-1]))
        return result


@lru_cache(maxsize=1024)
def unfolding(
    surface: Surface, diamonds: tuple[int, ...], box: Box, has_margin: bool, at: int, window: Box
) -> Unfolding:
    """How to make up `window` round the diamond at position `at`, of slots that span `box`."""
    copies, shapes, targets = [], [], []
    for facet in surface.facets(diamonds[at], window) if window else ():
        if facet.diamond in diamonds and (source := facet.window(window) & box):
            held = Parallelogram.of(source).before(facet.turn, [facet.shift])
            if target := held.clipped(facet.shape.clipped(window)):
                copies.append(FacetCopy(diamonds.index(facet.diamond), source, facet))
                shapes.append((facet.shape, held))
                targets.append(target)
    own = window & box if has_margin else NOWHERE
    whole, rows = Box.around([own, *targets]), list[Any]()
    for (_, source, facet), pair in zip(copies, shapes, strict=True):
        q, r = facet.there(whole.q_start, whole.r_start)
        moves = [(*facet.turn[0], q - source.q_start, 0), (*facet.turn[1], r - source.r_start, 0)]
        rows += [*_bands(pair, whole), *moves]
    is_view = len(targets) == 1 and not own and targets[0] == whole
    is_view = is_view and copies[0].facet.turn == IDENTITY and shapes[0][0].covers(whole)
    is_view = is_view and copies[0].source.shape == whole.shape
    if own:
        copies.append(FacetCopy(at, own, Facet(Parallelogram.of(own), diamonds[at])))
    table = np.array(rows, np.int64).reshape(-1, 4)
    return Unfolding(whole, tuple(copies), table, bool(own), is_view)


def is_known(values: np.ndarray) -> np.ndarray:
    """Where there is no gap."""
    return values == values if values.dtype.kind == "f" else values != 0


def clear_outside(target: Patch, shapes: Shapes) -> None:
    """Make gaps of the cells of `target` that lie in none of the `shapes`."""
    values, box = target
    if (bands := _bands_that_cut(shapes, box)) is not None:
        for layer in np.ndindex(values.shape[:-2]) if values.ndim > 2 else [()]:
            _clear_outside(_bits(values[layer]), bands, _gap_bits(values.dtype))


@lru_cache(maxsize=1024)
def _bands_that_cut(shapes: Shapes, box: Box) -> np.ndarray | None:
    return _bands(shapes, box) if box and not shapes[0].covers(box) else None


@cache
def _gap_bits(dtype: np.dtype) -> Any:
    return _bits(np.array([gap_value(dtype)]))[0]


def _bits(values: np.ndarray) -> np.ndarray:
    """The same bytes as integers, so that one kernel serves all dtypes of a size."""
    return values.view(f"u{values.itemsize}")


def _bands(shapes: Shapes, box: Box) -> np.ndarray:
    """The bands of the `shapes`, one in a row, for labels that count from the corner of `box`."""
    corner = [(box.q_start, box.r_start)]
    return np.array([band for shape in shapes for band in shape.before(IDENTITY, corner)])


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
def _carry(target: Any, sources: Any, table: Any, gap: Any, spans: Any) -> None:
    """`sources` has the address and the two strides of each copy's values.

    `spans` is room for the columns at which each copy starts and stops in each row.
    """
    size, (rows, columns) = cell_bytes(target), target.shape
    for r in range(rows):
        covered, out, ends = 0, row(target, r), row(spans, r)
        for index in range(len(sources)):
            start, stop = 0, columns
            for band in range(6 * index, 6 * index + 4):
                if start < stop:
                    start, stop = _narrowed(row(table, band), r, start, stop)
            ends[2 * index], ends[2 * index + 1] = start, stop
            covered += max(stop - start, 0)
        for q in range(columns if covered < columns else 0):
            out[q] = gap
    # Facet after facet: the slanting lines of two at once would evict each other from the cache.
    for index in range(len(sources)):
        source = row(sources, index)
        across, down = row(table, 6 * index + 4), row(table, 6 * index + 5)
        per_q = (across[0] * source[2] + down[0] * source[1]) // size
        per_r = (across[1] * source[2] + down[1] * source[1]) // size
        first = at_address(source[0] + across[2] * source[2] + down[2] * source[1], target)
        for r in range(rows):
            out, cells, ends = row(target, r), shifted(first, per_r * r), row(spans, r)
            if per_q == 1:
                for q in range(ends[2 * index], ends[2 * index + 1]):
                    out[q] = cells[q]
            else:
                for q in range(ends[2 * index], ends[2 * index + 1]):
                    out[q] = cells[q * per_q]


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
