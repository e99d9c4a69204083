"""Putting a list of values into the slots of an image."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from hexarray.box import NOWHERE, Box
from hexarray.engine.blocks import in_task_form
from hexarray.engine.graph import Chunks, Occupancy, TaskGrid, grid_array
from hexarray.grids.cells import assembled
from hexarray.grids.globes import CHUNK_SIDE, globe_coords, square_chunks
from hexarray.grids.positions import diamonds_of
from hexarray.image import box_of, label_coords
from hexarray.memory import require_memory
from hexarray.surface import Icosahedron

# An image is worth its memory if it has so few slots, or so few for each cell.
_FEW_SLOTS, _SLOTS_PER_CELL = 2**24, 16

# Below the one, tasks cost more than their cells. Above the other, lists of chunks get slow.
_SMALLEST_CHUNK, _MOST_CHUNKS = 256, 2**13


def scattered(
    values: xr.DataArray, labels: NDArray, coords: Mapping[Hashable, Any], within: Box = NOWHERE
) -> xr.DataArray:
    """The flat image that has `listed` values at distinct labels ``(q, r)``; it covers `within`."""
    q, r = labels
    box = Box.around([box_around(q, r), within])
    require_memory(
        (1 if values.chunks else math.prod(values.shape[:-1])) * box.size * values.dtype.itemsize,
        f"the box of {box.shape[0]:,} × {box.shape[1]:,} cells round these {q.size:,}",
        "drop stray or duplicate cells, or make an image of each patch far from the others",
    )
    positions = (r - box.r_start).astype(np.int64), (q - box.q_start).astype(np.int64)
    if values.chunks:
        data: Any = _in_chunks(values.data, positions, tuple((size,) for size in box.shape))
    else:
        data = _spread(values.data, positions, box.shape)
    coords = {**values.coords.variables, **label_coords(box), **coords}
    return assembled(data, (*values.dims[:-1], "r", "q"), coords, values)


def on_globe(
    values: xr.DataArray,
    slots: Sequence[NDArray] | NDArray,
    surface: Icosahedron,
    like: xr.DataArray | None = None,
) -> xr.DataArray:
    """The globe that has `listed` values in distinct slots ``(diamond, q, r)``.

    It has the diamonds and the labels of those slots and of `like`, which is on the same surface.
    With all ten diamonds it is whole. It is lazy if the values are, or if it would be large
    and mostly empty.
    """
    diamond, q, r = (np.asarray(label, np.int64) for label in slots)
    diamonds, box = np.flatnonzero(np.bincount(diamond)), box_around(q, r)
    if diamonds.size == 10:
        box = surface.box
    if like is not None:
        own, box = diamonds_of(like), Box.around([box, box_of(like)])
        diamonds = own if np.isin(diamonds, own).all() else np.union1d(diamonds, own)
    position_of = np.zeros(10, np.int64)
    position_of[diamonds] = np.arange(diamonds.size)
    positions = position_of[diamond], r - box.r_start, q - box.q_start
    count = math.prod(values.shape[:-1]) * diamonds.size * box.size
    worth_it = is_dense(count, values.size) and fits_memory(count * values.dtype.itemsize)
    if worth_it and not values.chunks:
        data: Any = _spread(values.data, positions, (diamonds.size, *box.shape))
    else:
        chunks = ((1,) * diamonds.size, *_sparse_chunks(box, positions))
        data = _in_chunks(values.data, positions, chunks)
    coords = {**values.coords.variables, **globe_coords(surface, diamonds, box)}
    return assembled(data, (*values.dims[:-1], *surface.dims), coords, values)


def box_around(q: NDArray, r: NDArray) -> Box:
    """The smallest box that holds these labels."""
    return Box(int(r.min()), int(r.max()) + 1, int(q.min()), int(q.max()) + 1)


def is_dense(slots: float, cells: float) -> bool:
    """Whether an image is small or full enough to be kept in memory."""
    return slots <= max(_FEW_SLOTS, _SLOTS_PER_CELL * cells)


def fits_memory(size: float) -> bool:
    """Whether `require_memory` would allow so many bytes."""
    try:
        require_memory(size, "", "")
    except ValueError:
        return False
    return True


def smallest_chunks(box: Box, side: int) -> Chunks:
    """Chunks of about `side` cells a side, or larger ones if those would be too many."""
    return square_chunks(box, max(side, -(-max(box.shape) // _MOST_CHUNKS)))


def _sparse_chunks(box: Box, positions: Sequence[NDArray]) -> Chunks:
    """The largest chunks of which the occupied ones are not mostly gaps."""
    diamond, row, column = positions
    side = CHUNK_SIDE
    while side > _SMALLEST_CHUNK:
        blocks = (row // side * box.shape[1] + column // side) * 10 + diamond
        if np.unique(blocks).size * side**2 <= max(CHUNK_SIDE**2, _SLOTS_PER_CELL * row.size):
            break
        side //= 2
    return smallest_chunks(box, side)


def _spread(values: NDArray, positions: Sequence[NDArray], shape: tuple[int, ...]) -> NDArray:
    image = np.full((*values.shape[:-1], math.prod(shape)), np.nan, values.dtype)
    image[..., np.ravel_multi_index(tuple(positions), shape)] = values
    return image.reshape(*values.shape[:-1], *shape)


def _in_chunks(values: Any, positions: Sequence[NDArray], chunks: Chunks) -> da.Array:
    """The lazy form of `_spread`, in even chunks. It knows which of them are empty."""
    counts = [len(axis) for axis in chunks]
    blocks, within = zip(*map(np.divmod, positions, (axis[0] for axis in chunks)), strict=True)
    numbers = np.ravel_multi_index(blocks, counts)
    order = np.argsort(numbers, kind="stable")
    occupied, starts = np.unique(numbers[order], return_index=True)
    indices = map(tuple, np.transpose(np.unravel_index(occupied, counts)).tolist())
    members = dict(zip(indices, np.split(order, starts[1:]), strict=True))

    if not isinstance(values, da.Array):
        values = da.from_array(values, (1,) * (values.ndim - 1) + (-1,))
    values = in_task_form(values.rechunk({-1: -1}))
    name = f"scatter-{tokenize(values, positions, chunks)}"
    tasks = _Scattering(values.name, values.dtype, values.chunks[:-1], chunks, members, within)
    layer = TaskGrid(name, (*values.numblocks[:-1], *counts), tasks, Occupancy(tasks.occupied))
    return grid_array(layer, (*values.chunks[:-1], *chunks), values.dtype, values.dask)


@dataclass(frozen=True)
class _Scattering:
    """Makes the task of a block, from the `members` that it has among the values of `source`."""

    source: str
    dtype: np.dtype
    batch_chunks: Chunks
    chunks: Chunks
    members: dict[tuple[int, ...], NDArray]
    positions_in_block: Sequence[NDArray]

    def __call__(self, key: Any) -> Task:
        axes = len(self.batch_chunks)
        batch, block = key[1 : 1 + axes], key[1 + axes :]
        shape = tuple(map(tuple.__getitem__, (*self.batch_chunks, *self.chunks), key[1:]))
        if (members := self.members.get(block)) is None:
            return Task(key, np.broadcast_to, self.dtype.type(np.nan), shape)
        positions = [axis[members] for axis in self.positions_in_block]
        spread = partial(_spread_members, members, positions, shape[axes:])
        return Task(key, spread, TaskRef((self.source, *batch, 0)))

    def occupied(self) -> frozenset[tuple[int, ...]]:
        batches = product(*(range(len(axis)) for axis in self.batch_chunks))
        return frozenset((*batch, *block) for batch in batches for block in self.members)


def _spread_members(members: NDArray, positions: Any, shape: Any, values: NDArray) -> NDArray:
    return _spread(values[..., members], positions, shape)
