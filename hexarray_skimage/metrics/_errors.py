"""Measures of the difference between two images, cell by cell."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import batch_dims, is_image, kernel, mean_of, row, summarise, value_range
from hexarray_skimage._arguments import as_float_image, companion, number
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import dtype_range
from hexarray_skimage._results import lazily, per_slice_result


@mirrored
def mean_squared_error(image0: Any, image1: Any) -> Any:
    """The mean squared difference in each slice, over the cells that are valid in both images.

    Parameters
    ----------
    image0, image1 : xarray.DataArray or array_like
        Hexagonal images with the same lattice and labels. Either may lack batch dims of the other.
        Any other arrays go to `skimage.metrics.mean_squared_error`.

    Returns
    -------
    float or xarray.DataArray
        NaN where no cell is valid in both. It is a DataArray for batch dims or lazy images.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> truth, guess = hx.from_axial([[1, 2, 3]]), hx.from_axial([[1, 4, float("nan")]])
    >>> float(ski.metrics.mean_squared_error(truth, guess))
    2.0
    """
    return per_slice_result(_mean_square(*paired(image0, image1, "image1")))


@mirrored
def peak_signal_noise_ratio(image_true: Any, image_test: Any, *, data_range: Any = None) -> Any:
    """The ratio of the squared range to the `mean_squared_error` of each slice, in decibels.

    Parameters
    ----------
    image_true, image_test : xarray.DataArray or array_like
        As in `mean_squared_error`: only cells that are valid in both count.
    data_range : float or xarray.DataArray, optional
        The distance between the lowest and the highest possible value, which may differ from slice
        to slice. By default it is that of the dtype of `image_true`: floats must then lie between
        -1 and 1.

    Returns
    -------
    float or xarray.DataArray
        Infinity for equal images. It is a DataArray for batch dims or lazy images.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> truth = hx.from_axial([[30, 35, 40]])
    >>> float(ski.metrics.peak_signal_noise_ratio(truth, truth + 1, data_range=10))
    20.0
    """
    error = _mean_square(*paired(image_true, image_test, "image_test"))
    if data_range is None:
        warn_of_mixed_dtypes(image_true, image_test, "image_true")
        peak = lazily(partial(_usual_range, image_true.dtype), *value_range(image_true))
    else:
        peak = checked_range(data_range)
    return per_slice_result(lazily(_decibels, error, peak).rename(None))


def paired(first: xr.DataArray, second: Any, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Two images as floats of the same values. The first has the batch dims of both."""
    if is_image(second) and (extra := [dim for dim in batch_dims(second) if dim not in first.dims]):
        labels = {dim: second[dim].variable for dim in extra if dim in second.coords}
        first = first.drop_vars(extra, errors="ignore")
        first = first.expand_dims({dim: second.sizes[dim] for dim in extra}).assign_coords(labels)
    second = companion(name, second, first)
    return as_float_image(first, True), as_float_image(second, True)


def checked_range(data_range: Any) -> Any:
    """The argument `data_range`: one positive number, or one for each slice."""
    if isinstance(data_range, xr.DataArray) and (data_range.ndim or data_range.chunks is not None):
        if is_image(data_range):
            raise ValueError("data_range is an image: give one number, or one for each slice")
        return data_range
    return number("data_range", data_range, 0, strictly=True)


def warn_of_mixed_dtypes(first: xr.DataArray, second: Any, name: str) -> None:
    """Warn that the default `data_range` suits only one of two images."""
    if first.dtype != getattr(second, "dtype", first.dtype):
        message = f"the images hold {first.dtype} and {second.dtype}: data_range follows {name}"
        warnings.warn(message, stacklevel=4)


def _usual_range(dtype: np.dtype, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    least, most = map(float, dtype_range(dtype))
    if np.any((low < least) | (high > most)):
        raise ValueError(
            f"image_true runs from {np.nanmin(low):g} to {np.nanmax(high):g}, beyond the {least:g} "
            f"to {most:g} that is expected of {dtype}: give data_range"
        )
    return np.where(low < 0, most - least, most)


def _decibels(error: np.ndarray, peak: Any) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.square(peak, dtype=float) / error)


def _mean_square(first: xr.DataArray, second: xr.DataArray) -> xr.DataArray:
    return mean_of(summarise(_count_and_squares, first, second, size=2))


def _count_and_squares(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    columns = np.zeros((2, first.shape[1]))
    if _add_squares(first, second, columns):
        raise ValueError(
            "an image has infinite values: make such cells gaps, with "
            "image.where(numpy.isfinite(image))"
        )
    return columns.sum(axis=1)


@kernel
def _add_squares(first: Any, second: Any, columns: Any) -> bool:
    counts, sums, infinite = row(columns, 0), row(columns, 1), False
    for r in range(first.shape[0]):
        ones, others = row(first, r), row(second, r)
        for q in range(first.shape[1]):
            square = (np.float64(ones[q]) - np.float64(others[q])) ** 2
            infinite |= (abs(ones[q]) == np.inf) | (abs(others[q]) == np.inf)
            counts[q] += square == square
            sums[q] += square if square == square else 0.0
    return infinite
