"""Changes of contrast that treat all cells of a slice alike."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import CellError, Patch, Tile, apply, kernel, row, value_range
from hexarray_skimage._arguments import as_float_image, number
from hexarray_skimage._histograms import image_histogram
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import dtype_range, warn_if_unscaled

_PACKED_BITS = {"uint10": 10, "uint12": 12, "uint14": 14}


@mirrored
def equalize_hist(image: Any, nbins: int = 256, mask: Any = None) -> Any:
    """Replace each value by the share of its slice's cells that lie below it.

    Gaps do not count, and stay gaps. The lattice plays no part.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.exposure.equalize_hist`.
    nbins : int
        The bins for floats. Integers get a bin for each value, or share 65,536 bins if their range
        is wider than that.
    mask : xarray.DataArray or array_like, optional
        True at the cells that make the histogram. All cells are mapped by it, and a slice in which
        it leaves no valid cell becomes NaN.

    Returns
    -------
    xarray.DataArray
        Floats from 0 to 1.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.exposure.equalize_hist(hx.from_axial([[1, 2, 3, 50, float("nan")]])).values.round(2)
    array([[0.25, 0.43, 0.74, 1.  ,  nan]])
    """
    floats = as_float_image(image, preserve_range=True)
    return apply(_equalize_tile, floats, halo=0, parameters=image_histogram(image, nbins, mask))[0]


@mirrored
def rescale_intensity(image: Any, in_range: Any = "image", out_range: Any = "dtype") -> Any:
    """Stretch or shrink the values of each slice from one range to another.

    Gaps do not count towards a slice's range. They stay gaps, or become 0 among integers.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.exposure.rescale_intensity`.
    in_range, out_range : str, dtype or pair
        ``"image"`` for the slice's own range, ``"dtype"`` or the name of a dtype for that type's,
        or the two limits. A limit may be a DataArray with a number for each slice. The range of a
        dtype starts at 0 on the way out unless `in_range` starts below 0.

    Returns
    -------
    xarray.DataArray
        The image, in the dtype that `out_range` names, or in floats if that is a pair.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.exposure.rescale_intensity(hx.from_axial([[32, 33, 36, float("nan")]])).values
    array([[0.  , 0.25, 1.  ,  nan]])
    """
    floats = as_float_image(image, preserve_range=True)
    limits, _, _ = _limits("in_range", in_range, image, floats)
    new_limits, dtype, is_dtype = _limits("out_range", out_range, image, floats)
    function, parameters = partial(_rescale_tile, is_dtype), [*limits, *new_limits]
    return apply(function, floats, halo=0, dtypes=[dtype], parameters=parameters)[0]


@mirrored
def adjust_gamma(image: Any, gamma: float = 1, gain: float = 1) -> Any:
    """Raise the values, scaled to at most 1 by their dtype, to the power `gamma`.

    Gaps stay gaps. Integers saturate at their dtype's maximum. Negative values are refused: in a
    lazy image, when it is computed.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.exposure.adjust_gamma`.
    gamma : float
        Above 1 darkens, and below 1 brightens.
    gain : float
        A factor for the result.

    Returns
    -------
    xarray.DataArray
        The image, with its dtype.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> ski.exposure.adjust_gamma(hx.from_axial([[0.25, 1, float("nan")]]), 0.5).values
    array([[0.5, 1. , nan]])
    """
    gamma, gain = number("gamma", gamma, 0), number("gain", gain)
    warn_if_unscaled(image, "adjust_gamma")
    # `apply` takes zeros among integers for gaps, so they must stay zeros.
    if image.dtype == np.uint8 and gamma:
        table = np.rint(255 * gain * np.linspace(0, 1, 256) ** gamma).clip(0, 255).astype(np.uint8)
        return apply(partial(_look_up_tile, table), image, halo=0)[0]
    floats, function = as_float_image(image, True), partial(_gamma_tile, gamma, gain)
    return apply(function, floats, halo=0, dtypes=[_workable(image.dtype)])[0]


def _workable(dtype: np.dtype) -> np.dtype:
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype.newbyteorder("=")


def _limits(
    name: str, given: Any, image: xr.DataArray, floats: xr.DataArray
) -> tuple[Any, np.dtype, bool]:
    """The two limits that `given` means, the dtype that goes with them, and if they are its own."""
    if isinstance(given, str | type | np.dtype):
        word = given if isinstance(given, str) else None
        if word == "image":
            return value_range(floats), _workable(image.dtype), False
        if word in _PACKED_BITS:
            return (0, 2 ** _PACKED_BITS[word] - 1), np.dtype(np.uint16), True
        try:
            dtype = image.dtype if word == "dtype" else np.dtype(given)
            return dtype_range(dtype), _workable(dtype), True
        except TypeError:
            pass
    elif np.iterable(given) and len(list(given)) == 2:
        pair = [one if isinstance(one, xr.DataArray) else number(name, one) for one in given]
        return pair, floats.dtype, False
    raise ValueError(f"{name} must be 'image', 'dtype', a dtype or a pair of limits, not {given!r}")


def _store(values: np.ndarray, target: Patch) -> None:
    """Write floats into any dtype, saturating. `apply` mends the gaps afterwards."""
    if target.values.dtype.kind in "iu":
        low, high = dtype_range(target.values.dtype)
        kind = values.dtype.type
        top = kind(high) if int(kind(high)) <= high else np.nextafter(kind(high), kind(0))
        values = np.fmin(np.fmax(values, low), top)
    target.values[...] = values


def _rescale_tile(to_dtype: bool, tile: Tile, target: Patch) -> None:
    low, high, new_low, new_high = map(float, tile.parameters)
    if low > high:
        raise ValueError(f"in_range runs from {low:g} down to {high:g}: give the lower limit first")
    new_low = 0 if to_dtype and low >= 0 else new_low
    is_float = target.values.dtype.kind == "f"
    values = np.clip(tile.source.values, low, high, out=target.values if is_float else None)
    if low == high:
        np.clip(values, *sorted([new_low, new_high]), out=values)
    else:
        values -= low
        values /= high - low
        values *= new_high - new_low
        values += new_low
    if not is_float:
        _store(values, target)


def _gamma_tile(gamma: float, gain: float, tile: Tile, target: Patch) -> None:
    values, dtype = tile.source.values, target.values.dtype
    if (negative := values < 0).any():
        raise CellError(
            "the image is negative at {}, and has no power there: shift it first, as with "
            "rescale_intensity(image, out_range=(0, 1))",
            tile.box,
            negative,
        )
    scale = float(dtype_range(dtype)[1])
    result = (values if scale == 1 else values / scale) ** gamma
    result *= scale * gain
    _store(np.rint(result) if dtype == np.uint8 else result, target)


def _look_up_tile(table: np.ndarray, tile: Tile, target: Patch) -> None:
    _look_up(tile.source.values, target.values, table)


def _equalize_tile(tile: Tile, target: Patch) -> None:
    counts, low, high = tile.parameters
    if not counts.any():
        target.values[...] = np.nan
        return
    shares = np.append(counts, 0).cumsum() / counts.sum()
    margin = 0.5 * (low == high)  # as numpy widens an empty range
    width = (high - low + 2 * margin) / len(counts)
    _interpolate(tile.source.values, target.values, shares, low - margin + width / 2, 1 / width)


@kernel
def _look_up(source: Any, target: Any, table: Any) -> None:
    for r in range(source.shape[0]):
        cells, result = row(source, r), row(target, r)
        for q in range(source.shape[1]):
            result[q] = table[cells[q]]


@kernel
def _interpolate(source: Any, target: Any, table: Any, first: float, scale: float) -> None:
    last = len(table) - 2.0
    for r in range(source.shape[0]):
        cells, result = row(source, r), row(target, r)
        for q in range(source.shape[1]):
            place = (cells[q] - first) * scale
            place = min(place, last) if place > 0 else 0.0
            index = int(place)
            result[q] = table[index] + (place - index) * (table[index + 1] - table[index])
