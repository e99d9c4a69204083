"""Finding the valid cells of an image, without a visit to the chunks that are known to be empty."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from hexarray.engine.blocks import every_block
from hexarray.engine.sparse import map_occupied
from hexarray.grids.positions import Labels, diamonds_of
from hexarray.image import DIAMOND, box_of
from hexarray.memory import require_memory

# What a list takes for each of its cells, with their labels, at the least.
_BYTES_PER_CELL = 48


class Slots(NamedTuple):
    """Some slots of an image: their `positions` along its spatial dims, and their labels."""

    positions: dict[Hashable, NDArray]
    labels: Labels


def valid_slots(image: xr.DataArray) -> Slots:
    """The slots that have a value in any slice. `Grid.is_cell` says which of them hold a cell."""
    dims = [dim for dim in image.dims if dim in (DIAMOND, "r", "q")]
    parts = map_occupied(partial(_valid_in_any, image.get_axis_num(dims)), _values(image))
    positions = [np.concatenate(axis) for axis in zip(*parts, strict=True)] or [_NONE] * len(dims)
    if len(parts) > 1:
        shape = [image.sizes[dim] for dim in dims]
        distinct = np.unique(np.ravel_multi_index(tuple(positions), shape))
        positions = list(np.unravel_index(distinct, shape))
    return slots_at(image, dict(zip(dims, positions, strict=True)))


def valid_entries(image: xr.DataArray) -> tuple[dict[Hashable, NDArray], NDArray]:
    """The positions along each dim, and the values, of all that is not a gap."""
    parts = map_occupied(_valid_in_block, _values(image))
    parts = parts or [[_NONE] * image.ndim + [np.empty(0, image.dtype)]]
    *positions, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    return dict(zip(image.dims, positions, strict=True)), values


def slots_at(image: xr.DataArray, positions: dict[Hashable, NDArray]) -> Slots:
    """The slots at positions along the dims of an image."""
    box, rows = box_of(image), positions["r"]
    diamond = diamonds_of(image)[positions.get(DIAMOND, np.zeros_like(rows))]
    return Slots(positions, (diamond, positions["q"] + box.q_start, rows + box.r_start))


_NONE = np.empty(0, np.int64)


def _values(image: xr.DataArray) -> Any:
    if image.dtype.kind not in "biu":
        return image.data
    # Such values have no gaps: False and 0 are listed, in an empty chunk too.
    require_memory(
        image.size * _BYTES_PER_CELL,
        f"a list of all {image.size:,} values of this image of {image.dtype}, which has no gaps,",
        "make gaps of the cells to leave out with .where(), or clip it first",
    )
    return every_block(image.data) if image.chunks else image.data


def _valid_in_any(axes: tuple[int, ...], block: NDArray, place: tuple[slice, ...]) -> list[NDArray]:
    batch = tuple(axis for axis in range(block.ndim) if axis not in axes)
    valid = pd.notna(block).any(axis=batch) if batch else pd.notna(block)
    found = np.nonzero(valid)
    return [index + place[axis].start for index, axis in zip(found, axes, strict=True)]


def _valid_in_block(block: NDArray, place: tuple[slice, ...]) -> list[NDArray]:
    found = np.nonzero(pd.notna(block))
    return [*(index + part.start for index, part in zip(found, place, strict=True)), block[found]]
