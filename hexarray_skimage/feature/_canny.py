"""Canny's edge detector."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Patch, Tile, apply, keep_components, quantiles, with_values
from hexarray_skimage._arguments import as_float_image, as_mask, masked, number, require_coast
from hexarray_skimage._blur import gaussian_mean
from hexarray_skimage._flat_slices import map_flat_slices
from hexarray_skimage._means import Mean
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import warn_if_unscaled
from hexarray_skimage._units import centred
from hexarray_skimage.feature._crests import (
    ROW_PADDING,
    STRONG,
    WEAK,
    drop_uninflected,
    flood,
    write_crests,
    write_gradient,
)

_CELLS_AT_ONCE = 2**18
# A crest is known from the gradients of its neighbours, and those from theirs.
_CREST_REACH = 2
# In standard deviations: how far smoothing can move an edge from the inflection that causes it.
_INFLECTION_WITHIN = 2


@mirrored
def canny(
    image: Any,
    sigma: float = 1.0,
    low_threshold: float | None = None,
    high_threshold: float | None = None,
    mask: Any = None,
    use_quantiles: bool = False,
    *,
    mode: str = "constant",
    cval: float = 0.0,
) -> Any:
    """Find thin, connected edges by Canny's method.

    An edge is a crest of the smooth image's gradient, along whichever of the lattice's three lines
    is nearest to its direction. That leaves lines whose cells share sides, and weak ones are kept
    if they lead to a strong cell, across chunks and seams. A cell at a coast is never an edge,
    and a plain slope has none, however steep it is.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.feature.canny`.
    sigma : float
        The standard deviation of the Gaussian, in spacings.
    low_threshold, high_threshold : float, optional
        The gradients of a weak and of a strong edge, which as in scikit-image are eight times the
        slope per spacing. They default to 0.1 and 0.2, of the dtype's maximum for integers.
    mask : xarray.DataArray or array_like, optional
        Cells where it is false count as gaps.
    use_quantiles : bool
        Whether the thresholds are quantiles of each slice's gradient.
    mode, cval
        Only the defaults, or ``"nearest"``: the border is a coast.

    Returns
    -------
    xarray.DataArray
        True on edges, with the same labels.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> step = hx.from_axial([[value] * 9 for value in (0, 0, 0, 0.5, 1, 1, 1)])
    >>> ski.feature.canny(step).sel(q=4).values
    array([False, False, False,  True, False, False, False])
    """
    require_coast(mode, cval, "constant")
    sigma = number("sigma", sigma, 0)
    blur = gaussian_mean(sigma)
    limits: Any = _thresholds(low_threshold, high_threshold, image.dtype, use_quantiles)
    if not use_quantiles and (low_threshold is None or high_threshold is None):
        warn_if_unscaled(image, "a default threshold of canny")
    image = as_float_image(image)
    image, offset = centred(image if mask is None else masked(image, as_mask(mask, image)))
    run = partial(apply, halo=blur.halo + _CREST_REACH, streaming=True)
    if use_quantiles:
        limits = quantiles(run(partial(_gradient_tile, blur), image)[0], limits)
    radius = min(math.ceil(_INFLECTION_WITHIN * sigma), blur.halo) + _CREST_REACH
    function = partial(_crests_tile, blur, radius)
    return _hysteresis(run(function, image, dtypes=[np.uint8], parameters=[*limits, offset])[0])


def _thresholds(low: Any, high: Any, dtype: np.dtype, are_quantiles: bool) -> list[float]:
    if dtype.kind in "iu" and dtype.itemsize == 8:
        raise ValueError(
            f"scaling by the maximum of {dtype} would leave no edge: convert the image to floats "
            "or to a narrower integer"
        )
    scale = np.iinfo(dtype).max if dtype.kind in "iu" and not are_quantiles else 1
    limits = [
        default if given is None else number(name, given, 0) / scale
        for name, given, default in (("low_threshold", low, 0.1), ("high_threshold", high, 0.2))
    ]
    if limits[0] > limits[1]:
        raise ValueError(
            f"low_threshold={limits[0] * scale:g} is above high_threshold={limits[1] * scale:g}: "
            "give both, the lower one first"
        )
    if are_quantiles and limits[1] > 1:
        raise ValueError(f"high_threshold={high} is no quantile: give a share from 0 to 1")
    return limits


def _smooth_parts(blur: Mean, write: Callable[..., None], tile: Tile, target: Patch) -> bool:
    """Call ``write(smooth, part)`` on parts of `target`, and say whether a cell is infinite."""
    boxes = list(tile.box.tiles(max(_CELLS_AT_ONCE, (16 * blur.halo) ** 2)))
    rows, columns = (max(box.grown(_CREST_REACH).shape[axis] for box in boxes) for axis in (0, 1))
    space, infinite = np.zeros((rows, columns + 2 * ROW_PADDING), tile.source.values.dtype), False
    for box in boxes:
        around = box.grown(_CREST_REACH)
        infinite |= blur(tile, Patch(space[: around.shape[0], : around.shape[1]], around))
        write(space, target.cropped(box))
    return infinite


def _gradient_tile(blur: Mean, tile: Tile, target: Patch) -> bool:
    def write(smooth: np.ndarray, part: Patch) -> None:
        write_gradient(smooth, part.values)

    return _smooth_parts(blur, write, tile, target)


def _crests_tile(blur: Mean, radius: int, tile: Tile, target: Patch) -> bool:
    low, high, offset = map(float, tile.parameters)

    def write(smooth: np.ndarray, part: Patch) -> None:
        write_crests(smooth, part.values, low, high)
        drop_uninflected(tile.source, part, radius, offset)

    return _smooth_parts(blur, write, tile, target)


def _hysteresis(crests: xr.DataArray) -> xr.DataArray:
    """The weak crests that lead to a strong one. Within one array a flood beats components."""
    if not isinstance(crests.data, np.ndarray):
        return _by_components(crests)
    # The flood works in place.
    return map_flat_slices(
        _flooded, crests, dtype=bool, bytes_per_slot=0, across_seams=_by_components
    )


def _by_components(crests: xr.DataArray) -> xr.DataArray:
    return keep_components(
        *(with_values(crests, crests.variable >= code) for code in (WEAK, STRONG))
    )


def _flooded(codes: np.ndarray) -> np.ndarray:
    flood(codes)
    return codes.view(bool)
