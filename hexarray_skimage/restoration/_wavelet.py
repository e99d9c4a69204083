"""Wavelet denoising, and the estimate of noise that it starts from."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import with_values
from hexarray_skimage._arguments import as_float_image, channel_dim, refuse_unless
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._wavelets.levels import FRAME, bank_of, level_count, levels_for
from hexarray_skimage._wavelets.model import noise_model, rescaled_sigma, stated_sigma
from hexarray_skimage._wavelets.shrinkage import Rule, rescaled
from hexarray_skimage.restoration._band_thresholds import METHODS, thresholded
from hexarray_skimage.restoration._counts import denoised_counts, warned_of_counts

# ITU-R BT.601, without the offsets and scales that denoising is blind to.
_LUMA = np.array([0.299, 0.587, 0.114])
_YCBCR = np.array([_LUMA, [0, 0, 1] - _LUMA, [1, 0, 0] - _LUMA])
# How many times as coarse the last level is by default. Sparse counts need wider means.
_COARSENING = {"gaussian": 16, "poisson": 64}


@mirrored
def denoise_wavelet(
    image: Any,
    sigma: Any = None,
    wavelet: Any = None,
    mode: str = "soft",
    wavelet_levels: int | None = None,
    convert2ycbcr: bool = False,
    method: str | None = None,
    rescale_sigma: bool = True,
    *,
    channel_axis: Any = None,
    correlation: Any = None,
    noise: str = "gaussian",
    exposure: Any = None,
) -> Any:
    """Remove noise by shrinking wavelet coefficients.

    By default each coefficient of an undecimated tight frame is scaled by the evidence for signal
    around it. Gaps stay gaps, and each slice of the batch dims is treated alone.

    Parameters
    ----------
    image : xarray.DataArray
        A hexagonal image, in memory or lazy. Any other array goes to scikit-image.
    sigma : float, list or xarray.DataArray, optional
        The noise's standard deviation: a number, a list over the channels, a DataArray over batch
        dims, or an image. In an image, zero keeps a cell as it is, and NaN stands for the
        deviation of the cells nearby. By default, `estimate_sigma`.
    wavelet : str or hexarray.FilterBank, optional
        By default ``"hex-frame-courant"``, or ``"hex-orth-axial"`` with a `method`. ``"db1"`` and
        ``"haar"`` mean ``"hex-haar"``.
    mode : {"soft", "hard"}
        Whether coefficients shrink gradually, or are kept or dropped whole.
    wavelet_levels : int, optional
        By default, as many as make the scale 16 times as coarse, or 64 for counts. With a
        `method`, fewer on a small image.
    convert2ycbcr : bool
        Denoise the luma and chroma of the three channels red, green and blue.
    method : {None, "BayesShrink", "VisuShrink"}
        The named methods cut each band of the decimated transform at one threshold, so `sigma`
        cannot be an image.
    rescale_sigma : bool
        Whether `sigma` is in the units of an image of integers, rather than those of the result.
    channel_axis : int or str, optional
        The position or name of the batch dim that holds the channels.
    correlation : float or "auto", optional
        The width, in cell spacings, of the Gaussian that blurs the noise. By default it is white.
    noise : {"gaussian", "poisson"}
        With ``"poisson"`` the image holds counts of events, whose noise follows from their mean.
        Then `sigma`, `correlation`, `method` and `convert2ycbcr` do not apply.
    exposure : float or xarray.DataArray, optional
        What the counts are proportional to, such as population, area or time: a number, a
        DataArray over batch dims, or an image. NaN makes a gap. A cell with no exposure must
        have no count, and gets the rate of the cells nearby.

    Returns
    -------
    xarray.DataArray
        The denoised image. Integers are scaled as by ``img_as_float``, and the result is clipped.
        Counts are not scaled. They give the expected counts, which are never negative and have
        the same total in each slice; or, with `exposure`, the expected counts per unit of it.

    Warns
    -----
    UserWarning
        If the image is in memory, neither `sigma` nor `correlation` is given, and the noise looks
        correlated. Also if `sigma` is not given and the image looks like sparse counts.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> import hexarray_skimage as ski
    >>> step = hx.from_axial(np.tri(64))
    >>> noisy = step + np.random.default_rng(0).normal(0, 0.2, step.shape)
    >>> error = ski.restoration.denoise_wavelet(noisy) - step
    >>> bool(error.std() < 0.07)
    True
    >>> counts = step.copy(data=np.random.default_rng(0).poisson(0.5 + 2 * step))
    >>> expected = ski.restoration.denoise_wavelet(counts, noise="poisson")
    >>> round(float(expected.sum() / counts.sum()), 6), round(float(expected[40:, :20].mean()), 1)
    (1.0, 2.4)
    """
    if method is not None and method not in METHODS:
        raise ValueError(
            f"method={method!r} is unknown: give None, {' or '.join(map(repr, METHODS))}"
        )
    if mode not in ("soft", "hard"):
        raise ValueError(f"mode={mode!r} is no rule for thresholds: give 'soft' or 'hard'")
    bank = bank_of(wavelet, "hex-orth-axial" if method else FRAME)
    count = None if wavelet_levels is None else level_count("wavelet_levels", wavelet_levels, 0)
    if not isinstance(noise, str) or noise not in _COARSENING:
        raise ValueError(f"noise={noise!r} is unknown: give 'gaussian', or 'poisson' for counts")
    depth = levels_for(bank, _COARSENING[noise]) if count is None else count
    rules, channels = [Rule(is_hard=mode == "hard")] * depth, channel_dim(image, channel_axis)
    if noise == "poisson":
        _refuse_for_counts(
            sigma=sigma, correlation=correlation, method=method, convert2ycbcr=convert2ycbcr or None
        )
        return denoised_counts(image, exposure, bank, rules)
    if exposure is not None:
        raise ValueError("exposure is for counts: give noise='poisson' too, or leave it out")

    floats, sigma = as_float_image(image), stated_sigma(sigma, image, channels)
    sigma = rescaled_sigma(sigma, image) if rescale_sigma else sigma
    result = floats
    if convert2ycbcr:
        _require_colours(image, channels)
        if sigma is not None:
            why = "sigma is that of red, green and blue, and must follow them into YCbCr"
            refuse_unless("rescale_sigma", rescale_sigma, True, why=why)
            variance = xr.ones_like(image[channels], dtype=float) * sigma**2
            sigma = np.sqrt(_mixed(variance, _YCBCR**2, channels))
        result = _mixed(floats, _YCBCR, channels)
    model = noise_model(result, sigma, correlation)
    if sigma is None:
        model = model._replace(sigma=warned_of_counts(model.sigma, image))
    if count == 0:
        result = result.copy()
    elif method:
        result = thresholded(result, model, bank, count, method, mode)
    else:
        result = rescaled(result, model, bank, rules)
    if convert2ycbcr:
        # A cell that lacks a colour has no luma, and keeps the others as they are.
        result = _mixed(result, np.linalg.inv(_YCBCR), channels).fillna(floats)
    if image.dtype.kind in "iu":
        result = result.clip(-1 if image.dtype.kind == "i" else 0, 1)
    return with_values(image, result.variable)


@mirrored
def estimate_sigma(
    image: Any, average_sigmas: bool = False, *, channel_axis: Any = None, correlation: Any = None
) -> Any:
    """Estimate the standard deviation of Gaussian noise.

    It is taken from the median size of the alternating sum of each cell's six neighbours. Beside a
    gap the cell is set against those neighbours that it has, so no filled value enters.

    Parameters
    ----------
    image : xarray.DataArray
        A hexagonal image, in memory or lazy. Any other array goes to scikit-image.
    average_sigmas : bool
        Give the mean over the channels.
    channel_axis : int or str, optional
        The position or name of the batch dim that holds the channels.
    correlation : float or "auto", optional
        As in `denoise_wavelet`, which also has the same warnings.

    Returns
    -------
    float or xarray.DataArray
        In the image's own units. It is a DataArray if there are batch dims or the image is lazy.
        A slice in which no two neighbours differ gives 0, and an empty one NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> import hexarray_skimage as ski
    >>> noise = hx.from_axial(np.random.default_rng(0).normal(0, 3, (200, 200)))
    >>> round(ski.restoration.estimate_sigma(noise), 1)
    3.0
    """
    channels = channel_dim(image, channel_axis)
    floats = as_float_image(image, preserve_range=True)
    sigma = warned_of_counts(noise_model(floats, None, correlation).sigma, image)
    if average_sigmas and channels is not None:
        sigma = sigma.mean([channels])
    return sigma if sigma.ndim or sigma.chunks is not None else float(sigma)


def _refuse_for_counts(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(
                f"{name} does not apply with noise='poisson', where each cell's noise follows "
                "from its expected count: leave it out"
            )


def _require_colours(image: xr.DataArray, channels: Hashable | None) -> None:
    if channels is None or image.sizes[channels] != 3:
        raise ValueError(
            f"convert2ycbcr needs channel_axis to name a dim with red, green and blue, but it is "
            f"{channels!r} and the image has {dict(image.sizes)}"
        )


def _mixed(image: xr.DataArray, matrix: np.ndarray, dim: Hashable) -> xr.DataArray:
    columns = (xr.Variable([dim], column.astype(image.dtype)) for column in matrix.T)
    first, *rest = (image.variable.isel({dim: i}) * column for i, column in enumerate(columns))
    return with_values(image, sum(rest, first))
