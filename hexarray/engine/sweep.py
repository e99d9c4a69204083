"""Taking every block of some lazy arrays once, in an order that holds few of them in memory."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef

from hexarray.engine.graph import Blocks, Pick, TaskGrid, pick_of, slices
from hexarray.memory import require_memory

#: Takes some blocks, each as the number of its array, its place there and its values.
Sink = Callable[[list[tuple[int, tuple[slice, ...], Any]]], Any]

# dask lists the ancestors of each task, which one long chain would make quadratic.
_LONGEST_CHAIN = 16

# The least that dask keeps for one block of a computation.
_BYTES_PER_BLOCK = 2**11


def consume(
    arrays: Sequence[da.Array],
    dims: Sequence[Sequence[Hashable]],
    sink: Sink,
    name: str,
    wanted: Sequence[Blocks | None] | None = None,
) -> da.Array:
    """A lazy scalar whose computation hands each block of the `arrays` to `sink`.

    Its value is one of those that `sink` returned, and None only if all are. The outputs of one
    tile go together, in one task, which keeps the graph small and frees a tile as soon as it is
    computed. If `wanted` lists blocks of an array, its others come only with a tile that is needed.
    """
    wanted = wanted or [None] * len(arrays)
    shares: dict[str, list[_Share]] = {}
    for number, array in enumerate(arrays):
        pick = pick_of(array)
        share = _Share(number, list(map(slices, array.chunks)), pick)
        shares.setdefault(pick.tiles if pick else array.name, []).append(share)
    graph = HighLevelGraph.merge(*(array.dask for array in arrays)).cull_layers(shares)
    layers, dependencies = dict(graph.layers), dict(graph.dependencies)
    followers, used = _followers(graph, list(shares)), set().union(*dependencies.values())
    sweeps = []
    for count, (source, members) in enumerate(shares.items()):
        tiles, (number, _, pick) = layers[source], members[0]
        shape = tiles.shape if isinstance(tiles, TaskGrid) else arrays[number].numblocks
        # A task that nothing else needs runs inside the one that takes its result.
        inner = tiles if isinstance(tiles, TaskGrid) and source not in used else None
        make_task = partial(_hand_over, partial(_feed, sink, members), source, inner)
        ends = TaskGrid(f"{name}{count:04}", shape, make_task)
        layers[ends.name] = ends
        dependencies[ends.name] = {source} if inner is None else dependencies[source]
        axes = list(range(len(shape))) if pick else _plane_last(dims[number])
        places = _places([wanted[member.number] for member in members], len(shape))
        sweeps.append(_Sweep(ends, axes, source in followers, places))
    count = sum(sweep.size for sweep in sweeps)
    require_memory(
        count * _BYTES_PER_BLOCK,
        f"the tasks for {count:,} chunks",
        "use larger chunks. A sparse image forgets its empty ones when it is sliced or filled",
    )
    layers[name] = MaterializedLayer(_in_turn(_rows(sweeps), name))
    dependencies[name] = {sweep.ends.name for sweep in sweeps}
    graph = HighLevelGraph(layers, dependencies).cull_layers([name])
    return da.Array(graph, name, (), meta=np.empty((), object))


class _Share(NamedTuple):
    number: int
    axes: list[Sequence[slice]]
    pick: Pick | None


def _places(wanted: list[Any], ndim: int) -> Blocks | None:
    """The tiles that have these blocks, which may have an axis of layers before the last two."""
    if None in wanted:
        return None
    return frozenset((*at[: ndim - 2], *at[-2:]) for blocks in wanted for at in blocks)


def _hand_over(feed: Callable[..., Any], source: str, inner: TaskGrid | None, key: Any) -> Task:
    block = (source, *key[1:])
    return Task(key, feed, key[1:], TaskRef(block) if inner is None else inner.make_task(block))


def _feed(sink: Sink, shares: list[_Share], place: tuple[int, ...], result: Any) -> np.ndarray:
    blocks = []
    for number, axes, pick in shares:
        index = (*place[:-2], *(0,) * (len(axes) - len(place)), *place[-2:])
        if all(i < len(axis) for axis, i in zip(axes, index, strict=True)):
            window = tuple(axis[i] for axis, i in zip(axes, index, strict=True))
            blocks.append((number, window, result[pick.position] if pick else result))
    value = np.empty((), object)
    value[()] = sink(blocks)
    return value


def _plane_last(dims: Sequence[Hashable]) -> list[int]:
    return sorted(range(len(dims)), key=lambda axis: (dims[axis] == "q", dims[axis] == "r"))


class _Sweep(NamedTuple):
    """A grid of tasks, its axes from the slowest on, and whether it follows another grid.

    If there are `places`, only those tasks are run.
    """

    ends: TaskGrid
    axes: list[int]
    follows: bool
    places: Blocks | None

    @property
    def size(self) -> int:
        return math.prod(self.ends.shape) if self.places is None else len(self.places)


def _followers(graph: HighLevelGraph, sources: list[str]) -> set[str]:
    """The layers that need no input but that of a deeper one, whose rows may run another way."""
    needs = {source: graph.cull_layers([source]).dependencies for source in sources}
    roots = {source: {name for name, on in needs[source].items() if not on} for source in sources}
    return {
        one
        for one, other in product(sources, sources)
        if roots[one] <= roots[other] and len(needs[one]) < len(needs[other])
    }


def _rows(sweeps: list[_Sweep]) -> list[list[Any]]:
    """The keys of all grids in rows, or in columns if those are much shorter.

    Grids advance together. Followers come last, since they run as soon as they can anyway.
    """
    largest = max(sweeps, key=lambda sweep: sweep.size)
    plane = [largest.ends.shape[axis] for axis in largest.axes[-2:]]
    is_wide = len(plane) == 2 and plane[1] > 2 * plane[0]
    rows = []
    for ends, axes, follows, places in sweeps:
        outer = [*axes[:-2], *axes[-2:][1:]] if is_wide else axes[:-1]
        by_row: dict[tuple[int, ...], list[Any]] = {}
        for place in product(*map(range, ends.shape)) if places is None else sorted(places):
            by_row.setdefault(tuple(place[axis] for axis in outer), []).append((ends.name, *place))
        for done, row in enumerate(sorted(by_row), 1):
            rows.append(((follows, done / len(by_row)), by_row[row]))
    return [keys for _, keys in sorted(rows, key=lambda row: row[0])]


def _in_turn(rows: list[list[Any]], name: str) -> dict[Any, Task]:
    """Tasks that gather the rows one after another, and end in the key ``(name,)``.

    A block stays in memory until all its neighbours are done. Left alone, dask takes the blocks in
    no order, and holds most of the image. It does follow a chain, though no row waits for another.
    """
    tasks: dict[Any, Task] = {}
    while len(rows) > 1:
        chains = []
        for start in range(0, len(rows), _LONGEST_CHAIN):
            link: list[Any] = []
            # dask begins with the heavier branch, so the first row is made to count twice.
            for row in (rows[start], *rows[start : start + _LONGEST_CHAIN]):
                key = (f"rows-{name}", len(tasks))
                tasks[key], link = Task(key, _first, *map(TaskRef, link + row)), [key]
            chains.append(link)
        rows = chains
    return tasks | {(name,): Task((name,), _first, *map(TaskRef, rows[0]))}


def _first(*values: Any) -> Any:
    return next((value for value in values if value[()] is not None), values[0])
