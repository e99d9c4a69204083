"""What an image holds, in a few numbers. Blocks that are known to be empty are not visited."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hexarray.box import Box
from hexarray.engine.sparse import map_occupied
from hexarray.grids.positions import diamonds_of, grid_of
from hexarray.image import batch_dims, box_of
from hexarray.surface import Surface, globe_of


class Summary(NamedTuple):
    """The cells of all slices, how many of them are valid, and the range of their values."""

    cells: int
    valid: int
    low: Any
    high: Any


def summary_of(image: xr.DataArray) -> Summary:
    """Whole numbers, such as flags and masks, count as valid where they are not 0."""
    parts = [part for part in map_occupied(_of_block, image.data) if part.cells]
    low, high = (min(p.low for p in parts), max(p.high for p in parts)) if parts else (None, None)
    surface, box = grid_of(image).surface, box_of(image)
    cells = sum(_cells_in(surface, diamond, box) for diamond in diamonds_of(image).tolist())
    slices = math.prod(image.sizes[dim] for dim in batch_dims(image))
    return Summary(cells * slices, sum(part.valid for part in parts), low, high)


def grid_name(image: xr.DataArray) -> str:
    """The grid of a globe or of H3 cells, in a few words."""
    grid, surface = grid_of(image), globe_of(image)
    if surface is not None and not grid.is_on_h3:
        return f"ISEA globe of {round(math.sqrt(surface.cells_in_diamond))} cells a side"
    level = "between resolutions" if grid.resolution is None else f"resolution {grid.resolution}"
    return f"H3 {level}" + (" on the globe" if surface else "")


def _of_block(block: np.ndarray, place: tuple[slice, ...]) -> Summary:
    present = block[pd.notna(block)]
    if not present.size:
        return Summary(0, 0, None, None)
    valid = np.count_nonzero(present) if block.dtype.kind in "biu" else present.size
    return Summary(present.size, int(valid), present.min(), present.max())


def _cells_in(surface: Surface, diamond: int, box: Box) -> int:
    """Row by row: a box on fine H3 cells has more slots than any memory."""
    if (shapes := surface.cells(diamond)) is None:
        return box.size
    spans = (shape.spans(box) for shape in shapes)
    return sum(int((stops - starts).clip(0).sum()) for starts, stops in spans)
