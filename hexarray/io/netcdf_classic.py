"""The length that the header of a netCDF 3 file promises. The library reads zeros past the end."""

from __future__ import annotations

import math
from pathlib import Path
from typing import BinaryIO

# By the format's number for each type, from byte to unsigned 64-bit integer.
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))
_ALIGNMENT = 4


def require_whole(path: Path) -> None:
    """Refuse a truncated file of the classic formats, which the library has already opened."""
    with path.open("rb") as stream:
        magic = stream.read(4)
        if not magic.startswith(b"CDF"):
            return
        promised = _Header(stream, version=magic[3]).end_of_data()
    if (size := path.stat().st_size) < promised:
        raise ValueError(
            f"the file is truncated: it has {size:,} of the {promised:,} bytes that its header "
            "promises. Download or copy it again"
        )


class _Header:
    def __init__(self, stream: BinaryIO, version: int) -> None:
        self._stream = stream
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        records = self._count()
        if records == 256**self._count_bytes - 1:  # a stream, whose length says how many it has
            records = 0
        lengths = []
        for _ in self._list():
            self._skip(self._count())
            lengths.append(self._count())
        self._skip_attributes()
        ends, in_record = [0], []
        for _ in self._list():
            self._skip(self._count())
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_SIZES[self._number(4)] * math.prod(filter(None, shape))
            self._count()  # the same size, unless it overflows
            begin = self._number(self._offset_bytes)
            if shape[:1] == [0]:
                in_record.append((begin, size))
            else:
                ends.append(begin + size)
        # A lone variable's records follow each other without padding.
        record = sum(_padded(size) if in_record[1:] else size for _, size in in_record)
        ends += [begin + (records - 1) * record + size for begin, size in in_record if records]
        return max(ends)

    def _number(self, size: int) -> int:
        if len(content := self._stream.read(size)) < size:
            raise ValueError("the file is truncated within its header: download or copy it again")
        return int.from_bytes(content, "big")

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _list(self) -> range:
        self._number(4)  # what the list is of
        return range(self._count())

    def _skip(self, size: int) -> None:
        self._stream.seek(_padded(size), 1)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())
            self._skip(_TYPE_SIZES[self._number(4)] * self._count())


def _padded(size: int) -> int:
    return size + -size % _ALIGNMENT
