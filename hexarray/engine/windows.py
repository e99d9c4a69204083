"""Fetching one window of an input: from memory, from a store, or from the blocks of dask."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate, islice, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from hexarray.box import Box
from hexarray.engine.gaps import is_all_gaps
from hexarray.engine.graph import UNKNOWN, reader_of
from hexarray.engine.patch import Patch, gap_value
from hexarray.engine.sparse import occupancy_of
from hexarray.engine.unfolding import Unfolded, Unfolding, unfolding

Index = tuple[slice, ...]


class Cut(NamedTuple):
    """A box of slots, which `gather` gives from the dask blocks that `keys` names."""

    gather: Callable[..., np.ndarray]
    keys: Sequence[Any] = ()


class Window:
    """A window of some slices, small enough to travel with a task.

    After `fetch`, which takes the blocks of `keys`, it gives a patch for each slice.
    """

    def __init__(self, box: Box, cut: Cut) -> None:
        self.box, self.cut, self.keys = box, cut, cut.keys

    def fetch(self, blocks: Sequence[Any]) -> Fetched:
        """The values."""
        return Fetched(np.require(self.cut.gather(*blocks), requirements="A"), self.box)


class Fetched:
    """The values of a `Window`. An index into them counts from its first slice."""

    def __init__(self, values: np.ndarray, box: Box) -> None:
        self.values, self.box = values, box

    def is_empty(self, index: tuple[int, ...] = ()) -> bool:
        """Whether a slice, or each, holds only gaps."""
        return is_all_gaps(self.values[index])

    def patch(self, index: tuple[int, ...]) -> Patch:
        """One slice."""
        return Patch(self.values[index], self.box)


class _UnfoldedWindow(Window):
    """For each diamond of the tile, or for the one periodic box, the cuts that make it up."""

    def __init__(self, parts: list[tuple[Unfolding, list[Cut]]], empty: Any, stacked: bool) -> None:
        self.parts, self.empty, self.stacked = parts, empty, stacked
        self.keys = [key for _, cuts in parts for cut in cuts for key in cut.keys]

    def fetch(self, blocks: Sequence[Any]) -> Fetched:
        waiting = iter(blocks)
        parts = [
            (plan, [cut.gather(*islice(waiting, len(cut.keys))) for cut in cuts])
            for plan, cuts in self.parts
        ]
        return _FetchedFacets(parts, self.empty, self.stacked)


class _FetchedFacets(Fetched):
    def __init__(self, parts: list[tuple[Unfolding, list[Any]]], empty: Any, stacked: bool) -> None:
        self.parts, self.empty, self.stacked = parts, empty, stacked

    def is_empty(self, index: tuple[int, ...] = ()) -> bool:
        parts = [self._of(index)] if index else self.parts
        return all(is_all_gaps(values) for _, arrays in parts for values in arrays)

    def patch(self, index: tuple[int, ...]) -> Patch:
        plan, arrays = self._of(index)
        return plan.laid_flat(arrays, self.empty)

    def _of(self, index: tuple[int, ...]) -> tuple[Unfolding, list[np.ndarray]]:
        at, index = (index[-1], (*index[:-1], 0)) if self.stacked else (0, index)
        plan, arrays = self.parts[at]
        return plan, [values[index] for values in arrays]


class Source:
    """An input, from which tiles take their windows. The only tile takes all of a plane."""

    def __init__(self, patch: Patch | Unfolded, one_tile: bool = False) -> None:
        (values, self.box), self.one_tile = patch[:2], one_tile
        self.folding = patch[2:] if isinstance(patch, Unfolded) else None
        self.shape, self.dtype = values.shape, values.dtype
        self.in_memory = None if isinstance(values, da.Array) else values
        self.reader = reader_of(values) if self.in_memory is None else None
        self.occupied = UNKNOWN.result
        if self.in_memory is None:
            self.name, self.chunks = values.name, values.chunks
            self.occupied = occupancy_of(values).result

    def window(self, batch: Index, box: Box) -> Window:
        """The window `box` of the slices `batch`."""
        if self.folding is None:
            box = self.box if self.one_tile else box & self.box
            return Window(box, self._cut(self._index(batch, box)))
        parts = [(plan, [*map(self._cut, reads)]) for plan, reads in self._facets(batch, box)]
        empty = np.empty((*self.shape[len(batch) : -2], 0, 0), self.dtype)
        return _UnfoldedWindow(parts, empty, len(self.folding[0].dims) > 2)

    def is_known_empty(self, batch: Index, box: Box) -> bool:
        """Whether that window is sure to hold only gaps, with nothing computed."""
        if self.folding is None:
            return self._is_vacant(self._index(batch, box & self.box))
        return all(self._is_vacant(at) for _, reads in self._facets(batch, box) for at in reads)

    def _facets(self, batch: Index, box: Box) -> Iterator[tuple[Unfolding, list[Index]]]:
        """For each diamond in `batch`, how `box` is made up, and what each copy reads."""
        assert self.folding is not None
        surface, diamonds, has_margin = self.folding
        stacked = len(surface.dims) > 2
        for at in range(batch[-1].start, batch[-1].stop) if stacked else [0]:
            plan, reads = unfolding(surface, diamonds, self.box, has_margin, at, box), []
            for position, source, _ in plan.copies:
                there = (*batch[:-1], slice(position, position + 1)) if stacked else batch
                reads.append(self._index(there, source))
            yield plan, reads

    def _index(self, batch: Index, box: Box) -> Index:
        layers = [slice(0, size) for size in self.shape[len(batch) : -2]]
        return (*batch, *layers, *box.within(self.box))

    def _cut(self, index: Index) -> Cut:
        if self.in_memory is not None:
            return Cut(partial(np.asarray, self.in_memory[index]))
        shape = tuple(part.stop - part.start for part in index)
        if self._is_vacant(index):
            return Cut(partial(np.broadcast_to, gap_value(self.dtype), shape))
        if self.reader is not None:
            return Cut(partial(self.reader, index))
        blocks, cuts = zip(*map(overlaps, self._edges, index), strict=True)
        return Cut(partial(_assemble, shape, self.dtype, cuts), [*product([self.name], *blocks)])

    def _is_vacant(self, index: Index) -> bool:
        if any(part.start == part.stop for part in index):
            return True
        if (occupied := self.occupied()) is None:
            return False
        blocks = list(map(_blocks_met, self._edges, index))
        if math.prod(map(len, blocks)) < len(occupied):
            return occupied.isdisjoint(product(*blocks))
        return not any(all(map(range.__contains__, blocks, block)) for block in occupied)

    @cached_property
    def _edges(self) -> list[list[int]]:
        return [list(accumulate(axis, initial=0)) for axis in self.chunks]


def fetch_each(windows: Sequence[Window], blocks: Sequence[Any]) -> Iterator[Fetched]:
    """The values of one window after another, from the blocks of all their keys."""
    waiting = iter(blocks)
    return (window.fetch([next(waiting) for _ in window.keys]) for window in windows)


def _blocks_met(edges: Sequence[int], wanted: slice) -> range:
    return range(bisect_right(edges, wanted.start) - 1, bisect_left(edges, wanted.stop))


def overlaps(edges: Sequence[int], wanted: slice) -> tuple[range, list[tuple[slice, slice]]]:
    """The blocks of an axis that a slice meets, and the shared part in each and in the slice."""
    blocks, cuts = _blocks_met(edges, wanted), []
    for block in blocks:
        start, stop = max(edges[block], wanted.start), min(edges[block + 1], wanted.stop)
        in_block = slice(start - edges[block], stop - edges[block])
        cuts.append((in_block, slice(start - wanted.start, stop - wanted.start)))
    return blocks, cuts


def _assemble(shape: tuple[int, ...], dtype: np.dtype, cuts: Any, *blocks: Any) -> np.ndarray:
    parts = []
    for block, cut in zip(blocks, product(*cuts), strict=True):
        in_block, in_window = zip(*cut, strict=True)
        parts.append((np.ma.filled(block[in_block], gap_value(dtype)), in_window))
    if len(parts) == 1:
        return parts[0][0].astype(dtype, copy=False)
    if all(is_all_gaps(values) for values, _ in parts):
        return np.broadcast_to(gap_value(dtype), shape)
    window = np.empty(shape, dtype)
    for values, in_window in parts:
        window[in_window] = values
    return window
