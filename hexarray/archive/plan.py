"""From xarray's objects to the nodes of an archive, with the chunks and codec of each variable."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from hexarray._internals import is_in_memory
from hexarray.archive.arrays import LARGEST_CHUNK, Index, StoredArray
from hexarray.archive.codecs import Codec
from hexarray.archive.forms import choose_form
from hexarray.archive.manifest import (
    JOURNAL,
    MARKER,
    Entry,
    Group,
    Manifest,
    child,
    without_own_attrs,
)

Data = xr.DataArray | xr.Dataset | xr.DataTree

# The name that xarray gives a DataArray which has none of its own.
_UNNAMED = "__xarray_dataarray_variable__"

_KEPT_ENCODING = ("grid_mapping", "units", "calendar", "compact")

# The side of a chunk of an image in memory, and of the parts in which a chunk can be read.
_CHUNK_SIDE, _PART_SIDE = 1024, 256

# More slices than this, each of fewer cells than this, share their chunks.
_MANY_SLICES, _FEW_CELLS = 256, 128**2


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
    return Manifest(kind, name, groups, {}), variables


def plan_entry(path: str, variable: xr.Variable, key_encoding: str, *, pack: bool) -> Entry:
    """How a variable is to be stored."""
    form = choose_form(variable, path, pack=pack)
    chunk = _chunk_shape(path, variable)
    codec, sharded = _choose_codec(variable, chunk, form.stored_dtype)
    dims = tuple(map(str, variable.dims))
    array = StoredArray(path, dims, variable.shape, chunk, codec, sharded, key_encoding)
    array.check_size()
    encoding = {key: variable.encoding.get(key) for key in _KEPT_ENCODING}
    encoding = {key: value for key, value in encoding.items() if isinstance(value, str | bool)}
    return Entry(array, form, dict(variable.attrs), encoding)


def is_planar(dims: tuple[Hashable, ...]) -> bool:
    """Whether a variable has a value at each cell."""
    return "r" in dims and "q" in dims


def _choose_codec(variable: xr.Variable, chunk: Index, dtype: np.dtype) -> tuple[Codec, bool]:
    """The codec of a variable, and whether its chunks are shards."""
    if variable.encoding.get("compact"):
        wide = dtype.itemsize > 1 and not dtype.hasobject
        # The bands of one place are large or small together, so they are stored side by side.
        layered = is_planar(variable.dims) and variable.ndim > 2 and chunk[-3] > 1
        order = (*range(len(chunk) - 3), *(len(chunk) - n for n in (2, 1, 3))) if layered else ()
        compressor, level = ("blosc-zstd", 9) if wide else ("zstd", 22)
        return Codec(chunk, dtype, compressor, level, order), False
    if dtype.kind not in "fciu" or not variable.ndim:
        return Codec(chunk, dtype, "zstd", 1), False
    if not is_planar(variable.dims):
        return Codec(chunk, dtype, "blosc-lz4", 5), False
    # A halo then costs a rim of small parts, and not eight whole chunks.
    sides = zip(variable.dims, chunk, strict=True)
    part = tuple(_part_side(side) if dim in ("r", "q") else side for dim, side in sides)
    return Codec(part, dtype, "blosc-lz4", 5), True


def _part_side(side: int) -> int:
    """The divisor of a chunk's side that is nearest to `_PART_SIDE`, but not tiny."""
    divisors = (side // n for n in range(1, side // 64 + 1) if side % n == 0)
    return min(divisors, key=lambda part: abs(math.log(part / _PART_SIDE)), default=side)


def _chunk_shape(path: str, variable: xr.Variable) -> Index:
    """The largest dask chunk, cut so that each slice of an image can be read alone."""
    sizes = {dim: max(size, 1) for dim, size in variable.sizes.items()}
    given = {dim: max(*axis, 1) for dim, axis in variable.chunksizes.items()}
    wanted: dict[Hashable, Any] = {dim: given.get(dim, "auto") for dim in sizes}
    if is_planar(variable.dims):
        plane = {dim: given.get(dim) or _even_side(sizes[dim]) for dim in ("r", "q")}
        is_detail = path.endswith("/detail")
        bands = {
            dim: sizes[dim] for dim in sizes if is_detail and re.fullmatch("(sub)*band", str(dim))
        }
        batch = sizes.keys() - plane.keys() - bands.keys()
        many = math.prod(sizes[dim] for dim in batch) > _MANY_SLICES
        if not (many and math.prod(plane.values()) < _FEW_CELLS):
            wanted |= dict.fromkeys(batch, 1)
        wanted |= plane | bands
    shape, dtype = tuple(sizes.values()), np.dtype(f"V{max(variable.dtype.itemsize, 8)}")
    chunk: Index = ()
    for request in (tuple(wanted.values()), "auto") if shape else ():
        if "auto" in request:
            request = da.core.normalize_chunks(request, shape, 2**23, dtype)
            request = tuple(map(max, request))
        if math.prod(chunk := tuple(map(int, request))) * dtype.itemsize <= LARGEST_CHUNK:
            break
    return chunk


def _even_side(size: int) -> int:
    """The side of chunks of about `_CHUNK_SIDE` that share an axis evenly, in whole parts."""
    count = max(1, round(size / _CHUNK_SIDE))
    step = 1 if size <= _PART_SIDE * 3 // 2 else _PART_SIDE
    return -(-size // (count * step)) * step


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
        return variable.chunk(dict(zip(variable.dims, _chunk_shape("", variable), strict=True)))
    return variable


def _is_name(name: Hashable) -> bool:
    allowed = isinstance(name, str) and re.fullmatch(r"[^/\\\0]{1,200}", name)
    return bool(allowed) and name not in (".", "..", MARKER, JOURNAL)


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
