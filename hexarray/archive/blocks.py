"""Writing the values of all variables, the lazy ones in one computation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.archive.arrays import StoredArray
from hexarray.archive.chunk_sets import ChunkSet, PerAxis
from hexarray.archive.entries import Entry
from hexarray.archive.errors import ArchiveError
from hexarray.archive.forms import Form
from hexarray.archive.sparse import aligned, occupied
from hexarray.archive.stores import Pieces, Store
from hexarray.archive.transaction import SAME_STORE, Transaction
from hexarray.engine.graph import Blocks, Chunks, slices
from hexarray.engine.patch import gap_value
from hexarray.engine.sweep import consume

_KEYS_AT_ONCE, _BYTES_AT_ONCE = 64, 2**24


class Destination(NamedTuple):
    """Where the values of a variable go: into `array`, from the cell `start` on.

    What lies before that is in the array `earlier`.
    """

    array: StoredArray
    form: Form
    start: PerAxis
    earlier: StoredArray | None

    def encode(self, store: Store, block: Any, offset: PerAxis) -> dict[str, Pieces]:
        """The keys and bytes of the block that lies `offset` from the start."""
        if isinstance(block, np.ma.MaskedArray):
            block = block.filled(np.nan if block.dtype.kind in "fc" else None)
        values = self.form.store(np.asarray(block), self.array.path)
        corner = [start + step for start, step in zip(self.start, offset, strict=True)]
        for axis, side in enumerate(self.array.chunk):
            if self.earlier and (before := corner[axis] % side):  # an append begins inside a chunk
                window = [slice(at, at + n) for at, n in zip(corner, values.shape, strict=True)]
                window[axis] = slice(corner[axis] - before, corner[axis])
                values = np.concatenate([self.earlier.read(store, tuple(window)), values], axis)
                corner[axis] -= before
        return self.array.encode(values, tuple(corner))


class Transfer(NamedTuple):
    """Values in memory or lazy, and which blocks of them to write, if not all."""

    destination: Destination
    values: Any
    blocks: Blocks | None


def plan_transfer(
    entry: Entry, variable: xr.Variable, version: int, earlier: StoredArray | None = None
) -> tuple[Entry, Transfer]:
    """How a variable fills the end of an entry, and the entry with its list of stored chunks."""
    array, blocks = entry.array, None
    start = tuple(whole - size for whole, size in zip(array.shape, variable.shape, strict=True))
    if variable.chunks and variable.size:
        variable = aligned(variable, _cuts(array, start))
        starts_a_chunk = not any(at % side for at, side in zip(start, array.chunk, strict=True))
        if version > 1 and starts_a_chunk and _fills_with_gaps(entry):
            # An empty block of integers holds zeros, which stay zeros in an archive of floats.
            blocks = occupied(variable) if variable.dtype.kind == entry.form.dtype.kind else None
    if blocks is not None or (earlier and earlier.stored is not None):
        windows = [tuple(map(slice, start, array.shape))]
        if blocks is not None:
            axes = list(map(slices, variable.data.chunks, start))
            windows = [tuple(axis[i] for axis, i in zip(axes, at, strict=True)) for at in blocks]
        indices = chain(earlier.indices() if earlier else (), *map(array.chunks_in, windows))
        array = replace(array, stored=ChunkSet.of(array.grid, indices))
    # Labels stay an index, since a range of them need never be listed whole.
    is_index = isinstance(variable, xr.IndexVariable)
    values = variable if is_index else variable.data if variable.chunks else variable.values
    destination = Destination(array, entry.form, start, earlier)
    return replace(entry, array=array), Transfer(destination, values, blocks)


def write_values(writer: Transaction, transfers: Sequence[Transfer]) -> None:
    """Write numpy and dask arrays to their destinations."""
    lazy = []
    small: dict[str, Pieces] = {}
    for destination, values, blocks in transfers:
        if not values.size or blocks == frozenset():
            continue
        if isinstance(values, da.Array):
            lazy.append((destination, values, blocks))
            continue
        for window in product(*map(slices, _cuts(destination.array, destination.start))):
            offset = tuple(part.start for part in window)
            small |= destination.encode(writer.store, values[(*window, ...)], offset)
            if len(small) > _KEYS_AT_ONCE or sum(map(len, chain(*small.values()))) > _BYTES_AT_ONCE:
                writer.write(small)
                small = {}
    writer.write(small)
    if lazy:
        destinations, arrays, wanted = zip(*lazy, strict=True)
        dims = [destination.array.dims for destination in destinations]
        sink = _Write(writer, destinations)
        key, checksum = consume(arrays, dims, sink, f"save-{writer.token}", wanted).compute()[()]
        # A worker gets a copy of a store in memory, and its writes would be lost.
        if writer.store.read(key, -len(checksum)) != checksum:
            raise ArchiveError(f"chunks did not arrive in {writer.store.name}. {SAME_STORE}")


@dataclass(frozen=True)
class _Write:
    writer: Transaction
    destinations: Sequence[Destination]

    def __call__(self, blocks: Sequence[tuple[int, tuple[slice, ...], Any]]) -> Any:
        """Write some blocks, and give a key with the checksum that it ends in, if any."""
        contents: dict[str, Pieces] = {}
        for number, window, block in blocks:
            destination = self.destinations[number]
            expected = tuple(part.stop - part.start for part in window)
            if np.shape(block) != expected:
                raise ValueError(
                    f"a dask block of {destination.array.path} has the shape {np.shape(block)}, "
                    f"but its chunks say {expected}: give map_blocks the right chunks="
                )
            offset = tuple(part.start for part in window)
            contents |= destination.encode(self.writer.store, block, offset)
        self.writer.write(contents)
        return next(((key, pieces[-1]) for key, pieces in contents.items()), None)


def _cuts(array: StoredArray, start: PerAxis) -> Chunks:
    """The parts into which stored chunks cut the cells from `start` on."""
    return tuple(
        tuple(np.diff([first, *range(first + side - first % side, size, side), size]).tolist())
        for first, size, side in zip(start, array.shape, array.chunk, strict=True)
    )


def _fills_with_gaps(entry: Entry) -> bool:
    """Whether an absent chunk would read as what the engine takes an empty block to hold."""
    if entry.form.dtype.kind not in "biuf":
        return False
    restored = entry.form.restore(entry.array.fill.reshape(1))
    return np.array_equal(restored, [gap_value(entry.form.dtype)], equal_nan=True)
