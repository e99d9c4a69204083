"""One zarr array: its metadata, and its chunks to and from windows of values."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from hexarray.archive.chunk_sets import ChunkSet, PerAxis
from hexarray.archive.codecs import (
    INDEX_CODECS,
    Codec,
    decode_index,
    is_constant,
    with_checksum,
)
from hexarray.archive.dtypes import describe_dtype, fill_value, parse_dtype
from hexarray.archive.stores import Pieces, Span, Store
from hexarray.engine.windows import overlaps

Slices = tuple[slice, ...]

#: The most bytes that one stored chunk may hold once it is decoded.
LARGEST_CHUNK = 2**30

_MOST_CHUNKS, _MOST_CHUNKS_ALONG_A_DIM, _MOST_PARTS = 2**48, 2**22, 2**20

# What a shard's index gives as the offset and length of a part that holds only the fill value.
_ABSENT = 2**64 - 1


@dataclass(frozen=True)
class StoredArray:
    """An array in chunks of `chunk`, each one key of the store.

    A `sharded` chunk is cut into parts of ``codec.shape``, which can be read one by one.
    `key_encoding` is ``"default"`` (``c/0/1``) or ``"v2"`` (``0/1``). A sparse array lists its
    `stored` chunks, and the others hold the fill value, which for integers is `integer_fill`.
    """

    path: str
    dims: tuple[str, ...]
    shape: PerAxis
    chunk: PerAxis
    codec: Codec
    sharded: bool
    key_encoding: str
    stored: ChunkSet | None = None
    integer_fill: int = 0

    @classmethod
    def parse(cls, path: str, metadata: dict[str, Any]) -> StoredArray:
        """The inverse of `describe`."""
        chunk = part = tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])
        codecs = metadata["codecs"]
        if sharded := codecs[0]["name"] == "sharding_indexed":
            part = tuple(codecs[0]["configuration"]["chunk_shape"])
            codecs = codecs[0]["configuration"]["codecs"]
        codec = Codec.parse(codecs, part, parse_dtype(metadata["data_type"]))
        dims, shape = tuple(metadata.get("dimension_names") or ()), tuple(metadata["shape"])
        key_encoding = metadata["chunk_key_encoding"]["name"]
        fill = (
            int(codec.dtype.type(metadata.get("fill_value", 0))) if codec.dtype.kind in "iu" else 0
        )
        array = cls(path, dims, shape, chunk, codec, sharded, key_encoding, integer_fill=fill)
        array.check_size()
        return array

    def describe(self) -> dict[str, Any]:
        """Its zarr metadata, without attributes."""
        codecs = self.codec.describe()
        if self.sharded:
            shard = {"chunk_shape": list(self.codec.shape), "codecs": codecs}
            shard |= {"index_codecs": INDEX_CODECS, "index_location": "end"}  # type: ignore[dict-item]
            codecs = [{"name": "sharding_indexed", "configuration": shard}]
        data_type, fill = describe_dtype(self.codec.dtype)
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "dimension_names": list(self.dims),
            "data_type": data_type,
            "fill_value": self.integer_fill or fill,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunk)}},
            "chunk_key_encoding": {"name": self.key_encoding, "configuration": {"separator": "/"}},
            "codecs": codecs,
        }

    def check_size(self) -> None:
        """Refuse sizes that make no sense, before anything is allocated for them."""
        shapes = (self.shape, self.chunk, self.codec.shape)
        if (
            any(len(shape) != len(self.dims) for shape in shapes)
            or any(type(size) is not int or size < 0 for shape in shapes for size in shape)
            or 0 in (*self.chunk, *self.codec.shape)
            or any(size % part for size, part in zip(self.chunk, self.codec.shape, strict=True))
            or math.prod(self.chunk) * self.codec.dtype.itemsize > LARGEST_CHUNK
            or math.prod(self._parts) > _MOST_PARTS
            or math.prod(self.grid) > _MOST_CHUNKS
            or max(self.grid, default=0) > _MOST_CHUNKS_ALONG_A_DIM
        ):
            raise ValueError(
                f"the shape {self.shape} in chunks of {self.chunk} is too large or impossible: a "
                f"chunk holds at most 1 GiB, and a dim at most {_MOST_CHUNKS_ALONG_A_DIM:,} chunks"
            )

    @property
    def grid(self) -> PerAxis:
        """The number of chunks along each dim."""
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunk, strict=True))

    @property
    def fill(self) -> np.ndarray:
        """What an absent chunk or part holds."""
        dtype = self.codec.dtype
        return np.array(self.integer_fill, dtype) if self.integer_fill else fill_value(dtype)

    def has(self, index: PerAxis) -> bool:
        """Whether a chunk was stored."""
        return self.stored is None or index in self.stored

    def indices(self) -> Iterable[PerAxis]:
        """The chunks that were stored."""
        return product(*map(range, self.grid)) if self.stored is None else self.stored

    def chunks_in(self, window: Slices) -> Iterator[PerAxis]:
        """The chunks that a window meets."""
        return (index for index, _, _ in _cells_met(window, self.chunk))

    @property
    def _parts(self) -> PerAxis:
        return tuple(size // part for size, part in zip(self.chunk, self.codec.shape, strict=True))

    def key(self, index: PerAxis) -> str:
        """The key of a chunk."""
        steps = ("c", *index) if self.key_encoding == "default" else index or (0,)
        return "/".join((self.path, *map(str, steps)))

    def owns(self, key: str) -> bool:
        """Whether a key is one of this array's chunks."""
        steps = re.findall("[0-9]+", key.removeprefix(self.path)) if self.shape else []
        index = tuple(map(int, steps))
        inside = len(index) == len(self.shape) and all(map(int.__lt__, index, self.grid))
        return inside and key == self.key(index) and self.has(index)

    def window(self, index: PerAxis) -> Slices:
        """The cells of a chunk."""
        axes = zip(index, self.chunk, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in axes)

    def encode(self, values: np.ndarray, corner: PerAxis) -> dict[str, Pieces]:
        """The keys and bytes of a block of whole chunks, whose first cell is `corner`."""
        window = tuple(slice(at, at + size) for at, size in zip(corner, values.shape, strict=True))
        encode = self._encode_shard if self.sharded else self._encode_part
        return {
            self.key(index): encode(values[(*in_window, ...)])
            for index, _, in_window in _cells_met(window, self.chunk)
            if self.has(index)
        }

    def read(self, store: Store, window: Slices) -> np.ndarray:
        """The values in a window, from only the parts that it meets."""
        shape = tuple(axis.stop - axis.start for axis in window)
        parts, fill = list(self._locate(store, window)), self.fill
        found = store.read_many(span for span, _, _ in parts if span)
        result, constants = None, []
        for span, in_part, in_window in parts:
            values = self.codec.decode(next(found), span.key) if span else fill
            if not values.ndim:
                constants.append((values, in_window))
                continue
            if result is None:
                result = np.empty(shape, self.codec.dtype)
            result[in_window] = values[in_part]
        if result is None and shape and len({value.tobytes() for value, _ in constants}) == 1:
            return np.broadcast_to(constants[0][0], shape)
        result = np.empty(shape, self.codec.dtype) if result is None else result
        for value, in_window in constants:
            result[in_window] = value[()]
        return result

    def _encode_part(self, values: np.ndarray) -> list[bytes]:
        shape, dtype = self.codec.shape, self.codec.dtype
        if is_constant(values):  # what lies beyond the array's end may be anything
            values = np.broadcast_to(values.flat[:1].reshape(()), shape)
        elif values.shape != shape:
            values, inside = np.full(shape, self.fill, dtype), values
            values[tuple(map(slice, inside.shape))] = inside
        return self.codec.encode(values)

    def _encode_shard(self, values: np.ndarray) -> list[bytes]:
        table = np.full((*self._parts, 2), _ABSENT, "<u8")
        fill, pieces, offset = self.fill.tobytes(), [], 0

        def is_empty(part: np.ndarray) -> bool:
            return part.flat[:1].tobytes() == fill and is_constant(part)

        whole = tuple(slice(0, size) for size in values.shape)
        for index, _, in_chunk in () if is_empty(values) else _cells_met(whole, self.codec.shape):
            if not is_empty(values[in_chunk]):
                encoded = self._encode_part(values[in_chunk])
                length = sum(map(len, encoded))
                table[index] = offset, length
                pieces += encoded
                offset += length
        return pieces + with_checksum(table.tobytes())

    def _locate(self, store: Store, window: Slices) -> Iterator[tuple[Span | None, Slices, Slices]]:
        """The bytes of each part that a window meets, and the shared cells in the part and in it.

        An absent chunk has no bytes, nor has a part that is absent from its shard.
        """
        chunks = []
        for index, in_chunk, target in _cells_met(window, self.chunk):
            if self.has(index):
                chunks.append((index, in_chunk, target))
            else:
                yield None, in_chunk, target
        keys = [self.key(index) for index, _, _ in chunks]
        if not self.sharded:
            for key, (_, in_chunk, target) in zip(keys, chunks, strict=True):
                yield Span(key), in_chunk, target
            return
        shape = (*self._parts, 2)
        tables = store.read_many(Span(key, -8 * math.prod(shape) - 4) for key in keys)
        for key, (_, in_chunk, target), stored in zip(keys, chunks, tables, strict=True):
            table = decode_index(stored, shape, key)
            if table.min() == _ABSENT:
                yield None, in_chunk, target
                continue
            starts = [axis.start for axis in target]
            for index, in_part, in_window in _cells_met(in_chunk, self.codec.shape, starts):
                offset, length = table[index].tolist()
                span = None if offset == _ABSENT else Span(key, offset, offset + length)
                yield span, in_part, in_window


def _cells_met(window: Slices, cell: PerAxis, starts: Sequence[int] = ()) -> Iterator[Any]:
    """The cells of a regular grid that a window meets, and the shared part in each and in it.

    The window's own positions count from `starts`.
    """
    axes = []
    for wanted, side, first in zip(window, cell, starts or [0] * len(cell), strict=True):
        met, parts = overlaps(range(0, wanted.stop + side, side), wanted)
        moved = [(inner, slice(first + part.start, first + part.stop)) for inner, part in parts]
        axes.append([(i, *pair) for i, pair in zip(met, moved, strict=True)])
    for cuts in product(*axes):
        yield tuple(zip(*cuts, strict=True)) or ((), (), ())
