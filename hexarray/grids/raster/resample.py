"""Interpolating the cells of one grid at those of another, at once or lazily."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import Patch, gap_value
from hexarray.engine.graph import Blocks, Chunks, Occupancy, TaskGrid, grid_array, slices
from hexarray.engine.sparse import TASK_BYTES
from hexarray.engine.tiling import even_chunks
from hexarray.engine.unfolding import clear_outside
from hexarray.engine.windows import Index, Window, fetch_each
from hexarray.grids.raster.kernel import interpolate
from hexarray.grids.raster.mapping import Cells, Mapping, Spots
from hexarray.grids.raster.reach import sampled_windows, windows
from hexarray.grids.raster.supply import Supply, slice_reader
from hexarray.memory import require_memory

_LONGEST_TILE = 2048
_SHORTEST_SPARSE_TILE = 8
_PIECE_CELLS = 2**15
_MOST_REMEMBERED = 2**22
_MOST_TASKS = 2**21

# The search for the tiles that hold values gives up after so many steps.
_LONGEST_SEARCH = 2**12


def resample(
    supply: Supply, target: Cells, nearest: bool, way_out: str, chunks: Chunks | None = None
) -> Any:
    """The values ``(*batch, [diamond,] r, q)`` on `target`, lazy if the supply is.

    With `chunks` they are lazy in any case, in those chunks or smaller ones. Only floats can be
    interpolated; the `nearest` value may have any dtype.
    """
    each = [target._replace(diamonds=(diamond,)) for diamond in target.diamonds]
    mappings = [Mapping(supply.cells, one, nearest) for one in each]
    diamonds = (len(each),) * (len(target.grid.surface.dims) - 2)
    count = math.prod(supply.batch_shape)
    if supply.lazy is None and chunks is None:
        require_room(target, count * len(each) * supply.dtype.itemsize, way_out)
        batch = tuple(slice(0, size) for size in supply.batch_shape)
        jobs = [_Resample(mapping, supply.dims, supply.dtype, False) for mapping in mappings]
        result = np.empty((*supply.batch_shape, len(each), *target.box.shape), supply.dtype)
        for at, job in enumerate(jobs):
            job.fill(result[..., at, :, :], batch, target.box, job.plan(supply, batch, target.box))
        return result if diamonds else result[..., 0, :, :]

    shape = _tile_shape(supply, mappings[0])
    if chunks is None:
        chunks = tiled(target, shape, way_out)
    elif supply.lazy is not None and any(
        2 * side < max(axis) for side, axis in zip(shape, chunks, strict=True)
    ):
        chunks = tiled(target, np.minimum(shape, [*map(max, chunks)]).tolist(), way_out)
    remember = count > 1 and len(each) * target.box.size <= _MOST_REMEMBERED
    jobs = [_Resample(mapping, supply.dims, supply.dtype, remember) for mapping in mappings]
    tasks = _Tiles(supply, jobs, chunks, bool(diamonds))
    chunks = (*supply.batch_chunks, *((1,) * size for size in diamonds), *chunks)
    name = f"resample-{tokenize(supply.name, supply.cells, target, nearest, chunks)}"
    layer = TaskGrid(name, [*map(len, chunks)], tasks, tasks.occupancy)
    return grid_array(layer, chunks, supply.dtype, supply.graph)


def require_room(target: Cells, bytes_in_slot: int, way_out: str) -> None:
    """Refuse a result that does not fit in memory."""
    require_memory(target.box.size * bytes_in_slot, _described(target), way_out)


def require_tasks(target: Cells, count: float, way_out: str) -> None:
    """Refuse a lazy result with so many tasks that dask could not list them."""
    if count > _MOST_TASKS or max(target.box.shape) > 2**27:
        raise ValueError(f"{_described(target)} is too large even for dask: {way_out}")
    size = count * TASK_BYTES + 32 * sum(target.box.shape)
    require_memory(size, f"the tasks and labels of {_described(target)}", way_out)


def tiled(target: Cells, shape: Any, way_out: str) -> Chunks:
    """Chunks of this shape, unless they are too many."""
    tiles = len(target.diamonds) * math.prod(np.ceil(np.divide(target.box.shape, shape)))
    require_tasks(target, tiles, way_out)
    return even_chunks(target.box, shape)


def _described(target: Cells) -> str:
    return "a result of {:,} × {:,} cells".format(*target.box.shape)


def _tile_shape(supply: Supply, mapping: Mapping) -> list[int]:
    """Rows and columns that take about one chunk of the source."""
    side, shortest = math.inf, 1 if supply.occupied is None else _SHORTEST_SPARSE_TILE
    if supply.lazy is not None and supply.lazy.numblocks[-2:] != (1, 1):
        side = math.sqrt(math.prod(supply.lazy.chunksize[-2:]))
    if supply.occupied is not None:
        # Windows are narrowed to what is occupied, so a few blocks together are as good as one.
        held = (
            Box.around(Box(*edges) for edges in one.tolist()) for one in supply.occupied.values()
        )
        side = side if sum(box.size for box in held) > 16 * side**2 else math.inf
    sides = np.clip(1.08 * side / mapping.typical_steps()[::-1], shortest, _LONGEST_TILE)
    return np.minimum(mapping.target.box.shape, 2 ** np.log2(sides).round()).astype(int).tolist()


class _Resample:
    """Fills one diamond. With `remember`, its tiles' slices share the work of placing cells."""

    def __init__(
        self, mapping: Mapping, dims: tuple[Hashable, ...], dtype: np.dtype, remember: bool
    ) -> None:
        self.mapping, self.dims, self.dtype, self.remember = mapping, dims, dtype, remember
        self.spots: dict[Box, Spots] = {}

    def __reduce__(self) -> Any:
        return _Resample, (replace(self.mapping), self.dims, self.dtype, self.remember)

    def plan(self, supply: Supply, batch: Index, box: Box) -> dict[int, Window]:
        """The window of each diamond that a box takes."""
        source = supply.cells
        if supply.source.in_memory is not None and supply.source.folding is None:
            return {0: supply.window(batch, 0, source.box)}  # a view costs nothing
        found = {one: supply.narrowed(one, at) for one, at in windows(self.mapping, box).items()}
        size = sum(window.size for window in found.values()) * self.dtype.itemsize
        way_out = "make the result finer, or use to_raster(method='mean'), which has no such limit"
        require_memory(size, "the cells under one chunk of the result", way_out)
        return {one: supply.window(batch, one, at) for one, at in found.items() if at}

    def block(
        self, shape: Any, batch: Index, box: Box, planned: dict[int, Window], *taken: Any
    ) -> NDArray:
        """A chunk of the result."""
        if not planned:
            return np.broadcast_to(gap_value(self.dtype), shape)
        out = np.empty((*shape[: len(batch)], *box.shape), self.dtype)
        self.fill(out, batch, box, planned, *taken)
        return out.reshape(shape)

    def fill(
        self, out: NDArray, batch: Index, box: Box, planned: dict[int, Window], *taken: Any
    ) -> None:
        """Write every slice of `out`, which spans `box`."""
        source, target = self.mapping.source, self.mapping.target
        (diamond,), read = target.diamonds, slice_reader(source, self.dims, batch)
        fetched = dict(zip(planned, fetch_each([*planned.values()], taken), strict=True))
        out[...] = gap_value(self.dtype)
        pieces = [target.filled(diamond, piece) for piece in box.tiles(_PIECE_CELLS, 256)]
        shared = math.prod(out.shape[:-2]) > 1 and box.size <= _MOST_REMEMBERED
        known = self.spots if self.remember else {}
        for index in np.ndindex(out.shape[:-2]):
            patches = {one: read(window, index) for one, window in fetched.items()}
            patches = {one: patch for one, patch in patches.items() if patch.box}
            for piece in filter(None, pieces) if patches else ():
                labels = np.arange(*piece[2:]), np.arange(*piece[:2])
                spots = known.get(piece) or self.mapping.spots(*labels)
                if shared or self.remember:
                    known[piece] = spots
                out[index][piece.within(box)] = self._values(patches, spots).reshape(piece.shape)
            if (shapes := target.grid.surface.cells(diamond)) is not None:
                clear_outside(Patch(out[index], box), shapes)

    def _values(self, patches: dict[int, Patch], spots: Spots) -> NDArray:
        source = self.mapping.source
        out = np.full(spots.q.size, gap_value(self.dtype))
        for diamond, patch in patches.items():
            if self.mapping.nearest:
                _pick(patch, source.period, diamond, spots, out)
                continue
            where = patch.box.r_start, patch.box.q_start, source.period, source.hexagonal
            interpolate(patch.values, *where, diamond, *spots[:4], out)
            if spots.to_pole is not None:
                _meet_at_poles(patch, spots.to_pole, out)
        return out


def _pick(patch: Patch, period: int, diamond: int, spots: Spots, out: NDArray) -> None:
    """Take the values at whole labels."""
    rows, columns = patch.box.shape
    row, column = spots.r - patch.box.r_start, spots.q - patch.box.q_start
    column = column % period if period else column
    inside = (spots.diamond == diamond) & (row >= 0) & (row < rows) & (column >= 0)
    inside &= column < columns
    out[inside] = patch.values[row[inside].astype(np.intp), column[inside].astype(np.intp)]


def _meet_at_poles(patch: Patch, to_pole: NDArray, out: NDArray) -> None:
    """Lead values from the last row to its mean, so that all meridians agree at the pole."""
    for share, ring in ((-to_pole, patch.values[0]), (to_pole, patch.values[-1])):
        if (near := share > 0).any() and (ring := ring[~np.isnan(ring)]).size:
            led = out[near] + share[near] * (ring.mean(dtype=float) - out[near])
            out[near] = led.clip(
                np.minimum(out[near], ring.min()), np.maximum(out[near], ring.max())
            )


class _Tiles:
    """Makes the task of a chunk ``(*batch, [diamond,] i, j)``."""

    def __init__(
        self, supply: Supply, jobs: list[_Resample], chunks: Chunks, stacked: bool
    ) -> None:
        box = jobs[0].mapping.target.box
        self.supply, self.jobs, self.stacked = supply, jobs, stacked
        self.batch = [slices(axis) for axis in supply.batch_chunks]
        self.rows, self.columns = slices(chunks[0], box.r_start), slices(chunks[1], box.q_start)
        self.occupancy = Occupancy(self._occupied)

    def __call__(self, key: Any) -> Task:
        *block, i, j = key[1:]
        job = self.jobs[block.pop() if self.stacked else 0]
        batch = tuple(axis[at] for axis, at in zip(self.batch, block, strict=True))
        box = self._box(Box(i, i + 1, j, j + 1))
        shape = (*(part.stop - part.start for part in batch), *[1] * self.stacked, *box.shape)
        run = partial(job.block, shape, batch, box)
        occupied = None if self.supply.occupied is None else self.occupancy.result()
        if occupied is not None and key[1:] not in occupied:
            return Task(key, partial(run, {}))
        plan = partial(job.plan, self.supply, batch, box)
        # A task that depends on no other plans itself when it runs, which keeps the graph small.
        if self.supply.source.reader:
            return Task(key, partial(_planning, run, plan))
        planned = plan()
        taken = [TaskRef(one) for window in planned.values() for one in window.keys]
        return Task(key, partial(run, planned), *taken)

    def _box(self, tiles: Box) -> Box:
        down = self.rows[tiles.r_start].start, self.rows[tiles.r_stop - 1].stop
        return Box(*down, self.columns[tiles.q_start].start, self.columns[tiles.q_stop - 1].stop)

    def _occupied(self) -> Blocks | None:
        """The chunks that may hold a value. Halving the grid finds a few among millions."""
        if self.supply.occupied is None and (self.supply.cells.period or not self.stacked):
            return None
        whole = Box(0, len(self.rows), 0, len(self.columns))
        waiting = deque((at, whole) for at in range(len(self.jobs)))
        found: list[tuple[int, ...]] = []
        for _ in range(_LONGEST_SEARCH):
            if not waiting:
                batches = product(*(range(len(axis)) for axis in self.batch))
                return frozenset((*batch, *tile) for batch in batches for tile in found)
            at, tiles = waiting.popleft()
            if not self._may_hold_values(self.jobs[at].mapping, self._box(tiles)):
                continue
            if tiles.size > 1:
                waiting += ((at, half) for half in tiles.halves())
            else:
                found.append((*[at] * self.stacked, tiles.r_start, tiles.q_start))
        return None

    def _may_hold_values(self, mapping: Mapping, box: Box) -> bool:
        if not (box := mapping.target.filled(mapping.target.diamonds[0], box)):
            return False
        found = sampled_windows(mapping, box)
        return found is None or any(self.supply.narrowed(*window) for window in found.items())


def _planning(run: Callable[..., NDArray], plan: Callable[[], dict[int, Window]]) -> NDArray:
    return run(plan())
