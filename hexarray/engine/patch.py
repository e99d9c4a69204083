"""Values that know their labels."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hexarray.box import Box
from hexarray.engine.compiler import has_dense_rows

_HUGE_PAGE = 2**21


def gap_value(dtype: DTypeLike) -> Any:
    """What stands where there is no data: NaN, or else zero or False."""
    return np.array(np.nan if np.dtype(dtype).kind == "f" else 0, dtype)[()]


def allocate(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """``np.empty``, except that a large array lies wholly on huge pages, which fault far less."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size < _HUGE_PAGE:
        return np.empty(shape, dtype)
    memory = np.empty(size + 2 * _HUGE_PAGE, np.uint8)
    return np.ndarray(shape, dtype, memory, -memory.ctypes.data % _HUGE_PAGE)


class Patch(NamedTuple):
    """An array whose last two axes span `box`. All around it is a gap."""

    values: Any
    box: Box

    @classmethod
    def empty(cls, box: Box, dtype: DTypeLike, leading: tuple[int, ...] = ()) -> Patch:
        """A patch with no values written yet."""
        return cls(allocate((*leading, *box.shape), dtype), box)

    def cropped(self, box: Box) -> Patch:
        """A view of the part inside `box`."""
        if box == self.box or (box := box & self.box) == self.box:
            return self
        return Patch(self.values[..., *box.within(self.box)], box)

    def read(self, box: Box) -> np.ndarray:
        """The values in any `box`, as a kernel takes them: a view where that is possible."""
        inside = self.cropped(box)
        if inside.box == box and has_dense_rows(inside.values):
            return inside.values
        dtype = inside.values.dtype
        values = np.full((*inside.values.shape[:-2], *box.shape), gap_value(dtype), dtype)
        values[..., *inside.box.within(box)] = inside.values
        return values

    def write(self, source: Patch) -> None:
        """Copy in the cells that `source` shares with this patch."""
        if source is not self:
            self.cropped(source.box).values[...] = source.cropped(self.box).values

    def transposed(self) -> Patch:
        """A view with ``q`` and ``r`` swapped."""
        return Patch(self.values.swapaxes(-1, -2), Box(*self.box[2:], *self.box[:2]))

    def layers(self) -> list[Patch]:
        """The patches along the first axis."""
        return [Patch(layer, self.box) for layer in self.values]


def clear(targets: Iterable[Patch]) -> None:
    """Make every cell of the `targets` a gap."""
    for values, _ in targets:
        values[...] = gap_value(values.dtype)
