"""Some cells of one slice as a list, and which of them touch.

A method that walks from cell to cell needs no more than this. It then crosses seams, and costs
nothing where an image is empty.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray

from hexarray.engine import Layout, Pass, Patch, Tile, gap_value, is_large, kernel, map_slices
from hexarray.engine.sparse import map_occupied, occupied_blocks
from hexarray.engine.unfolding import is_known
from hexarray.lattice import NEIGHBOURS
from hexarray.memory import require_memory

#: The steps in q and in r to the six neighbours, anticlockwise.
STEPS = np.array(NEIGHBOURS["hexagonal"]).T

# What a cell takes while it is gathered, and then with its neighbours and a method's own arrays.
_BYTES_GATHERED, _BYTES_HELD = 16, 96

#: What `require_memory` says of a slice that cannot be held, and the way out.
TOO_LARGE = "this function holds all cells of a slice, which", "clip the image, or coarsen it"


class AtSeams(NamedTuple):
    """Cells, and the slots ``(diamond, q, r)`` of their six neighbours."""

    cells: NDArray
    around: NDArray


@dataclass(frozen=True, eq=False)
class Mesh:
    """The cells at the ascending flat indices `slots` into ``(diamond, r, q)`` of a layout."""

    layout: Layout
    slots: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.slots)

    def labels(self, cells: Any = slice(None)) -> tuple[NDArray, NDArray, NDArray]:
        """The position of the diamond, q and r of some cells."""
        box, slots = self.layout.box, self.slots[cells]
        line = slots // box.shape[1]
        position = line // box.shape[0]
        q, r = slots - line * box.shape[1], line - position * box.shape[0]
        return position, q + box.q_start, r + box.r_start

    @cached_property
    def neighbours(self) -> NDArray[np.int32]:
        """For each cell the six round it, in the order of `STEPS`; -1 for one not in the mesh.

        A pentagon has one of its five twice in a row.
        """
        require_memory(_BYTES_HELD * len(self), *TOO_LARGE)
        table = np.empty((len(self), 6), np.int32)
        _link(self.slots, *self.layout.box.shape, table)
        cells, (diamond, q, r) = self.at_seams
        if len(cells):
            box, positions = self.layout.box, np.full(11, -1)
            positions[list(self.layout.diamonds)] = range(len(self.layout.diamonds))
            r, q = r - box.r_start, q - box.q_start
            held = (positions[diamond] >= 0) & (r >= 0) & (q >= 0) & (q < box.shape[1])
            slots = (positions[diamond] * box.shape[0] + r) * box.shape[1] + q
            table[cells] = np.where(held & (r < box.shape[0]), self.find(slots), -1)
            pentagons, sides = self.missing_sides
            table[pentagons, sides] = table[pentagons, sides - 1]
        return table

    @cached_property
    def missing_sides(self) -> tuple[NDArray, NDArray]:
        """The pentagons among the cells, and the side that each lacks."""
        cells, (diamond, _, _) = self.at_seams
        which, sides = np.nonzero(diamond < 0)
        return cells[which], sides

    def find(self, slots: NDArray) -> NDArray:
        """The cells in these slots, or -1."""
        cells = np.searchsorted(self.slots, slots).clip(max=len(self) - 1)
        return np.where(self.slots[cells] == slots, cells, -1)

    @cached_property
    def at_seams(self) -> AtSeams:
        """The cells on a diamond's outline or beside it."""
        if (outline := self.layout.surface.outline) is None:
            return AtSeams(np.empty(0, np.intp), np.empty((3, 0, 6), np.int64))
        position, q, r = self.labels()
        near = np.zeros(len(self), bool)
        for per_q, per_r, low, high in outline:
            step, height = abs(per_q * STEPS[0] + per_r * STEPS[1]).max(), per_q * q + per_r * r
            near |= (height <= low + step) | (height >= high - step)
        diamond = np.array(self.layout.diamonds)[position[near], None]
        around = q[near, None] + STEPS[0], r[near, None] + STEPS[1]
        return AtSeams(np.flatnonzero(near), self.layout.surface.locate(diamond, *around))


class Gathered(NamedTuple):
    """Cells of the slice at `index` along the batch dims, and their values."""

    index: tuple[int, ...]  # type: ignore[assignment]
    mesh: Mesh
    values: NDArray


def gather(image: xr.DataArray, keep: Callable[[NDArray], NDArray] = is_known) -> list[Gathered]:
    """For each slice the cells whose values `keep` marks, and never a gap. It reads by chunks."""
    layout = Layout.of(image).without_margin()
    array = layout.owned(Patch(layout.values(image.variable), layout.box)).values
    parts = map_occupied(partial(_kept, keep, array.shape), array)
    flat, values = parts[0] if len(parts) == 1 else _in_order(parts, image.dtype)
    single, batch = layout.one_image(), layout.sizes[: layout.batch_axes]
    size = math.prod(single.sizes)
    cuts = np.searchsorted(flat, size * np.arange(math.prod(batch) + 1))
    return [
        Gathered(index, Mesh(single, flat[start:stop] - size * count), values[start:stop])
        for count, (index, start, stop) in enumerate(
            zip(np.ndindex(batch), cuts, cuts[1:], strict=False)
        )
    ]


def values_at(variable: xr.Variable, layout: Layout, slices: Sequence[Gathered]) -> list[NDArray]:
    """The values of another image in the cells that were gathered from one with this layout."""
    array, size = layout.values(variable), math.prod(layout.one_image().sizes)
    wanted = [count * size + one.mesh.slots for count, one in enumerate(slices)]
    flat = np.concatenate([np.empty(0, np.int64), *wanted])
    values = np.full(len(flat), gap_value(array.dtype))
    for which, found in map_occupied(partial(_picked, flat, array.shape), array):
        values[which] = found
    return np.split(values, np.cumsum(list(map(len, wanted)))[:-1])[: len(slices)]


def batch_columns(
    image: xr.DataArray, indices: Sequence[tuple[int, ...]], taken: Any
) -> dict[Hashable, NDArray]:
    """For a table, each batch dim's labels at `indices`. A name that is `taken` gets a prefix."""
    layout = Layout.of(image)
    positions = np.array(indices, np.intp).reshape(len(indices), layout.batch_axes)
    return {
        f"image_{dim}" if dim in taken else dim: image[dim].values[along]
        for dim, along in zip(layout.dims, positions.T, strict=False)
    }


def require_held(image: xr.DataArray, images: int = 1) -> None:
    """Refuse at once a slice whose cells, in so many `images`, could not even be gathered."""
    layout = Layout.of(image)
    array, slots = layout.values(image.variable), math.prod(layout.one_image().sizes)
    if is_large(array, layout.batch_axes) and (occupied := occupied_blocks(array)) is not None:
        blocks = {block[layout.batch_axes :] for block in occupied}
        slots = len(blocks) * math.prod(array.chunksize[layout.batch_axes :])
    require_memory(_BYTES_GATHERED * slots * images, *TOO_LARGE)


def map_mesh(
    solve: Callable[..., NDArray], image: xr.DataArray, *others: xr.DataArray, dtype: DTypeLike
) -> xr.DataArray:
    """``solve(mesh, values, *other_values)`` on each slice's cells that are no gaps, lazily.

    Of a large lazy slice only those cells are held, and only the chunks that have any are read.
    """
    require_held(image, 1 + len(others))
    single = Layout.of(image).without_margin().one_image()
    return map_slices(
        image,
        *others,
        whole=partial(_solve_whole, solve, np.dtype(dtype)),
        passes=[Pass(partial(_survey, single), partial(_solve_tiles, solve, single))],
        finish=partial(_scatter, np.dtype(dtype)),
        dtype=dtype,
    )


def _kept(keep: Callable, shape: tuple, block: NDArray, place: tuple) -> tuple[NDArray, NDArray]:
    flat = np.flatnonzero(keep(block))
    values = block.reshape(-1)[flat]
    if block.shape != shape:
        inner = zip(np.unravel_index(flat, block.shape), place, strict=True)
        flat = np.ravel_multi_index([at + part.start for at, part in inner], shape)
    return flat, values


def _in_order(parts: list[tuple[NDArray, NDArray]], dtype: np.dtype) -> tuple[NDArray, NDArray]:
    nothing = np.empty(0, np.int64), np.empty(0, dtype)
    flat, values = map(np.concatenate, zip(nothing, *parts, strict=True))
    order = np.argsort(flat, kind="stable")
    return flat[order], values[order]


def _picked(flat: NDArray, shape: tuple, block: NDArray, place: tuple) -> tuple[Any, NDArray]:
    """Which of the ascending flat indices lie in a block, and the values there."""
    if block.shape == shape or not block.size:
        return slice(None if block.size else 0), block.reshape(-1)[flat if block.size else []]
    first, last = np.ravel_multi_index([(part.start, part.stop - 1) for part in place], shape)
    start, stop = np.searchsorted(flat, [first, last + 1])
    corner = np.array([[part.start] for part in place])
    inner = np.array(np.unravel_index(flat[start:stop], shape)) - corner
    inside = ((inner >= 0) & (inner < np.array(block.shape)[:, None])).all(axis=0)
    return start + np.flatnonzero(inside), block[*inner[:, inside]]


def _solve_whole(solve: Callable, dtype: np.dtype, layout: Layout, *arrays: NDArray) -> NDArray:
    known = is_known(arrays[0])
    if layout.has_margin:
        known &= layout.surface.holds_cell(layout.diamonds, layout.box)
    result, slots = np.full(known.shape, gap_value(dtype)), np.flatnonzero(known)
    if len(slots):
        mesh = Mesh(layout.without_margin(), slots)
        result.reshape(-1)[slots] = solve(mesh, *(values.reshape(-1)[slots] for values in arrays))
    return result


class _Survey(NamedTuple):
    """A tile's cells: their flat indices in the tile and in the slice, and each image's values."""

    in_tile: NDArray
    slots: NDArray
    values: list[NDArray]


def _survey(layout: Layout, tile: Tile) -> _Survey:
    position, box = tile.diamond or 0, layout.box
    own = layout.surface.holds_cell(layout.diamonds[position], tile.box)[0]
    r, q = np.nonzero(own & is_known(tile.source.values))
    top, left = (part.start for part in tile.box.within(box))
    slots = position * box.size + (r + top) * box.shape[1] + q + left
    values = [patch.values[r, q] for patch in (tile.source, *tile.others)]
    return _Survey(r * tile.box.shape[1] + q, slots, values)


def _solve_tiles(solve: Callable, layout: Layout, surveys: list[_Survey]) -> Iterator[tuple]:
    slots = np.concatenate([one.slots for one in surveys])
    order = np.argsort(slots, kind="stable")
    images = zip(*(one.values for one in surveys), strict=True)
    mesh, values = Mesh(layout, slots[order]), (np.concatenate(one)[order] for one in images)
    solved = solve(mesh, *values) if len(mesh) else np.empty(0)
    return ((one.in_tile, solved[np.searchsorted(mesh.slots, one.slots)]) for one in surveys)


def _scatter(dtype: np.dtype, tile: Tile) -> NDArray:
    (cells, values), result = tile.parameters[0], np.full(tile.box.shape, gap_value(dtype))
    result.reshape(-1)[cells] = values
    return result


@kernel
def _link(slots: Any, rows: int, columns: int, table: Any) -> None:
    """The neighbours within each diamond's box. Two cursors follow the rows above and below."""
    last, above, below = len(slots) - 1, 0, 0
    row_start, has_above, has_below = -columns, False, False
    for cell in range(len(slots)):
        slot = slots[cell]
        if slot >= row_start + columns:
            row_start, r = slot // columns * columns, slot // columns % rows
            has_above, has_below = r > 0, r < rows - 1
        has_left, has_right = slot > row_start, slot < row_start + columns - 1
        while slots[above] < slot - columns:
            above += 1
        while below < last and slots[below] < slot + columns - 1:
            below += 1
        after_above = above + (slots[above] == slot - columns)
        after_below = min(below + (slots[below] == slot + columns - 1), last)
        right, left = min(cell + 1, last), max(cell - 1, 0)
        table[cell, 0] = right if has_right and slots[right] == slot + 1 else -1
        table[cell, 1] = after_below if has_below and slots[after_below] == slot + columns else -1
        is_there = has_below and has_left and slots[below] == slot + columns - 1
        table[cell, 2] = below if is_there else -1
        table[cell, 3] = left if has_left and slots[left] == slot - 1 else -1
        table[cell, 4] = above if has_above and slots[above] == slot - columns else -1
        is_there = has_above and has_right and slots[after_above] == slot - columns + 1
        table[cell, 5] = after_above if is_there else -1
