"""Selecting from a lazy image at a cost that does not grow with the number of its blocks."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import accumulate, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from hexarray.engine.graph import (
    UNKNOWN,
    Blocks,
    Chunks,
    Occupancy,
    TaskGrid,
    grid_array,
    spans,
)
from hexarray.engine.patch import gap_value
from hexarray.engine.sparse import culled, occupancy_of

#: The positions to take along an axis: a range, or a list in which None stands for gaps.
Selection = slice | Sequence[int | None]

_FEW_BLOCKS, _LISTED_QUICKLY = 2**10, 2**18


class _Part(NamedTuple):
    """Along one axis, the piece `cut` of a source's block; no block stands for gaps."""

    block: int | None
    cut: slice


def selected(variable: xr.Variable, selections: Mapping[Hashable, Selection]) -> da.Array:
    """A part of a lazy variable, which still knows its empty blocks."""
    array: Any = variable.data
    wanted = [selections.get(dim, slice(None)) for dim in variable.dims]
    parts = list(map(_parts, array.chunks, wanted))
    occupancy = occupancy_of(array)
    if occupancy is not UNKNOWN:
        occupancy = Occupancy(partial(_occupied_parts, occupancy, parts))
    return _of_parts(array, parts, f"selected-{tokenize(array, wanted)}", occupancy)


def part_of(variable: xr.Variable, selections: Mapping[Any, Any]) -> xr.Variable:
    """``variable.isel(selections)`` along those dims that it has, as `selected` if it is lazy."""
    if variable.chunks is None or selections.keys().isdisjoint(variable.dims):
        return variable.isel(selections, missing_dims="ignore")
    values = selected(variable, selections)
    return xr.Variable(variable.dims, values, variable.attrs, variable.encoding)


def stacked(arrays: Sequence[Any]) -> Any:
    """``numpy.stack`` of arrays with one dtype and chunking, which keeps empty blocks known."""
    first = arrays[0]
    if not isinstance(first, da.Array):
        return np.stack(arrays)
    occupancy = Occupancy(partial(_occupied_layers, list(map(occupancy_of, arrays))))
    tasks = partial(_task_of_layer, [array.name for array in arrays])
    layer = TaskGrid(
        f"stacked-{tokenize(*arrays)}", (len(arrays), *first.numblocks), tasks, occupancy
    )
    source = HighLevelGraph.merge(*(array.dask for array in arrays))
    return grid_array(layer, ((1,) * len(arrays), *first.chunks), first.dtype, source)


def unstacked(variable: xr.Variable, dim: Hashable) -> list[Any]:
    """The values at each position along `dim`, which still know their empty blocks."""
    axis, count = variable.get_axis_num(dim), variable.sizes[dim]
    if variable.chunks is None:
        return list(np.moveaxis(variable.data, axis, 0))
    return [_squeezed(selected(variable, {dim: [at]}), axis) for at in range(count)]


def repeated(variable: xr.Variable, sizes: Mapping[Any, int], chunks: Mapping = {}) -> Any:
    """The values of ``variable.set_dims(sizes)``. A new dim has its `chunks`, or else one."""
    new = tuple(axis for axis, dim in enumerate(sizes) if dim not in variable.dims)
    if variable.chunks is None or not new:
        return variable.set_dims(sizes).data
    array: Any = variable.transpose(*(dim for dim in sizes if dim in variable.dims)).data
    spread = tuple(variable.chunksizes.get(dim) or chunks.get(dim, (sizes[dim],)) for dim in sizes)
    counts = list(map(len, spread))
    occupancy = occupancy_of(array)
    if occupancy is not UNKNOWN:
        occupancy = Occupancy(partial(_occupied_repeats, occupancy, new, counts))
    tasks = partial(_task_of_repeat, array.name, new, spread)
    layer = TaskGrid(f"repeated-{tokenize(array, new, spread)}", counts, tasks, occupancy)
    return grid_array(layer, spread, array.dtype, array.dask)


def only_blocks(array: da.Array, occupied: Blocks) -> da.Array:
    """The same array, told that no other blocks hold a value."""
    parts = [_parts(axis, slice(None)) for axis in array.chunks]
    name = f"only-{tokenize(array, sorted(occupied))}"
    return _of_parts(array, parts, name, Occupancy(occupied.copy), occupied)


def every_block(array: da.Array) -> da.Array:
    """The same array, of which no block is known to be empty."""
    parts = [_parts(axis, slice(None)) for axis in array.chunks]
    return _of_parts(array, parts, f"every-{tokenize(array)}", UNKNOWN)


def picked(variable: xr.Variable, picks: Mapping[Any, xr.Variable]) -> xr.Variable:
    """``variable.isel(picks)`` at some points."""
    result = variable.isel(picks)
    return xr.Variable(result.dims, detached(result.data, variable.data))


def detached(small: Any, source: Any) -> Any:
    """A result without the blocks of its `source` that it does not need, if those are millions.

    After a reduction or a reshape, dask would list them all.
    """
    if getattr(source, "npartitions", 0) <= _LISTED_QUICKLY or not isinstance(small, da.Array):
        return small
    tasks = culled(small.dask, flatten(small.__dask_keys__()))
    graph = HighLevelGraph.from_collections(small.name, tasks, ())
    return da.Array(graph, small.name, small.chunks, small.dtype)


def in_task_form(array: da.Array) -> da.Array:
    """The same array, fit to be the source of one with millions of blocks.

    If any layer of a graph has tasks of the old form, dask lists the keys of all layers.
    """
    if not any(layer.has_legacy_tasks for layer in array.dask.layers.values()):
        return array
    parts = [_parts(axis, slice(None)) for axis in array.chunks]
    name = f"tasks-{tokenize(array)}"
    tasks = partial(_task_of_part, array.name, array.dtype, parts, None)
    source = _graph_of(array, array.__dask_keys__(), f"source-{name}")
    layer = TaskGrid(name, array.numblocks, tasks, occupancy_of(array))
    return grid_array(layer, array.chunks, array.dtype, source)


def _parts(chunks: tuple[int, ...], wanted: Selection) -> list[_Part]:
    if isinstance(wanted, slice):
        low, high, _ = wanted.indices(sum(chunks))
        return [
            _Part(block, slice(max(low, start) - start, min(high, stop) - start))
            for block, (start, stop) in enumerate(spans(chunks))
            if max(low, start) < min(high, stop)
        ] or [_Part(None, slice(0, 0))]
    starts = list(accumulate(chunks, initial=0))
    parts = []
    for at in wanted:
        block = None if at is None else int(np.searchsorted(starts, at, "right")) - 1
        first = 0 if at is None or block is None else at - starts[block]
        parts.append(_Part(block, slice(first, first + 1)))
    return parts


def _of_parts(
    array: da.Array,
    parts: list[list[_Part]],
    name: str,
    occupancy: Occupancy,
    only: Blocks | None = None,
) -> da.Array:
    chunks = tuple(tuple(cut.stop - cut.start for _, cut in axis) for axis in parts)
    tasks = partial(_task_of_part, array.name, array.dtype, parts, only)
    layer = TaskGrid(name, [len(axis) for axis in parts], tasks, occupancy)
    source = array.dask
    if len(layer) <= _FEW_BLOCKS < array.npartitions:
        # A small part no longer refers to the whole, whose keys dask might otherwise list.
        taken = [key for task in layer.values() for key in task.dependencies]
        source = _graph_of(array, taken, f"source-{name}")
    return grid_array(layer, chunks, array.dtype, source)


def _graph_of(array: da.Array, keys: list[Any], name: str) -> HighLevelGraph:
    return HighLevelGraph.from_collections(name, dict(da.optimize(array.dask, keys)), ())


def _task_of_part(source: str, dtype: np.dtype, parts: Any, only: Blocks | None, key: Any) -> Task:
    blocks, cuts = zip(*map(operator.getitem, parts, key[1:]), strict=True)
    if None in blocks or (only is not None and blocks not in only):
        shape = tuple(cut.stop - cut.start for cut in cuts)
        return Task(key, np.broadcast_to, gap_value(dtype), shape)
    return Task(key, partial(_cut, cuts), TaskRef((source, *blocks)))


def _squeezed(array: da.Array, axis: int) -> da.Array:
    chunks = (*array.chunks[:axis], *array.chunks[axis + 1 :])
    occupancy = Occupancy(partial(_occupied_without, occupancy_of(array), axis))
    tasks = partial(_task_without, array.name, axis)
    layer = TaskGrid(f"squeezed-{tokenize(array, axis)}", list(map(len, chunks)), tasks, occupancy)
    return grid_array(layer, chunks, array.dtype, array.dask)


def _task_without(source: str, axis: int, key: Any) -> Task:
    return Task(key, np.squeeze, TaskRef((source, *key[1 : axis + 1], 0, *key[axis + 1 :])), axis)


def _occupied_without(source: Occupancy, axis: int) -> Blocks | None:
    if (occupied := source.result()) is None:
        return None
    return frozenset((*block[:axis], *block[axis + 1 :]) for block in occupied)


def _task_of_layer(sources: list[str], key: Any) -> Task:
    return Task(key, np.expand_dims, TaskRef((sources[key[1]], *key[2:])), 0)


def _occupied_layers(sources: list[Occupancy]) -> Blocks | None:
    layers: list[Any] = [source.result() for source in sources]
    if None in layers:
        return None
    return frozenset((at, *block) for at, blocks in enumerate(layers) for block in blocks)


def _task_of_repeat(source: str, new: tuple[int, ...], chunks: Chunks, key: Any) -> Task:
    block = (at for axis, at in enumerate(key[1:]) if axis not in new)
    shape = tuple(axis[at] for axis, at in zip(chunks, key[1:], strict=True))
    return Task(key, partial(_repeat, new, shape), TaskRef((source, *block)))


def _repeat(new: tuple[int, ...], shape: tuple[int, ...], block: NDArray) -> NDArray:
    return np.broadcast_to(np.expand_dims(block, new), shape)


def _occupied_repeats(source: Occupancy, new: tuple[int, ...], counts: list[int]) -> Blocks | None:
    if (occupied := source.result()) is None:
        return None
    found: set[tuple[int, ...]] = set()
    for own in map(iter, occupied):
        axes = (range(n) if axis in new else [next(own)] for axis, n in enumerate(counts))
        found.update(product(*axes))
    return frozenset(found)


def _cut(cuts: tuple[slice, ...], block: NDArray) -> NDArray:
    """A small piece is copied, so that it does not keep its block in memory."""
    piece = block[cuts]
    return piece.copy() if 2 * piece.size < block.size else piece


def _occupied_parts(source: Occupancy, parts: list[list[_Part]]) -> Blocks | None:
    if (occupied := source.result()) is None:
        return None
    heirs: list[dict[Any, list[int]]] = [defaultdict(list) for _ in parts]
    for of_axis, axis in zip(heirs, parts, strict=True):
        for at, part in enumerate(axis):
            of_axis[part.block].append(at)
    return frozenset(
        index for block in occupied for index in product(*map(operator.getitem, heirs, block))
    )
