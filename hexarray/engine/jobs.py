"""Running a job on one tile."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import Any, NamedTuple, Protocol

import numpy as np

from hexarray.box import Box
from hexarray.engine.gaps import CellError
from hexarray.engine.graph import Chunks
from hexarray.engine.patch import Patch, allocate, clear, gap_value
from hexarray.engine.unfolding import Shapes, clear_outside
from hexarray.engine.windows import Fetched, Index, Source, Window, fetch_each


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


class Extents(NamedTuple):
    """A tile's slices, its box of each output, and the part of each in which there are cells."""

    batch: Index
    boxes: Sequence[Box]
    filled: Sequence[Box]

    @property
    def counts(self) -> list[int]:
        """The number of slices along each batch axis."""
        return [part.stop - part.start for part in self.batch]


class Runner(NamedTuple):
    """What all tiles share. The `outputs` have no chunks here, so that a task stays small."""

    job: Job
    outputs: list[Output]
    dims: Sequence[Hashable]
    skip_gaps: bool

    def extents(self, batch: Index, boxes: Sequence[Box]) -> Extents:
        """The tile with these slices and boxes."""
        filled = [
            box if output.cells is None else _filled(output.cells[batch[-1]], box)
            for output, box in zip(self.outputs, boxes, strict=True)
        ]
        return Extents(batch, boxes, filled)

    def plan(
        self, sources: Sequence[Source], tile: Extents
    ) -> tuple[Callable[..., Any], list[Any]]:
        """A function that computes a tile, and the keys of the blocks that it takes."""
        if self.is_known_empty(sources[0], tile):
            return partial(self._gaps, tile), []
        pairs = zip(sources, self.job.windows(tile.filled), strict=False)
        windows = [source.window(tile.batch, box) for source, box in pairs]
        return partial(self._compute, tile, windows), [key for one in windows for key in one.keys]

    def is_known_empty(self, first: Source, tile: Extents) -> bool:
        """Whether a tile is all gaps, with nothing computed."""
        if not any(tile.filled):
            return True
        may_know = self.skip_gaps and first.occupied() is not None
        return may_know and first.is_known_empty(tile.batch, self.job.windows(tile.filled)[0])

    def allocated(self, tile: Extents) -> list[np.ndarray]:
        """Arrays for a tile's outputs."""
        return [allocate(shape, dtype) for shape, dtype in self._shapes(tile)]

    def _shapes(self, tile: Extents) -> list[tuple[tuple[int, ...], np.dtype]]:
        counts, pairs = tile.counts, zip(self.outputs, tile.boxes, strict=True)
        return [((*counts, *output.layers, *box.shape), output.dtype) for output, box in pairs]

    def _gaps(self, tile: Extents, into: Sequence[np.ndarray] = ()) -> Sequence[np.ndarray]:
        clear(map(Patch, into, tile.boxes))
        return into or [
            np.broadcast_to(gap_value(kind), shape) for shape, kind in self._shapes(tile)
        ]

    def _compute(
        self, tile: Extents, windows: list[Window], *taken: Any, into: Sequence[np.ndarray] = ()
    ) -> Sequence[np.ndarray]:
        fetched = fetch_each(windows, taken)
        first = next(fetched)
        if self.skip_gaps and first.is_empty():
            return self._gaps(tile, into)
        sources, blocks = [first, *fetched], into or self.allocated(tile)
        takes_stacks, counts = isinstance(self.job, StackJob), tile.counts
        if takes_stacks and all(type(one) is Fetched for one in sources):
            given = (one.patch(()) for one in sources)
            stacks = [Patch(_stacked(values, counts), box) for values, box in given]
            self._run(stacks, [_stacked(block, counts) for block in blocks], tile, 0)
            return blocks
        for number, index in enumerate(product(*map(range, counts))):
            results = [block[*index, None] if takes_stacks else block[index] for block in blocks]
            if self.skip_gaps and index and first.is_empty(index):
                clear(map(Patch, results, tile.boxes))
                continue
            patches = [one.patch(index) for one in sources]
            if takes_stacks:
                patches = [Patch(values[None], box) for values, box in patches]
            self._run(patches, results, tile, number)
            del patches  # the next diamond is laid flat in the same memory, which is in the cache
        return blocks

    def _run(
        self, sources: list[Patch], results: list[np.ndarray], tile: Extents, number: int
    ) -> None:
        """Run the job on the slice `number` of a tile, or on a stack that begins with it."""
        targets = list(map(Patch, results, tile.boxes))
        try:
            self.job(sources, list(map(Patch.cropped, targets, tile.filled)))
        except CellError as error:
            index = np.unravel_index(number + error.layer, tile.counts)
            place = [part.start + int(at) for part, at in zip(tile.batch, index, strict=True)]
            raise ValueError(error.text.format(self._described([*place, *error.cell]))) from None
        for output, target in zip(self.outputs, targets, strict=True):
            if output.cells is not None:
                cells = output.cells[tile.batch[-1]]
                slices = target.layers() if isinstance(self.job, StackJob) else [target]
                for at, one in enumerate(slices, number):
                    clear_outside(one, cells[at % len(cells)])

    def _described(self, position: Sequence[int]) -> str:
        return ", ".join(
            f"{dim}={at}" if dim in ("r", "q") else f"position {at} of {dim}"
            for dim, at in zip(self.dims, position, strict=True)
            if dim is not None
        )


@lru_cache(maxsize=1024)
def _filled(cells: tuple[Shapes, ...], box: Box) -> Box:
    return Box.around(shape.clipped(box) for shape in {one for shapes in cells for one in shapes})


def _stacked(values: np.ndarray, counts: Sequence[int]) -> np.ndarray:
    return values.reshape(math.prod(counts), *values.shape[len(counts) :])
