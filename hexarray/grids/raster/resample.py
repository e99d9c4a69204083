"""Resampling the cells of one grid on those of another, at once or lazily."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import Output, Patch, map_windows
from hexarray.engine.gaps import refuse_infinities
from hexarray.engine.graph import Reader, readable_array, reader_of
from hexarray.engine.layout import Layout
from hexarray.engine.tiling import even_chunks, plane_chunks
from hexarray.grids.positions import Globe
from hexarray.grids.raster.kernel import interpolate
from hexarray.grids.raster.mapping import Cells, Mapping, Spots
from hexarray.memory import require_memory
from hexarray.surface import icosahedron

_PIECE_CELLS = 2**15
_MOST_REMEMBERED = 2**22
_LONGEST_TILE = 2048
_MOST_TILES = 2**24


def resample(
    values: Any, dims: Sequence[Hashable], source: Cells, target: Cells, method: str, way_out: str
) -> Any:
    """Floats ``(*batch, [diamond,] r, q)`` on `source` as ``(*batch, diamond, r, q)`` on `target`.

    `dims` names the batch axes and the last two. A globe has its axis of diamonds even for one.
    """
    if method not in ("linear", "nearest"):
        raise ValueError(f"method must be 'linear' or 'nearest', not {method!r}")
    slices = math.prod(values.shape[: len(dims) - 2])
    mappings = [
        Mapping(source, target._replace(diamonds=(diamond,)), method == "nearest")
        for diamond in target.diamonds
    ]
    chunks = _chunks(Patch(values, source.box), mappings[0], slices, way_out)
    patch = _surrounded(Patch(values, source.box), mappings[0])
    remember = slices > 1 and len(mappings) * target.box.size <= _MOST_REMEMBERED
    output = Output(target.box, values.dtype, chunks)
    parts = [
        map_windows(_Resample(mapping, remember), [patch], [output], dims)[0].values
        for mapping in mappings
    ]
    return np.stack(parts, axis=-3) if len(parts) > 1 else parts[0][..., None, :, :]


def _chunks(source: Patch, mapping: Mapping, slices: int, way_out: str) -> Any:
    """Tiles that take about one chunk of the source each. An absurd size is refused."""
    box, values = mapping.target.box, source.values
    what = "a result of {:,} × {:,} cells".format(*box.shape)
    if not isinstance(values, da.Array):
        cells = slices * len(mapping.target.diamonds) * box.size
        require_memory(cells * values.dtype.itemsize, what, way_out)
        return even_chunks(box, box.shape)
    side = math.sqrt(math.prod(max(axis) for axis in plane_chunks(source)))
    if isinstance(mapping.source.grid, Globe) or values.numblocks[-2:] == (1, 1):
        side = math.inf
    shape = [int(np.clip(1.08 * side / step, 4, _LONGEST_TILE)) for step in mapping.typical_steps()]
    shape = [
        min(size, 2 ** round(math.log2(side)))
        for size, side in zip(box.shape, shape[::-1], strict=True)
    ]
    if box.size / math.prod(shape) > _MOST_TILES or max(box.shape) > 2**27:
        raise ValueError(f"{what} is too large even for dask: {way_out}")
    return even_chunks(box, shape)


def _surrounded(source: Patch, mapping: Mapping) -> Patch:
    """The source with what lies across its seams."""
    grid, box, diamonds, period = mapping.source
    if isinstance(grid, Globe):
        window = box.grown(min(math.ceil(1.5 * mapping.longest_reach()), grid.size))
        dims = (*[None] * (source.values.ndim - 2), "r", "q")
        layout = Layout(dims, source.values.shape, box, icosahedron((grid.size, 0)), diamonds)
        if isinstance(source.values, da.Array):
            source = Patch(source.values.rechunk({-2: -1, -1: -1}), box)
        return layout.surrounded(source, window)
    if not period:
        return source
    values, lap = source.values, source.cropped(box._replace(q_stop=period))
    if not isinstance(values, da.Array):
        return lap
    # A second lap lets a tile across the edge read only what is near it.
    laps = Patch(np.concatenate([lap.values] * 2, axis=-1), box._replace(q_stop=2 * period))
    if (reader := reader_of(values)) is None:
        return laps
    twice = partial(_read_laps, reader, period)
    name = f"laps-{period}-{values.name}"
    return Patch(readable_array(twice, name, laps.values.chunks, values.dtype), laps.box)


def _read_laps(reader: Reader, period: int, window: tuple[slice, ...]) -> NDArray:
    *others, columns = window
    spans = [(max(columns.start - lap, 0), min(columns.stop - lap, period)) for lap in (0, period)]
    parts = [reader((*others, slice(start, stop))) for start, stop in spans if start < stop]
    return np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]


class _Resample:
    """The job. With `remember`, the slices of a batch share the work of placing the cells."""

    def __init__(self, mapping: Mapping, remember: bool) -> None:
        self.mapping, self.remember = mapping, remember
        self.spots: dict[Box, Spots] = {}

    def __reduce__(self) -> Any:
        return _Resample, (replace(self.mapping), self.remember)

    def windows(self, boxes: Sequence[Box]) -> Sequence[Box]:
        grid, box = self.mapping.source[:2]
        return [box.grown(grid.size) if isinstance(grid, Globe) else self.mapping.window(boxes[0])]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        (source,), (target,) = sources, targets
        rows, columns = source.box.shape
        values = source.read(source.box).reshape(-1, columns)
        for layer in values.reshape(-1, rows, columns):
            refuse_infinities(Patch(layer, source.box))
        cells = self.mapping.source
        where = rows, source.box.r_start, source.box.q_start, cells.period, cells.hexagonal
        for piece in target.box.tiles(_PIECE_CELLS, 256):
            out = np.empty(piece.size, values.dtype)
            interpolate(values, *where, *self._spots(piece), out)
            target.write(Patch(self._owned(out.reshape(piece.shape), piece), piece))

    def _spots(self, box: Box) -> Spots:
        spots = self.spots.get(box) or self.mapping.spots(np.arange(*box[2:]), np.arange(*box[:2]))
        if self.remember:
            self.spots[box] = spots
        return spots

    def _owned(self, values: NDArray, box: Box) -> NDArray:
        grid, _, diamonds, _ = self.mapping.target
        if isinstance(grid, Globe):
            values[~grid.holds_cell(diamonds, box)[0]] = np.nan
        return values
