"""BayesShrink and VisuShrink: one threshold for each band of the decimated transform."""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import Layout, Patch, Tile, apply, count_and_mean, is_large
from hexarray_skimage._results import lazily
from hexarray_skimage._wavelets.levels import level_of, noise_gains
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
    limits = []
    for depth in range(len(coeffs.children) - 1):
        detail = coeffs[f"level_{depth + 1}"].dataset["detail"]
        band = _band_dim(detail, image)
        sigma = numbers[0] * lazily(
            partial(_gains, bank, depth),
            numbers[1],
            output_core_dims=[[band]],
            dask_gufunc_kwargs={"output_sizes": {band: detail.sizes[band]}},
        )
        limits.append(_bayes(detail, sigma) if method == "BayesShrink" else _visu(image, sigma))
    layout = Layout.of(image)
    if not is_large(layout.values(image.variable), layout.batch_axes):
        return _rebuilt(coeffs, limits, mode)
    # Each chunk is transformed with its surroundings, or its bands would wait for theirs in memory.
    levels = [level_of(bank, depth) for depth in range(len(limits))]
    halo = 2 * sum(level.looks + level.returns for level in levels)
    scalars = {name: one for name, one in image.coords.variables.items() if not one.ndim}
    function = partial(_threshold_tile, scalars, bank, mode)
    parameters = [xr.DataArray(limit) for limit in limits]
    return apply(function, image, halo=halo, parameters=parameters, streaming=True)[0]


def _threshold_tile(
    scalars: dict[Any, Any], bank: hx.FilterBank, mode: str, tile: Tile, target: Patch
) -> None:
    values, box = tile.source
    labels = {"r": np.arange(box.r_start, box.r_stop), "q": np.arange(box.q_start, box.q_stop)}
    window = xr.DataArray(values, scalars | labels, ("r", "q"))
    coeffs = hx.wavedec(window, bank, level=len(tile.parameters))
    band = [_band_dim(coeffs["level_1"]["detail"], window)] if tile.parameters else []
    limits = [xr.Variable(band, limit) for limit in tile.parameters]
    target.write(Patch(_rebuilt(coeffs, limits, mode).values, box))


def _rebuilt(coeffs: xr.DataTree, limits: list[xr.Variable], mode: str) -> xr.DataArray:
    for depth, limit in enumerate(limits, 1):
        node = coeffs[f"level_{depth}"]
        bands = node.variables["detail"]
        shrunk = lazily(partial(_cut, mode), bands, limit, dtype=bands.dtype)
        node.dataset = node.to_dataset().assign(detail=shrunk)
    return hx.waverec(coeffs)


def _band_dim(detail: Any, image: xr.DataArray) -> Hashable:
    (band,) = set(detail.dims) - set(image.dims)
    return band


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
