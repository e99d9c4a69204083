"""Non-local means and the bilateral filter."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import summarise
from hexarray_skimage._arguments import (
    as_float_image,
    channel_dim,
    number,
    refuse_unless,
    require_coast,
    whole_number,
)
from hexarray_skimage._footprints import gaussian_at, hexagon_offsets
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import warn_if_unscaled
from hexarray_skimage.restoration._likeness import Likeness

# The work grows with the square of a reach: this is 120,000 passes over the image.
_LONGEST_REACH = 200
_DEFAULT_H = 0.1


@mirrored
def denoise_nl_means(
    image: Any,
    patch_size: int = 7,
    patch_distance: int = 11,
    h: float = _DEFAULT_H,
    fast_mode: bool = True,
    sigma: float = 0.0,
    *,
    preserve_range: bool = False,
    channel_axis: Any = None,
) -> Any:
    """Denoise by averaging the cells whose surroundings look alike.

    Patches and the area that is searched are hexagons. Patches are compared where both are valid.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.restoration.denoise_nl_means`.
    patch_size : int
        The cells across a patch, from corner to corner. An even number acts as the next odd one.
    patch_distance : int
        How many steps away patches are sought, at most 200.
    h : float
        The difference up to which patches are alike. A little less than `sigma` does well.
    fast_mode : bool
        Whether the cells of a patch count equally, or else by a Gaussian. The time is the same.
    sigma : float
        The standard deviation of the noise, which is discounted from each difference.
    preserve_range : bool
        Whether integers keep their values instead of being scaled to at most 1.
    channel_axis : int or str, optional
        A batch dim whose slices are compared together, and share their weights.

    Returns
    -------
    xarray.DataArray
        The denoised image, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> noise = hx.from_axial(np.random.default_rng(0).normal(0, 0.1, (30, 30)))
    >>> bool(ski.restoration.denoise_nl_means(noise, 5, 6, h=0.08, sigma=0.1).std() < 0.03)
    True
    """
    radius = _reach("patch_size", whole_number("patch_size", patch_size, 1) // 2)
    offsets = hexagon_offsets(
        _reach("patch_distance", whole_number("patch_distance", patch_distance, 0))
    )
    patch, scale = hexagon_offsets(radius), number("h", h, 0) ** 2
    weights = np.ones(len(patch)) if fast_mode or not radius else gaussian_at(patch, radius / 2)
    if fast_mode and radius:
        # scikit-image sums over a patch less its last row and column, yet divides by the whole.
        scale *= (1 + 1 / (2 * radius)) ** 2
    allowance = 2 * number("sigma", sigma, 0) ** 2
    likeness = Likeness(offsets, np.ones(len(offsets)), patch, weights / weights.sum(), allowance)
    channel = channel_dim(image, channel_axis)
    if h == _DEFAULT_H and not preserve_range:
        warn_if_unscaled(image, "the default of h")
    return likeness.averaged(as_float_image(image, preserve_range), channel, scale)


@mirrored
def denoise_bilateral(
    image: Any,
    win_size: int | None = None,
    sigma_color: float | None = None,
    sigma_spatial: float = 1,
    bins: int = 10000,
    mode: str = "constant",
    cval: float = 0,
    *,
    channel_axis: Any = None,
) -> Any:
    """Denoise by averaging the valid cells that are near both in place and in value.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.restoration.denoise_bilateral`.
    win_size : int, optional
        The cells across the hexagonal window, from corner to corner, at most 401. By default it is
        ``max(5, 2 * ceil(3 * sigma_spatial) + 1)``.
    sigma_color : float, optional
        The standard deviation of the Gaussian of the difference in value, after integers are
        scaled to at most 1. By default it is that of each slice's valid cells.
    sigma_spatial : float
        The standard deviation of the Gaussian of the distance, in spacings.
    bins, mode, cval
        Only the defaults, or the mode ``"edge"``: weights are exact, and the border is a coast.
    channel_axis : int or str, optional
        A batch dim whose slices are compared together, and share their weights.

    Returns
    -------
    xarray.DataArray
        The denoised image, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> step = hx.from_axial([[0.0, 0.1, 0.0, 1.0, 0.9, 1.0]])
    >>> ski.restoration.denoise_bilateral(step, sigma_color=0.2).values.round(2)
    array([[0.03, 0.05, 0.03, 0.97, 0.95, 0.97]])
    """
    refuse_unless("bins", bins, 10000, why="weights are computed exactly, not looked up")
    require_coast(mode, cval, "constant", "edge")
    width = number("sigma_spatial", sigma_spatial, 0, strictly=True)
    if win_size is None:
        offsets = hexagon_offsets(_reach("sigma_spatial", max(2, math.ceil(3 * width))))
    else:
        offsets = hexagon_offsets(_reach("win_size", whole_number("win_size", win_size, 1) // 2))
    channel, image = channel_dim(image, channel_axis), as_float_image(image)
    # As in scikit-image, zero asks for the default.
    given = 0 if sigma_color is None else number("sigma_color", sigma_color, 0)
    variance: Any = given**2 or _variance(image, channel)
    # scikit-image divides the distance between two colours by the number of channels.
    scale = 2 * variance * (1 if channel is None else image.sizes[channel])
    likeness = Likeness(offsets, gaussian_at(offsets, width), hexagon_offsets(0), np.ones(1))
    return likeness.averaged(image, channel, scale)


def _reach(name: str, steps: int) -> int:
    if steps > _LONGEST_REACH:
        raise ValueError(
            f"{name} asks for cells {steps:,} steps away, and the limit is {_LONGEST_REACH}: it "
            "counts cells, so divide a length on the map by the lattice's spacing"
        )
    return steps


def _variance(image: xr.DataArray, channel: Hashable | None) -> xr.DataArray:
    """That of each slice's valid cells, over all its channels."""

    def mean(power: int, centre: Any) -> xr.DataArray:
        sums = summarise(partial(_moment, power), image, size=2, parameters=[centre])
        sums = sums if channel is None else sums.sum([channel])
        return sums[..., 0] / sums[..., 1].clip(min=1)

    return mean(2, mean(1, 0.0))


def _moment(power: int, cells: np.ndarray, centre: float) -> tuple[float, int]:
    valid = cells[np.isfinite(cells)].astype(np.float64)
    return ((valid - centre) ** power).sum(), len(valid)
