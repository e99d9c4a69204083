"""dask arrays whose tasks are made only when they are asked for."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise, product
from typing import Any, cast

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

Chunks = tuple[tuple[int, ...], ...]

#: Gives the values in one slice of each axis. It must be picklable and safe in threads.
Reader = Callable[[tuple[slice, ...]], np.ndarray]

#: The indices of some blocks of a dask array.
Blocks = frozenset[tuple[int, ...]]


class Occupancy:
    """The blocks of an array that may hold a value, or None if any may. They are found once."""

    def __init__(self, find: Callable[[], Blocks | None] | None = None) -> None:
        self._find, self._blocks = find, cast(Blocks | None, None)

    def result(self) -> Blocks | None:
        """The blocks."""
        if find := self._find:
            self._blocks, self._find = find(), None
        return self._blocks

    def __getstate__(self) -> dict[str, Any]:
        return {"_find": None, "_blocks": self.result()}


UNKNOWN = Occupancy()


class TaskGrid(Layer):
    """A layer with the task ``make_task((name, *index))`` for each index of a grid.

    It takes no time to build however large it is, and a part of it costs only that part.
    """

    def __init__(
        self,
        name: str,
        shape: Sequence[int],
        make_task: Callable[[Any], Task],
        occupancy: Occupancy = UNKNOWN,
    ) -> None:
        super().__init__()
        self.occupancy, self.dtype = occupancy, np.dtype(object)
        self.name, self.shape, self.make_task = name, tuple(shape), make_task

    @property
    def has_legacy_tasks(self) -> bool:
        """Never: every task names its dependencies."""
        return False

    def is_materialized(self) -> bool:
        """Never: no task is kept."""
        return False

    def get_output_keys(self) -> set[Any]:
        """The keys of all tasks."""
        return set(self)

    def cull(self, keys: Any, all_hlg_keys: Any) -> tuple[Layer, dict[Any, Any]]:
        """The tasks among `keys`, and what each depends on."""
        tasks = {key: self[key] for key in keys if key in self}
        dependencies = {key: task.dependencies for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), dependencies

    def __contains__(self, key: Any) -> bool:
        return (
            isinstance(key, tuple)
            and key[0] == self.name
            and len(key) == len(self.shape) + 1
            and all(0 <= index < size for index, size in zip(key[1:], self.shape, strict=True))
        )

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        # The keys that vindex asks for hold numpy integers.
        return self.make_task((self.name, *map(int, key[1:])))

    def __iter__(self) -> Iterator[Any]:
        return product([self.name], *map(range, self.shape))

    def __len__(self) -> int:
        return math.prod(self.shape)


def spans(chunks: Sequence[int], start: int = 0) -> list[tuple[int, int]]:
    """Where each chunk of an axis starts and stops."""
    return list(pairwise(accumulate(chunks, initial=start)))


def slices(chunks: Sequence[int], start: int = 0) -> Sequence[slice]:
    """The same as slices. Those of even chunks are small to pickle, however many they are."""
    if len(set(chunks[:-1])) == 1 and 0 < chunks[-1] <= chunks[0]:
        return _EvenSlices(range(start, start + sum(chunks), chunks[0]))
    return [slice(*span) for span in spans(chunks, start)]


class _EvenSlices(Sequence[slice]):
    def __init__(self, starts: range) -> None:
        self.starts = starts

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        start = self.starts[index]
        return slice(start, min(start + self.starts.step, self.starts.stop))


def grid_array(
    layer: TaskGrid, chunks: Chunks, dtype: DTypeLike, source: HighLevelGraph | None = None
) -> da.Array:
    """The array whose blocks are the tasks of `layer`, which may use the top of `source`."""
    layer.dtype = np.dtype(dtype)
    layers, dependencies = ({}, {}) if source is None else (source.layers, source.dependencies)
    top = set(layers).difference(*dependencies.values())
    graph = HighLevelGraph({**layers, layer.name: layer}, {**dependencies, layer.name: top})
    return da.Array(graph, layer.name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def readable_array(
    reader: Reader,
    name: str,
    chunks: Chunks,
    dtype: DTypeLike,
    occupied: Iterable[tuple[int, ...]] | None = None,
) -> da.Array:
    """A lazy array over a store, from which `map_windows` tasks read their own windows.

    `name` must differ whenever the values may. If the `occupied` blocks are listed, all others
    hold only gaps, and the engine spends nothing on them.
    """
    occupancy = UNKNOWN if occupied is None else Occupancy(partial(frozenset, occupied))
    layer = TaskGrid(name, [len(axis) for axis in chunks], _BlockReads(reader, chunks), occupancy)
    return grid_array(layer, chunks, dtype)


def reader_of(array: da.Array) -> Reader | None:
    """The reader of an array that is as `readable_array` gave it. Any edit renames an array."""
    make_task = _task_maker(array)
    return make_task.reader if isinstance(make_task, _BlockReads) else None


@dataclass(frozen=True)
class Pick:
    """Makes the tasks that take one output from each task of the layer `tiles`."""

    tiles: str
    batch_axes: int
    position: int

    def __call__(self, key: Any) -> Task:
        """The task of a block."""
        tile = TaskRef((self.tiles, *key[1 : self.batch_axes + 1], *key[-2:]))
        return Task(key, operator.getitem, tile, self.position)


def pick_of(array: da.Array) -> Pick | None:
    """How an array that is as `map_windows` gave it comes from its tiles."""
    make_task = _task_maker(array)
    return make_task if isinstance(make_task, Pick) else None


def _task_maker(array: da.Array) -> Any:
    return getattr(array.dask.layers.get(array.name), "make_task", None)


class _BlockReads:
    def __init__(self, reader: Reader, chunks: Chunks) -> None:
        self.reader = reader
        self.slices = list(map(slices, chunks))

    def __call__(self, key: Any) -> Task:
        index = tuple(axis[i] for axis, i in zip(self.slices, key[1:], strict=True))
        return Task(key, self.reader, index)
