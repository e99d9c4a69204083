"""The mean or the number of the valid cells in each pixel.

Each piece of the image adds to sums over the pixels that it reaches. So memory does not grow with
the number of cells in a pixel, and no cell is passed over.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import Patch, gap_value
from hexarray.engine.graph import Chunks, TaskGrid, grid_array, slices, spans
from hexarray.engine.unfolding import is_known
from hexarray.engine.windows import Index, Window
from hexarray.grids.raster.mapping import Cells
from hexarray.grids.raster.outlines import Outlines
from hexarray.grids.raster.overlaps import COVERED, WEIGHT, WEIGHTED, add_polygons
from hexarray.grids.raster.resample import require_room, require_tasks, tiled
from hexarray.grids.raster.supply import Supply, slice_reader

_TILE_SIDE = 1024
_PIECE_CELLS = 2**16

# Areas that fill a pixel add up to 1 within this.
_ROUNDING = 1e-5


class _Piece(NamedTuple):
    """Cells of one diamond, and the pixels that they may touch."""

    diamond: int
    box: Box
    pixels: Box


def binned(supply: Supply, target: Cells, counts: bool, min_coverage: float, way_out: str) -> Any:
    """The means or the `counts`, ``(*batch, row, column)``, lazy if the supply is."""
    job = _Binning(Outlines(supply.cells, target), supply.dims, supply.dtype, counts, min_coverage)
    if supply.lazy is None:
        require_room(target, math.prod(supply.batch_shape) * 8 * (job.layers + 2), way_out)
        batch = tuple(slice(0, size) for size in supply.batch_shape)
        sums = job.no_sums(batch, target.box)
        for piece in _pieces(supply, job.outlines):
            job.add(sums, batch, piece, supply.window(batch, piece.diamond, piece.box))
        return job.finished(sums)

    chunks = tiled(target, (_TILE_SIDE, _TILE_SIDE), way_out)
    token = tokenize(supply.name, supply.cells, target, counts, min_coverage)
    tasks = _Tasks(supply, job, chunks, f"bin-sums-{token}", way_out)
    counted = [len(axis) for axis in supply.batch_chunks]
    parts = TaskGrid(tasks.parts_name, (*counted, max(1, len(tasks.parts))), tasks.part)
    beneath = grid_array(parts, tuple((1,) * size for size in parts.shape), object, supply.graph)
    chunks = (*supply.batch_chunks, *chunks)
    tiles = TaskGrid(f"bin-{token}", [*map(len, chunks)], tasks.tile)
    return grid_array(tiles, chunks, job.result_dtype, beneath.dask)


def _pieces(supply: Supply, outlines: Outlines) -> Iterator[_Piece]:
    """The chunks of the image that may hold a value, and reach a pixel."""
    cells = supply.cells
    boxes: Any = [cells.box]
    if supply.lazy is not None and supply.occupied is None:
        rows, columns = map(spans, supply.lazy.chunks[-2:], (cells.box.r_start, cells.box.q_start))
        boxes = [(*down, *across) for down, across in product(rows, columns)]
    for diamond in cells.diamonds:
        for edges in boxes if supply.occupied is None else supply.occupied[diamond].tolist():
            for box in Box(*edges).tiles(_TILE_SIDE**2):
                box = cells.filled(diamond, box)
                if box and (pixels := outlines.reach(diamond, box)):
                    yield _Piece(diamond, box, pixels)


@dataclass(frozen=True)
class _Binning:
    """Sums have the axes ``(layer, *batch, row, column)``."""

    outlines: Outlines
    dims: tuple[Hashable, ...]
    dtype: np.dtype
    counts: bool
    min_coverage: float

    @property
    def layers(self) -> int:
        return 1 if self.counts else len((WEIGHTED, WEIGHT, COVERED))

    @property
    def result_dtype(self) -> np.dtype:
        return np.dtype(np.int64) if self.counts else self.dtype

    def no_sums(self, batch: Index, box: Box) -> Patch:
        """Zeros."""
        sizes = (part.stop - part.start for part in batch)
        return Patch(np.zeros((self.layers, *sizes, *box.shape)), box)

    def part(self, batch: Index, piece: _Piece, window: Window, *taken: Any) -> Patch:
        """The sums of one piece."""
        sums = self.no_sums(batch, piece.pixels)
        self.add(sums, batch, piece, window, *taken)
        return sums

    def tile(self, batch: Index, box: Box, *parts: Patch) -> NDArray:
        """A chunk of the result, from the sums of the pieces that reach it."""
        if not parts:
            shape = (*(part.stop - part.start for part in batch), *box.shape)
            return np.broadcast_to(gap_value(self.result_dtype), shape)
        sums = self.no_sums(batch, box)
        for part in parts:
            sums.cropped(part.box).values[...] += part.values
        return self.finished(sums)

    def add(self, sums: Patch, batch: Index, piece: _Piece, window: Window, *taken: Any) -> None:
        """Add the valid cells of a piece."""
        source, (diamond, whole, _) = self.outlines.source, piece
        if (fetched := window.fetch(taken)).is_empty():
            return
        read = slice_reader(source, self.dims, batch)
        patches = [read(fetched, index) for index in np.ndindex(sums.values.shape[1:-2])]
        flat = sums.values.reshape(self.layers, len(patches), *sums.box.shape)
        for box in whole.tiles(_PIECE_CELLS, 256) if patches else ():
            values = np.array([patch.read(box) for patch in patches])
            # The window also shows the cells of the diamonds next door.
            valid = is_known(values).any(axis=0) & source.grid.holds_cell(diamond, box)[0]
            if not (valid.any() and self.outlines.reach(diamond, box) & sums.box):
                continue
            values = np.ascontiguousarray(values[:, valid])
            if self.counts:
                self._count(flat[0], sums.box, diamond, box, valid, values)
                continue
            where = self._latitudes(sums.box), sums.box.r_start, sums.box.q_start
            for polygons in self.outlines.polygons(diamond, box, valid):
                add_polygons(*map(np.ascontiguousarray, polygons), values, *where, flat)

    def finished(self, sums: Patch) -> NDArray:
        """The counts or the means."""
        if self.counts:
            return sums.values[0].astype(self.result_dtype)
        weighted, weight, covered = (sums.values[layer] for layer in (WEIGHTED, WEIGHT, COVERED))
        # A row of pixels that is centred on a pole has only half of its area on the Earth.
        edges = self._latitudes(sums.box)
        on_earth = np.divide(
            *(np.diff(edges.clip(-np.pi / 2, np.pi / 2)), np.diff(edges)),
            out=np.ones(edges.size - 1),
            where=np.diff(edges) != 0,
        )
        kept = (weight > 0) & (covered >= (self.min_coverage - _ROUNDING) * on_earth[:, None])
        means = np.full(weight.shape, np.nan, self.dtype)
        return np.divide(weighted, weight, out=means, where=kept, casting="same_kind")

    def _count(
        self, counts: NDArray, pixels: Box, diamond: int, box: Box, valid: NDArray, values: NDArray
    ) -> None:
        row, column = np.nonzero(valid)
        centres = self.outlines.centres(diamond, column + box.q_start, row + box.r_start)
        # A centre on the far edge of the raster, as on a pole, belongs to its last pixel.
        column, row = (
            np.floor(
                np.where(abs(at - size / 2) <= size / 2 + 1e-9, at.clip(0, size - 0.5), np.nan)
            )
            for at, size in zip(centres, self.outlines.target.box.shape[::-1], strict=True)
        )
        column, row = column - pixels.q_start, row - pixels.r_start
        inside = (row >= 0) & (row < pixels.shape[0]) & (column >= 0) & (column < pixels.shape[1])
        layer, cell = np.nonzero(is_known(values) & inside)
        np.add.at(counts, (layer, row[cell].astype(int), column[cell].astype(int)), 1.0)

    def _latitudes(self, box: Box) -> NDArray:
        """The edges of the rows in radians, or zeros on a projected map."""
        grid, edges = self.outlines.target.grid, np.arange(box.r_start, box.r_stop + 1) - 0.5
        return np.radians(grid.position(0, 0, edges)[1]) if grid.geographic else 0 * edges


class _Tasks:
    """Makes a task for each piece and tile that meet, and one for each tile that adds those up."""

    def __init__(
        self, supply: Supply, job: _Binning, chunks: Chunks, parts_name: str, way_out: str
    ) -> None:
        self.supply, self.job, self.parts_name = supply, job, parts_name
        self.batch = [slices(axis) for axis in supply.batch_chunks]
        self.rows, self.columns = map(slices, chunks)
        self.parts: list[_Piece] = []
        self.parts_of_tiles: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for piece in _pieces(supply, job.outlines):
            top, bottom, left, right = piece.pixels
            rows, columns = (
                range(start // _TILE_SIDE, (stop - 1) // _TILE_SIDE + 1)
                for start, stop in ((top, bottom), (left, right))
            )
            require_tasks(job.outlines.target, len(self.parts) + len(rows) * len(columns), way_out)
            for tile in product(rows, columns):
                self.parts_of_tiles[tile].append(len(self.parts))
                self.parts.append(piece._replace(pixels=piece.pixels & self._box(*tile)))

    def part(self, key: Any) -> Task:
        """The task ``(*batch, number)`` of a piece's sums in one tile."""
        if not self.parts:
            return Task(key, tuple)
        batch, piece = self._batch(key[1:-1]), self.parts[key[-1]]
        window = self.supply.window(batch, piece.diamond, piece.box)
        return Task(key, partial(self.job.part, batch, piece, window), *map(TaskRef, window.keys))

    def tile(self, key: Any) -> Task:
        """The task of the chunk ``(*batch, i, j)``."""
        block, numbers = key[1:-2], self.parts_of_tiles.get(key[-2:], ())
        taken = (TaskRef((self.parts_name, *block, number)) for number in numbers)
        return Task(key, partial(self.job.tile, self._batch(block), self._box(*key[-2:])), *taken)

    def _batch(self, block: tuple[int, ...]) -> Index:
        return tuple(axis[at] for axis, at in zip(self.batch, block, strict=True))

    def _box(self, i: int, j: int) -> Box:
        return Box(
            self.rows[i].start, self.rows[i].stop, self.columns[j].start, self.columns[j].stop
        )
