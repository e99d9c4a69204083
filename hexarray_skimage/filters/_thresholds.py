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
    require_memory,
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
from hexarray_skimage._ranges import dtype_range, source_dtype
from hexarray_skimage._units import without_offset
from hexarray_skimage.filters._hexagon_means import write_means
from hexarray_skimage.filters._median import median_within

_METHODS = ("gaussian", "mean", "median", "generic")
# scikit-image's Gaussian has so many standard deviations across a block.
_SIGMAS_IN_BLOCK = 6
_CELLS_AT_ONCE = 2**17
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
    side, radius = _block("block_size", block_size)
    if method not in _METHODS:
        raise ValueError(f"method={method!r} is unknown: give one of {_METHODS}")
    offset, image = number("offset", offset), as_float_image(image, preserve_range=True)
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


@mirrored
def threshold_niblack(image: Any, window_size: int = 15, k: float = 0.2) -> Any:
    """The mean less `k` standard deviations of the valid cells in a window.

    The window and the result are as the block and the result of `threshold_local`.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.filters.threshold_niblack(hx.from_axial([[10, 30]]), 3, k=0.5).values
    array([[15., 15.]])
    """
    return _by_moments(image, window_size, 1, -number("k", k), 0)


@mirrored
def threshold_sauvola(image: Any, window_size: int = 15, k: float = 0.2, r: Any = None) -> Any:
    """The threshold ``mean * (1 + k * (deviation / r - 1))``, as in `threshold_niblack`.

    By default `r` is half the range of the image's dtype, or of the raster's that it was made of.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.filters.threshold_sauvola(hx.from_axial([[10, 30]]), 3, k=0.5, r=20).values
    array([[15., 15.]])
    """
    low, high = dtype_range(source_dtype(image) or image.dtype)
    k, r = number("k", k), (high - low) / 2 if r is None else number("r", r, 0, strictly=True)
    return _by_moments(image, window_size, 1 - k, 0, k / r)


def _block(name: str, size: Any) -> tuple[int, int]:
    """The side of a square, checked, and the radius of the hexagon nearest to it in area."""
    if (side := whole_number(name, size, 1)) % 2 == 0:
        raise ValueError(f"{name} must be odd, not {side}")
    require_memory(_BYTES_PER_CELL * side**2, f"{name}={side}", "it counts cells, so take less")
    # A hexagon of radius n has 3 n² + 3 n + 1 cells, each with an area of √3 / 2.
    return side, round(math.sqrt(side**2 / math.sqrt(6.75) - 1 / 12) - 0.5)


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
    write_means(tile.source.values, tile.has_gaps, radius, target.values)


def _by_moments(image: xr.DataArray, window_size: Any, *factors: float) -> xr.DataArray:
    _, radius = _block("window_size", window_size)
    function, image = partial(_moments_tile, radius, factors), as_float_image(image, True)
    return apply(function, image, halo=radius, cells=_CELLS_AT_ONCE)[0]


def _moments_tile(radius: int, factors: tuple[float, ...], tile: Tile, target: Patch) -> None:
    """Write the sum of the mean, the deviation and their product, with these `factors`."""
    values, offset = without_offset(tile.source.values.astype(float))
    mean, square = np.empty((2, *tile.box.shape))
    write_means(values, tile.has_gaps, radius, mean)
    write_means(values * values, tile.has_gaps, radius, square)
    deviation, (of_mean, of_deviation, of_product) = np.sqrt((square - mean**2).clip(0)), factors
    mean += offset
    target.values[...] = of_mean * mean + (of_deviation + of_product * mean) * deviation
