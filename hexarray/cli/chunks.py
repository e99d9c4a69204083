"""Which inputs stay lazy, and in what chunks."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks

from hexarray.engine import readable_array

SIDE = 2048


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
