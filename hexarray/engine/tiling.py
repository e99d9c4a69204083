"""Computing each tile of some outputs from windows of some inputs, at once or with dask."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from hexarray.box import NOWHERE, Box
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
from hexarray.engine.jobs import Job, Output, Runner
from hexarray.engine.patch import Patch, clear
from hexarray.engine.threads import in_memory, thread_count
from hexarray.engine.unfolding import Unfolded
from hexarray.engine.windows import Index, Source

#: Cells of a piece that is worked on while it is in the processor's cache.
CACHE_CELLS = 2**18

#: The side of a tile that holds any axis in one piece.
WHOLE = 2**62

# A thinner tile would be little but halo.
_THINNEST_TILE = 8


def map_windows(
    job: Job,
    inputs: Sequence[Patch | Unfolded],
    outputs: Sequence[Output],
    dims: Sequence[Hashable],
    *,
    skip_gaps: bool = True,
    one_tile: bool = False,
) -> list[Patch]:
    """Run `job` on every tile and slice, lazily if any input is lazy.

    All inputs begin with the batch axes that `dims` names before its last two. With `skip_gaps`, a
    tile whose window of the first input holds only gaps is all gaps, and reads no other input.
    Large arrays in memory are cut into tiles for threads, unless the job must have `one_tile`.
    """
    runner = Runner(job, [output._replace(chunks=()) for output in outputs], dims, skip_gaps)
    batch = inputs[0].values.shape[: len(dims) - 2]
    lazy = [patch.values for patch in inputs if isinstance(patch.values, da.Array)]
    sources = [Source(patch, one_tile=not lazy) for patch in inputs]
    if not lazy:
        whole = runner.extents(
            tuple(slice(0, size) for size in batch), [one.box for one in outputs]
        )
        threads = 1 if one_tile else thread_count(max(source.values.size for source in inputs))
        return list(map(Patch, in_memory(runner, sources, whole, threads), whole.boxes))

    batch_chunks = lazy[0].chunks[: len(batch)]
    names = [(getattr(values, "name", values), *place) for values, *place in inputs]
    name = f"{type(job).__name__.strip('_').lower()}-{tokenize(runner, names, outputs)}"
    tasks = _TileTasks(runner, sources, outputs, batch_chunks)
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


class _TileTasks:
    """Makes the task of a tile."""

    def __init__(
        self, runner: Runner, sources: list[Source], outputs: Sequence[Output], batch_chunks: Chunks
    ) -> None:
        self.runner, self.sources = runner, sources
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
        if not self.runner.skip_gaps or self.sources[0].occupied() is None:
            return None
        found = []
        for block in product(*map(range, self.shape[:-2])):
            batch, waiting = self._batch(block), [Box(0, self.shape[-2], 0, self.shape[-1])]
            while waiting:
                tiles = waiting.pop()
                extents = self.runner.extents(batch, self._boxes(tiles))
                if self.runner.is_known_empty(self.sources[0], extents):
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
        return self.runner.plan(self.sources, self.runner.extents(self._batch(block), boxes))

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


def _blocks_of_tiles(occupancy: Occupancy, shape: Sequence[int]) -> Blocks | None:
    """An output's blocks among the occupied tiles: it may have layers, and fewer chunks."""
    if (tiles := occupancy.result()) is None:
        return None
    return frozenset(
        (*batch, *(0,) * (len(shape) - len(batch) - 2), i, j)
        for *batch, i, j in tiles
        if i < shape[-2] and j < shape[-1]
    )
