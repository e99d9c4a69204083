"""Filters that find ridges and valleys by the eigenvalues of the Hessian matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from operator import length_hint
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Patch, Tile, apply, require_memory, value_range
from hexarray_skimage._arguments import as_float_image, number, require_coast
from hexarray_skimage._derivatives import hessian, hessian_halo, width_before_differences
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._results import lazily

_DEFAULT_SIGMAS = range(1, 10, 2)
_BYTES_PER_SIGMA = 64
# Curvature is rounding below so many of the values' last places, or of float64's in the filters.
_STORED_ROUNDINGS, _FILTER_ROUNDINGS = 4, 4096


@mirrored
def sato(
    image: Any,
    sigmas: Any = _DEFAULT_SIGMAS,
    black_ridges: bool = True,
    mode: str = "reflect",
    cval: float = 0,
) -> Any:
    """Find ridges by their curvature times the square of their width (Sato et al. 1998).

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.sato`.
    sigmas : iterable of float
        The widths to try, as standard deviations in spacings.
    black_ridges : bool
        Whether to find valleys, or else ridges of high values.
    mode, cval
        Only the defaults, or ``"nearest"``: the border is a coast, and a coast is no ridge.

    Returns
    -------
    xarray.DataArray
        The largest response of all widths, in the image's units, with its labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> river = hx.from_axial(np.mgrid[:21, :21][0] != 10)
    >>> int(ski.filters.sato(river, [1, 2]).sel(q=10).argmax("r"))
    10
    """
    require_coast(mode, cval, "reflect")
    widths = _checked(sigmas)
    function = partial(_sato_tile, widths, bool(black_ridges))
    return apply(function, as_float_image(image, True), halo=_halo(widths))[0]


@mirrored
def frangi(
    image: Any,
    sigmas: Any = _DEFAULT_SIGMAS,
    scale_range: Any = None,
    scale_step: Any = None,
    alpha: float = 0.5,
    beta: float = 0.5,
    gamma: float | None = None,
    black_ridges: bool = True,
    mode: str = "reflect",
    cval: float = 0,
) -> Any:
    """Find ridges by how much more the image curves across than along (Frangi et al. 1998).

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.filters.frangi`.
    sigmas, black_ridges, mode, cval
        As in `sato`.
    scale_range, scale_step
        Together, the older way to give `sigmas`.
    alpha : float
        It has no part in two dimensions, as in scikit-image.
    beta : float
        The ratio of the curvatures along and across at which a ridge begins to count as a blob.
    gamma : float, optional
        The curvature at which a ridge begins to count. By default it is half of each slice's
        largest at the first of `sigmas`, which takes one more pass over a lazy image.

    Returns
    -------
    xarray.DataArray
        The largest response of all widths, from 0 to 1, with the image's labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> river = hx.from_axial(np.mgrid[:21, :21][0] != 10)
    >>> round(float(ski.filters.frangi(river, [1, 2])[10, 10]), 1)
    0.8
    """
    require_coast(mode, cval, "reflect")
    number("alpha", alpha, 0, strictly=True)
    if scale_range is not None and scale_step is not None:
        step = number("scale_step", scale_step, 0, strictly=True)
        _require_room(np.ptp(scale_range) / step)
        sigmas = np.arange(scale_range[0], scale_range[1], step)
    widths, image = _checked(sigmas), as_float_image(image, True)
    function = partial(
        _frangi_tile, widths, bool(black_ridges), number("beta", beta, 0, strictly=True)
    )
    halo = _halo(widths)
    scale = (
        _default_gamma(image, widths[0])
        if gamma is None
        else number("gamma", gamma, 0, strictly=True)
    )
    result = apply(function, image, halo=halo, parameters=[scale])[0]
    result.attrs = {key: value for key, value in image.attrs.items() if key != "units"}
    return result


@mirrored
def meijering(
    image: Any,
    sigmas: Any = _DEFAULT_SIGMAS,
    alpha: float | None = None,
    black_ridges: bool = True,
    mode: str = "reflect",
    cval: float = 0,
) -> Any:
    """Find ridges by the curvature across plus `alpha` times that along (Meijering et al. 2004).

    By default `alpha` is 1/3. The other parameters are as in `sato`. Each width's response is
    divided by the slice's largest, which takes one more pass over a lazy image.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski, numpy as np
    >>> river = hx.from_axial(np.mgrid[:21, :21][0] != 10)
    >>> int(ski.filters.meijering(river, [1, 2]).sel(q=10).argmax("r"))
    10
    """
    require_coast(mode, cval, "reflect")
    widths, image = _checked(sigmas), as_float_image(image, True)
    share = 1 / 3 if alpha is None else number("alpha", alpha)
    best: list[xr.DataArray] = []
    limits = value_range(image)
    _halo(widths)  # refuses one too wide for memory
    for sigma in widths:
        function = partial(_meijering_tile, sigma, bool(black_ridges), share)
        (response,) = apply(function, image, halo=_halo([sigma]))
        largest = _largest(response, sigma, limits)
        best = apply(_larger_share_tile, response, *best, halo=0, parameters=[largest])
    return best[0]


def _require_room(count: float) -> None:
    require_memory(_BYTES_PER_SIGMA * count, f"{count:,.0f} sigmas", "try fewer")


def _checked(sigmas: Any) -> list[float]:
    if not np.iterable(sigmas):
        raise TypeError(f"sigmas must be a list of widths, not {sigmas!r}: give [{sigmas!r}]")
    _require_room(length_hint(sigmas))
    if not (widths := [number("sigmas", sigma, 0, strictly=True) for sigma in sigmas]):
        raise ValueError("sigmas is empty: give at least one width")
    return widths


def _halo(sigmas: Sequence[float]) -> int:
    return max(hessian_halo(width_before_differences(sigma)) for sigma in sigmas)


def _default_gamma(image: xr.DataArray, sigma: float) -> xr.DataArray:
    (norms,) = apply(partial(_norm_tile, sigma), image, halo=_halo([sigma]))
    return _largest(norms, sigma, value_range(image)) / 2


def _largest(curvatures: xr.DataArray, sigma: float, limits: Any) -> xr.DataArray:
    """Each slice's largest, or infinity if that is the rounding of values within these `limits`."""
    rounding = max(
        _STORED_ROUNDINGS * float(np.finfo(curvatures.dtype).eps) / max(sigma, 1) ** 2,
        _FILTER_ROUNDINGS * float(np.finfo(float).eps),
    )
    return lazily(partial(_unless_flat, rounding), value_range(curvatures)[1], *limits)


def _unless_flat(rounding: float, norm: Any, low: Any, high: Any) -> np.ndarray:
    return np.where(norm > rounding * np.maximum(-low, high), norm, np.inf)


def _curvatures(
    tile: Tile, sigmas: Sequence[float], black: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each width, the curvature across a ridge, where it is positive, and that along it."""
    for sigma in sigmas:
        larger, smaller = hessian(
            tile.source, tile.box, width_before_differences(sigma)
        ).eigenvalues()
        yield (larger, smaller) if black else (-smaller, -larger)


def _norm_tile(sigma: float, tile: Tile, target: Patch) -> None:
    across, along = next(_curvatures(tile, [sigma], True))
    target.values[...] = np.sqrt(across**2 + along**2)


def _sato_tile(sigmas: Sequence[float], black: bool, tile: Tile, target: Patch) -> None:
    target.values[...] = 0
    for sigma, (across, _) in zip(sigmas, _curvatures(tile, sigmas, black), strict=True):
        np.maximum(target.values, sigma**2 * across, out=target.values)


def _meijering_tile(sigma: float, black: bool, alpha: float, tile: Tile, target: Patch) -> None:
    across, along = next(_curvatures(tile, [sigma], black))
    first, second = across + alpha * along, along + alpha * across
    target.values[...] = np.where(abs(first) >= abs(second), first, second).clip(0)


def _larger_share_tile(tile: Tile, target: Patch) -> None:
    np.divide(tile.source.values, float(tile.parameters[0]), out=target.values)
    for other in tile.others:
        np.maximum(target.values, other.values, out=target.values)


def _frangi_tile(
    sigmas: Sequence[float], black: bool, beta: float, tile: Tile, target: Patch
) -> None:
    gamma, best = float(tile.parameters[0]), np.zeros(tile.box.size)
    for curvatures in _curvatures(tile, sigmas, black):
        cells = np.flatnonzero(curvatures[0] > abs(curvatures[1]))
        across, along = (one.take(cells) for one in curvatures)
        elongated = np.exp(-0.5 * (along / across / beta) ** 2)
        strong = -np.expm1(-0.5 * ((across / gamma) ** 2 + (along / gamma) ** 2))
        best[cells] = np.maximum(best[cells], elongated * strong)
    target.values[...] = best.reshape(tile.box.shape)
