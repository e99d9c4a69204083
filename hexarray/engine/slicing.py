"""Lazy results of which a small window is computed by itself, and not as part of its chunks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from hexarray.box import Box

# A window with a larger share of its chunks is cut from them, since others may need those too.
_LARGEST_SHARE = 1 / 4


class Windowed(da.Array):
    """A dask array that can make a window of its last two axes anew. All else is dask's own."""

    @classmethod
    def of(cls, array: da.Array, remake: Callable[[Box], da.Array]) -> da.Array:
        """`array`, of which ``remake(box)`` gives the positions in a box, in one chunk."""
        windowed = cls(array.dask, array.name, array.chunks, meta=array)
        windowed.remade = array.name, remake
        return windowed

    def __getitem__(self, index: Any) -> Any:
        name, remake = getattr(self, "remade", (None, None))
        # Assigning to an array renames it.
        if remake and name == self.name and (box := self._window(index)):
            return remake(box)[*index[:-2], :, :]
        return super().__getitem__(index)

    def _window(self, index: Any) -> Box | None:
        is_basic = isinstance(index, tuple) and len(index) == self.ndim
        if not is_basic or not all(isinstance(one, slice | int | np.integer) for one in index):
            return None
        if not all(isinstance(one, slice) and one.step in (None, 1) for one in index[-2:]):
            return None
        rows, columns = (
            range(size)[one] for size, one in zip(self.shape[-2:], index[-2:], strict=True)
        )
        box, (down, across) = (
            Box(rows.start, rows.stop, columns.start, columns.stop),
            self.chunksize[-2:],
        )
        fits = len(rows) <= down and len(columns) <= across
        return box if fits and box.size <= _LARGEST_SHARE * down * across else None
