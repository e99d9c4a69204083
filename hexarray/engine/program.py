"""Programs: lists of operations on patches, planned once and run on many slices in one call.

What a transform does depends on where its gaps are, not on its values. So the masks are worked out
in Python, and their program then serves every slice that has the same gaps.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hexarray.box import Box
from hexarray.engine.patch import Patch, allocate
from hexarray.engine.ring import BLANK, FILL, PAINT, PATCH, STENCIL, run_operations
from hexarray.engine.vectors import LINE_BYTES

if TYPE_CHECKING:
    from hexarray.engine.coasts import Rings
    from hexarray.engine.stencil import Stencil

# Rows shorter than this cost more to start than to compute, so their box is walked by columns.
_THIN = 24

#: The rows and columns of the blocks in which a turning stencil finds its slanting lines still in
#: the cache. Narrower ones leave each phase of a synthesis too few cells for its vectors.
TURNING_BLOCK = 128, 512

_KEPT_WORKSPACE = 2**25
_of_thread = threading.local()


class Operand(NamedTuple):
    """A box of one layer of one of a program's arrays."""

    array: int
    box: Box
    layer: int = 0

    def cropped(self, box: Box) -> Operand:
        """The part inside `box`."""
        return Operand(self.array, self.box & box, self.layer)

    def layers(self, count: int) -> list[Operand]:
        """The first layers of the array."""
        return [Operand(self.array, self.box, layer) for layer in range(count)]


class Program:
    """Operations on arrays of one dtype. Once it has run, it takes no more of them."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self.nbytes = 0
        self._operations: list[tuple[int, ...]] = []
        self._views: list[tuple[int, ...]] = []
        self._arguments: list[Box] = []
        # Arrays of its own have negative numbers: the program's masks, and room in its memory.
        self._own: list[tuple[int, ...]] = []
        self._is_scratch: list[bool] = []
        self._kept: list[Any] = []
        self._scratch_bytes = self._frame_bytes = self._room = 0

    def argument(self, like: Box | Patch) -> Operand:
        """The next of the patches that a call is given."""
        self._arguments.append(box := like.box if isinstance(like, Patch) else like)
        return Operand(len(self._arguments) - 1, box)

    def scratch(self, box: Box) -> Operand:
        """An array to work in, which one slice leaves to the next."""
        self._scratch_bytes += _whole_lines(box.size * self.dtype.itemsize)
        return self._add_array(-self._scratch_bytes, box, self.dtype.itemsize, is_scratch=True)

    def stencil(
        self,
        stencil: Stencil,
        sources: Sequence[Operand],
        targets: Sequence[Operand],
        blocks: np.ndarray | None = None,
    ) -> None:
        """Write the `targets`, or only their cells in some `blocks`, one box in each row."""
        if len(targets) != stencil.targets or len(sources) < stencil.sources:
            raise ValueError(f"{len(sources)} sources and {len(targets)} targets do not fit")
        if not (box := Box.around(target.box for target in targets)):
            return
        if blocks is None:
            blocks = np.array([*turning_blocks(box)] if stencil.is_turning else [box])
        rows, columns = box.shape
        if is_thin := columns < _THIN < rows // 4:
            stencil, blocks, columns = stencil.transposed, blocks[:, [2, 3, 0, 1]].copy(), rows
        self._room = max(self._room, stencil.room(columns, self.dtype.itemsize))
        tables = stencil.table, stencil.weights(self.dtype), blocks
        self._add(STENCIL, sources, targets, tables, len(blocks), is_thin)

    def filled(self, source: Operand, rings: Rings, target: Operand | None = None) -> Operand:
        """`source` with its `rings` filled and zero in other gaps. It lasts until the next one."""
        size = self.dtype.itemsize
        if target is None:
            self._frame_bytes = max(self._frame_bytes, _whole_lines(rings.frame.size * size))
            target = self._add_array(0, rings.frame, size, is_scratch=True)
        self._room = max(self._room, len(rings.cells) * size)
        tables = rings.table, rings.cells, rings.counts
        self._add(FILL, [source.cropped(rings.known)], [target], tables, rings.depth)
        return target

    def blank(self, targets: Sequence[Operand], kept: Patch) -> None:
        """Make gaps of the cells that are false in `kept`, where both have cells."""
        values, box = kept
        mask = self._add_array(self._address(values), box, 1, values.strides[0])
        self._add(BLANK, [mask], [target.cropped(box) for target in targets])

    def clear(self, targets: Sequence[Operand], zero: bool = False) -> None:
        """Make every cell a gap, or `zero`."""
        self._add(PAINT, [], targets, count=zero)

    def __call__(self, patches: Sequence[Patch], slices: int | None = None) -> None:
        """Run on the arguments, which have a first axis if there is a number of `slices`."""
        if not self._operations:
            return
        operations, views, own, is_scratch = self._tables
        room = _whole_lines(8 * PATCH * len(views)) + self._room
        memory = _workspace(self._scratch_bytes + self._frame_bytes + room + LINE_BYTES)
        middle = _whole_lines(memory.ctypes.data) + self._scratch_bytes
        given = [self._row(*pair, slices) for pair in zip(patches, self._arguments, strict=True)]
        arrays = np.array(given + own)
        arrays[len(given) :, 0] += middle * is_scratch
        gaps = _GAPS[self.dtype]
        run_operations(operations, views, arrays, slices or 1, middle + self._frame_bytes, gaps)

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, list[Any], np.ndarray]:
        views = np.array(self._views)
        views[views[:, 0] < 0, 0] += len(self._arguments) + len(self._own)
        return (
            np.array(self._operations),
            views,
            self._own[::-1],
            np.array(self._is_scratch[::-1], int),
        )

    def _row(self, patch: Patch, planned: Box, slices: int | None) -> tuple[int, ...]:
        """An array's address, its strides by slice, layer, row and column, and its corner."""
        (values, box), is_stack = patch, slices is not None
        fits = box == planned and (values.shape[-2:] == box.shape or not box)
        if not fits or values.dtype != self.dtype or (is_stack and len(values) != slices):
            raise ValueError(
                f"{values.dtype} of shape {values.shape} is no {self.dtype} patch of {planned}"
            )
        strides = values.strides
        layer = strides[-3] if values.ndim > 2 + is_stack else 0
        place = *strides[-2:], box.r_start, box.q_start, values.itemsize
        return values.ctypes.data, strides[0] * is_stack, layer, *place

    def _add_array(
        self, address: int, box: Box, size: int, down: int = 0, is_scratch: bool = False
    ) -> Operand:
        down = down or box.shape[1] * size
        self._own.append((address, 0, 0, down, size, box.r_start, box.q_start, size))
        self._is_scratch.append(is_scratch)
        return Operand(-len(self._own), box)

    def _add(
        self,
        code: int,
        sources: Sequence[Operand],
        targets: Sequence[Operand],
        tables: Sequence[np.ndarray] = (),
        count: int = 0,
        transposed: bool = False,
    ) -> None:
        addresses = [*map(self._address, tables), 0, 0, 0][:3]
        self._operations.append(
            (code, len(self._views), len(sources), len(targets), *addresses, count)
        )
        self._views += [
            (one.array, one.layer, *one.box, transposed) for one in (*sources, *targets)
        ]

    def _address(self, table: np.ndarray) -> int:
        self._kept.append(table)
        self.nbytes += table.nbytes
        return table.ctypes.data


def turning_blocks(box: Box) -> Iterator[Box]:
    """A box in pieces that suit a turning stencil."""
    rows, columns = TURNING_BLOCK
    return box.tiles(rows * columns, columns)


def _workspace(size: int) -> np.ndarray:
    """Memory for one call. A thread keeps it unless it is large, since new pages are slow."""
    memory = getattr(_of_thread, "memory", None)
    if memory is None or len(memory) < size:
        memory = allocate((size,), np.uint8)
        if size <= _KEPT_WORKSPACE:
            _of_thread.memory = memory
    return memory


def _whole_lines(size: int) -> int:
    return -(-size // LINE_BYTES) * LINE_BYTES


_GAPS = {np.dtype(kind): np.array([[np.nan, 0]], kind) for kind in "fd"}
