"""Reshaping lazy arrays without losing which of their blocks are empty."""

from __future__ import annotations

import operator
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array as da
import xarray as xr
from dask.task_spec import Task, TaskRef

from hexarray.box import Box
from hexarray.engine.graph import Blocks, Chunks, Occupancy, TaskGrid, grid_array
from hexarray.engine.patch import Patch
from hexarray.engine.sparse import occupied_blocks
from hexarray.engine.tiling import Output, copied


def occupied(variable: xr.Variable) -> Blocks | None:
    """The blocks that may hold a value, if some others are known to be empty."""
    if not variable.chunks or variable.dtype.kind not in "biuf":
        return None
    blocks = occupied_blocks(variable.data)
    return None if blocks is None or len(blocks) == variable.data.npartitions else blocks


def with_first_dim(variable: xr.Variable, dim: str) -> xr.Variable:
    """The variable with one more dim, of the size 1."""
    if (blocks := occupied(variable)) is None:
        return variable.set_dims((dim, *variable.dims))
    values = variable.data
    occupancy = Occupancy(partial(frozenset, [(0, *block) for block in blocks]))
    tasks = partial(_with_first_axis, values.name)
    layer = TaskGrid(f"first-axis-{values.name}", (1, *values.numblocks), tasks, occupancy)
    values = grid_array(layer, ((1,), *values.chunks), values.dtype, values.dask)
    return xr.Variable((dim, *variable.dims), values, variable.attrs, variable.encoding)


def aligned(variable: xr.Variable, stored: Chunks) -> xr.Variable:
    """A lazy variable in blocks that hold whole chunks. Blocks that already do are kept."""
    values: da.Array = variable.data
    chunks = tuple(
        given if 0 not in given and set(accumulate(given)) <= set(accumulate(cuts)) else cuts
        for given, cuts in zip(values.chunks, stored, strict=True)
    )
    if chunks == values.chunks:
        return variable
    if chunks[:-2] != values.chunks[:-2] or variable.ndim < 2 or occupied(variable) is None:
        return xr.Variable(variable.dims, values.rechunk(chunks))
    box = Box(0, values.shape[-2], 0, values.shape[-1])
    output = Output(box, values.dtype, chunks[-2:])
    return xr.Variable(variable.dims, copied(Patch(values, box), output, variable.dims).values)


def are_equal(one: xr.Variable, other: xr.Variable) -> bool:
    """Whether two variables have the same values, in any order of dims."""
    if one.sizes != other.sizes:
        return False
    other = other.transpose(*one.dims)
    mine, theirs = occupied(one), occupied(other)
    if mine is None or theirs is None or one.chunks != other.chunks or one.dtype != other.dtype:
        return one.equals(other)
    pairs = ([xr.Variable(v.dims, v.data.blocks[at]) for v in (one, other)] for at in mine | theirs)
    return all(first.equals(second) for first, second in pairs)


def _with_first_axis(source: str, key: Any) -> Task:
    return Task(key, operator.getitem, TaskRef((source, *key[2:])), None)
