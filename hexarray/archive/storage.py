"""The chunks and the codec of each variable."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.archive.arrays import LARGEST_CHUNK
from hexarray.archive.chunk_sets import PerAxis
from hexarray.archive.codecs import Codec
from hexarray.archive.sparse import occupied
from hexarray.image import DIAMOND

# The side of a chunk of an image in memory, and of the parts in which a chunk can be read.
_CHUNK_SIDE, _PART_SIDE = 1024, 256

# More slices than this, each of fewer cells than this, share their chunks.
_MANY_SLICES, _FEW_CELLS = 256, 128**2

# A compressor's entry in the metadata takes more than it could save on so few bytes.
_FEW_BYTES = 128

# From this level on zstd finds the long repeats in labels and IDs. Higher ones are slow.
_LABEL_LEVEL = 7

# A chunk of IDs is decoded whole for each diamond that is read.
_CELLS_OF_SHARED_IDS = 2**22


class Storage(NamedTuple):
    """The fields of a `StoredArray` that are free to choose."""

    chunk: PerAxis
    codec: Codec
    sharded: bool = False


def is_planar(dims: tuple[Hashable, ...]) -> bool:
    """Whether a variable has a value at each cell."""
    return "r" in dims and "q" in dims


def chunk_shape(path: str, variable: xr.Variable) -> PerAxis:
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
        if not (many and math.prod(plane.values()) < _FEW_CELLS and occupied(variable) is None):
            wanted |= dict.fromkeys(batch, 1)
        wanted |= plane | bands
    shape, dtype = tuple(sizes.values()), np.dtype(f"V{max(variable.dtype.itemsize, 8)}")
    chunk: PerAxis = ()
    for request in (tuple(wanted.values()), "auto") if shape else ():
        if "auto" in request:
            request = da.core.normalize_chunks(request, shape, 2**23, dtype)
            request = tuple(map(max, request))
        if math.prod(chunk := tuple(map(int, request))) * dtype.itemsize <= LARGEST_CHUNK:
            break
    return chunk


def quick_storage(variable: xr.Variable, chunk: PerAxis, dtype: np.dtype) -> Storage:
    """For values that are written and read at the speed of a disk."""
    if dtype.kind not in "fciu" or not variable.ndim:
        return Storage(chunk, Codec(chunk, dtype, "zstd", 1))
    if not is_planar(variable.dims):
        return Storage(chunk, Codec(chunk, dtype, "blosc-lz4", 5))
    # A halo then costs a rim of small parts, and not eight whole chunks.
    sides = zip(variable.dims, chunk, strict=True)
    part = tuple(_part_side(side) if dim in ("r", "q") else side for dim, side in sides)
    return Storage(chunk, Codec(part, dtype, "blosc-lz4", 5), sharded=True)


def compact_storage(variable: xr.Variable, chunk: PerAxis, dtype: np.dtype) -> Storage:
    """For the fewest bytes, however long that takes."""
    chunk, axes = tuple(map(min, chunk, np.maximum(variable.shape, 1).tolist())), range(len(chunk))
    if not is_planar(variable.dims):  # a table, whose columns are more alike than its rows
        return Storage(
            chunk, Codec(chunk, dtype, "zstd", 22, tuple(axes[::-1]) if axes[1:] else ())
        )
    # The bands of one place are large or small together, so they are stored side by side.
    layered = variable.ndim > 2 and chunk[-3] > 1
    order = (*axes[:-3], axes[-2], axes[-1], axes[-3]) if layered else ()
    if variable.sizes["r"] * variable.sizes["q"] < _PART_SIDE**2:
        chunk = _with_all_diamonds(variable, chunk)
    wide = dtype.itemsize > 1 and not dtype.hasobject
    compressor, level = ("blosc-zstd", 9) if wide else ("zstd", 22)
    return Storage(chunk, Codec(chunk, dtype, compressor, level, order))


def label_storage(
    variable: xr.Variable, chunk: PerAxis, dtype: np.dtype, *, compact: bool
) -> Storage:
    """For labels and IDs, whose bytes repeat once they are shuffled."""
    chunk, axes = tuple(map(min, chunk, np.maximum(variable.shape, 1).tolist())), range(len(chunk))
    order: tuple[int, ...] = ()
    if compact and is_planar(variable.dims) and 10 * math.prod(chunk) < _CELLS_OF_SHARED_IDS:
        # The low bytes of SMOS's IDs are the same down a column, and much alike in all diamonds.
        chunk, order = _with_all_diamonds(variable, chunk), (*axes[:-2], axes[-1], axes[-2])
    return Storage(chunk, Codec(chunk, dtype, "blosc-zstd", _LABEL_LEVEL, order))


def leaner(codec: Codec) -> Codec:
    """The same in fewer bytes, by the choices that version 2 adds."""
    size = math.prod(codec.shape) * codec.dtype.itemsize
    if size <= _FEW_BYTES and not codec.dtype.hasobject:
        return Codec(codec.shape, codec.dtype, "", 0)
    return replace(codec, blocksize=size) if codec.level == _LABEL_LEVEL else codec


def _with_all_diamonds(variable: xr.Variable, chunk: PerAxis) -> PerAxis:
    """Each chunk has tables of its own, which outweigh few or regular values."""
    if occupied(variable) is not None:
        return chunk
    sides = zip(variable.dims, variable.shape, chunk, strict=True)
    return tuple(max(size, 1) if dim == DIAMOND else side for dim, size, side in sides)


def _part_side(side: int) -> int:
    """The divisor of a chunk's side that is nearest to `_PART_SIDE`, but not tiny."""
    divisors = (side // n for n in range(1, side // 64 + 1) if side % n == 0)
    return min(divisors, key=lambda part: abs(math.log(part / _PART_SIDE)), default=side)


def _even_side(size: int) -> int:
    """The side of chunks of about `_CHUNK_SIDE` that share an axis evenly, in whole parts."""
    count = max(1, round(size / _CHUNK_SIDE))
    step = 1 if size <= _PART_SIDE * 3 // 2 else _PART_SIDE
    return -(-size // (count * step)) * step
