"""Connected components, with six neighbours, across chunks and seams.

Neighbours belong together if they hold the same boolean or integer, and it is not zero. Of a large
lazy image only the rims of the chunks are held at once; the chunks are computed twice.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from hexarray.box import Box
from hexarray.engine.compiler import inlined, kernel, row
from hexarray.engine.layout import Layout
from hexarray.engine.local import Tile
from hexarray.engine.patch import Patch
from hexarray.engine.slices import map_slices, neighbours_of, seam_links
from hexarray.engine.surveys import Pass
from hexarray.engine.unfolding import clear_outside
from hexarray.parallelogram import rim_cells


def label_components(image: xr.DataArray, dtype: DTypeLike = np.int64) -> xr.DataArray:
    """Number the components of each slice from 1, in the order of their first cells."""
    layout = Layout.of(image).one_image().without_margin()
    return map_slices(
        image,
        whole=partial(_label_whole, np.dtype(dtype)),
        passes=[Pass(partial(_survey, layout), partial(_merge_numbers, layout))],
        finish=partial(_label_tile, layout, np.dtype(dtype)),
        dtype=dtype,
    )


def keep_components(
    image: xr.DataArray, marks: xr.DataArray | None = None, *, least: int = 1
) -> xr.DataArray:
    """True in the components with at `least` so many cells that are true in the boolean `marks`.

    Without `marks`, every cell counts.
    """
    layout = Layout.of(image).one_image().without_margin()
    return map_slices(
        image,
        *([] if marks is None else [marks]),
        whole=partial(_keep_whole, least),
        passes=[Pass(partial(_survey, layout), partial(_merge_weights, layout))],
        finish=partial(_keep_tile, layout, least),
        dtype=bool,
    )


class Components:
    """The components of an array in memory, as runs of equal cells along its rows.

    `values` has the axes ``(r, q)`` or ``(diamond, r, q)``, and `links` pairs the flat indices of
    further neighbours. Components count from 1 to `count`, and 0 is the background.
    """

    def __init__(self, values: np.ndarray, links: np.ndarray | None = None) -> None:
        self.shape, cells = values.shape, _rows(values)
        # A run is the flat index of its first cell, and that after its last. The last is spare.
        self._starts, self._stops = np.empty((2, _count_runs(cells) + 1), np.int64)
        _find_runs(cells, self._starts, self._stops, np.empty(cells.shape[1] + 2, np.int64))
        self._starts, self._stops = self._starts[:-1], self._stops[:-1]
        flat, self._numbers = cells.reshape(-1), np.arange(len(self._starts))
        _join_rows(flat, *values.shape[-2:], self._starts, self._stops, self._numbers)
        if links is not None:
            links = links[:, (flat[links[0]] == flat[links[1]]) & (flat[links[0]] != 0)]
            _join_pairs(self._numbers, np.ascontiguousarray(self._run_at(links)))
        self.count = _number_roots(self._numbers)

    def at(self, cells: np.ndarray) -> np.ndarray:
        """The components at these flat indices."""
        runs = self._run_at(cells)
        inside = cells < np.append(self._stops, 0)[runs]
        return np.append(self._numbers, 0)[runs] * inside

    def sides(self) -> list[np.ndarray]:
        """The components along the first and last row and column of a 2-D array."""
        rows, columns = self.shape
        across, down = np.arange(columns), np.arange(rows) * columns
        return [self.at(side) for side in (across, across + down[-1], down, down + columns - 1)]

    def first_cells(self) -> np.ndarray:
        """The flat index of the first cell of each component from 1 on."""
        return self._starts[np.diff(np.maximum.accumulate(self._numbers), prepend=0) > 0]

    def weights(self, marks: np.ndarray | None = None) -> np.ndarray:
        """The number of cells, or of marked cells, in each component from 0 on."""
        weights = self._stops - self._starts
        if marks is not None:
            _count_marks(_rows(marks).reshape(1, -1), self._starts, self._stops, weights)
        return np.bincount(self._numbers, weights, self.count + 1).astype(np.int64)

    def painted(self, table: np.ndarray) -> np.ndarray:
        """An array with each component's entry in `table`, and zero in the background."""
        result = np.zeros(self.shape, table.dtype)
        _paint(_rows(result).reshape(1, -1), self._starts, self._stops, table[self._numbers])
        return result

    def _run_at(self, cells: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._starts, cells, side="right") - 1


class _Rim(NamedTuple):
    """The components that reach the rim of a tile, and what their numbering needs of the rest.

    `cells` are the rim's flat indices in the slice, with their `values` and their `members`:
    positions in `numbers`, `weights` and `first_cells`.
    """

    diamond: int
    box: Box
    numbers: np.ndarray
    weights: np.ndarray
    first_cells: np.ndarray
    cells: np.ndarray
    values: np.ndarray
    members: np.ndarray
    starts_in_row: np.ndarray


def _rows(values: np.ndarray) -> np.ndarray:
    cells = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    return cells.view(np.uint8) if cells.dtype == bool else cells


def _label_whole(dtype: np.dtype, layout: Layout, values: np.ndarray) -> np.ndarray:
    found = Components(values, seam_links(layout))
    return found.painted(np.arange(found.count + 1, dtype=dtype))


def _keep_whole(least: int, layout: Layout, values: np.ndarray, *marks: np.ndarray) -> np.ndarray:
    found = Components(values, seam_links(layout))
    return found.painted(found.weights(*marks) >= least)


def _own_cells(layout: Layout, tile: Tile) -> np.ndarray:
    """The tile without what it sees across a seam."""
    shapes = layout.shapes(tile.diamond or 0)
    if shapes[0].covers(tile.box):
        return tile.source.values
    own = Patch(tile.source.values.copy(), tile.box)
    clear_outside(own, shapes)
    return own.values


def _survey(layout: Layout, tile: Tile) -> _Rim:
    values, box, diamond = _own_cells(layout, tile), tile.box, tile.diamond or 0
    found, shapes = Components(values), layout.shapes(diamond)
    rims = (np.ravel_multi_index(rim_cells(one, box), box.shape) for one in shapes)
    rim = np.concatenate(list(rims))
    rim = rim[values.flat[rim] != 0]
    numbers, members = np.unique(found.at(rim), return_inverse=True)

    def in_slice(cells: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(cells, box.shape[1])
        top, left = (part.start for part in box.within(layout.box))
        return diamond * layout.box.size + (rows + top) * layout.box.shape[1] + columns + left

    first_cells = found.first_cells()
    return _Rim(
        diamond,
        box,
        numbers,
        found.weights(*(marks.values for marks in tile.others))[numbers],
        in_slice(first_cells[numbers - 1]),
        in_slice(rim),
        values.flat[rim],
        members.astype(np.int32),
        np.bincount(first_cells // box.shape[1], minlength=len(values)),
    )


def _joined(layout: Layout, rims: list[_Rim]) -> tuple[np.ndarray, np.ndarray]:
    """The component of each tile's rim components, end to end, and where each tile's begin."""
    bounds = np.cumsum([0, *(len(rim.numbers) for rim in rims)])
    nodes = [rim.members + start for rim, start in zip(rims, bounds, strict=False)]
    cells = np.concatenate([rim.cells for rim in rims])
    order, parents = np.argsort(cells), np.arange(bounds[-1])
    cells, all_nodes = cells[order], np.concatenate(nodes)[order]
    values = np.concatenate([rim.values for rim in rims])[order]
    for rim, own in zip(rims, nodes, strict=True):
        r, q = np.divmod(rim.cells % layout.box.size, layout.box.shape[1])
        around = neighbours_of(layout, rim.diamond, q + layout.box.q_start, r + layout.box.r_start)
        there = np.searchsorted(cells, around).clip(max=len(cells) - 1)
        same = (cells[there] == around) & (values[there] == rim.values)
        _join_pairs(parents, np.stack([own[np.nonzero(same)[1]], all_nodes[there[same]]]))
    _number_roots(parents)
    return parents - 1, bounds


def _merge_weights(layout: Layout, rims: list[_Rim]) -> Any:
    groups, bounds = _joined(layout, rims)
    totals = np.bincount(groups, np.concatenate([rim.weights for rim in rims]))[groups]
    return zip((rim.numbers for rim in rims), np.split(totals, bounds[1:-1]), strict=True)


def _keep_tile(layout: Layout, least: int, tile: Tile) -> np.ndarray:
    found, (numbers, totals) = Components(_own_cells(layout, tile)), tile.parameters[0]
    weights = found.weights(*(marks.values for marks in tile.others))
    weights[numbers] = totals
    return found.painted(weights >= least)


def _merge_numbers(layout: Layout, rims: list[_Rim]) -> Iterator[tuple[np.ndarray, ...]]:
    """Each part that holds its component's first cell leads it, and leaders count in row order."""
    groups, bounds = _joined(layout, rims)
    order = np.argsort(np.concatenate([rim.first_cells for rim in rims]))
    leaders = order[np.unique(groups[order], return_index=True)[1]][groups]
    follows = np.split(leaders != np.arange(len(groups)), bounds[1:-1])
    followers = [rim.numbers[mask] for rim, mask in zip(rims, follows, strict=True)]
    counts = [
        rim.starts_in_row - np.diff(_how_many(left_out, rim.starts_in_row.cumsum()), prepend=0)
        for rim, left_out in zip(rims, followers, strict=True)
    ]
    elsewhere = list(_leaders_elsewhere(rims, counts))
    own = [
        _renumbered(rim.numbers, rim.starts_in_row, left_out, shift)
        for rim, left_out, shift in zip(rims, followers, elsewhere, strict=True)
    ]
    final = np.split(np.concatenate(own)[leaders], bounds[1:-1])
    for rim, left_out, shift, numbers in zip(rims, followers, elsewhere, final, strict=True):
        yield rim.starts_in_row, left_out, shift, numbers[np.isin(rim.numbers, left_out)]


def _leaders_elsewhere(rims: list[_Rim], counts: list[np.ndarray]) -> Iterator[np.ndarray]:
    """For each row of each tile, how many leaders in other tiles come before it."""
    above, pairs = 0, zip(rims, counts, strict=True)
    for _, side_by_side in groupby(pairs, lambda pair: (pair[0].diamond, pair[0].box.r_start)):
        band = np.stack([count for _, count in side_by_side], axis=1)
        yield from (above + band.cumsum().reshape(band.shape) - band.cumsum(axis=0)).T
        above += band.sum()


def _how_many(ascending: np.ndarray, up_to: np.ndarray) -> np.ndarray:
    return np.searchsorted(ascending, up_to, side="right")


def _renumbered(
    numbers: np.ndarray, starts_in_row: np.ndarray, followers: np.ndarray, elsewhere: np.ndarray
) -> np.ndarray:
    """The numbers in the whole slice of a tile's leaders."""
    rows = np.searchsorted(starts_in_row.cumsum(), numbers)
    return numbers - _how_many(followers, numbers) + elsewhere[rows]


def _label_tile(layout: Layout, dtype: np.dtype, tile: Tile) -> np.ndarray:
    found = Components(_own_cells(layout, tile))
    starts_in_row, followers, elsewhere, followed = tile.parameters[0]
    table = _renumbered(np.arange(found.count + 1), starts_in_row, followers, elsewhere)
    table[followers] = followed
    return found.painted(table.astype(dtype))


@kernel
def _count_runs(values: Any) -> int:
    count = 0
    for r in range(values.shape[0]):
        cells = row(values, r)
        count += cells[0] != 0
        for q in range(1, values.shape[1]):
            count += (cells[q] != cells[q - 1]) & (cells[q] != 0)
    return count


@kernel
def _find_runs(values: Any, starts: Any, stops: Any, changes: Any) -> None:
    """Written without branches, which noise would defeat."""
    columns, count = values.shape[1], 0
    changes[0] = 0
    for r in range(values.shape[0]):
        cells, found = row(values, r), np.uint64(1)
        for q in range(1, columns):
            changes[found] = q
            found += np.uint64(cells[q] != cells[q - 1])
        changes[found] = columns
        for i in range(np.int64(found)):
            starts[count], stops[count] = r * columns + changes[i], r * columns + changes[i + 1]
            count += cells[changes[i]] != 0


@inlined
def _join(parents: Any, first: int, second: int) -> None:
    """Unite two sets. The root is the lowest member, and paths are halved on the way to it."""
    while parents[first] != first:
        parents[first] = parents[parents[first]]
        first = parents[first]
    while parents[second] != second:
        parents[second] = parents[parents[second]]
        second = parents[second]
    parents[max(first, second)] = min(first, second)


@kernel
def _join_rows(cells: Any, rows: int, columns: int, starts: Any, stops: Any, parents: Any) -> None:
    above, row_start, has_above = 0, 0, False
    for run in range(len(starts)):
        if starts[run] >= row_start + columns:
            row_start = starts[run] // columns * columns
            has_above = row_start // columns % rows > 0
        if has_above:
            # The cell q touches q and q + 1 in the row above.
            low, high = starts[run] - columns, min(stops[run] - columns + 1, row_start)
            while stops[above] <= low:
                above += 1
            other = above
            while starts[other] < high:
                if cells[starts[other]] == cells[starts[run]]:
                    _join(parents, run, other)
                other += 1


@kernel
def _join_pairs(parents: Any, pairs: Any) -> None:
    for index in range(pairs.shape[1]):
        _join(parents, pairs[0, index], pairs[1, index])


@kernel
def _number_roots(parents: Any) -> int:
    """Replace each parent by the number of its set. A parent never comes after its child."""
    count = 0
    for index in range(len(parents)):
        is_root = parents[index] == index
        count += is_root
        parents[index] = count if is_root else parents[parents[index]]
    return count


@kernel
def _count_marks(marks: Any, starts: Any, stops: Any, counts: Any) -> None:
    cells = row(marks, 0)
    for run in range(len(starts)):
        count = 0
        for cell in range(starts[run], stops[run]):
            count += cells[cell] != 0
        counts[run] = count


@kernel
def _paint(result: Any, starts: Any, stops: Any, values: Any) -> None:
    cells = row(result, 0)
    for run in range(len(starts)):
        value = values[run]
        for cell in range(starts[run], stops[run]):
            cells[cell] = value
