"""Sparse arrays: ordinary dask arrays, most of whose blocks are known to hold only gaps."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from graphlib import TopologicalSorter
from itertools import product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.array import chunk
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef
from numpy.typing import DTypeLike

from hexarray._internals import BlockwiseCall, blockwise_call, transposition
from hexarray.engine.graph import UNKNOWN, Blocks, Chunks, Occupancy, TaskGrid, grid_array, slices
from hexarray.engine.patch import gap_value
from hexarray.engine.unfolding import is_known
from hexarray.memory import require_memory

#: About what dask holds for each task.
TASK_BYTES = 2**12

_OPERATORS = (
    "abs add and_ eq floordiv ge gt invert le lt mod mul ne neg or_ pos pow sub truediv xor"
)
_ELEMENTWISE = [np.where, np.clip, np.round, chunk.astype]
_ELEMENTWISE += [getattr(operator, name) for name in _OPERATORS.split()]
_KEEPS_NAN = [operator.add, operator.sub, operator.mul, operator.truediv]


class _Background(NamedTuple):
    """An array has this one `value` outside the occupancy of its `sources`, each on a grid."""

    value: np.ndarray
    sources: dict[str, tuple[tuple[int, ...], Occupancy]]


def occupancy_of(array: da.Array) -> Occupancy:
    """What is known of the array's empty blocks, to be asked when it is needed.

    That outlasts a transposition, and arithmetic and comparisons which leave gaps as gaps.
    """
    found = _background(array.dask, array.name, {})
    if found is None or is_known(found.value).any():
        return UNKNOWN
    if any(grid != array.numblocks for grid, _ in found.sources.values()):
        return UNKNOWN
    return Occupancy(partial(_union, [occupancy for _, occupancy in found.sources.values()]))


def occupied_blocks(array: da.Array) -> Blocks | None:
    """The blocks that may hold a value, or None if that is not known."""
    return occupancy_of(array).result()


def map_occupied(function: Callable[[np.ndarray, tuple[slice, ...]], Any], array: Any) -> list[Any]:
    """Compute ``function(block, place)`` for each block that may hold a value, in their order.

    `place` has the block's slice of each axis. An array in memory is one block.
    """
    if not isinstance(array, da.Array):
        return [function(array, tuple(slice(0, size) for size in array.shape))]
    name, axes = f"occupied-{tokenize(function, array)}", list(map(slices, array.chunks))
    layer: dict[Any, Task] = {}
    for index in blocks_to_compute(array):
        place = tuple(axis[at] for axis, at in zip(axes, index, strict=True))
        layer[name, *index] = Task((name, *index), function, TaskRef((array.name, *index)), place)
    layer[name] = Task(name, list, List(*map(TaskRef, layer)))
    graph = HighLevelGraph.from_collections(name, layer, dependencies=[array])  # type: ignore[list-item]
    return Delayed(name, culled(graph, [name])).compute()


def culled(graph: HighLevelGraph, keys: Iterable[Any]) -> dict[Any, Any]:
    """The tasks that `keys` need. dask's own way may first list every key of every layer."""
    wanted, tasks, everything = set(keys), dict[Any, Any](), _Keys(graph)
    for name in reversed([*TopologicalSorter(graph.dependencies).static_order()]):
        layer, dependencies = graph.layers[name].cull(wanted, everything)  # type: ignore[arg-type]
        if dependencies:  # a blockwise layer that was asked for no block gives all
            tasks.update(layer)
        wanted = wanted.union(*dependencies.values()).difference(dependencies)
    return tasks


class _Keys:
    """The keys of a graph, of which none is listed unless its layer lists it already."""

    def __init__(self, graph: HighLevelGraph) -> None:
        self.grids = {n: one for n, one in graph.layers.items() if not one.is_materialized()}
        self.listed = {key for n, one in graph.layers.items() if n not in self.grids for key in one}

    def __contains__(self, key: Any) -> bool:
        is_block = isinstance(key, tuple) and len(key) > 0 and isinstance(key[0], str)
        return key in self.listed or (is_block and key[0] in self.grids)

    def __bool__(self) -> bool:
        return True


def sparse_array(
    make_task: Callable[[Any], Task],
    name: str,
    like: da.Array,
    dtype: DTypeLike,
    occupied: Blocks | None,
    source: HighLevelGraph,
) -> da.Array:
    """An array with the chunks of `like`, whose `occupied` blocks are tasks on `source`."""
    tasks = partial(_task_or_gaps, make_task, like.chunks, np.dtype(dtype), occupied)
    occupancy = UNKNOWN if occupied is None else Occupancy(occupied.copy)
    return grid_array(TaskGrid(name, like.numblocks, tasks, occupancy), like.chunks, dtype, source)


def blocks_to_compute(array: da.Array) -> list[tuple[int, ...]]:
    """The blocks that may hold a value, in their order."""
    occupied = occupied_blocks(array)
    if occupied is not None:
        return sorted(occupied)
    require_few_blocks(array.npartitions, "keep its gaps, with .where(image.notnull()), or clip it")
    return [*product(*map(range, array.numblocks))]


def require_few_blocks(blocks: int, way_out: str) -> None:
    """Refuse to give each of so many blocks a task, if these alone would fill the memory."""
    require_memory(blocks * TASK_BYTES, f"the tasks of an image's {blocks:,} chunks", way_out)


def _task_or_gaps(
    make_task: Callable[[Any], Task], chunks: Chunks, dtype: np.dtype, occupied: Any, key: Any
) -> Task:
    if occupied is None or key[1:] in occupied:
        return make_task(key)
    shape = tuple(axis[at] for axis, at in zip(chunks, key[1:], strict=True))
    return Task(key, np.broadcast_to, gap_value(dtype), shape)


def _union(occupancies: list[Occupancy]) -> Blocks | None:
    parts: list[Any] = [one.result() for one in occupancies]
    return None if None in parts else reduce(operator.or_, parts)


def _background(graph: HighLevelGraph, name: str, seen: dict[str, Any]) -> _Background | None:
    """The value that elementwise layers make of their sources' gaps, tried on one cell."""
    if name not in seen:
        seen[name], layer = None, graph.layers.get(name)
        if isinstance(layer, TaskGrid) and layer.occupancy is not UNKNOWN:
            seen[name] = _Background(
                np.array([gap_value(layer.dtype)]), {name: (layer.shape, layer.occupancy)}
            )
        elif (turn := transposition(layer)) and (before := _background(graph, turn[0], seen)):
            sources = {
                f"{name}-{key}": (
                    _in_order(turn[1], grid),
                    Occupancy(partial(_transposed, turn[1], one)),
                )
                for key, (grid, one) in before.sources.items()
            }
            seen[name] = _Background(before.value, sources)
        elif (call := blockwise_call(layer)) and _is_elementwise(call.function):
            parts = {one: _background(graph, one, seen) for one in call.arrays}
            seen[name] = _of_call(name, call, parts)
    return seen[name]


def _of_call(
    layer: str, call: BlockwiseCall, parts: dict[str, _Background | None]
) -> _Background | None:
    known = {name: part for name, part in parts.items() if part}
    if sure := [part for name, part in known.items() if _leaves_gaps(call, name, part.value)]:
        grids = {grid for part in sure for grid, _ in part.sources.values()}
        sources = sure[0].sources
        if len(sure) > 1 and len(grids) == 1:
            sources = {layer: (grids.pop(), Occupancy(partial(_intersection, sure)))}
        return _Background(np.array([np.nan]), sources)
    if not parts or len(known) < len(parts):
        return None
    with np.errstate(all="ignore"):
        value = call.on({name: part.value for name, part in known.items()})
    sources = {k: v for part in known.values() for k, v in part.sources.items()}
    return _Background(np.asarray(value), sources)


def _leaves_gaps(call: BlockwiseCall, name: str, value: np.ndarray) -> bool:
    """Whether this `value` of one array gives NaN whatever the other is, such as cells' areas."""
    others = set(call.arrays) - {name}
    if call.function is np.where and len(others) == 1:
        tried = (dict.fromkeys(others, np.full(1, one)) | {name: value} for one in (0, 1))
        return all((result != result).all() for result in map(call.on, tried))
    return any(call.function is one for one in _KEEPS_NAN) and bool((value != value).all())


def _intersection(parts: list[_Background]) -> Blocks | None:
    unions = (_union([occupancy for _, occupancy in part.sources.values()]) for part in parts)
    found = [blocks for blocks in unions if blocks is not None]
    return reduce(operator.and_, found) if found else None


def _transposed(axes: tuple[int, ...], occupancy: Occupancy) -> Blocks | None:
    blocks = occupancy.result()
    return None if blocks is None else frozenset(_in_order(axes, block) for block in blocks)


def _in_order(axes: tuple[int, ...], index: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(index[axis] for axis in axes)


def _is_elementwise(function: Any) -> bool:
    return isinstance(function, np.ufunc) or any(function is one for one in _ELEMENTWISE)
