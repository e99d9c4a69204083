"""Passes over the tiles of a large slice: each surveys all tiles, and plans the next pass."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

from hexarray.box import Box
from hexarray.engine.gaps import refuse_infinities
from hexarray.engine.graph import TaskGrid, reader_of, slices
from hexarray.engine.layout import Layout
from hexarray.engine.local import Tile, read_after
from hexarray.engine.passes import SUMMARY
from hexarray.engine.patch import Patch
from hexarray.engine.sparse import blocks_to_compute, occupied_blocks, sparse_array
from hexarray.engine.windows import Index, Source, Window, fetch_each

Block = tuple[int, ...]


class Pass(NamedTuple):
    """One look at all tiles of a slice, but those that are known to be empty.

    ``survey(tile)`` gives something small. ``merge(surveys)`` gets a list of these, by diamond, row
    and column, and gives a plan for each: the tile's one parameter in the next pass.
    """

    survey: Callable[[Tile], Any]
    merge: Callable[[list[Any]], Iterable[Any]]


def in_passes(
    arrays: list[da.Array],
    layout: Layout,
    passes: Sequence[Pass],
    finish: Callable[[Tile], np.ndarray],
    dtype: DTypeLike,
    halo: int,
) -> da.Array:
    """The result of `finish` for each chunk. The `arrays` have the same, of one diamond each."""
    like = arrays[0]
    by_batch = grouped(blocks_to_compute(like), layout.batch_axes, like.numblocks)
    plans: Any = None
    for survey, merge in passes:
        tasks = _PassTasks(survey, arrays, layout, halo, plans, np.dtype(object))
        name = f"survey-{tasks.token}"
        graph = HighLevelGraph.from_collections(
            name, TaskGrid(name, like.numblocks, tasks), dependencies=tasks.inputs
        )
        plans = _merged(graph, name, by_batch, merge, like.chunks[: layout.batch_axes])
    tasks = _PassTasks(finish, arrays, layout, halo, plans, np.dtype(dtype))
    graph = HighLevelGraph.merge(*(array.dask for array in tasks.inputs))
    return sparse_array(tasks, f"finish-{tasks.token}", like, dtype, occupied_blocks(like), graph)


def grouped(blocks: Iterable[Block], axes: int, counts: Block) -> dict[Block, list[Block]]:
    """For each block of the first `axes`, the rest of the `blocks` in it, or else its first."""
    groups = defaultdict(list)
    for block in blocks:
        groups[block[:axes]].append(block[axes:])
    first = [(0,) * (len(counts) - axes)]
    return {batch: groups.get(batch, first) for batch in product(*map(range, counts[:axes]))}


def joined_by_tree(
    tasks: dict[Any, Task], name: str, keys: Mapping[Block, Any], join: Callable[..., Any]
) -> TaskRef:
    """Add `tasks` that join neighbours, and then those. That leads dask from tile to tile."""
    while len(keys) > 1:
        members = defaultdict(list)
        for block, key in keys.items():
            members[tuple(at // 2 for at in block)].append(key)
        keys = {}
        for block, parts in members.items():
            keys[block] = key = parts[0] if len(parts) == 1 else (f"join-{name}", len(tasks))
            if len(parts) > 1:
                tasks[key] = Task(key, join, *map(TaskRef, parts))
    return TaskRef(*keys.values())


def _merged(
    graph: HighLevelGraph, surveys: str, by_batch: dict[Block, list[Block]], merge: Any, chunks: Any
) -> da.Array:
    """For each slice, the plan of each tile by its block."""
    name, tasks = f"{SUMMARY}-{tokenize(surveys, merge)}", dict[Any, Task]()
    for batch, blocks in by_batch.items():
        keys = {block: (surveys, *batch, *block) for block in blocks}
        whole = joined_by_tree(tasks, name, keys, _united)
        tasks[name, *batch] = Task((name, *batch), partial(_plans, merge), whole)
    graph = HighLevelGraph({**graph.layers, name: tasks}, {**graph.dependencies, name: {surveys}})
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), object))


def _united(*parts: dict[Block, np.ndarray]) -> dict[Block, np.ndarray]:
    return {block: surveys for part in parts for block, surveys in part.items()}


def _plans(merge: Callable[..., Iterable[Any]], surveys: dict[Block, np.ndarray]) -> np.ndarray:
    blocks = sorted(surveys)
    plans = np.empty(surveys[blocks[0]].shape, object)
    for index in np.ndindex(plans.shape):
        merged = merge([surveys[block][index] for block in blocks])
        plans[index] = dict(zip(blocks, merged, strict=True))
    return plans


class _PassTasks:
    """Makes the task of a tile. One whose `dtype` is object gives its surveys by block."""

    def __init__(
        self, function: Any, arrays: Any, layout: Layout, halo: int, plans: Any, dtype: np.dtype
    ) -> None:
        self.token = tokenize(function, arrays, layout, halo, plans, dtype)
        self.axes = list(map(slices, arrays[0].chunks))
        after = [] if plans is None else [plans]
        arrays = [read_after(values, after, layout) for values in arrays]
        self.inputs = [*(values for values in arrays if not reader_of(values)), *after]
        self.sources = [Source(layout.unfolded(Patch(values, layout.box))) for values in arrays]
        self.function, self.layout, self.halo, self.dtype = function, layout, halo, dtype
        self.plans = None if plans is None else plans.name

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"inputs": []}

    def __call__(self, key: Any) -> Task:
        layout, axes = self.layout, self.layout.batch_axes
        *batch, rows, columns = (axis[at] for axis, at in zip(self.axes, key[1:], strict=True))
        box = Box(rows.start, rows.stop, columns.start, columns.stop)
        box = box.moved(layout.box.q_start, layout.box.r_start)
        windows = [source.window(tuple(batch), box.grown(self.halo)) for source in self.sources]
        place = _Place(tuple(batch), axes, key[axes + 1 :], box, self.halo)
        plans = None if self.plans is None else TaskRef((self.plans, *key[1 : axes + 1]))
        blocks = (TaskRef(one) for window in windows for one in window.keys)
        return Task(key, partial(_run, self.function, self.dtype, place, windows), plans, *blocks)


class _Place(NamedTuple):
    """A tile's slices and any diamond, how many of them are batch axes, and its block and box."""

    batch: Index
    axes: int
    block: Block
    box: Box
    halo: int


def _run(
    function: Any, dtype: np.dtype, place: _Place, windows: list[Window], plans: Any, *blocks: Any
) -> Any:
    fetched, window = list(fetch_each(windows, blocks)), place.box.grown(place.halo)
    counts = tuple(part.stop - part.start for part in place.batch)
    diamond = sum(part.start for part in place.batch[place.axes :])
    is_survey = dtype.hasobject
    result = np.empty(counts[: place.axes] if is_survey else (*counts, *place.box.shape), dtype)
    for index in np.ndindex(counts):
        source, *others = (Patch(one.patch(index).read(window), window) for one in fetched)
        plan = None if plans is None else plans[index[: place.axes]][place.block]
        tile = Tile(place.box, source, refuse_infinities(source), others, [plan], diamond)
        result[index[: place.axes] if is_survey else index] = function(tile)
    return {place.block: result} if is_survey else result
