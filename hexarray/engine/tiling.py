"""Computing each tile of some outputs from windows of some inputs, at once or with dask."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import accumulate, product
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from hexarray.box import Box
from hexarray.engine.gaps import CellError, is_all_gaps
from hexarray.engine.graph import Chunks, Pick, TaskGrid, grid_array, reader_of, slices, spans
from hexarray.engine.patch import Patch, allocate, clear, gap_value

#: Cells of a piece that is worked on while it is in the processor's cache.
CACHE_CELLS = 2**18

#: The side of a tile that holds any axis in one piece.
WHOLE = 2**62

# A thinner tile would be little but halo.
_THINNEST_TILE = 8


class Job(Protocol):
    """A computation whose result at a cell does not depend on the tile that holds the cell."""

    def windows(self, boxes: Sequence[Box]) -> Sequence[Box]:
        """The box of each input that these boxes of the outputs depend on."""

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Write every cell of the targets, for one slice of the batch dims."""


class Output(NamedTuple):
    """An array to compute, with the axes ``(*batch, *layers, r, q)``.

    Tile ``(i, j)`` is the chunk ``(i, j)`` of each output that has one.
    """

    box: Box
    dtype: np.dtype
    chunks: Chunks
    layers: tuple[int, ...] = ()


def map_windows(
    job: Job,
    inputs: Sequence[Patch],
    outputs: Sequence[Output],
    dims: Sequence[Hashable],
    *,
    skip_gaps: bool = True,
) -> list[Patch]:
    """Run `job` on every tile and slice, lazily if any input is lazy.

    All inputs begin with the batch axes that `dims` names before its last two. With `skip_gaps`, a
    tile whose window of the first input holds only gaps is all gaps, and reads no other input.
    """
    tile = _Tile(job, [(output.dtype, output.layers) for output in outputs], dims, skip_gaps)
    batch = inputs[0].values.shape[: len(dims) - 2]
    lazy = [patch.values for patch in inputs if isinstance(patch.values, da.Array)]
    if not lazy:
        boxes = [output.box for output in outputs]
        whole = tuple(slice(0, size) for size in batch)
        reads = [partial(Patch, *patch) for patch in inputs]
        blocks = tile.compute(whole, boxes, reads)
        writable = (block if block.flags.writeable else block.copy() for block in blocks)
        return list(map(Patch, writable, boxes))

    batch_chunks = lazy[0].chunks[: len(batch)]
    names = [(getattr(values, "name", values), box) for values, box in inputs]
    name = f"{type(job).__name__.strip('_').lower()}-{tokenize(tile, names, outputs)}"
    tasks = _TileTasks(tile, inputs, outputs, batch_chunks)
    tiles = TaskGrid(name, tasks.shape, tasks)
    taken: list[Any] = [array for array in lazy if reader_of(array) is None]
    graph = HighLevelGraph.from_collections(name, tiles, dependencies=taken)
    results = []
    for position, (box, dtype, plane_chunks, layers) in enumerate(outputs):
        chunks = (*batch_chunks, *((size,) for size in layers), *plane_chunks)
        pick = Pick(name, len(batch), position)
        layer = TaskGrid(name.replace("-", f"-{position}-", 1), [len(c) for c in chunks], pick)
        results.append(Patch(grid_array(layer, chunks, dtype, graph), box))
    return results


def tile_shape(patch: Patch) -> tuple[int, int]:
    """The largest chunk of a patch, and `WHOLE` along an axis that is one chunk."""
    rows, columns = (
        max(*axis, _THINNEST_TILE) if len(axis) > 1 else WHOLE for axis in plane_chunks(patch)
    )
    return rows, columns


def plane_chunks(patch: Patch) -> Chunks:
    """The chunks along ``r`` and ``q``. An array in memory is one chunk."""
    if isinstance(patch.values, da.Array):
        return tuple(tuple(filter(None, axis)) for axis in patch.values.chunks[-2:])
    return even_chunks(patch.box, patch.box.shape)


def even_chunks(box: Box, shape: Sequence[int]) -> Chunks:
    """Chunks of `shape` that cover `box`, with shorter ones last, as zarr stores them."""
    return tuple(
        (chunk,) * (size // chunk) + (size % chunk,) * (size % chunk > 0)
        for size, chunk in zip(box.shape, shape, strict=True)
    )


def pieces(box: Box, rim: int, cells: int = CACHE_CELLS) -> Iterator[Box]:
    """Cut a box for the cache. The `rim` is cut off, so that only it meets the array's border."""
    worth_it = min(box.shape) > 16 * rim and box.size > cells // 4
    inside = box.grown(-rim) if worth_it else box
    for part in (inside, *box.without(inside)):
        yield from part.tiles(cells)


class _Tile(NamedTuple):
    job: Job
    kinds: list[Any]
    dims: Sequence[Hashable]
    skip_gaps: bool

    def compute(
        self, batch: tuple[slice, ...], boxes: Sequence[Box], reads: Sequence[Callable[[], Patch]]
    ) -> list[np.ndarray]:
        counts = tuple(part.stop - part.start for part in batch)
        shapes = [
            ((*counts, *layers, *box.shape), dtype)
            for (dtype, layers), box in zip(self.kinds, boxes, strict=True)
        ]
        first = reads[0]()
        if self.skip_gaps and is_all_gaps(first.values):
            return [np.broadcast_to(gap_value(dtype), shape) for shape, dtype in shapes]
        sources = [first, *(read() for read in reads[1:])]
        sources = [Patch(np.require(values, requirements="A"), box) for values, box in sources]
        blocks = [allocate(shape, dtype) for shape, dtype in shapes]
        for index in np.ndindex(counts):
            targets = [Patch(block[index], box) for block, box in zip(blocks, boxes, strict=True)]
            if self.skip_gaps and index and is_all_gaps(first.values[index]):
                clear(targets)
                continue
            try:
                self.job([Patch(values[index], box) for values, box in sources], targets)
            except CellError as error:
                at = [part.start + i for part, i in zip(batch, index, strict=True)]
                raise ValueError(error.text.format(self._place([*at, *error.cell]))) from None
        return blocks

    def _place(self, position: Sequence[int]) -> str:
        return ", ".join(
            f"{dim}={at}" if dim in ("r", "q") else f"position {at} of {dim}"
            for dim, at in zip(self.dims, position, strict=True)
            if dim is not None
        )


class _Window(NamedTuple):
    """One window of an input: read from a store, or put together from so many `blocks`."""

    box: Box
    gather: Callable[..., np.ndarray]
    blocks: int = 0

    def read(self, blocks: Sequence[np.ndarray]) -> Patch:
        return Patch(self.gather(*blocks), self.box)


class _TileTasks:
    """Makes the task of a tile."""

    def __init__(
        self, tile: _Tile, inputs: Sequence[Patch], outputs: Sequence[Output], batch_chunks: Chunks
    ) -> None:
        self.tile = tile
        self.sources = [_Source(patch) for patch in inputs]
        self.batch = [slices(axis) for axis in batch_chunks]
        self.rows = [slices(output.chunks[0], output.box.r_start) for output in outputs]
        self.columns = [slices(output.chunks[1], output.box.q_start) for output in outputs]
        self.shape = (*map(len, self.batch), max(map(len, self.rows)), max(map(len, self.columns)))

    def __call__(self, key: Any) -> Task:
        # A task that depends on no other plans itself when it runs, which keeps the graph small.
        if all(source.reader for source in self.sources):
            return Task(key, self._run_alone, key[1:])
        run, keys = self._plan(key[1:])
        return Task(key, run, *map(TaskRef, keys))

    def _run_alone(self, index: tuple[int, ...]) -> list[np.ndarray]:
        return self._plan(index)[0]()

    def _plan(self, index: tuple[int, ...]) -> tuple[Callable[..., list[np.ndarray]], list[Any]]:
        """A function that holds only this tile's part of the plan, and the blocks it takes."""
        *block, i, j = index
        batch = tuple(axis[at] for axis, at in zip(self.batch, block, strict=True))
        boxes = [
            _box(rows[i], columns[j]) if i < len(rows) and j < len(columns) else Box(0, 0, 0, 0)
            for rows, columns in zip(self.rows, self.columns, strict=True)
        ]
        windows, keys = [], []
        for source, box in zip(self.sources, self.tile.job.windows(boxes), strict=False):
            window, needed = source.window(batch, box)
            windows.append(window)
            keys += needed
        return partial(_run_tile, self.tile, batch, boxes, windows), keys


def _box(rows: slice, columns: slice) -> Box:
    return Box(rows.start, rows.stop, columns.start, columns.stop)


class _Source:
    def __init__(self, patch: Patch) -> None:
        values, self.box = patch
        self.shape, self.dtype = values.shape, values.dtype
        self.in_memory = None if isinstance(values, da.Array) else values
        self.reader = reader_of(values) if self.in_memory is None else None
        if self.in_memory is None and self.reader is None:
            self.name = values.name
            self.edges = [list(accumulate(axis, initial=0)) for axis in values.chunks]

    def window(self, batch: tuple[slice, ...], box: Box) -> tuple[_Window, list[Any]]:
        box &= self.box
        layers = (slice(0, size) for size in self.shape[len(batch) : -2])
        index = (*batch, *layers, *box.within(self.box))
        shape = tuple(part.stop - part.start for part in index)
        if 0 in shape:
            return _Window(box, partial(np.empty, shape, self.dtype)), []
        if self.in_memory is not None:
            return _Window(box, partial(np.asarray, self.in_memory[index])), []
        if self.reader is not None:
            return _Window(box, partial(self.reader, index)), []
        blocks, cuts = zip(*map(_overlaps, self.edges, index), strict=True)
        keys = list(product([self.name], *blocks))
        return _Window(box, partial(_assemble, shape, self.dtype, cuts), len(keys)), keys


def _overlaps(edges: list[int], wanted: slice) -> tuple[range, list[tuple[slice, slice]]]:
    """The blocks of an axis that a slice meets, and the shared part in each and in the slice."""
    blocks = range(bisect_right(edges, wanted.start) - 1, bisect_left(edges, wanted.stop))
    cuts = []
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


def _run_tile(
    tile: _Tile, batch: tuple[slice, ...], boxes: list[Box], windows: list[_Window], *blocks: Any
) -> list[np.ndarray]:
    shares = spans([window.blocks for window in windows])
    reads = [partial(w.read, blocks[a:b]) for w, (a, b) in zip(windows, shares, strict=True)]
    return tile.compute(batch, boxes, reads)
