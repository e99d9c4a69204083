"""One pass over an image that finds where its valid cells lie. Empty blocks are not visited."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine.sparse import blocks_to_compute, map_occupied
from hexarray.engine.unfolding import is_known
from hexarray.engine.windows import Index
from hexarray.grids.positions import is_geographic
from hexarray.grids.raster.mapping import Cells
from hexarray.grids.raster.supply import Supply
from hexarray.grids.raster.systems import converted

_MOST_SAMPLES = 2**18
_MOST_GATHERED = 2**22
_PIECE_CELLS = 2**19


class CellSurvey(NamedTuple):
    """The cells that are valid in any slice. Labels have the rows ``diamond``, ``q`` and ``r``.

    Attributes
    ----------
    size : int
        The number of cells.
    outermost : ndarray
        The labels of some cells that reach as far on the map as all do.
    samples : ndarray
        Enough of the values for their percentiles, with the least and the greatest.
    labels, values : ndarray or None
        All the cells, if they are few, and their values ``(*batch, cell)``.
    """

    size: int
    outermost: NDArray
    samples: NDArray
    labels: NDArray | None
    values: NDArray | None


def survey(image: xr.DataArray, crs: str | None, most_listed: float = 0) -> CellSurvey:
    """Look at an image on a map in `crs`. In integers and booleans, zero counts as a gap."""
    supply = Supply.of(image)
    blocks = 1 if supply.lazy is None else max(1, len(blocks_to_compute(supply.lazy)))
    each = min(most_listed, _MOST_GATHERED / blocks) if math.isfinite(most_listed) else math.inf
    look = partial(_look, supply.cells, crs, each, _MOST_SAMPLES // blocks + 1)
    found = map_occupied(look, supply.values)
    places, parts = [place for place, _ in found], [part for _, part in found]
    nothing = np.empty((3, 0), np.int64)
    outermost = np.hstack([nothing, *(part.outermost for part in parts)])
    samples = np.concatenate([np.empty(0, supply.dtype), *(part.samples for part in parts)])
    if len(parts) == 1 and np.shape(parts[0].values)[:-1] == supply.batch_shape:
        return parts[0]
    if any(part.labels is None for part in parts):
        return CellSurvey(sum(part.size for part in parts), outermost, samples, None, None)
    listed = np.hstack([nothing, *(part.labels for part in parts)])
    labels, which = np.unique(listed, axis=1, return_inverse=True)
    values = np.full((*supply.batch_shape, labels.shape[1]), np.nan)
    ends = np.cumsum([part.size for part in parts], dtype=int)
    for batch, part, cells in zip(places, parts, np.split(which.ravel(), ends), strict=False):
        values[batch][..., cells] = part.values
    return CellSurvey(labels.shape[1], outermost, samples, labels, values)


def sampled(values: NDArray, count: int = _MOST_SAMPLES) -> NDArray:
    """Up to about `count` of the values that are no gaps, with the least and the greatest."""
    values = values[values == values]
    if values.size <= count:
        return values
    chosen = np.random.default_rng(0).integers(values.size, size=count)
    return np.append(values[chosen], [values.min(), values.max()])


def _look(
    cells: Cells,
    crs: str | None,
    most_listed: float,
    most_samples: int,
    block: NDArray,
    place: Index,
) -> tuple[Index, CellSurvey]:
    axes = len(cells.grid.surface.dims)
    batch, (*layers, rows, columns) = place[:-axes], place[-axes:]
    diamonds = np.array(cells.diamonds[layers[0]] if layers else cells.diamonds)
    box = Box(rows.start, rows.stop, columns.start, columns.stop)
    box = box.moved(cells.box.q_start, cells.box.r_start)
    values = block.reshape(*block.shape[:-axes], len(diamonds), *box.shape)
    valid = is_known(values).any(axis=tuple(range(len(batch))))
    valid &= cells.grid.holds_cell(diamonds, box)
    outermost = [np.empty((3, 0), np.int64)]
    for at in range(len(diamonds)):
        for piece in box.tiles(_PIECE_CELLS):
            part = valid[at : at + 1, *piece.within(box)]
            labels = _labels(_thinned(part) if cells.grid.is_plane else part, diamonds[at:], piece)
            outermost.append(_outermost(cells, labels, crs))
    count, values = int(np.count_nonzero(valid)), values[..., valid]
    listed = (_labels(valid, diamonds, box), values) if count <= most_listed else (None, None)
    return batch, CellSurvey(count, np.hstack(outermost), sampled(values, most_samples), *listed)


def _labels(chosen: NDArray, diamonds: NDArray, box: Box) -> NDArray:
    layer, row, column = np.nonzero(chosen)
    return np.array([diamonds[layer], column + box.q_start, row + box.r_start])


def _thinned(valid: NDArray) -> NDArray:
    """The ends of each row and column, and a sprinkling of cells between."""
    kept = np.zeros_like(valid)
    stride = math.ceil(math.sqrt(valid.size / 2**14))
    kept[:, ::stride, ::stride] = True
    for axis in (1, 2):
        np.put_along_axis(kept, valid.argmax(axis, keepdims=True), True, axis)
        np.put_along_axis(kept, -1 - np.flip(valid, axis).argmax(axis, keepdims=True), True, axis)
    return kept & valid


def _outermost(cells: Cells, labels: NDArray, crs: str | None) -> NDArray:
    """The cells that are furthest along x or y: of all, or of each degree of longitude."""
    if not labels.size:
        return labels
    x, y = converted(*cells.grid.position(*labels), cells.crs, crs)
    known = np.flatnonzero(np.isfinite(x))
    x, y = x[known], y[known]
    group = np.floor(x).astype(np.int64) % 360 if is_geographic(crs) else np.zeros(x.size, int)
    chosen = np.full((4, 360), -1)
    for ends, along in zip(chosen, (x, -x, y, -y), strict=True):
        furthest = np.full(360, -np.inf)
        np.maximum.at(furthest, group, along)
        (reached,) = np.nonzero(along == furthest[group])
        ends[group[reached]] = known[reached]
    return labels[:, np.unique(chosen[chosen >= 0])]
