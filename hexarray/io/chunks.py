"""Which inputs stay lazy, and in what chunks."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike
from xarray.backends import BackendArray

from hexarray._internals import xarray_indexing
from hexarray.engine import readable_array
from hexarray.engine.sparse import occupied_blocks, sparse_array

SIDE = 2048

# With fewer blocks, finding the empty ones may cost more than it saves.
_MANY_BLOCKS = 2**12

_MANY_VALUES, _LEAST_SHARE = 2**32, 0.01

WindowReader = Callable[[tuple[slice, ...]], np.ndarray]


def on_demand(reader: WindowReader, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """The data of an xarray Variable, of which `reader` reads each window that is asked for."""
    return xarray_indexing.LazilyIndexedArray(_Windows(reader, shape, np.dtype(dtype)))


class _Windows(BackendArray):
    def __init__(self, reader: WindowReader, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.reader, self.shape, self.dtype = reader, shape, dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        basic = xarray_indexing.IndexingSupport.BASIC
        return xarray_indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple[slice | int, ...]) -> np.ndarray:
        """Readers get whole windows: steps and single labels are taken from those."""
        window, within = [], []
        for part, size in zip(key, self.shape, strict=True):
            start, stop, step = (
                part.indices(size) if isinstance(part, slice) else (part, part + 1, 0)
            )
            window.append(slice(start, max(start, stop)))
            within.append(slice(None, None, step) if step else 0)
        return np.asarray(self.reader(tuple(window))[tuple(within)], self.dtype)


def chunked(
    array: xr.DataArray, plane: Sequence[Hashable], *, always: bool = False
) -> xr.DataArray:
    """A small array in memory, and a large one in chunks. `plane` names its rows and columns."""
    if array.chunks is not None:
        return array
    if array.size <= SIDE**2 and not always:
        return array.compute()
    room, chunks = SIDE**2, {}
    for dim in (*plane, *reversed([dim for dim in array.dims if dim not in plane])):
        chunks[dim] = max(1, min(array.sizes[dim], SIDE, room))
        room //= chunks[dim]
    sizes = normalize_chunks(tuple(chunks[dim] for dim in array.dims), array.shape)
    # Each task can then read its own window of the file, and memory does not grow with its width.
    reader = partial(_read, array.variable)
    values = readable_array(reader, f"read-{uuid.uuid4().hex}", sizes, array.dtype)
    return array.copy(deep=False, data=values)


def _read(variable: xr.Variable, window: tuple[slice, ...]) -> np.ndarray:
    return variable[window].values


def chunked_tree(tree: xr.DataTree) -> xr.DataTree:
    """A tree whose images are all in chunks."""

    def of_node(node: xr.Dataset) -> xr.Dataset:
        planar = {name: node[name] for name in node.variables if {"r", "q"} <= {*node[name].dims}}
        return node.assign(
            {name: chunked(one, "rq", always=True).variable for name, one in planar.items()}
        )

    return tree.map_over_datasets(of_node)


def require_worth_writing(source: Any, size: int, what: str, way_out: str) -> None:
    """Refuse to write `size` values one by one, if they are billions and nearly all gaps."""
    if size > _MANY_VALUES and (occupied := _occupied(source)) is not None:
        share = len(occupied) / source.npartitions
        if share < _LEAST_SHARE:
            raise ValueError(f"{what} would have {size:,} values, nearly all gaps: {way_out}")


def _occupied(array: Any) -> Any:
    return occupied_blocks(array) if getattr(array, "npartitions", 0) > _MANY_BLOCKS else None


def sliced(image: xr.DataArray, dim: Hashable, at: Any) -> xr.DataArray:
    """``image.isel({dim: at})``, for which dask would make a task of every empty block."""
    array = image.data
    if (occupied := _occupied(array)) is None:
        return image.isel({dim: at})
    axis = image.get_axis_num(dim)
    starts = np.cumsum([0, *array.chunks[axis]])
    blocks = np.searchsorted(starts, np.atleast_1d(at), "right") - 1
    kept = np.ndim(at)  # a single label leaves no axis

    def with_axis(index: tuple, *part: Any, skipped: int = 1) -> tuple:
        return (*index[:axis], *part, *index[axis + skipped :])

    def make_task(key: Any) -> Task:
        position = key[1 + axis] if kept else 0
        block = int(blocks[position])
        offset = int(np.atleast_1d(at)[position] - starts[block])
        source = TaskRef((array.name, *with_axis(key[1:], block, skipped=kept)))
        return Task(key, partial(np.take, indices=[offset] if kept else offset, axis=axis), source)

    chunks = with_axis(array.chunks, *[(1,) * blocks.size] * kept)
    held = frozenset(
        with_axis(index, *[position] * kept)
        for index in occupied
        for position in np.flatnonzero(blocks == index[axis]).tolist()
    )
    name = f"sliced-{tokenize(array.name, axis, at)}"
    shaped = readable_array(partial(_read, image.variable), name, chunks, array.dtype)
    values = sparse_array(make_task, name, shaped, array.dtype, held, array.dask)
    coords = image.coords.to_dataset().isel({dim: at}, missing_dims="ignore").coords
    dims = [one for one in image.dims if kept or one != dim]
    return xr.DataArray(values, coords, dims, image.name, image.attrs)
