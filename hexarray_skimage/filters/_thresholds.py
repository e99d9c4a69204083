"""Thresholds that depend on a cell's surroundings."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import (
    Patch,
    Tile,
    apply,
    is_image,
    keep_components,
    kernel,
    require_memory,
    row,
    with_values,
)
from hexarray_skimage._arguments import (
    as_float_image,
    companion,
    number,
    require_coast,
    whole_number,
)
from hexarray_skimage._blur import blurred
from hexarray_skimage._footprints import hexagon_offsets
from hexarray_skimage._mirror import mirrored
from hexarray_skimage.filters._median import median_within

_METHODS = ("gaussian", "mean", "median", "generic")
# scikit-image's Gaussian has so many standard deviations across a block.
_SIGMAS_IN_BLOCK = 6
_CELLS_AT_ONCE = 2**16
# The window, and its two tables of sums.
_BYTES_PER_CELL = 32


@mirrored
def apply_hysteresis_threshold(image: Any, low: Any, high: Any) -> Any:
    """Keep the cells above `low` that are joined through such cells to one above `high`.

    Cells are joined through six neighbours, across chunks and seams, and never across a gap.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.apply_hysteresis_threshold`.
    low, high : float or xarray.DataArray
        A number, one for each slice, or an image. Where `low` is the higher, `high` counts.

    Returns
    -------
    xarray.DataArray
        Booleans with the same labels, false in gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.filters.apply_hysteresis_threshold(hx.from_axial([[2, 3, 0, 2, 2]]), 1.5, 2.5).values
    array([[ True,  True, False, False, False]])
    """
    limits = [_limit(name, value, image) for name, value in (("low", low), ("high", high))]
    are_images = tuple(map(is_image, limits))
    weak, strong = apply(
        partial(_above_tile, are_images),
        as_float_image(image, preserve_range=True),
        *filter(is_image, limits),
        halo=0,
        dtypes=[bool, bool],
        parameters=[limit for limit in limits if not is_image(limit)],
    )
    return keep_components(weak, strong)


@mirrored
def threshold_local(
    image: Any,
    block_size: int = 3,
    method: str = "gaussian",
    offset: float = 0,
    mode: str = "reflect",
    param: Any = None,
    cval: float = 0,
) -> Any:
    """A threshold for each cell, from the valid cells around it.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.threshold_local`.
    block_size : int
        The odd side of a square, in spacings. The block is the hexagon nearest to it in area.
    method : {"gaussian", "mean", "median", "generic"}
        What is taken of the block. The Gaussian's width is ``(block_size - 1) / 6``.
    offset : float
        It is subtracted from the result.
    mode, cval
        Only the defaults, or ``"nearest"``: the border is a coast.
    param : float or callable, optional
        Another width for the Gaussian, or for ``"generic"`` a function of the valid values.

    Returns
    -------
    xarray.DataArray
        Floats in the image's units, with its labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.filters.threshold_local(hx.from_axial([[0, 3, 9, float("nan")]]), 3, "mean").values
    array([[1.5, 4. , 6. , nan]])
    """
    require_coast(mode, cval, "reflect")
    if (side := whole_number("block_size", block_size, 1)) % 2 == 0:
        raise ValueError(f"block_size must be odd, not {side}")
    if method not in _METHODS:
        raise ValueError(f"method={method!r} is unknown: give one of {_METHODS}")
    offset, image = number("offset", offset), as_float_image(image, preserve_range=True)
    require_memory(
        _BYTES_PER_CELL * side**2, f"block_size={side}", "it counts cells, so give a smaller one"
    )
    # A hexagon of radius n has 3 n² + 3 n + 1 cells, each with an area of √3 / 2.
    radius = round(math.sqrt(side**2 / math.sqrt(6.75) - 1 / 12) - 0.5)
    if method == "gaussian":
        width = (side - 1) / _SIGMAS_IN_BLOCK if param is None else number("param", param, 0)
        result = blurred(image, width)
    elif method == "mean":
        result = apply(partial(_mean_tile, radius), image, halo=radius, cells=_CELLS_AT_ONCE)[0]
    elif method == "median":
        result = median_within(image, hexagon_offsets(radius), "block_size")
    elif callable(param):
        result = apply(partial(_generic_tile, param, radius), image, halo=radius)[0]
    else:
        raise TypeError(f"param must be a function for method='generic', not {param!r}")
    return with_values(image, result.variable - offset) if offset else result


def _limit(name: str, value: Any, image: xr.DataArray) -> Any:
    if isinstance(value, xr.DataArray) and not is_image(value):
        if extra := set(value.dims) - set(image.dims):
            raise ValueError(f"{name} has the dims {extra}, which the image lacks: select from it")
        return value
    return companion(name, value, image) if np.ndim(value) else number(name, value)


def _above_tile(are_images: tuple[bool, ...], tile: Tile, weak: Patch, strong: Patch) -> None:
    images, numbers = iter(tile.others), iter(tile.parameters)
    for is_cellwise, target in zip(are_images, (weak, strong), strict=True):
        limit = next(images).values if is_cellwise else float(next(numbers))
        np.greater(tile.source.values, limit, out=target.values)
    weak.values[...] |= strong.values


def _generic_tile(function: Callable[..., Any], radius: int, tile: Tile, target: Patch) -> None:
    from scipy import ndimage

    def of_valid(values: np.ndarray) -> Any:
        centre = values[len(values) // 2]
        return function(values[values == values]) if centre == centre else centre

    footprint = np.zeros((2 * radius + 1,) * 2, bool)
    footprint[*(hexagon_offsets(radius) + radius).T] = True
    values, window = tile.source
    result = ndimage.generic_filter(
        values, of_valid if tile.has_gaps else function, footprint=footprint
    )
    target.write(Patch(result, window))


def _mean_tile(radius: int, tile: Tile, target: Patch) -> None:
    values = tile.source.values
    valid = values == values
    # Sums of the differences from one of the values lose no digits to a large mean.
    base = float(values.flat[valid.argmax()])
    sums = _sums(values, base, radius, np.float64)
    if tile.has_gaps:
        # Integers that overflow in the tables still give the right differences.
        counts = _sums(valid.view(np.uint8), 0, radius, np.int32)
    else:
        counts = np.full(sums.shape, 3 * radius * (radius + 1) + 1, np.int32)
    _divide(sums, counts, base, target.values)


def _sums(values: np.ndarray, base: float, radius: int, dtype: type) -> np.ndarray:
    rows, columns = values.shape
    sums = np.empty((rows - 2 * radius, columns - 2 * radius), dtype)
    _hexagon_sums(values, base, radius, *np.empty((2, rows + 1, columns + 2), dtype), sums)
    return sums


@kernel
def _divide(sums: Any, counts: Any, base: float, target: Any) -> None:
    for r in range(len(target)):
        for q in range(target.shape[1]):
            row(target, r)[q] = base + row(sums, r)[q] / row(counts, r)[q]


@kernel
def _hexagon_sums(values: Any, base: Any, radius: int, down: Any, slant: Any, sums: Any) -> None:
    """Write the sums of the valid values less `base`, by summed-area tables.

    A hexagon's sum is that of the running sums of its rows at their right ends, less that at their
    left ends. The ends lie on lines `down` and `slant`, along which the tables add up those sums.
    """
    columns, side = values.shape[1], 2 * radius + 1
    down[0], slant[0] = 0, 0
    for r in range(len(values)):
        cells, running = row(values, r), row(down, r + 1)
        running[0] = total = zero = down.dtype.type(0)
        for q in range(columns):
            running[q + 1] = down.dtype.type(cells[q] - base) if cells[q] == cells[q] else zero
        for q in range(1, columns + 1):
            total += running[q]
            running[q] = total
        for q in range(columns + 1):
            row(slant, r + 1)[q] = row(slant, r)[q + 1] + running[q]
            running[q] += row(down, r)[q]
        row(slant, r + 1)[columns + 1] = 0
    for r in range(len(sums)):
        top, middle, bottom = r, r + radius + 1, r + side
        for q in range(sums.shape[1]):
            right = row(down, middle)[q + side] - row(down, top)[q + side]
            right += row(slant, bottom)[q + radius + 1] - row(slant, middle)[q + side]
            left = row(slant, middle)[q] - row(slant, top)[q + radius + 1]
            row(sums, r)[q] = right - left - (row(down, bottom)[q] - row(down, middle)[q])
