"""Computing each tile of some outputs from windows of some inputs, at once or with dask."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple, Protocol

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from hexarray.box import NOWHERE, Box
from hexarray.engine.gaps import CellError
from hexarray.engine.graph import (
    Blocks,
    Chunks,
    Occupancy,
    Pick,
    TaskGrid,
    grid_array,
    reader_of,
    slices,
)
from hexarray.engine.patch import Patch, allocate, clear, gap_value
from hexarray.engine.unfolding import Shapes, Unfolded, clear_outside
from hexarray.engine.windows import Fetched, Index, Source, Window, fetch_each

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


class StackJob:
    """A `Job` that takes many slices at once, along a first axis of all its patches."""


class Output(NamedTuple):
    """An array to compute, with the axes ``(*batch, *layers, r, q)``.

    Tile ``(i, j)`` is the chunk ``(i, j)`` of each output that has one. On a globe, `cells` has
    the slots to fill in each diamond: the others become gaps, and a tile with none costs nothing.
    """

    box: Box
    dtype: np.dtype
    chunks: Chunks
    layers: tuple[int, ...] = ()
    cells: tuple[Shapes, ...] | None = None


def map_windows(
    job: Job,
    inputs: Sequence[Patch | Unfolded],
    outputs: Sequence[Output],
    dims: Sequence[Hashable],
    *,
    skip_gaps: bool = True,
) -> list[Patch]:
    """Run `job` on every tile and slice, lazily if any input is lazy.

    All inputs begin with the batch axes that `dims` names before its last two. With `skip_gaps`, a
    tile whose window of the first input holds only gaps is all gaps, and reads no other input.
    """
    tiler = _Tiler(job, [output._replace(chunks=()) for output in outputs], dims, skip_gaps)
    batch = inputs[0].values.shape[: len(dims) - 2]
    lazy = [patch.values for patch in inputs if isinstance(patch.values, da.Array)]
    sources = [Source(patch, one_tile=not lazy) for patch in inputs]
    if not lazy:
        boxes = [output.box for output in outputs]
        run, _ = tiler.plan(sources, tuple(slice(0, size) for size in batch), boxes)
        writable = (block if block.flags.writeable else block.copy() for block in run())
        return list(map(Patch, writable, boxes))

    batch_chunks = lazy[0].chunks[: len(batch)]
    names = [(getattr(values, "name", values), *place) for values, *place in inputs]
    name = f"{type(job).__name__.strip('_').lower()}-{tokenize(tiler, names, outputs)}"
    tasks = _TileTasks(tiler, sources, outputs, batch_chunks)
    tiles = TaskGrid(name, tasks.shape, tasks)
    taken: list[Any] = [array for array in lazy if reader_of(array) is None]
    graph = HighLevelGraph.from_collections(name, tiles, dependencies=taken)
    occupied, results = Occupancy(tasks.occupied), []
    for position, (box, dtype, plane_chunks, layers, _) in enumerate(outputs):
        chunks = (*batch_chunks, *((size,) for size in layers), *plane_chunks)
        shape = [len(axis) for axis in chunks]
        mine = Occupancy(partial(_blocks_of_tiles, occupied, shape))
        pick = Pick(name, len(batch), position)
        layer = TaskGrid(name.replace("-", f"-{position}-", 1), shape, pick, mine)
        results.append(Patch(grid_array(layer, chunks, dtype, graph), box))
    return results


def copied(source: Patch | Unfolded, output: Output, dims: Sequence[Hashable]) -> Patch:
    """The values of `source` in the box and the cells of `output`."""
    return map_windows(_Copy(), [source], [output], dims)[0]


def tile_shape(patch: Patch | Unfolded) -> tuple[int, int]:
    """The largest chunk of a patch, and `WHOLE` along an axis that is one chunk."""
    rows, columns = (
        max(*axis, _THINNEST_TILE) if len(axis) > 1 else WHOLE for axis in plane_chunks(patch)
    )
    return rows, columns


def plane_chunks(patch: Patch | Unfolded) -> Chunks:
    """The chunks along ``r`` and ``q``. An array in memory is one chunk."""
    if isinstance(patch.values, da.Array):
        return tuple(tuple(filter(None, axis)) for axis in patch.values.chunks[-2:])
    return even_chunks(patch.box, patch.box.shape)


def even_chunks(box: Box, shape: Sequence[int]) -> Chunks:
    """Chunks of `shape` that cover `box`, with shorter ones last, as zarr stores them."""
    return tuple(
        (chunk,) * (size // chunk) + (size % chunk,) * (size % chunk > 0) or (0,)
        for size, chunk in zip(box.shape, shape, strict=True)
    )


def pieces(box: Box, rim: int, cells: int = CACHE_CELLS) -> Iterator[Box]:
    """Cut a box for the cache. The `rim` is cut off, so that only it meets the array's border."""
    worth_it = min(box.shape) > 16 * rim and box.size > cells // 4
    inside = box.grown(-rim) if worth_it else box
    for part in (inside, *box.without(inside)):
        yield from part.tiles(cells)


class _Copy:
    def __dask_tokenize__(self) -> str:
        return "copy"

    def windows(self, boxes: Sequence[Box]) -> Sequence[Box]:
        return boxes

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        (source,), (target,) = sources, targets
        clear(map(target.cropped, target.box.without(source.box)))
        target.write(source)


class _Tiler(NamedTuple):
    """What all tiles share. The `outputs` have no chunks here, so that a task stays small."""

    job: Job
    outputs: list[Output]
    dims: Sequence[Hashable]
    skip_gaps: bool

    def plan(
        self, sources: Sequence[Source], batch: Index, boxes: list[Box]
    ) -> tuple[Callable[..., list[np.ndarray]], list[Any]]:
        """A function that computes a tile, and the keys of the blocks that it takes."""
        filled = self.filled(batch, boxes)
        if self.is_known_empty(sources[0], batch, filled):
            return partial(self._gaps, batch, boxes), []
        pairs = zip(sources, self.job.windows(filled), strict=False)
        windows = [source.window(batch, box) for source, box in pairs]
        keys = [key for window in windows for key in window.keys]
        return partial(self._compute, batch, boxes, filled, windows), keys

    def filled(self, batch: Index, boxes: list[Box]) -> list[Box]:
        """The part of each box in which there are cells."""
        parts = []
        for output, box in zip(self.outputs, boxes, strict=True):
            if output.cells is not None:
                shapes = {shape for cells in output.cells[batch[-1]] for shape in cells}
                box = Box.around(shape.clipped(box) for shape in shapes)
            parts.append(box)
        return parts

    def is_known_empty(self, first: Source, batch: Index, filled: list[Box]) -> bool:
        if not any(filled):
            return True
        may_know = self.skip_gaps and first.occupied() is not None
        return may_know and first.is_known_empty(batch, self.job.windows(filled)[0])

    def _shapes(self, batch: Index, boxes: Sequence[Box]) -> list[tuple[tuple[int, ...], np.dtype]]:
        counts = [part.stop - part.start for part in batch]
        return [
            ((*counts, *output.layers, *box.shape), output.dtype)
            for output, box in zip(self.outputs, boxes, strict=True)
        ]

    def _gaps(self, batch: Index, boxes: Sequence[Box]) -> list[np.ndarray]:
        shapes = self._shapes(batch, boxes)
        return [np.broadcast_to(gap_value(dtype), shape) for shape, dtype in shapes]

    def _compute(
        self, batch: Index, boxes: list[Box], filled: list[Box], windows: list[Window], *taken: Any
    ) -> list[np.ndarray]:
        fetched = fetch_each(windows, taken)
        first = next(fetched)
        if self.skip_gaps and first.is_empty():
            return self._gaps(batch, boxes)
        sources = [first, *fetched]
        blocks = [allocate(shape, dtype) for shape, dtype in self._shapes(batch, boxes)]
        counts = [part.stop - part.start for part in batch]
        if isinstance(self.job, StackJob) and all(type(one) is Fetched for one in sources):
            patches = [*(one.patch(()) for one in sources), *map(Patch, blocks, boxes)]
            stacks = [Patch(_stacked(values, counts), box) for values, box in patches]
            self._run(stacks[: len(sources)], stacks[len(sources) :], filled, batch, 0)
            return blocks
        extra = (None,) * isinstance(self.job, StackJob)
        for number, index in enumerate(product(*map(range, counts))):
            targets = [
                Patch(block[index][extra], box) for block, box in zip(blocks, boxes, strict=True)
            ]
            if self.skip_gaps and index and first.is_empty(index):
                clear(targets)
            else:
                patches = [
                    Patch(values[extra], box)
                    for values, box in (one.patch(index) for one in sources)
                ]
                self._run(patches, targets, filled, batch, number)
        return blocks

    def _run(
        self, sources: list[Patch], targets: list[Patch], filled: Any, batch: Index, number: int
    ) -> None:
        """Run the job on the slice `number` of a tile, or on a stack that begins with it."""
        try:
            self.job(sources, list(map(Patch.cropped, targets, filled)))
        except CellError as error:
            index = np.unravel_index(
                number + error.layer, [part.stop - part.start for part in batch]
            )
            place = [part.start + int(at) for part, at in zip(batch, index, strict=True)]
            raise ValueError(error.text.format(self._described([*place, *error.cell]))) from None
        for output, target in zip(self.outputs, targets, strict=True):
            if output.cells is not None:
                cells = output.cells[batch[-1]]
                each = target.layers() if isinstance(self.job, StackJob) else [target]
                for at, one in enumerate(each, number):
                    clear_outside(one, cells[at % len(cells)])

    def _described(self, position: Sequence[int]) -> str:
        return ", ".join(
            f"{dim}={at}" if dim in ("r", "q") else f"position {at} of {dim}"
            for dim, at in zip(self.dims, position, strict=True)
            if dim is not None
        )


class _TileTasks:
    """Makes the task of a tile."""

    def __init__(
        self, tiler: _Tiler, sources: list[Source], outputs: Sequence[Output], batch_chunks: Chunks
    ) -> None:
        self.tiler, self.sources = tiler, sources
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

    def occupied(self) -> Blocks | None:
        """The tiles that may hold a value. Halving the grid finds a few among millions."""
        if not self.tiler.skip_gaps or self.sources[0].occupied() is None:
            return None
        found = []
        for block in product(*map(range, self.shape[:-2])):
            batch, waiting = self._batch(block), [Box(0, self.shape[-2], 0, self.shape[-1])]
            while waiting:
                tiles = waiting.pop()
                filled = self.tiler.filled(batch, self._boxes(tiles))
                if self.tiler.is_known_empty(self.sources[0], batch, filled):
                    continue
                if tiles.size > 1:
                    waiting += tiles.halves()
                else:
                    found.append((*block, tiles.r_start, tiles.q_start))
        return frozenset(found)

    def _run_alone(self, index: tuple[int, ...]) -> list[np.ndarray]:
        return self._plan(index)[0]()

    def _plan(self, index: tuple[int, ...]) -> tuple[Callable[..., list[np.ndarray]], list[Any]]:
        *block, i, j = index
        boxes = self._boxes(Box(i, i + 1, j, j + 1))
        return self.tiler.plan(self.sources, self._batch(block), boxes)

    def _batch(self, block: Sequence[int]) -> Index:
        return tuple(axis[at] for axis, at in zip(self.batch, block, strict=True))

    def _boxes(self, tiles: Box) -> list[Box]:
        """The cells of each output in a box of tiles."""
        boxes = []
        for rows, columns in zip(self.rows, self.columns, strict=True):
            if part := tiles & Box(0, len(rows), 0, len(columns)):
                down = rows[part.r_start].start, rows[part.r_stop - 1].stop
                part = Box(*down, columns[part.q_start].start, columns[part.q_stop - 1].stop)
            boxes.append(part or NOWHERE)
        return boxes


def _stacked(values: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    return values.reshape(math.prod(counts), *values.shape[len(counts) :])


def _blocks_of_tiles(occupancy: Occupancy, shape: Sequence[int]) -> Blocks | None:
    """An output's blocks among the occupied tiles: it may have layers, and fewer chunks."""
    if (tiles := occupancy.result()) is None:
        return None
    return frozenset(
        (*batch, *(0,) * (len(shape) - len(batch) - 2), i, j)
        for *batch, i, j in tiles
        if i < shape[-2] and j < shape[-1]
    )
