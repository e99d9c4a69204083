"""Arrays that spread records over the globe only when, and only where, they are indexed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray
from xarray.backends import BackendArray

from hexarray._internals import xarray_indexing as indexing
from hexarray.engine.graph import readable_array
from hexarray.grids.smos.decode import gap
from hexarray.grids.smos.product import Stamp
from hexarray.grids.smos.records import SIDE, Placement, diamonds_crossed, placement, read_column

_DIAMONDS = np.arange(10)


def one_globe(values: NDArray, where: Placement) -> Any:
    """Records in memory, as data that xarray treats like a variable of an open file."""
    lazy: Any = indexing.LazilyIndexedArray(_Globe(values, where))
    return indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy))


def many_globes(stamps: Sequence[Stamp], name: str, dtype: np.dtype) -> da.Array:
    """A variable of many files, in chunks of one diamond of one pass.

    A mean over time holds dozens of partial sums, which would take a gigabyte as whole globes.
    Chunks share no task, so that dask finishes one diamond before it starts the next.
    """
    paths = tuple(str(stamp.path) for stamp in stamps)
    chunks = ((1,) * len(paths), (1,) * _DIAMONDS.size, (SIDE,), (SIDE,))
    occupied = None if dtype.kind == "M" else _CrossedDiamonds(paths)  # the engine has no NaT
    token = f"open_smos-{name}-{tokenize(repr(stamps), name)}"
    return readable_array(_Passes(paths, name, dtype), token, chunks, dtype, occupied)


class _Globe(BackendArray):
    def __init__(self, values: NDArray, where: Placement) -> None:
        self.values, self.where = values, where
        self.shape, self.dtype = (10, SIDE, SIDE), values.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple) -> NDArray:
        diamonds = _DIAMONDS[key[0]]
        slots = np.full((*diamonds.shape, SIDE, SIDE), gap(self.dtype))
        for index, diamond in np.ndenumerate(diamonds):
            records, rows, columns = self.where[diamond]
            slots[index][rows, columns] = self.values[records]
        return slots[..., *key[1:]]


@dataclass(frozen=True)
class _Passes:
    """Reads a window of ``(time, diamond, r, q)``. One with no value takes no memory."""

    paths: tuple[str, ...]
    name: str
    dtype: np.dtype

    def __call__(self, window: tuple[slice, ...]) -> NDArray:
        shape = tuple(axis.stop - axis.start for axis in window)
        slots = np.broadcast_to(gap(self.dtype), shape)
        for place, values in self._records(*window):
            if not slots.flags.writeable:
                slots = slots.copy()
            slots[place] = values
        return slots

    def _records(self, times: slice, diamonds: slice, r: slice, q: slice) -> Iterator[tuple]:
        for time, path in enumerate(self.paths[times]):
            stamp = Stamp.of(Path(path))
            for diamond in set(_DIAMONDS[diamonds].tolist()) & set(diamonds_crossed(stamp)):
                records, rows, columns = placement(stamp)[diamond]
                values = read_column(stamp, self.name).values[records]
                kept = (rows >= r.start) & (rows < r.stop) & (values == values)
                kept &= (columns >= q.start) & (columns < q.stop)
                if kept.any():
                    cells = rows[kept] - r.start, columns[kept] - q.start
                    yield (time, diamond - diamonds.start, *cells), values[kept]


@dataclass(frozen=True)
class _CrossedDiamonds:
    """The blocks that have records. The files are read only when this is iterated."""

    paths: tuple[str, ...]

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        for time, path in enumerate(self.paths):
            try:
                diamonds = diamonds_crossed(Stamp.of(Path(path)))
            except (OSError, ValueError):  # a bad file is an error only if its pass is read
                diamonds = tuple(_DIAMONDS.tolist())
            yield from ((time, diamond, 0, 0) for diamond in diamonds)
