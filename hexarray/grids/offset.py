"""Offset storage: rectangular arrays in which every other row or column is shifted."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray._internals import block_example
from hexarray.box import Box
from hexarray.engine.patch import gap_value
from hexarray.grids.cells import OFFSET_COORDS, assembled, other_coords, unnamed
from hexarray.image import (
    as_floats,
    box_of,
    crs_coords,
    is_image,
    label_coords,
    lattice_coords,
    lattice_of,
    refuse_dataset,
    without_margin,
)
from hexarray.lattice import regular_lattice
from hexarray.memory import require_memory

_LAYOUTS = ("odd-r", "even-r", "odd-q", "even-q")


def from_offset(
    values: ArrayLike,
    layout: str,
    *,
    spacing: float = 1.0,
    origin: ArrayLike = (0, 0),
    angle: float = 0.0,
    crs: Any = None,
) -> xr.DataArray:
    """Make a hexagonal image from a rectangular array in offset storage, without resampling.

    Parameters
    ----------
    values : array_like
        A numpy, masked or dask array whose last two axes are rows and columns; y grows with the
        row. A DataArray keeps its name, attrs and other dims, and may hold the dims ``row`` and
        ``col``, or ``y`` and ``x``, anywhere.
    layout : {"odd-r", "even-r", "odd-q", "even-q"}
        Which rows (``-r``) are shifted by half a cell towards larger x, or which columns
        (``-q``) towards larger y. The first row or column is even.
    spacing : float
        The distance between neighbouring centres.
    origin : (float, float)
        The position of the cell in row 0 and column 0.
    angle : float
        Degrees by which the array is turned anticlockwise about `origin`.
    crs : optional
        Anything that ``pyproj.CRS`` accepts. It needs the extra ``geo``.

    Returns
    -------
    xarray.DataArray
        The image, with gaps in the two corners that the array does not reach.

    Examples
    --------
    >>> import hexarray as hx
    >>> hx.from_offset([[1, 2], [3, 4], [5, 6]], "odd-r").values
    array([[nan,  1.,  2.],
           [nan,  3.,  4.],
           [ 5.,  6., nan]])
    """
    _require_layout(layout)
    lattice = regular_lattice("hexagonal", spacing, origin, angle)
    if layout.endswith("q"):
        lattice = regular_lattice("hexagonal", spacing, origin, angle + 30)
    source = _rows_and_columns(values)
    rows, columns = source.shape[-2:]
    stored = Box(0, rows, 0, columns)
    box = _cover(stored, layout, -1)
    coords = other_coords(source, source.dims[-2:]) | label_coords(box)
    coords |= lattice_coords(lattice) | crs_coords(crs)
    coords |= dict(zip(OFFSET_COORDS, (_LAYOUTS.index(layout), rows, columns), strict=True))
    data = _moved(as_floats(source.data), stored, box, layout, -1)
    return assembled(data, (*source.dims[:-2], "r", "q"), coords, source)


def to_offset(image: xr.DataArray, layout: str) -> xr.DataArray:
    """An image in offset storage, with the dims ``row`` and ``col``."""
    _require_layout(layout)
    if (kind := lattice_of(image).kind) != "hexagonal":
        raise ValueError(f"offset storage is for hexagons, but the lattice is {kind}: use .values")
    box = box_of(image)
    stored = _original_array(image, layout)
    source = without_margin(image).transpose(..., "r", "q")
    data = source.data if stored or source.dtype == bool else as_floats(source.data)
    if not stored:
        stored = _cover(box, layout, +1)
        # Position and label must agree on which rows or columns are the odd ones.
        start = "r_start" if layout.endswith("r") else "q_start"
        stored = stored._replace(**{start: getattr(stored, start) // 2 * 2})
    labels = dict(zip(("row", "col"), label_coords(stored).values(), strict=True))
    coords = other_coords(source, ("r", "q")) | labels
    data = _moved(data, box, stored, layout, +1)
    return assembled(data, (*source.dims[:-2], "row", "col"), coords, source)


def _require_layout(layout: object) -> None:
    if not isinstance(layout, str) or layout not in _LAYOUTS:
        raise ValueError(f"layout must be one of {', '.join(map(repr, _LAYOUTS))}, not {layout!r}")


def _rows_and_columns(values: Any) -> xr.DataArray:
    """The values with rows and columns as their last two dims."""
    refuse_dataset(values)
    if is_image(values):
        raise ValueError("the array has the dims r and q of axial storage: use hexarray.from_axial")
    if not isinstance(values, xr.DataArray):
        values = unnamed(values)
    for pair in (("row", "col"), ("row", "column"), ("y", "x")):
        if set(pair) <= set(values.dims):
            values = values.transpose(..., *pair)
            break
    if values.ndim < 2 or not np.min(values.shape[-2:]) > 0:
        raise ValueError(f"offset storage has rows and columns, but the shape is {values.shape}")
    return values


def _original_array(image: xr.DataArray, layout: str) -> Box | None:
    """The rows and columns that `from_offset` was given, if the image still has their labels."""
    noted = [image.coords.variables.get(name) for name in OFFSET_COORDS]
    numbers = [int(coord.values) for coord in noted if coord is not None and not coord.ndim]
    if len(numbers) < len(noted) or numbers[0] != _LAYOUTS.index(layout):
        return None
    stored = Box(0, numbers[1], 0, numbers[2])
    return stored if _cover(stored, layout, -1) == box_of(image) else None


def _shifts(lines: Any, layout: str) -> Any:
    """By how much an offset index exceeds the axial label, in these rows or columns."""
    return (lines + layout.startswith("even")) // 2


def _flipped(box: Box) -> Box:
    return Box(box.q_start, box.q_stop, box.r_start, box.r_stop)


def _cover(box: Box, layout: str, way: int) -> Box:
    """The box that holds `box` once it is moved to offset (`way` +1) or to axial storage (-1)."""
    if layout.endswith("q"):
        return _flipped(_cover(_flipped(box), layout[:-1] + "r", way))
    shifts = [way * _shifts(row, layout) for row in (box.r_start, box.r_stop - 1)]
    return box._replace(q_start=box.q_start + min(shifts), q_stop=box.q_stop + max(shifts))


def _moved(values: Any, source: Box, target: Box, layout: str, way: int) -> Any:
    """The values of `source` in the other storage, over `target`."""
    if layout.endswith("q"):
        turned = values.swapaxes(-1, -2), _flipped(source), _flipped(target), layout[:-1] + "r"
        moved = _moved(*turned, way).swapaxes(-1, -2)
        return moved if isinstance(moved, da.Array) else np.ascontiguousarray(moved)
    if not isinstance(values, da.Array):
        size = values[..., 0, 0].nbytes * target.size
        require_memory(size, f"{target.shape} cells", "pass a dask array, or a shorter piece")
        return _sheared(values, source, target, layout, way)
    r_cuts = (source.r_start + np.cumsum([0, *values.chunks[-2]])).tolist()
    r_cuts = sorted({target.r_start, *r_cuts[1:]})
    width = int(max(*values.chunksize[-2:], 64))
    q_cuts = [*range(target.q_start, target.q_stop, width), target.q_stop]
    return da.block(
        [
            [_block(values, source, Box(*rows, *part), layout, way) for part in pairwise(q_cuts)]
            for rows in pairwise(r_cuts)
        ]
    )


def _block(values: da.Array, source: Box, target: Box, layout: str, way: int) -> da.Array:
    """One chunk of `_moved`, which reads no more than it needs."""
    window = _cover(target, layout, -way) & source
    chunks = (*values.chunks[:-2], *((size,) for size in target.shape))
    if not window:
        shape = tuple(map(sum, chunks))
        return da.full(shape, gap_value(values.dtype), dtype=values.dtype, chunks=chunks)
    part = values[..., *window.within(source)].rechunk({-2: -1, -1: -1})
    return part.map_blocks(
        _sheared, window, target, layout, way, chunks=chunks, meta=block_example(part)
    )


def _sheared(values: NDArray, source: Box, target: Box, layout: str, way: int) -> NDArray:
    source, target = Box(*source), Box(*target)
    result = np.full((*values.shape[:-2], *target.shape), gap_value(values.dtype), values.dtype)
    for row in range(source.r_start, source.r_stop):
        shift = way * _shifts(row, layout)
        line = Box(row, row + 1, source.q_start + shift, source.q_stop + shift)
        kept = line & target
        cells = values[..., row - source.r_start, None, :]
        result[..., *kept.within(target)] = cells[..., *kept.within(line)]
    return result
