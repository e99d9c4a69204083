"""Wavelet denoising."""

from __future__ import annotations

from functools import partial
from typing import Any

from hexarray.engine import apply
from hexarray_skimage._arguments import as_float_image
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._wavelets import shrinkage
from hexarray_skimage._wavelets.levels import FRAME, bank_of
from hexarray_skimage._wavelets.noise import deviation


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
) -> Any:
    """Remove noise by shrinking wavelet coefficients."""
    image = as_float_image(image)
    bank, count = bank_of(wavelet, FRAME), wavelet_levels or 4
    sigma = deviation(image) if sigma is None else sigma
    function = partial(shrinkage.denoise_tile, bank, count)
    halo = shrinkage.halo(bank, count)
    return apply(function, image, halo=halo, parameters=[sigma, correlation or 0.0])[0]


@mirrored
def estimate_sigma(image: Any, average_sigmas: bool = False, *, channel_axis: Any = None) -> Any:
    """Estimate the standard deviation of the noise."""
    sigma = deviation(as_float_image(image, preserve_range=True))
    return sigma if sigma.ndim or sigma.chunks is not None else float(sigma)
