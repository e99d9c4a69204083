"""Contrast enhancement, level by level."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import quantiles
from hexarray_skimage._arguments import number
from hexarray_skimage._wavelets.levels import FRAME, level_count
from hexarray_skimage._wavelets.model import floats_and_noise
from hexarray_skimage._wavelets.shrinkage import Rule, rescaled

# The directional bands see this share of a step.
_SHARE_OF_STEP = 3 / 8
_DEFAULT_LEVELS = 4


def enhance_wavelet(
    image: xr.DataArray,
    gain: float | Sequence[float] = 2.0,
    sigma: Any = None,
    *,
    levels: int | None = None,
    contrast: float | None = None,
    denoise: bool = False,
    correlation: Any = None,
) -> xr.DataArray:
    """Bring out faint detail, without lifting the noise or overdriving strong edges.

    A coefficient of ``"hex-frame-courant"`` grows only as far as its surroundings show signal, and
    less the larger it is. The mean is kept, and the result is not clipped.

    Parameters
    ----------
    image : xarray.DataArray
        A hexagonal image, in memory or lazy. Integers are scaled as by ``img_as_float``.
    gain : float or sequence of float
        The factor for faint detail: one for all levels, or one for each, finest first.
    sigma : float or xarray.DataArray, optional
        The standard deviation of the noise, as in ``denoise_wavelet``. Zero lifts everything.
    levels : int, optional
        By default as many as there are gains, or 4.
    contrast : float, optional
        The height of a step, in the result's units, that gets half the increase. By default a
        quarter of the range from the 1st to the 99th percentile of each slice.
    denoise : bool
        Remove the noise as ``denoise_wavelet`` does, rather than leave it.
    correlation : float or "auto", optional
        As in ``denoise_wavelet``.

    Returns
    -------
    xarray.DataArray
        The enhanced image.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> import hexarray_skimage as ski
    >>> ripples = hx.from_axial(np.sin(np.mgrid[:64, :64][1] / 2))
    >>> lifted = ski.exposure.enhance_wavelet(ripples, 3, sigma=0.01, contrast=100)
    >>> round(float(lifted.std() / ripples.std()))
    3
    """
    count = None if levels is None else level_count("levels", levels, 1)
    gains: Any = gain if np.ndim(gain) else [gain] * (count or _DEFAULT_LEVELS)
    if level_count("the number of gains", len(gains), 1) != (count or len(gains)):
        raise ValueError(f"gain has {len(gains)} values for levels={count}: give one for each")
    rules = [Rule(float(not denoise), number("gain", one, 0) - 1) for one in gains]
    height: Any = None if contrast is None else number("contrast", contrast, 0, strictly=True)
    image, noise = floats_and_noise("enhance_wavelet", image, sigma, correlation)
    if height is None:
        low, high = quantiles(image, [0.01, 0.99])
        height = (high - low) / 4
    return rescaled(image, noise, hx.filter_bank(FRAME), rules, _SHARE_OF_STEP * height)
