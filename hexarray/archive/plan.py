"""From xarray's objects to the nodes of an archive."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from hexarray._internals import is_in_memory
from hexarray.archive.arrays import StoredArray
from hexarray.archive.entries import Entry
from hexarray.archive.forms import Packed, choose_form
from hexarray.archive.manifest import (
    JOURNAL,
    MARKER,
    Group,
    Manifest,
    child,
    without_own_attrs,
)
from hexarray.archive.sparse import occupied
from hexarray.archive.storage import (
    chunk_shape,
    compact_storage,
    label_storage,
    leaner,
    quick_storage,
)
from hexarray.surface import EDGE_COORDS

Data = xr.DataArray | xr.Dataset | xr.DataTree

# The name that xarray gives a DataArray which has none of its own.
_UNNAMED = "__xarray_dataarray_variable__"

_KEPT_ENCODING = ("grid_mapping", "units", "calendar", "compact")


def split(data: Data) -> tuple[Manifest, dict[str, xr.Variable]]:
    """The groups of `data`, as a manifest with no entries, and its variables by path."""
    name = None
    if isinstance(data, xr.DataArray):
        name, kind = data.name, "DataArray"
        taken = name in data.coords or name in data.dims
        datasets = {"": data.to_dataset(name=name if _is_name(name) and not taken else _UNNAMED)}
    elif isinstance(data, xr.Dataset):
        datasets, kind = {"": data}, "Dataset"
    elif isinstance(data, xr.DataTree):
        name, kind = data.name, "DataTree"
        datasets = {
            "" if node is data else path: node.to_dataset(inherit=node is data)
            for path, node in data.subtree_with_keys
        }
    else:
        raise TypeError(
            f"save takes a DataArray, a Dataset or a DataTree and then a store, not "
            f"{type(data).__name__}: make an image of an array with hexarray.from_axial"
        )
    groups = {}
    variables: dict[str, xr.Variable] = {}
    for path, dataset in datasets.items():
        _check_names(dataset, path)
        names = [list(map(str, names)) for names in (dataset.data_vars, dataset.coords)]
        groups[path] = Group(names[0], names[1], without_own_attrs(dataset.attrs))
        variables |= {
            child(path, str(key)): _plain(one, key) for key, one in dataset.variables.items()
        }
    return Manifest(kind, name, groups, {}, version=1), variables


def needed_version(variables: dict[str, xr.Variable]) -> int:
    """The lowest format version that serves, so that as many readers as possible open an archive.

    A reader of version 1 knows no skew globe, no absent chunk, and no terse metadata.
    """
    is_skew = any(path.rpartition("/")[2] in EDGE_COORDS for path in variables)
    is_sparse = any(occupied(one) is not None for one in variables.values())
    return 2 if is_skew or is_compact(variables) or is_sparse else 1


def is_compact(variables: dict[str, xr.Variable]) -> bool:
    """Whether an archive of these is to be small rather than quick, as `compress` asks."""
    return any(one.encoding.get("compact") for one in variables.values())


def plan_entry(
    outline: Manifest,
    path: str,
    variable: xr.Variable,
    key_encoding: str,
    *,
    pack: bool,
    compact: bool = False,
) -> Entry:
    """How a variable is to be stored in the archive `outline`, which may be `compact`."""
    form = choose_form(variable, path, pack=pack)
    chunk, dtype = chunk_shape(path, variable), form.stored_dtype
    if outline.is_coord(path) and dtype.kind in "iu" and variable.ndim:
        chunk, codec, sharded = label_storage(variable, chunk, dtype, compact=compact)
    elif variable.encoding.get("compact"):
        chunk, codec, sharded = compact_storage(variable, chunk, dtype)
    else:
        chunk, codec, sharded = quick_storage(variable, chunk, dtype)
    if outline.version > 1 and not sharded:
        codec = leaner(codec)
    dims = tuple(map(str, variable.dims))
    fill = form.missing or 0 if isinstance(form, Packed) and outline.version > 1 else 0
    array = StoredArray(path, dims, variable.shape, chunk, codec, sharded, key_encoding, None, fill)
    array.check_size()
    encoding = {key: variable.encoding.get(key) for key in _KEPT_ENCODING}
    encoding = {key: value for key, value in encoding.items() if isinstance(value, str | bool)}
    return Entry(array, form, dict(variable.attrs), encoding)


def _plain(variable: xr.Variable, name: Hashable) -> xr.Variable:
    """The variable with numpy's dtype, and in chunks if it is large and still in a file."""
    if np.isnan(variable.shape).any():
        raise ValueError("a dask array's shape is unknown: call its compute_chunk_sizes() first")
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        raise TypeError(
            f"{name!r} has the time zone {variable.dtype.tz}, which zarr lacks: give it in UTC, "
            "with .tz_convert(None)"
        )
    if not isinstance(variable.dtype, np.dtype):
        return xr.Variable(variable.dims, np.asarray(variable.values), variable.attrs)
    if variable.chunks is None and variable.nbytes > 2**26 and not is_in_memory(variable):
        return variable.chunk(dict(zip(variable.dims, chunk_shape("", variable), strict=True)))
    return variable


def _is_name(name: Hashable) -> bool:
    allowed = isinstance(name, str) and re.fullmatch(r"[^/\\\0]{1,200}", name)
    return bool(allowed) and str(name).lower() not in (".", "..", MARKER, JOURNAL)


def _check_names(dataset: xr.Dataset, path: str) -> None:
    for name in (*dataset.variables, *dataset.dims, *filter(None, path.split("/"))):
        if not _is_name(name):
            raise ValueError(
                f"{name!r} cannot name a variable, dim or node of an archive, which needs text "
                "that could name a folder: rename it"
            )
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.MultiIndex):
            raise TypeError(
                f"{name!r} is a MultiIndex, which zarr lacks: use .reset_index({name!r})"
            )
