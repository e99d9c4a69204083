"""Arrays that spread records over the globe only when, and only where, they are indexed."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray
from xarray.backends import BackendArray

from hexarray._internals import xarray_indexing as indexing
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
    return da.from_array(
        _Passes([stamp.path for stamp in stamps], name, dtype),
        chunks=(1, 1, SIDE, SIDE),
        name=f"open_smos-{name}-{tokenize(repr(stamps), name)}",
        fancy=False,
        meta=np.empty((0, 0, 0, 0), dtype),
    )


class _Globe(BackendArray):
    def __init__(self, values: NDArray, where: Placement) -> None:
        self.values, self.where = values, where
        self.shape, self.dtype = (10, SIDE, SIDE), values.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        basic = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, basic, self._read)

    def _read(self, key: tuple) -> NDArray:
        diamonds = _DIAMONDS[key[0]]
        slots = _empty(diamonds.shape, self.dtype)
        for index, diamond in np.ndenumerate(diamonds):
            _spread(self.values, self.where, diamond, slots[index])
        return slots[..., *key[1:]]


class _Passes:
    ndim = 4

    def __init__(self, paths: Sequence[Path], name: str, dtype: np.dtype) -> None:
        self.paths, self.name = np.array([str(path) for path in paths], object), name
        self.shape, self.dtype = (len(paths), 10, SIDE, SIDE), dtype

    def __getitem__(self, key: tuple) -> NDArray:
        paths, diamonds = np.asarray(self.paths[key[0]], object), _DIAMONDS[key[1]]
        slots = _empty(paths.shape + diamonds.shape, self.dtype)
        for time, path in np.ndenumerate(paths):
            stamp = Stamp.of(Path(path))
            for index, diamond in np.ndenumerate(diamonds):
                if diamond in diamonds_crossed(stamp):
                    values = read_column(stamp, self.name).values
                    _spread(values, placement(stamp), diamond, slots[time + index])
        return slots[..., *key[2:]]


def _empty(shape: tuple[int, ...], dtype: np.dtype) -> NDArray:
    return np.full((*shape, SIDE, SIDE), gap(dtype))


def _spread(values: NDArray, where: Placement, diamond: int, slots: NDArray) -> None:
    inside = where.diamonds == diamond
    slots.reshape(-1)[where.slots[inside]] = values[where.records[inside]]
