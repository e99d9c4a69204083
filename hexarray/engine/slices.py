"""Computations in which a cell may depend on any other cell of its slice."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import DTypeLike

from hexarray.box import Box
from hexarray.engine.gaps import has_gaps, mark_valid
from hexarray.engine.layout import Layout, with_values
from hexarray.engine.local import Tile, aligned, read_after
from hexarray.engine.outside import flat_slots
from hexarray.engine.passes import SUMMARY, is_large
from hexarray.engine.patch import Patch, gap_value
from hexarray.engine.tiling import Output, even_chunks, map_windows, plane_chunks
from hexarray.lattice import NEIGHBOURS


class Pass(NamedTuple):
    """One look at all tiles of a slice.

    ``survey(tile)`` gives something small. ``merge(surveys)`` gets these as a 2-D array of objects,
    and gives a plan for each tile in row order: the tile's one parameter in the next pass.
    """

    survey: Callable[[Tile], Any]
    merge: Callable[[np.ndarray], Iterable[Any]]


def map_slices(
    image: xr.DataArray,
    *others: xr.DataArray,
    whole: Callable[..., np.ndarray],
    passes: Sequence[Pass],
    finish: Callable[[Tile], np.ndarray],
    dtype: DTypeLike,
    halo: int = 0,
) -> xr.DataArray:
    """Compute each slice at once if it can be held, and else in passes over its chunks.

    Parameters
    ----------
    image, *others : xarray.DataArray
        As in `apply`. Infinities in `image` are refused.
    whole : callable
        ``whole(layout, values, *other_values)`` gives the result for one slice. All arrays have
        the axes ``(patch, r, q)``, with one patch in a plane and gaps in slots that hold no cell.
    passes : sequence of Pass
        The way for a large lazy slice, which is never a globe. The first plan is None.
    finish : callable
        Gives the result in the box of a tile, from the last plan.
    dtype : dtype
        That of the result.
    halo : int
        The width of a tile's surroundings.
    """
    layout = Layout.of(image)
    arrays = [layout.values(aligned(one, image)) for one in (image, *others)]
    axes = len(layout.dims) - (3 if layout.seams else 2)
    large = [values for values in arrays if is_large(values, axes)]
    lazy = [values for values in arrays if isinstance(values, da.Array)]
    at_once = partial(_whole_slices, whole, layout, axes, np.dtype(dtype))
    if large and not layout.seams:
        chunks = plane_chunks(Patch(large[0], layout.box))
        result = _in_passes(arrays, layout, chunks, passes, finish, np.dtype(dtype), halo)
    elif lazy:
        chunks = lazy[0].chunks
        held = (*chunks[:axes], *[-1] * (len(chunks) - axes))
        blocks = [da.asarray(values).rechunk(held) for values in arrays]
        meta = np.empty((0,) * len(chunks), dtype)
        result = da.map_blocks(at_once, *blocks, meta=meta).rechunk(chunks)
    else:
        result = at_once(*arrays)
    return with_values(image, layout.variable(result))


@lru_cache(maxsize=4)
def seam_links(layout: Layout) -> np.ndarray:
    """Two rows of flat indices into ``(patch, r, q)``: the neighbours in different patches."""
    seams, box = layout.seams, layout.box
    if seams is None:
        return np.empty((2, 0), np.int64)
    rim = Patch(np.zeros(box.shape, bool), box)
    rim.cropped(seams.body).values[...] = True
    rim.cropped(seams.body.grown(-1)).values[...] = False
    rows, columns = np.nonzero(rim.values)
    steps = np.array(NEIGHBOURS["hexagonal"]).T[..., None]
    around = columns + box.q_start + steps[0], rows + box.r_start + steps[1]
    links = []
    for here, patch in enumerate(layout.patches):
        there = flat_slots(seams, layout.patches, box, patch, *around)
        start = here * box.size + rows * box.shape[1] + columns
        elsewhere = (there >= 0) & (there // box.size != here)
        links.append(np.stack(np.broadcast_arrays(start, there))[:, elsewhere])
    return np.unique(np.sort(np.concatenate(links, axis=1), axis=0), axis=1)


def _whole_slices(
    whole: Callable[..., np.ndarray], layout: Layout, axes: int, dtype: np.dtype, *blocks: Any
) -> np.ndarray:
    shape, results = blocks[0].shape, []
    owned = layout.seams.owned(layout.patches, layout.box) if layout.seams else None
    for index in np.ndindex(shape[:axes]):
        arrays = [np.ma.filled(block[index], gap_value(block.dtype)) for block in blocks]
        if owned is not None:
            arrays = [np.where(owned, values, gap_value(values.dtype)) for values in arrays]
        arrays = [
            np.require(values, None, ["C", "A"]).reshape(-1, *shape[-2:]) for values in arrays
        ]
        for values in arrays[0]:
            _checked_gaps(Patch(values, layout.box))
        results.append(whole(layout, *arrays).astype(dtype, copy=False))
    return (results[0] if len(results) == 1 else np.array(results, dtype)).reshape(shape)


def _checked_gaps(source: Patch) -> bool:
    if found := has_gaps(source.values):
        mark_valid(source, Patch.empty(source.box, bool))
    return found


def _in_passes(
    arrays: list[Any],
    layout: Layout,
    chunks: Any,
    passes: Sequence[Pass],
    finish: Callable[[Tile], np.ndarray],
    dtype: np.dtype,
    halo: int,
) -> Any:
    box, grid = layout.box, Box(0, len(chunks[0]), 0, len(chunks[1]))
    rows = tuple(accumulate(chunks[0], initial=box.r_start))
    columns = tuple(accumulate(chunks[1], initial=box.q_start))
    one_each = Output(grid, np.dtype(object), even_chunks(grid, (1, 1)))

    def run(function: Any, output: Output, plans: list[da.Array]) -> da.Array:
        job = _TilePass(function, rows, columns, halo, len(arrays), output is one_each)
        sources = [Patch(read_after(values, plans), box) for values in arrays]
        sources += [Patch(plan, grid) for plan in plans]
        return map_windows(job, sources, [output], layout.dims, skip_gaps=False)[0].values

    plans: list[da.Array] = []
    for survey, merge in passes:
        surveys = run(survey, one_each, plans)
        # Gathered by a tree, which leads dask through neighbouring tiles one after another.
        for level in range(1, (max(grid.shape) - 1).bit_length() + 1):
            surveys = surveys.rechunk({-2: 2**level, -1: 2**level})
        merged = surveys.map_blocks(partial(_merge, merge), meta=surveys._meta)
        # The chunks wait for the plans as they are used, or dask would make all chunks first.
        shared_out, name = merged.rechunk({-2: 1, -1: 1}), f"{SUMMARY}-{tokenize(merged)}"
        plans = [shared_out.map_blocks(np.copy, name=name, meta=merged._meta)]
    return run(finish, Output(box, dtype, chunks), plans)


def _merge(merge: Callable[[np.ndarray], Iterable[Any]], surveys: np.ndarray) -> np.ndarray:
    plans = np.empty_like(surveys)
    for index in np.ndindex(surveys.shape[:-2]):
        plans[index] = np.fromiter(merge(surveys[index]), object).reshape(surveys.shape[-2:])
    return plans


@dataclass(frozen=True)
class _TilePass:
    function: Callable[[Tile], Any]
    rows: tuple[int, ...]
    columns: tuple[int, ...]
    halo: int
    images: int
    is_survey: bool

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        cells, place = self._cells_and_place(boxes[0])
        return [cells.grown(self.halo)] * self.images + [place]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        box, _ = self._cells_and_place(targets[0].box)
        window = box.grown(self.halo)
        source, *others = (Patch(one.read(window), window) for one in sources[: self.images])
        plan = sources[-1].values[0, 0] if len(sources) > self.images else None
        result = self.function(Tile(box, source, _checked_gaps(source), others, [plan]))
        targets[0].values[(0, 0) if self.is_survey else ...] = result

    def _cells_and_place(self, box: Box) -> tuple[Box, Box]:
        """A tile's cells, and its place among the tiles, which is the box of its survey."""
        i, j = box.r_start, box.q_start
        if not self.is_survey:
            i, j = self.rows.index(i), self.columns.index(j)
        return Box(*self.rows[i : i + 2], *self.columns[j : j + 2]), Box(i, i + 1, j, j + 1)
