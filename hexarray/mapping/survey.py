"""The first pass of kriging: from the tiles of each slice to its models."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from hexarray.box import Box
from hexarray.engine import Layout, Patch
from hexarray.engine.gaps import is_all_gaps
from hexarray.engine.graph import reader_of
from hexarray.engine.passes import SUMMARY
from hexarray.engine.surveys import joined_by_tree
from hexarray.engine.windows import Index, Source, Window, fetch_each
from hexarray.mapping.fitting import fitted
from hexarray.mapping.measurements import Measurements
from hexarray.mapping.model import PACKED, packed
from hexarray.mapping.variogram import LONGEST_STEP, NOTHING, Survey, surveyed

#: The most cells of a tile. Tiles do not follow chunks, so chunks cannot change a model.
TILE_CELLS = 2**19

# For each diamond and box, the surveys of all valid cells and of those that have a guide.
_ByTile = dict[tuple[int, Box], tuple[Survey, Survey]]


@dataclass(frozen=True)
class Surveyor:
    """Fits the slices of one image. `basis` has the lattice's steps as columns, in spacings."""

    layout: Layout
    basis: np.ndarray
    correlation: float | str

    def models(self, inputs: dict[str, Any]) -> Any:
        """For each slice, two packed models: without the guide, and with it.

        The `inputs` are as `map_windows` takes them: ``image``, and maybe ``sigma`` and ``guide``.
        The result is lazy if they are.
        """
        sources = {name: Source(one) for name, one in inputs.items()}
        batch = self.layout.sizes[: self.layout.batch_axes]
        lazy = [one.values for one in inputs.values() if isinstance(one.values, da.Array)]
        if not lazy:
            models = np.empty((*batch, 2, PACKED))
            for index in np.ndindex(batch):
                surveys = (task() for _, task in self._tasks(sources, index, ""))
                models[index] = self._fitted(_united(*surveys))
            return models

        token = tokenize(self, list(inputs), lazy)
        name, tasks = f"{SUMMARY}-{token}", dict[Any, Task]()
        for index in np.ndindex(batch):
            tiles = dict(self._tasks(sources, index, f"variogram-{token}"))
            tasks |= {task.key: task for task in tiles.values()}
            keys = {place: task.key for place, task in tiles.items()}
            whole: Any = joined_by_tree(tasks, name, keys, _united) if keys else {}
            tasks[name, *index, 0, 0] = Task((name, *index, 0, 0), self._fitted, whole)
        taken: list[Any] = [values for values in lazy if reader_of(values) is None]
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=taken)
        chunks = (*((1,) * size for size in batch), (2,), (PACKED,))
        return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks)))

    def _tasks(
        self, sources: dict[str, Source], index: tuple[int, ...], name: str
    ) -> Iterator[tuple[tuple[int, ...], Task]]:
        """The place and the task of each tile of a slice that may hold a value."""
        for position, diamond in enumerate(self.layout.diamonds):
            place = (*index, position)[: len(self.layout.dims) - 2]
            batch = tuple(slice(at, at + 1) for at in place)
            for (i, j), box in self._tiles(sources["image"], batch, diamond, self.layout.box):
                around = box.grown(LONGEST_STEP)
                windows = {role: one.window(batch, around) for role, one in sources.items()}
                blocks = (TaskRef(key) for window in windows.values() for key in window.keys)
                survey = partial(self._surveyed, len(place), diamond, box, windows)
                yield (position, i, j), Task((name, *index, position, i, j), survey, *blocks)

    def _tiles(
        self, image: Source, batch: Index, diamond: int, box: Box
    ) -> Iterator[tuple[tuple[int, int], Box]]:
        """The tiles of a box, and where they begin. Halving finds a few among millions."""
        shapes = self.layout.surface.cells(diamond)
        if shapes is not None and not any(shape.clipped(box) for shape in shapes):
            return
        if image.is_known_empty(batch, box):
            return
        if box.size <= TILE_CELLS:
            yield (
                (box.r_start - self.layout.box.r_start, box.q_start - self.layout.box.q_start),
                box,
            )
            return
        for half in box.halves():
            yield from self._tiles(image, batch, diamond, half)

    def _surveyed(
        self, axes: int, diamond: int, box: Box, windows: dict[str, Window], *blocks: Any
    ) -> _ByTile:
        fetched = zip(windows, fetch_each(list(windows.values()), blocks), strict=True)
        image = next(fetched)[1].patch((0,) * axes)
        if is_all_gaps(image.cropped(box).values):
            return {}
        others = {role: one.patch((0,) * axes) for role, one in fetched}
        found = Measurements.of(image, **others)
        is_own = Patch(self.layout.surface.holds_cell(diamond, box)[0], box).read(image.box)
        is_own = is_own[found.r - image.box.r_start, found.q - image.box.q_start]
        plain = surveyed(found._replace(guide=0 * found.values), is_own, self.basis)
        guided, has_guide = NOTHING, found.guide == found.guide
        if "guide" in others:
            guided = surveyed(found.selected(has_guide), is_own[has_guide], self.basis)
        return {(diamond, box): (plain, guided)}

    def _fitted(self, surveys: _ByTile) -> np.ndarray:
        # In one order, the sums are the same to the last digit however the tasks ran.
        pairs = [(NOTHING, NOTHING), *(surveys[tile] for tile in sorted(surveys))]
        plain, guided = (reduce(Survey.joined, kind) for kind in zip(*pairs, strict=True))
        fit = partial(fitted, correlation=self.correlation, basis=self.basis)
        models = np.array([packed(fit(plain)), packed(fit(guided, is_guided=True))])
        return models[(None,) * self.layout.batch_axes]


def _united(*parts: _ByTile) -> _ByTile:
    return dict(ChainMap(*parts))
