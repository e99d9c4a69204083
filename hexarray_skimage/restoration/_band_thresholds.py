"""BayesShrink and VisuShrink: one threshold for each band of the decimated transform.

A diamond of a globe is transformed as a plane, with its surroundings from across the seams. So
every bank gives every depth, also where its levels would be no globes, as dyadic ones on H3.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import (
    Box,
    Layout,
    Patch,
    Tile,
    apply,
    count_and_mean,
    is_large,
    map_windows,
    with_values,
)
from hexarray.engine.patch import clear
from hexarray.engine.tiling import plane_chunks
from hexarray.surface import surface_of
from hexarray.transforms.choice import choose_stages
from hexarray.transforms.domains import domain_of
from hexarray.transforms.shrinkage import RULES
from hexarray.transforms.stages import Stage
from hexarray_skimage._results import lazily
from hexarray_skimage._wavelets.levels import band_gains, level_of
from hexarray_skimage._wavelets.model import NoiseModel

METHODS = ("BayesShrink", "VisuShrink")

# The batch dim that stands for a globe's diamonds, and the dim of one level's thresholds.
_PLANE, _BAND = "__plane__", "__band__"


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
    sigma, correlation = (xr.DataArray(one).reset_coords(drop=True).variable for one in noise)
    planes = _as_planes(_after(image, [sigma, correlation]))
    stages = choose_stages(domain_of(planes, None), bank, count)
    layout = Layout.of(image)
    is_whole = layout.outline is None and not is_large(
        layout.values(image.variable), layout.batch_axes
    )
    coeffs: Any = None
    if is_whole or method == "BayesShrink":
        coeffs = hx.wavedec(planes, bank, level=len(stages))
    cells, limits = count_and_mean(image)[0].variable if method == "VisuShrink" else None, []
    for depth, stage in enumerate(stages, 1):
        deviations = sigma * lazily(
            partial(_gains, stages[:depth]),
            correlation,
            output_core_dims=[[_BAND]],
            dask_gufunc_kwargs={"output_sizes": {_BAND: len(stage.analysis) - 1}},
        )
        if cells is None:
            limits.append(_bayes(coeffs[f"level_{depth}"].dataset["detail"], planes, deviations))
        else:
            limits.append(deviations * np.sqrt(2 * np.log(cells.clip(1))))
    if is_whole:
        return _rebuilt(coeffs, planes, limits, mode)
    # Each chunk is transformed with its surroundings, or its bands would wait for theirs in memory.
    levels = [level_of(bank, depth) for depth in range(len(stages))]
    halo = 2 * sum(level.analysis_radius + level.synthesis_radius for level in levels)
    scalars = {name: one for name, one in planes.coords.variables.items() if not one.ndim}
    function = partial(_threshold_tile, scalars, bank, mode)
    parameters = [xr.DataArray(limit) for limit in limits]
    return apply(function, image, halo=halo, parameters=parameters, streaming=True)[0]


def _as_planes(image: xr.DataArray) -> xr.DataArray:
    """The same values, where any diamonds are a batch of planes."""
    surface = surface_of(image)
    diamonds = dict.fromkeys(surface.dims[:-2], _PLANE)
    along = [name for name, one in image.coords.variables.items() if diamonds.keys() & one.dims]
    return image.drop_vars([*surface.coords(), *along], errors="ignore").rename(diamonds)


def _threshold_tile(
    scalars: dict[Any, Any], bank: hx.FilterBank, mode: str, tile: Tile, target: Patch
) -> None:
    values, box = tile.source
    labels = {"r": np.arange(box.r_start, box.r_stop), "q": np.arange(box.q_start, box.q_stop)}
    window = xr.DataArray(values, scalars | labels, ("r", "q"))
    coeffs = hx.wavedec(window, bank, level=len(tile.parameters))
    limits = [xr.Variable([_BAND], limit) for limit in tile.parameters]
    clear(map(target.cropped, target.box.without(box)))
    target.write(Patch(_rebuilt(coeffs, window, limits, mode).values, box))


def _rebuilt(
    coeffs: xr.DataTree, image: xr.DataArray, limits: list[xr.Variable], mode: str
) -> xr.DataArray:
    for depth, limit in enumerate(limits, 1):
        node = coeffs[f"level_{depth}"]
        bands = node.variables["detail"]
        dims = [_band_dim(bands, image) if dim == _BAND else dim for dim in limit.dims]
        cut = lazily(partial(_cut, mode), bands, xr.Variable(dims, limit.data), dtype=bands.dtype)
        node.dataset = node.to_dataset().assign(detail=cut)
    return hx.waverec(coeffs)


def _band_dim(detail: Any, image: xr.DataArray) -> Hashable:
    (band,) = set(detail.dims) - set(image.dims)
    return band


def _gains(stages: tuple[Stage, ...], correlations: np.ndarray) -> np.ndarray:
    gains = [band_gains(stages, float(one))[-1, 1:] for one in np.ravel(correlations)]
    return np.reshape(gains, (*np.shape(correlations), -1))


def _bayes(detail: xr.DataArray, planes: xr.DataArray, sigma: xr.Variable) -> xr.Variable:
    """The noise's variance over the signal's deviation, which is infinite if there is no signal."""
    band, layout = _band_dim(detail, planes), Layout.of(detail["valid"])
    bands = Patch(layout.values(detail.variable, band), layout.box)
    valid = Patch(layout.values(detail["valid"].variable), layout.box)
    output = layout.output(float, plane_chunks(bands), (detail.sizes[band],))
    (squares,) = map_windows(_ValidSquares(), [bands, valid], [output], layout.dims)
    count, mean = count_and_mean(with_values(detail, layout.variable(squares.values, band)))
    diamonds = [dim for dim in count.dims if dim == _PLANE]
    means = (count * mean.fillna(0)).sum(diamonds) / count.sum(diamonds).clip(1)
    energy = means.rename({band: _BAND}).variable
    signal = np.sqrt((energy - sigma**2).clip(0))
    return (sigma**2 / signal.where(signal > 0)).fillna(np.inf).where(sigma > 0, sigma)


@dataclass(frozen=True)
class _ValidSquares:
    """A job, since xarray's ``where`` would visit the empty blocks of a sparse image."""

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        return [boxes[0]] * 2

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        ((squares, box),) = targets
        bands, valid = (one.read(box) for one in sources)
        squares[...] = np.where(valid, np.square(bands, dtype=float), np.nan)


def _cut(mode: str, detail: np.ndarray, limit: Any) -> np.ndarray:
    if np.any(np.isnan(limit) & ~np.isnan(detail)):
        raise ValueError("sigma is NaN for a slice that has values: give a number of at least 0")
    return RULES[mode](detail, np.minimum(limit, np.finfo(detail.dtype).max).astype(detail.dtype))


def _after(image: xr.DataArray, statistics: list[xr.Variable]) -> xr.DataArray:
    """The same image, read anew once the lazy `statistics` are known, so that none is held."""
    lazy = [xr.DataArray(one) for one in statistics if one.chunks is not None]
    return apply(_copy, image, halo=0, parameters=lazy)[0] if lazy else image


def _copy(tile: Tile, target: Patch) -> None:
    target.write(tile.source)
