"""From the arguments ``sigma`` and ``correlation`` to what each tile knows of the noise."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hexarray.engine import as_floats, batch_dims
from hexarray_skimage._arguments import as_float_image, companion, number
from hexarray_skimage._images import is_hexagonal
from hexarray_skimage._results import lazily
from hexarray_skimage._wavelets.noise import correlation_width, deviation, width_behind

Number = xr.DataArray | float

# Texture under faint white noise passes for a correlation of up to nearly this.
_SUSPICIOUS = 0.6
_MOST_CORRELATION = 8


class NoiseModel(NamedTuple):
    """The deviation, for all slices, each slice or each cell, and the width of its correlation."""

    sigma: Number
    correlation: Number

    @property
    def images(self) -> list[Any]:
        """The deviation if it is an image, as `apply` takes it."""
        return [self.sigma] if "q" in getattr(self.sigma, "dims", ()) else []

    @property
    def parameters(self) -> list[Number]:
        """The correlation, and then the deviation unless it is an image."""
        return [self.correlation] if self.images else [self.correlation, self.sigma]


def noise_model(image: xr.DataArray, sigma: Number | None, correlation: Any) -> NoiseModel:
    """Estimate what is not given. `sigma` is a result of `stated_sigma`."""
    width: Number
    if isinstance(correlation, str):
        if correlation != "auto":
            raise ValueError(f"correlation={correlation!r} is unknown: give a width, or 'auto'")
        width = correlation_width(image) if sigma is None else width_behind(image, sigma)
    elif correlation is None:
        width = 0.0
        if sigma is None and image.chunks is None:
            _warn_if_correlated(image)
    elif (width := number("correlation", correlation, 0)) > _MOST_CORRELATION:
        raise ValueError(
            f"correlation={width:g} is wider than {_MOST_CORRELATION}: it counts cell spacings, so "
            "divide a length by image.hex.lattice.spacing"
        )
    return NoiseModel(deviation(image, width) if sigma is None else sigma, width)


def floats_and_noise(
    function: str, image: Any, sigma: Any, correlation: Any
) -> tuple[xr.DataArray, NoiseModel]:
    """The image and its noise, for a `function` that scikit-image lacks."""
    if not is_hexagonal(image):
        raise TypeError(
            f"{function} needs a hexagonal image, which this {type(image).__name__} is not: make "
            "one with hexarray.from_raster or hexarray.from_axial"
        )
    floats = as_float_image(image)
    return floats, noise_model(
        floats, rescaled_sigma(stated_sigma(sigma, image), image), correlation
    )


def rescaled_sigma(sigma: Any, image: xr.DataArray) -> Any:
    """`sigma` in the units that `as_float_image` gives the image."""
    is_scaled = sigma is not None and image.dtype.kind in "iu"
    return sigma / float(np.iinfo(image.dtype).max) if is_scaled else sigma


def stated_sigma(
    sigma: Any, image: xr.DataArray, channels: Hashable | None = None, name: str = "sigma"
) -> Any:
    """The argument `name`, checked: None, a number, one for each slice, or an image."""
    if sigma is None:
        return None
    if not isinstance(sigma, xr.DataArray) and np.ndim(sigma) < 2:
        if np.ndim(sigma) == 0:
            return number(name, sigma, 0)
        if channels is None or len(sigma) != image.sizes[channels]:
            raise ValueError(
                f"{name} has {len(sigma)} values, for an image of {dict(image.sizes)}: give one "
                "for each channel and channel_axis, or a DataArray over batch dims"
            )
        return xr.DataArray([number(name, one, 0) for one in sigma], dims=[channels])
    if not isinstance(sigma, xr.DataArray) or not set(sigma.dims) <= set(batch_dims(image)):
        sigma = companion(name, sigma, image)
        return sigma.copy(deep=False, data=as_floats(sigma.data))
    if not sigma.ndim and sigma.chunks is None:
        return number(name, sigma.values[()], 0)
    sigma = xr.align(sigma, image, join="exact", copy=False)[0]
    return lazily(partial(_not_negative, name), sigma)


def _not_negative(name: str, sigma: np.ndarray) -> np.ndarray:
    """NaN passes, since it is the estimate for an empty slice."""
    sigma = as_floats(sigma).astype(float)
    for wrong in sigma[(sigma < 0) | np.isinf(sigma)]:
        number(name, wrong, 0)
    return sigma


def _warn_if_correlated(image: xr.DataArray) -> None:
    widths = correlation_width(image).values
    if widths.size and widths.max() > _SUSPICIOUS:
        warn(
            f"the noise looks correlated, over about {widths.max():.1f} cell spacings, so its "
            "estimate from neighbouring cells is too low: give correlation='auto' or a width, or "
            "correlation=0 if the noise is white and the image smooth"
        )


def warn(message: str) -> None:
    """Warn from the line of the first caller that is not in this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hexarray_skimage."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
