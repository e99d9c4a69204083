"""BayesShrink and VisuShrink: one threshold for each band of the decimated transform."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import Patch, Tile, apply, count_and_mean
from hexarray_skimage._wavelets.levels import noise_gains
from hexarray_skimage._wavelets.model import NoiseModel

METHODS = ("BayesShrink", "VisuShrink")


def thresholded(
    image: xr.DataArray,
    noise: NoiseModel,
    bank: hx.FilterBank,
    count: int | None,
    method: str,
    mode: str,
) -> xr.DataArray:
    """The image after each band is cut at a threshold that follows from its own noise."""
    if noise.images:
        raise ValueError(
            f"method={method!r} has one threshold for each band, so sigma cannot be an image: "
            "leave out method, or give one number such as sigma.median()"
        )
    numbers = [xr.DataArray(one).reset_coords(drop=True).variable for one in noise]
    coeffs = hx.wavedec(_after(image, numbers), bank, level=count)
    names = [f"level_{depth}" for depth in range(1, len(coeffs.children))]
    limits = []
    for depth, name in enumerate(names):
        detail = coeffs[name].dataset["detail"]
        (band,) = set(detail.dims) - set(image.dims)
        sigma = numbers[0] * xr.apply_ufunc(
            partial(_gains, bank, depth),
            numbers[1],
            output_core_dims=[[band]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {band: detail.sizes[band]}},
        )
        limits.append(_bayes(detail, sigma) if method == "BayesShrink" else _visu(image, sigma))
    if any(limit.chunks is not None for limit in limits):
        coeffs = hx.wavedec(_after(image, limits), bank, level=count)
    for name, limit in zip(names, limits, strict=True):
        bands = coeffs[name].variables["detail"]
        cut = partial(_cut, mode)
        shrunk = xr.apply_ufunc(cut, bands, limit, dask="parallelized", output_dtypes=[bands.dtype])
        coeffs[name].dataset = coeffs[name].to_dataset().assign(detail=shrunk)
    return hx.waverec(coeffs)


def _gains(bank: hx.FilterBank, depth: int, correlations: np.ndarray) -> np.ndarray:
    gains = [noise_gains(bank, depth + 1, float(one))[-1, 1:] for one in np.ravel(correlations)]
    return np.reshape(gains, (*np.shape(correlations), -1))


def _bayes(detail: xr.DataArray, sigma: xr.Variable) -> xr.Variable:
    """The noise's variance over the signal's deviation, which is infinite if there is no signal."""
    energy = count_and_mean((detail.astype(float) ** 2).where(detail["valid"]))[1].variable
    signal = np.sqrt((energy - sigma**2).clip(0))
    return (sigma**2 / signal.where(signal > 0)).fillna(np.inf).where(sigma > 0, sigma)


def _visu(image: xr.DataArray, sigma: xr.Variable) -> xr.Variable:
    """What the largest of as many values of pure noise as there are cells would hardly exceed."""
    return sigma * np.sqrt(2 * np.log(count_and_mean(image)[0].variable.clip(1)))


def _cut(mode: str, detail: np.ndarray, limit: Any) -> np.ndarray:
    if np.any(np.isnan(limit) & ~np.isnan(detail)):
        raise ValueError("sigma is NaN for a slice that has values: give a number of at least 0")
    if mode == "hard":
        return np.where(abs(detail) < limit, 0, detail)
    return detail - np.clip(detail, -limit, limit).astype(detail.dtype)


def _after(image: xr.DataArray, statistics: list[xr.Variable]) -> xr.DataArray:
    """The same image, read anew once the lazy `statistics` are known, so that none is held."""
    lazy = [xr.DataArray(one) for one in statistics if one.chunks is not None]
    return apply(_copy, image, halo=0, parameters=lazy)[0] if lazy else image


def _copy(tile: Tile, target: Patch) -> None:
    target.write(tile.source)
