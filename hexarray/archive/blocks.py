"""Writing the values of all variables, the lazy ones in one computation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from hexarray.archive.arrays import Index, StoredArray
from hexarray.archive.errors import ArchiveError
from hexarray.archive.forms import Form
from hexarray.archive.stores import Pieces, Store
from hexarray.archive.transaction import SAME_STORE, Transaction
from hexarray.engine.graph import Chunks, slices
from hexarray.engine.sweep import consume


class Destination(NamedTuple):
    """Where the values of a variable go: into `array`, from the cell `start` on."""

    array: StoredArray
    form: Form
    start: Index

    def encode(self, store: Store, block: Any, offset: Index) -> dict[str, Pieces]:
        """The keys and bytes of the block that lies `offset` from the start."""
        if isinstance(block, np.ma.MaskedArray):
            block = block.filled(np.nan if block.dtype.kind in "fc" else None)
        values = self.form.store(np.asarray(block), self.array.path)
        corner = [start + step for start, step in zip(self.start, offset, strict=True)]
        for axis, side in enumerate(self.array.chunk):
            if before := corner[axis] % side:  # an append begins inside a chunk
                window = [slice(at, at + n) for at, n in zip(corner, values.shape, strict=True)]
                window[axis] = slice(corner[axis] - before, corner[axis])
                values = np.concatenate([self.array.read(store, tuple(window)), values], axis)
                corner[axis] -= before
        return self.array.encode(values, tuple(corner))

    def blocks(self, shape: Index) -> Chunks:
        """The cuts between stored chunks."""
        cuts = []
        for start, size, side in zip(self.start, shape, self.array.chunk, strict=True):
            cuts.append(tuple(np.diff([0, *range(side - start % side, size, side), size]).tolist()))
        return tuple(cuts)


def write_values(writer: Transaction, variables: Sequence[tuple[Destination, Any]]) -> None:
    """Write numpy and dask arrays to their destinations."""
    lazy = []
    small: dict[str, Pieces] = {}
    for destination, values in variables:
        if isinstance(values, da.Array) and values.size:
            lazy.append((destination, _aligned(destination, values)))
        elif values.size:
            for window in product(*map(slices, destination.blocks(values.shape))):
                offset = tuple(part.start for part in window)
                small |= destination.encode(writer.store, values[(*window, ...)], offset)
                if len(small) > 64 or sum(len(p) for v in small.values() for p in v) > 2**24:
                    writer.write(small)
                    small = {}
    writer.write(small)
    if lazy:
        destinations, arrays = zip(*lazy, strict=True)
        dims = [destination.array.dims for destination in destinations]
        receipt = consume(arrays, dims, _Write(writer, destinations), f"save-{writer.token}")
        key, checksum = receipt.compute()[()]
        # A worker gets a copy of a store in memory, and its writes would be lost.
        if writer.store.read(key, -len(checksum)) != checksum:
            raise ArchiveError(f"chunks did not arrive in {writer.store.name}. {SAME_STORE}")


@dataclass(frozen=True)
class _Write:
    writer: Transaction
    destinations: Sequence[Destination]

    def __call__(self, blocks: Sequence[tuple[int, tuple[slice, ...], Any]]) -> tuple[str, bytes]:
        """Write some blocks, and give a key with the checksum that it ends in."""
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
        key, pieces = contents.popitem()
        return key, pieces[-1]


def _aligned(destination: Destination, values: da.Array) -> da.Array:
    """The array in blocks that hold whole chunks. Blocks that already do are kept."""
    chunks = [
        given if 0 not in given and set(accumulate(given)) <= set(accumulate(stored)) else stored
        for given, stored in zip(values.chunks, destination.blocks(values.shape), strict=True)
    ]
    return values if tuple(chunks) == values.chunks else values.rechunk(tuple(chunks))
