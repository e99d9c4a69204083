"""All that hexarray takes from the private parts of other libraries.

``tests/test_internals.py`` tries each name, so a release that moves one fails there.
"""

from __future__ import annotations

import sys
from collections.abc import Awaitable, Callable, Hashable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numba.core import cgutils as numba_cgutils
from xarray.core import indexing as xarray_indexing

__all__ = ["numba_cgutils", "xarray_indexing"]

Labelled = xr.DataArray | xr.Dataset


def with_variable(array: xr.DataArray, variable: xr.Variable) -> xr.DataArray:
    """`array` with other values. It shares the coordinates, as arithmetic does.

    `copy` would build each anew, which takes half as long as the gradient of a million cells.
    """
    return array._replace(variable, dict(array._coords), indexes=dict(array._indexes))


def quick_array(
    variable: xr.Variable, coords: Mapping[Hashable, Any], name: Hashable, like: Labelled
) -> xr.DataArray:
    """A DataArray of parts that are known to fit. Coordinates of `like` keep their indexes."""
    variables, indexes = _indexed(coords, like)
    return xr.DataArray._construct_direct(variable, variables, name, indexes)


def quick_node(
    variables: Mapping[Any, xr.Variable],
    coords: Mapping[Hashable, Any],
    attrs: Mapping[Any, Any],
    like: Labelled,
    children: Mapping[str, xr.DataTree] = {},
) -> xr.DataTree:
    """The same for a node. xarray's own checks take ten times as long as a small transform."""
    own, indexes = _indexed(coords, like)
    dataset = xr.Dataset._construct_direct(
        {**variables, **own}, set(own), None, dict(attrs), indexes
    )
    node = object.__new__(xr.DataTree)
    node._set_node_data(dataset)
    node._parent, node._name, node._children = None, None, dict(children)
    for name, child in children.items():
        child._parent, child._name = node, name
    return node


def _indexed(coords: Mapping[Hashable, Any], like: Labelled) -> tuple[dict, dict]:
    variables, indexes = {}, {}
    theirs = like._coords if isinstance(like, xr.DataArray) else like._variables
    for name, coord in coords.items():
        if isinstance(coord, pd.RangeIndex):
            indexes[name], coord = _range_index(name, coord.start, coord.stop)
        elif name in like._indexes and theirs[name] is coord:
            indexes[name] = like._indexes[name]
        elif not isinstance(coord, xr.Variable) or coord.dims == (name,):
            made = xr.Coordinates({name: coord})
            coord, indexes = made.variables[name], indexes | dict(made.xindexes)
        variables[name] = coord.copy(deep=False)
    return variables, indexes


@lru_cache(maxsize=256)
def _range_index(dim: Hashable, start: int, stop: int) -> tuple[Any, xr.Variable]:
    made = xr.Coordinates({dim: pd.RangeIndex(start, stop)})
    return made.xindexes[dim], made.variables[dim]


def pandas_index(array: Labelled, dim: Hashable) -> pd.Index | None:
    """``array.indexes.get(dim)``, which first builds a mapping of all indexes."""
    return getattr(array._indexes.get(dim), "index", None)


def is_in_dask_task() -> bool:
    """Whether one of dask's schedulers has called this code."""
    frame: Any = sys._getframe()
    while frame and frame.f_globals.get("__name__") not in ("dask.local", "dask._task_spec"):
        frame = frame.f_back
    return frame is not None


def is_in_memory(variable: xr.Variable) -> bool:
    """False for a variable that xarray has yet to read from its file."""
    return variable._in_memory


def netcdf_lock() -> Any:
    """The lock of xarray's own reads and writes, since the netCDF library serves one thread."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def block_example(array: Any) -> Any:
    """An empty array of the type of a dask array's blocks."""
    return array._meta


def tasks_of(graph: Mapping[Any, Any]) -> dict[Any, Any]:
    """A dask graph with each task as an object that knows its dependencies."""
    from dask._task_spec import convert_legacy_graph

    return convert_legacy_graph(dict(graph))


class BlockwiseCall(NamedTuple):
    """A layer that calls `function` on the same block of each of the `arrays`."""

    function: Callable[..., Any]
    arrays: list[str]
    on: Callable[[Mapping[str, np.ndarray]], Any]


def blockwise_call(layer: Any) -> BlockwiseCall | None:
    """What a layer of dask does, if it pairs blocks one to one."""
    from dask.blockwise import Blockwise, blockwise_token

    if not isinstance(layer, Blockwise) or not hasattr(layer.task, "func"):
        return None
    arguments: Any = layer.indices
    if any(axes not in (None, layer.output_indices) for _, axes in arguments):
        return None

    def on(blocks: Mapping[str, np.ndarray]) -> Any:
        given = (value if axes is None else blocks[value] for value, axes in arguments)
        return layer.task({blockwise_token(at): value for at, value in enumerate(given)})

    return BlockwiseCall(layer.task.func, [name for name, axes in arguments if axes], on)


def transposition(layer: Any) -> tuple[str, tuple[int, ...]] | None:
    """The array that a layer of dask transposes, and the new order of its axes."""
    task: Any = getattr(layer, "task", None)
    is_transposition = getattr(task, "func", None) is np.transpose
    return (layer.indices[0][0], tuple(task.kwargs["axes"])) if is_transposition else None


def zarr_opening(store: Any) -> Awaitable[None]:
    """The request that opens a zarr store."""
    return store._ensure_open()


def zarr_unwrapped(store: Any) -> Any:
    """The zarr store inside any wrappers."""
    from zarr.storage import WrapperStore

    while isinstance(store, WrapperStore):
        store = store._store
    return store


def fsspec_deletion(files: Any, path: str) -> Awaitable[None]:
    """The request that deletes one file of an asynchronous file system, and expands no pattern."""
    return files._rm_file(path)


def zarr_result(request: Any) -> Any:
    """The result of a coroutine, from zarr's own event loop."""
    from zarr.core.sync import sync

    return sync(request)


def skimage_deprecated() -> Any:
    """The default by which scikit-image marks a parameter as deprecated."""
    from skimage._shared.utils import DEPRECATED

    return DEPRECATED
