"""The Gaussian filter, and the filters made of it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from hexarray.engine import Patch, Tile, apply, value_range
from hexarray_skimage._arguments import (
    as_float_image,
    channel_dim,
    delivered,
    number,
    require_coast,
)
from hexarray_skimage._blur import blurred, gaussian_mean
from hexarray_skimage._means import Mean
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import warn_if_clipped
from hexarray_skimage._results import lazily
from hexarray_skimage._units import without_offset

# Marr and Hildreth's ratio of widths, at which the difference is most like a Laplacian.
_WIDTH_RATIO = 1.6


@mirrored
def gaussian(
    image: Any,
    sigma: Any = 1.0,
    *,
    mode: str = "nearest",
    cval: float = 0,
    preserve_range: bool = False,
    truncate: float = 4.0,
    channel_axis: Any = None,
    out: Any = None,
) -> Any:
    """Smooth an image with a Gaussian.

    Each cell gets the weighted mean of the valid cells around it, so a gap neither spreads nor
    darkens its coast.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.gaussian`.
    sigma : float
        The standard deviation, in spacings, the same in all directions.
    mode, cval
        Only the defaults: the border is a coast.
    preserve_range : bool
        Whether integers keep their values instead of being scaled to at most 1.
    truncate : float
        Where the Gaussian is cut off, in standard deviations. One that reaches more than five
        cells is made of three along the lattice's lines, and each of those is cut off so.
    channel_axis : int or str, optional
        A batch dim. All of those are filtered slice by slice in any case.
    out : xarray.DataArray or numpy.ndarray, optional
        Floats in memory that receive the result.

    Returns
    -------
    xarray.DataArray
        The smooth image, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial([[0, 0, 1, 1, float("nan")]])
    >>> ski.filters.gaussian(image, sigma=1).values.round(2)
    array([[0.08, 0.32, 0.68, 0.92,  nan]])
    """
    require_coast(mode, cval, "nearest")
    channel_dim(image, channel_axis)
    sigma, truncate = number("sigma", sigma, 0), number("truncate", truncate, 0)
    return delivered(blurred(as_float_image(image, preserve_range), sigma, truncate), out)


@mirrored
def difference_of_gaussians(
    image: Any,
    low_sigma: Any,
    high_sigma: Any = None,
    *,
    mode: str = "nearest",
    cval: float = 0,
    channel_axis: Any = None,
    truncate: float = 4.0,
) -> Any:
    """Keep the features between two sizes: a narrow `gaussian` minus a wide one.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.difference_of_gaussians`.
    low_sigma, high_sigma : float
        The two standard deviations, in spacings. By default the second is 1.6 times the first.
    mode, cval, channel_axis, truncate
        As in `gaussian`.

    Returns
    -------
    xarray.DataArray
        The difference, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial([[0, 0, 1, 0, 0]])
    >>> ski.filters.difference_of_gaussians(image, 1).values.round(2)
    array([[-0.11,  0.01,  0.12,  0.01, -0.11]])
    """
    require_coast(mode, cval, "nearest")
    channel_dim(image, channel_axis)
    low, truncate = number("low_sigma", low_sigma, 0), number("truncate", truncate, 0)
    high = _WIDTH_RATIO * low if high_sigma is None else number("high_sigma", high_sigma, low)
    narrow, wide = gaussian_mean(low, truncate), gaussian_mean(high, truncate)
    halo = max(narrow.halo, wide.halo)
    return apply(partial(_subtract, narrow, wide), as_float_image(image), halo=halo)[0]


@mirrored
def unsharp_mask(
    image: Any,
    radius: Any = 1.0,
    amount: float = 1.0,
    preserve_range: bool = False,
    *,
    channel_axis: Any = None,
) -> Any:
    """Sharpen an image by adding its difference from its own `gaussian`.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.unsharp_mask`.
    radius : float
        The standard deviation of the Gaussian, in spacings.
    amount : float
        How many times the difference is added.
    preserve_range : bool
        Give True for values in physical units. Otherwise integers are scaled, and the result is
        clipped to [0, 1], or to [-1, 1] in a slice that has a negative value. Values far
        outside that range get a warning.
    channel_axis : int or str, optional
        A batch dim whose slices are clipped alike.

    Returns
    -------
    xarray.DataArray
        The sharper image, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial([[30, 30, 35, 35]])
    >>> ski.filters.unsharp_mask(image, preserve_range=True).values.round(1)
    array([[29.6, 28.4, 36.6, 35.4]])
    """
    channel = channel_dim(image, channel_axis)
    blur, amount = gaussian_mean(number("radius", radius, 0)), number("amount", amount)
    image = as_float_image(image, preserve_range)
    limits: list[Any] = []
    if not preserve_range:
        lowest = lazily(_lower_limit, *value_range(image))
        limits = [lowest if channel is None else lowest.min([channel]), 1.0]
    return apply(partial(_sharpen, blur, amount), image, halo=blur.halo, parameters=limits)[0]


def _lower_limit(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    warn_if_clipped(low, high, "preserve_range=True")
    return np.where(low < 0, -1.0, 0.0)


def _subtract(narrow: Mean, wide: Mean, tile: Tile, target: Patch) -> None:
    tile = tile._replace(source=Patch(without_offset(tile.source.values)[0], tile.source.box))
    background = Patch.empty(tile.box, target.values.dtype)
    narrow(tile, target)
    wide(tile, background)
    target.values[...] -= background.values


def _sharpen(blur: Mean, amount: float, tile: Tile, target: Patch) -> None:
    blur(tile, target)
    values, result = tile.source.read(tile.box), target.values
    np.subtract(values, result, out=result)
    result *= amount
    result += values
    if tile.parameters:
        result.clip(*map(float, tile.parameters), out=result)
