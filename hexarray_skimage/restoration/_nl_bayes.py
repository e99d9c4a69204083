"""Non-local Bayes denoising."""

from __future__ import annotations

from typing import Any

import xarray as xr

import hexarray as hx
from hexarray.engine import apply, with_values
from hexarray_skimage._wavelets.levels import FRAME
from hexarray_skimage._wavelets.model import floats_and_noise
from hexarray_skimage._wavelets.shrinkage import CELLS, Rule, rescaled
from hexarray_skimage.restoration._bayes_steps import BayesStep
from hexarray_skimage.restoration._counts import warned_of_counts

_PILOT_RULES = [Rule()] * 4

# Chosen for the least error on photographs and terrain that the benchmark does not use.
_STEPS = (
    BayesStep(
        patch_radius=3.1,
        search_radius=16,
        fewest=80,
        most=80,
        near=0,
        is_first=True,
        noise_factor=1.1,
        pilot_share=0.35,
    ),
    BayesStep(
        patch_radius=3.7,
        search_radius=22,
        fewest=32,
        most=320,
        near=0.04,
        is_first=False,
        noise_factor=0.95,
        pilot_share=0,
    ),
)


def denoise_nl_bayes(
    image: xr.DataArray, sigma: Any = None, *, correlation: Any = None
) -> xr.DataArray:
    """Remove Gaussian noise by non-local Bayes: the best denoiser here, and the slowest.

    Patches that look alike are taken as a sample of one Gaussian distribution, and each is replaced
    by its most probable value (Lebrun, Buades and Morel, 2013). `denoise_wavelet` gives the pilot
    in which patches are first compared. Gaps stay gaps, and each slice is treated alone.

    Parameters
    ----------
    image : xarray.DataArray
        A hexagonal image, in memory or lazy.
    sigma : float or xarray.DataArray, optional
        The noise's standard deviation, in the image's units: a number, a DataArray over batch
        dims, or an image, as in `denoise_wavelet`. By default, `estimate_sigma`.
    correlation : float or "auto", optional
        The width, in cell spacings, of the Gaussian that blurs the noise. By default it is white.

    Returns
    -------
    xarray.DataArray
        The denoised image. Integers are scaled as by ``img_as_float``, and the result is clipped.

    Warns
    -----
    UserWarning
        As `denoise_wavelet` does, if the noise looks correlated or the image like sparse counts.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> import hexarray_skimage as ski
    >>> stripes = hx.from_axial(np.mgrid[:64, :64][1] // 4 % 2 * 1.0)
    >>> noisy = stripes + np.random.default_rng(0).normal(0, 0.3, stripes.shape)
    >>> error = ski.restoration.denoise_nl_bayes(noisy, 0.3) - stripes
    >>> bool(error.std() < 0.1)
    True
    """
    floats, noise = floats_and_noise("denoise_nl_bayes", image, sigma, correlation)
    if sigma is None:
        noise = noise._replace(sigma=warned_of_counts(noise.sigma, image))
    result = rescaled(floats, noise, hx.filter_bank(FRAME), _PILOT_RULES)
    for step in _STEPS:
        images = floats, *noise.images, result
        (result,) = apply(step, *images, halo=step.halo, parameters=noise.parameters, cells=CELLS)
    if image.dtype.kind in "iu":
        result = result.clip(-1 if image.dtype.kind == "i" else 0, 1)
    return with_values(image, result.variable)
