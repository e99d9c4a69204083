"""The median filter."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray._internals import block_example
from hexarray.engine import (
    Patch,
    Tile,
    apply,
    as_floats,
    inlined,
    kernel,
    least,
    most,
    row,
    shifted,
)
from hexarray_skimage._arguments import delivered, refuse_unless, require_coast
from hexarray_skimage._footprints import footprint_offsets, hexagon_offsets
from hexarray_skimage._mirror import mirrored
from hexarray_skimage.filters._seven_cells import MEDIAN, seven_cells

# The cells of a row whose surroundings are sorted side by side.
_RUN = 128
_LARGEST_FOOTPRINT = 2**14
_LARGEST_EXACT_INTEGER = 2**53
_SEVEN_CELLS = hexagon_offsets(1)


@mirrored
def median(
    image: Any,
    footprint: Any = None,
    out: Any = None,
    mode: str = "nearest",
    cval: float = 0.0,
    behavior: str = "ndimage",
) -> Any:
    """Replace each cell by the median of the valid cells around it.

    Where their number is even, the result is the cell's own value, clipped to lie between the two
    in the middle. So if the footprint has its centre, no new value ever appears.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.median`.
    footprint : xarray.DataArray, optional
        The cells that take part, such as ``morphology.hexagon(2)``, and at most 16,384 of them. By
        default they are a cell and its six neighbours.
    out : xarray.DataArray or numpy.ndarray, optional
        An array in memory that receives the result.
    mode, cval, behavior
        Only the defaults: the border is a coast, and there is one method for all dtypes.

    Returns
    -------
    xarray.DataArray
        An image with the same dtype, labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.filters.median(hx.from_axial([[1, 2, 99, 4, 5, float("nan")]])).values
    array([[ 1.,  2.,  4.,  5.,  5., nan]])
    """
    require_coast(mode, cval, "nearest")
    refuse_unless("behavior", behavior, "ndimage", why="one method serves all dtypes")
    floats = _exact_floats(image)
    offsets = _SEVEN_CELLS if footprint is None else footprint_offsets(footprint, image)
    result = median_within(floats, offsets, "the footprint")
    if image.dtype.kind != "f":
        result = result.copy(deep=False, data=result.variable.fillna(0).data.astype(image.dtype))
    return delivered(result, out)


def median_within(image: xr.DataArray, offsets: np.ndarray, name: str) -> xr.DataArray:
    """The medians in an image of floats, over the `offsets` that the argument `name` stands for."""
    if np.array_equal(offsets, _SEVEN_CELLS):
        return apply(partial(seven_cells, MEDIAN), image, halo=1, streaming=True)[0]
    if len(offsets) > _LARGEST_FOOTPRINT:
        raise ValueError(
            f"{name} covers {len(offsets):,} cells, and the limit is {_LARGEST_FOOTPRINT:,}: "
            "take the median of a coarser level, as from transform.pyramid_gaussian"
        )
    return apply(partial(_median_tile, offsets), image, halo=int(abs(offsets).max()))[0]


def _exact_floats(image: xr.DataArray) -> xr.DataArray:
    """The same values in floats, which can tell the border from a zero."""
    values = image.data
    if image.dtype.kind in "iub" and image.dtype.itemsize <= 2:
        values = values.astype(np.float32)
    elif image.dtype.kind in "iu":
        values = (
            values.map_blocks(_checked, meta=block_example(values))
            if image.chunks
            else _checked(values)
        )
    floats = as_floats(values)
    return image if floats is image.data else image.copy(deep=False, data=floats)


def _checked(values: np.ndarray) -> np.ndarray:
    largest = max(int(values.max(initial=0)), -int(values.min(initial=0)))
    if largest > _LARGEST_EXACT_INTEGER:
        raise ValueError(
            f"the image holds an integer of size {largest}, and the median is exact only up to "
            "2**53: convert it to floats, or number its values from 0"
        )
    return values


def _median_tile(offsets: np.ndarray, tile: Tile, target: Patch) -> None:
    # Two more rows hold what lies below the lowest value and above the highest.
    runs = np.empty((len(offsets) + 2, _RUN), target.values.dtype)
    halo = target.box.r_start - tile.source.box.r_start
    counts = np.empty((1, _RUN), np.int32)
    _sort_runs(
        tile.source.values,
        target.values,
        offsets + halo,
        halo,
        _network(len(offsets)),
        runs,
        counts,
    )


@lru_cache(maxsize=4)
def _network(count: int) -> np.ndarray:
    """The pairs whose exchanges sort `count` values: Batcher's merge exchange."""
    pairs, index = [np.empty((0, 2), np.int64)], np.arange(count)
    powers = [2**bit for bit in reversed(range((count - 1).bit_length()))]
    for power in powers:
        larger = [(other - power, power) for other in powers if other > power]
        for distance, bit in [(power, 0), *larger]:
            low = index[(index & power == bit) & (index + distance < count)]
            pairs.append(np.column_stack([low, low + distance]))
    return np.concatenate(pairs)


@inlined
def _exchange(first: Any, second: Any) -> None:
    for q in range(_RUN):
        a, b = first[q], second[q]
        first[q], second[q] = least(a, b), most(a, b)


@kernel
def _sort_runs(
    source: Any, target: Any, offsets: Any, halo: int, network: Any, runs: Any, counts: Any
) -> None:
    """Sort the surroundings of many cells at once, with gaps last."""
    infinity, valid = runs.dtype.type(np.inf), row(counts, 0)
    runs[:] = infinity
    runs[0] = -infinity
    for r in range(len(target)):
        for start in range(0, target.shape[1], _RUN):
            length = min(_RUN, target.shape[1] - start)
            counts[:] = 0
            for index in range(len(offsets)):
                cells = shifted(row(source, r + offsets[index, 1]), start + offsets[index, 0])
                run = row(runs, index + 1)
                for q in range(length):
                    value = cells[q]
                    run[q] = value if value == value else infinity
                    valid[q] += value == value
            for index in range(len(network)):
                _exchange(row(runs, network[index, 0] + 1), row(runs, network[index, 1] + 1))
            centres, result = shifted(row(source, r + halo), start + halo), row(target, r)
            for q in range(length):
                low, high = row(runs, (valid[q] + 1) // 2), row(runs, valid[q] // 2 + 1)
                result[start + q] = min(max(centres[q], low[q]), high[q])
