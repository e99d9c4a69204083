"""Computations in which a cell may depend on any other cell of its slice."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from hexarray.engine.gaps import refuse_infinities
from hexarray.engine.layout import Layout, with_values
from hexarray.engine.local import Tile, aligned
from hexarray.engine.passes import is_large
from hexarray.engine.patch import Patch, gap_value
from hexarray.engine.surveys import Pass, in_passes
from hexarray.lattice import NEIGHBOURS
from hexarray.memory import require_memory
from hexarray.parallelogram import rim_cells

# What a method that holds a slice takes for each slot, roughly.
_BYTES_HELD = 16


def map_slices(
    image: xr.DataArray,
    *others: xr.DataArray,
    whole: Callable[..., np.ndarray],
    dtype: DTypeLike,
    passes: Sequence[Pass] = (),
    finish: Callable[[Tile], np.ndarray] | None = None,
    halo: int = 0,
    crosses_seams: bool = True,
) -> xr.DataArray:
    """Compute each slice at once if it can be held, and else in passes over its chunks.

    Parameters
    ----------
    image, *others : xarray.DataArray
        As in `apply`. Infinities in `image` are refused.
    whole : callable
        ``whole(layout, values, *other_values)`` gives the result for one slice. All arrays have
        the axes ``(diamond, r, q)``, with one diamond on a plane and gaps in slots that hold no
        cell. A subband keeps its margin if the result is of floats.
    dtype : dtype
        That of the result.
    passes : sequence of Pass
        The way for a large lazy slice. The first plan is None.
    finish : callable, optional
        Gives the result in the box of a tile, from the last plan. Without it a slice is always
        held whole, and refused if memory is too small.
    halo : int
        The width of a tile's surroundings, which reach across seams.
    crosses_seams : bool
        False if the passes serve only a plane.
    """
    layout, dtype = Layout.of(image), np.dtype(dtype)
    if dtype.kind != "f":
        layout = layout.without_margin()
    arrays = [layout.values(aligned(one, image)) for one in (image, *others)]
    axes = layout.batch_axes
    large = [values for values in arrays if is_large(values, axes)]
    lazy = [values for values in arrays if isinstance(values, da.Array)]
    result: Any
    if large and finish and (crosses_seams or layout.outline is None):
        result = _by_tiles(arrays, large[0].chunks, layout, passes, finish, dtype, halo)
    elif lazy:
        require_memory(
            _BYTES_HELD * math.prod(layout.sizes[axes:]),
            "this function holds a whole image, which",
            "clip the image, or take a coarser one",
        )
        chunks = lazy[0].chunks
        held = (*chunks[:axes], *[-1] * (len(chunks) - axes))
        blocks = [da.asarray(values).rechunk(held) for values in arrays]
        meta = np.empty((0,) * len(chunks), dtype)
        at_once = partial(_whole_slices, whole, layout, dtype)
        result = da.map_blocks(at_once, *blocks, meta=meta).rechunk(chunks)
    else:
        result = _whole_slices(whole, layout, dtype, *arrays)
    return with_values(image, layout.variable(layout.within_margin(result, arrays[0])))


@lru_cache(maxsize=4)
def seam_links(layout: Layout) -> np.ndarray:
    """Two rows of flat indices into ``(diamond, r, q)``: the neighbours in different diamonds."""
    box, links = layout.box, [np.empty((2, 0), np.int64)]
    for here, (body, *_) in enumerate(layout.without_margin().cells or ()):
        rows, columns = rim_cells(body, box)
        there = neighbours_of(layout, here, columns + box.q_start, rows + box.r_start)
        start = here * box.size + rows * box.shape[1] + columns
        elsewhere = (there >= 0) & (there // box.size != here)
        links.append(np.stack(np.broadcast_arrays(start, there))[:, elsewhere])
    return np.unique(np.sort(np.concatenate(links, axis=1), axis=0), axis=1)


def neighbours_of(layout: Layout, position: int, q: np.ndarray, r: np.ndarray) -> np.ndarray:
    """The six neighbours, along a first axis, of some cells of the diamond at `position`.

    They are flat indices into ``(diamond, r, q)``, and -1 for a cell that the image lacks.
    """
    box, steps = layout.box, np.array(NEIGHBOURS["hexagonal"]).T[..., None]
    diamond, q, r = layout.surface.locate(layout.diamonds[position], q + steps[0], r + steps[1])
    positions = np.full(11, -1)
    positions[list(layout.diamonds)] = range(len(layout.diamonds))
    there, r, q = positions[diamond], r - box.r_start, q - box.q_start
    found = (there >= 0) & (r >= 0) & (r < box.shape[0]) & (q >= 0) & (q < box.shape[1])
    return np.where(found, there * box.size + r * box.shape[1] + q, -1)


def _whole_slices(
    whole: Callable[..., np.ndarray], layout: Layout, dtype: np.dtype, *blocks: Any
) -> np.ndarray:
    shape, results, single = blocks[0].shape, [], layout.one_image()
    for index in np.ndindex(shape[: layout.batch_axes]):
        arrays = [np.ma.filled(block[index], gap_value(block.dtype)) for block in blocks]
        arrays = [single.owned(Patch(values, layout.box)).values for values in arrays]
        arrays = [
            np.require(values, None, ["C", "A"]).reshape(-1, *shape[-2:]) for values in arrays
        ]
        for values in arrays[0]:
            refuse_infinities(Patch(values, layout.box))
        results.append(whole(single, *arrays).astype(dtype, copy=False))
    return (results[0] if len(results) == 1 else np.array(results, dtype)).reshape(shape)


def _by_tiles(
    arrays: list[Any],
    chunks: Any,
    layout: Layout,
    passes: Sequence[Pass],
    finish: Callable[[Tile], np.ndarray],
    dtype: np.dtype,
    halo: int,
) -> da.Array:
    batch, plane = chunks[: layout.batch_axes], (tuple(filter(None, axis)) for axis in chunks[-2:])
    tiles = (*batch, *[1] * (len(chunks) - len(batch) - 2), *plane)
    arrays = [da.asarray(values).rechunk(tiles) for values in arrays]
    result = layout.owned(Patch(in_passes(arrays, layout, passes, finish, dtype, halo), layout.box))
    return result.values.rechunk((*chunks[:-2], *tiles[-2:]))
