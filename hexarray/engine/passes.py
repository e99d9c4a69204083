"""Passes over whole slices, in memory that does not grow with a lazy image.

A task that needs both a chunk and a statistic of all chunks makes dask keep every chunk until the
statistic is known. `again` breaks that tie: the later pass computes its chunks anew, and not
before the statistic is ready. A slice of up to `SMALL_SLICE` cells is simply held.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, Task, TaskRef

from hexarray._internals import tasks_of
from hexarray.engine.sparse import blocks_to_compute, culled, occupied_blocks, sparse_array

#: The cells of a slice that is held whole rather than computed twice. A SMOS globe is one.
SMALL_SLICE = 2**22

#: The name of small results that took a whole pass. They are kept, and never computed anew.
SUMMARY = "summary"


def is_large(values: Any, batch_axes: int) -> bool:
    """Whether each slice of `values` is lazy, in several chunks, and too large to be held."""
    if not isinstance(values, da.Array):
        return False
    cells, blocks = (math.prod(sizes[batch_axes:]) for sizes in (values.shape, values.numblocks))
    # The slices of one chunk are held together. Tiny ones are smaller than their summaries.
    together = min(math.prod(values.chunksize[:batch_axes]), 16)
    return blocks > 1 and cells * together > SMALL_SLICE


def again(values: Any, after: Sequence[Any], batch_axes: int) -> Any:
    """The same `values`, from tasks of their own that wait for the same slices of `after`.

    All arrays begin with the same batch axes. `apply` and `summarise` do this for their images.
    """
    after = [array for array in after if isinstance(array, da.Array)]
    if not after or not is_large(values, batch_axes):
        return values
    gates = _gates(after, values.chunks[:batch_axes])
    # Arrays that wait for the same gates share the copies of their common ancestors.
    token = tokenize(gates)
    keys = [(values.name, *block) for block in blocks_to_compute(values)]
    tasks, copies, layer = tasks_of(culled(values.dask, keys)), dict[Any, Any](), dict[Any, Any]()
    for key in keys:
        gate = TaskRef((gates.name, *key[1 : batch_axes + 1]))
        _copy_ancestors(key, tasks, gate, token, copies, layer)
    name = f"again-{tokenize(values, token)}"
    graph = HighLevelGraph.from_collections(f"copies-{name}", layer, dependencies=[values, gates])
    of_block = partial(_copy_of, {key[1:]: copies[key] for key in keys})
    return sparse_array(of_block, name, values, values.dtype, occupied_blocks(values), graph)


def _copy_of(copies: dict[tuple[int, ...], Any], key: Any) -> Any:
    return Alias(key, copies[key[1:]])


def _gates(after: Sequence[da.Array], chunks: tuple) -> Any:
    """An array over the batch axes, whose blocks are ready when those of `after` are."""
    batch, arguments = tuple(range(len(chunks))), list[Any]()
    for position, array in enumerate(after, 1):
        own = tuple(100 * position + axis for axis in range(array.ndim - len(batch)))
        arguments += [array.rechunk(dict(enumerate(chunks))), (*batch, *own)]
    meta = np.empty((0,) * len(batch), bool)
    return da.blockwise(_ready, batch, *arguments, meta=meta, token=SUMMARY, align_arrays=False)


def _ready(*blocks: Any) -> bool:
    return True


def _copy_ancestors(
    key: Any, tasks: dict, gate: TaskRef, token: str, copies: dict, layer: dict
) -> None:
    """Add to `layer` a copy of each task that leads to `key`, and to `copies` its new key."""
    stack = [key]
    while stack:
        key = stack[-1]
        task: Any = tasks.get(key)
        name, *index = key if isinstance(key, tuple) else (key,)
        if key in copies or not _is_computed(task, key) or str(name).startswith(SUMMARY):
            copies.setdefault(stack.pop(), key)
        elif waiting := [parent for parent in task.dependencies if parent not in copies]:
            stack += waiting
        else:
            copies[stack.pop()] = new = (f"{name}-{token}", *index)
            parents = list(task.dependencies)
            is_first = all(copies[parent] == parent for parent in parents)
            inputs = [TaskRef(copies[parent]) for parent in parents] + [gate] * is_first
            layer[new] = Task(new, partial(_run, task, parents), *inputs)


def _is_computed(task: Any, key: Any) -> bool:
    """False for data that the graph or a cluster already holds."""
    return isinstance(task, Task) or (isinstance(task, Alias) and task.target != key)


def _run(task: Any, parents: list[Any], *inputs: Any) -> Any:
    return task(dict(zip(parents, inputs, strict=False)))
