"""Opening and checking archives."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from hexarray.archive.arrays import Slices, StoredArray
from hexarray.archive.chunk_sets import PerAxis
from hexarray.archive.codecs import DamageError
from hexarray.archive.errors import damaged
from hexarray.archive.forms import Form, Packed
from hexarray.archive.locations import as_store
from hexarray.archive.manifest import (
    Manifest,
    child,
    inspect_manifest,
    require_manifest,
    require_unchanged,
)
from hexarray.archive.storage import is_planar
from hexarray.archive.stores import Store
from hexarray.engine.graph import readable_array
from hexarray.image import DIAMOND
from hexarray.memory import require_memory

# A coordinate with more values than this, unless it is an index, stays in the store.
_LARGEST_EAGER = 2**16


def open(store: Any, *, storage_options: Mapping[str, Any] | None = None) -> Any:
    """Open an archive lazily.

    Only the metadata and the small coordinates are read now. A chunk that is missing or damaged
    is an error when it is read, and so is an archive that has been replaced in the meantime.

    Parameters
    ----------
    store : str, path or zarr store
        What `save` wrote.
    storage_options : dict, optional
        Options of the URL's file system, such as credentials.

    Returns
    -------
    xarray.DataArray, xarray.Dataset or xarray.DataTree
        The same kind as was saved, in the stored chunks.

    Examples
    --------
    >>> import hexarray as hx
    >>> store = {}  # or a path
    >>> hx.save(hx.wavedec(hx.from_axial([[1.0, 2.0, 3.0]]), level=1), store)
    >>> hx.waverec(hx.open(store)).values.round(9)
    array([[1., 2., 3.]])
    """
    source = as_store(store, storage_options, writing=False)
    manifest = require_manifest(source)
    datasets = {path: _read_group(source, manifest, path) for path in manifest.groups}
    require_unchanged(source, manifest.identity)
    if manifest.kind == "DataTree":
        nodes = {f"/{path}": dataset for path, dataset in datasets.items()}
        return xr.DataTree.from_dict(
            nodes, name=None if manifest.name is None else str(manifest.name)
        )
    if manifest.kind == "Dataset":
        return datasets[""]
    (image,) = datasets[""].data_vars.values()
    image.name = manifest.name
    return image


def verify(store: Any, *, storage_options: Mapping[str, Any] | None = None) -> list[str]:
    """Read all of an archive, and name each chunk that is missing or damaged.

    A chunk vouches only for itself: one that was replaced whole by a sound chunk of the same
    shape, as from an older copy of the archive, passes.

    Parameters
    ----------
    store, storage_options
        As in `open`. An archive whose root cannot be read is an error, as it is there.

    Returns
    -------
    list of str
        One line for each fault, which begins with its key in the store. It is empty if the
        archive is sound.

    Examples
    --------
    >>> import hexarray as hx
    >>> store = {}  # or a path
    >>> hx.save(hx.from_axial([[1.0, 2.0]]).rename("height"), store)
    >>> hx.verify(store)
    []
    >>> del store["height/c/0/0"]
    >>> hx.verify(store)
    ['height/c/0/0 is missing']
    """
    source = as_store(store, storage_options, writing=False)
    manifest, faults = inspect_manifest(source)
    tasks: dict[Any, Task] = {}
    token = tokenize(source.name, manifest.revision)
    for entry in manifest.entries.values():
        check = partial(_fault, source, entry.array)
        for index in entry.array.indices():
            key = (f"verify-{token}", len(tasks))
            tasks[key] = Task(key, partial(check, index))
    name = f"faults-{token}"
    graph = {**tasks, name: Task(name, list, List(*map(TaskRef, tasks)))}
    found = filter(None, Delayed(name, graph).compute())
    require_unchanged(source, manifest.identity)
    return [*faults, *found]


def read_variable(store: Store, manifest: Manifest, path: str, *, lazy: bool) -> xr.Variable:
    """A variable of an archive."""
    entry = manifest.entries[path]
    array, form = entry.array, entry.form
    reader = _Reader(store, array, form, manifest.identity)
    if lazy and array.shape and all(array.shape):
        name = f"open-{tokenize(store.name, manifest.revision, path)}"
        # Diamonds that share a stored chunk are still separate blocks, as in the other variables.
        shared = is_planar(array.dims) and array.stored is None
        sides = zip(array.dims, array.chunk, strict=True)
        block = tuple(1 if shared and dim == DIAMOND else side for dim, side in sides)
        chunks = da.core.normalize_chunks(block, array.shape)
        values: Any = readable_array(reader, name, chunks, form.dtype, array.stored)
    else:
        size = math.prod(array.shape) * form.dtype.itemsize
        require_memory(size, f"{path}, of the shape {array.shape},", "its metadata may be damaged")
        values = np.require(reader.read(tuple(slice(0, size) for size in array.shape)), None, "W")
    encoding = entry.encoding
    if isinstance(form, Packed):
        encoding = encoding | {"packing": form.attributes() | {"dtype": form.integers}}
    if array.dims in (("r",), ("q",)) and path.rpartition("/")[2] in array.dims:
        return xr.IndexVariable(array.dims, _as_range(values), entry.attrs, encoding)
    return xr.Variable(array.dims, values, entry.attrs, encoding)


def _as_range(labels: np.ndarray) -> Any:
    """Labels that step by 1 as a range, since H3's finest globe has ten million along a dim."""
    if labels.dtype != np.int64 or not labels.size or labels[-1] - labels[0] != labels.size - 1:
        return labels
    is_rising = (labels[1:] > labels[:-1]).all()
    return pd.RangeIndex(int(labels[0]), int(labels[-1]) + 1) if is_rising else labels


def _read_group(store: Store, manifest: Manifest, path: str) -> xr.Dataset:
    def read(name: str, is_coord: bool) -> xr.Variable:
        array = manifest.entries[child(path, name)].array
        large = is_planar(array.dims) or math.prod(array.shape) > _LARGEST_EAGER
        lazy = (large or not is_coord) and array.dims != (name,)
        return read_variable(store, manifest, array.path, lazy=lazy)

    group = manifest.groups[path]
    coords = {name: read(name, True) for name in group.coords}
    return xr.Dataset({name: read(name, False) for name in group.data_vars}, coords, group.attrs)


@dataclass(frozen=True)
class _Reader:
    store: Store
    array: StoredArray
    form: Form
    identity: str

    def __call__(self, window: Slices) -> np.ndarray:
        values = self.read(window)
        # A later archive may use the same keys, and its chunks would pass their checksums.
        require_unchanged(self.store, self.identity)
        return values

    def read(self, window: Slices) -> np.ndarray:
        try:
            return self.form.restore(self.array.read(self.store, window))
        except DamageError as error:
            require_unchanged(self.store, self.identity)
            raise damaged(self.store.name, f"the chunk {error}") from None


def _fault(store: Store, array: StoredArray, index: PerAxis) -> str | None:
    """What is wrong with a chunk, if anything."""
    try:
        array.read(store, array.window(index))
    except DamageError as error:
        return str(error)
    return None
