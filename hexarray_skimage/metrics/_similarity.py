"""The structural similarity index."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import (
    Box,
    Patch,
    Stencil,
    Tile,
    apply,
    count_and_mean,
    kernel,
    require_memory,
    row,
    with_values,
)
from hexarray.engine.gaps import refuse_infinities
from hexarray_skimage._arguments import channel_dim, number, whole_number
from hexarray_skimage._footprints import disc_offsets, gaussian_at
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import dtype_range
from hexarray_skimage._results import per_slice_result
from hexarray_skimage.metrics._errors import checked_range, paired, warn_of_mixed_dtypes

_OPTIONS = {"K1": 0.01, "K2": 0.03, "sigma": 1.5, "use_sample_covariance": True}
_TRUNCATE = 3.5
_DEFAULT_SIDE = 7
_CELLS_AT_ONCE = 2**15
# What a stencil takes for each cell of its window while it is planned.
_BYTES_PER_TAP = 2000


@mirrored
def structural_similarity(
    im1: Any,
    im2: Any,
    *,
    win_size: Any = None,
    gradient: bool = False,
    data_range: Any = None,
    channel_axis: Any = None,
    gaussian_weights: bool = False,
    full: bool = False,
    **kwargs: Any,
) -> Any:
    """The mean structural similarity (SSIM) of each slice.

    The window is a disc, and holds only cells that are valid in both images. The mean is over all
    such cells: no rim is cut off, since on a ragged swath there might be nothing left.

    Parameters
    ----------
    im1, im2 : xarray.DataArray or array_like
        Hexagonal images with the same lattice and labels. Either may lack batch dims of the other.
        Any other arrays go to `skimage.metrics.structural_similarity`.
    win_size : int, optional
        The disc has the area of a square of this odd side, in spacings. The default, 7, gives 55
        cells. With `gaussian_weights` it follows from `sigma`, and is 11 by default.
    gradient : bool
        Whether to return the derivative of the mean with respect to `im2`.
    data_range : float or xarray.DataArray, optional
        The distance between the lowest and the highest possible value. Floats need it.
    channel_axis : int or str, optional
        A batch dim over which the result is averaged.
    gaussian_weights : bool
        Whether the window is a Gaussian of `sigma` spacings.
    full : bool
        Whether to return the similarity at each cell.
    **kwargs
        ``K1``, ``K2``, ``sigma`` and ``use_sample_covariance``, as in scikit-image.

    Returns
    -------
    mssim : float or xarray.DataArray
        1 for equal images. It is a DataArray for batch dims or lazy images.
    grad : xarray.DataArray
        With `gradient`.
    S : xarray.DataArray
        With `full`.

    Examples
    --------
    >>> import numpy as np, hexarray as hx, hexarray_skimage as ski
    >>> image = hx.from_axial(np.random.default_rng(0).random((20, 20)))
    >>> round(float(ski.metrics.structural_similarity(image, image / 2, data_range=1)), 2)
    0.64
    """
    index = _Index.of(win_size, gaussian_weights, kwargs)
    channels = channel_dim(im1, channel_axis)
    first, second = paired(im1, im2, "im2")
    span = _default_range(im1) if data_range is None else checked_range(data_range)
    if data_range is None:
        warn_of_mixed_dtypes(im1, im2, "im1")
    halo, dtypes = index.reach * (1 + bool(gradient)), [first.dtype] * (1 + bool(gradient))
    similarity, *slopes = apply(
        index, first, second, halo=halo, dtypes=dtypes, parameters=[span], cells=_CELLS_AT_ONCE
    )
    count, mean = count_and_mean(similarity)
    mean = mean if channels is None else _mean_of_valid(mean, channels)
    images = [
        with_values(one, one.variable / count.variable.clip(1).astype(one.dtype)) for one in slopes
    ]
    images += [similarity] * bool(full)
    for image in images:
        image.attrs = {key: value for key, value in image.attrs.items() if key != "units"}
    return (per_slice_result(mean), *images) if images else per_slice_result(mean)


def _mean_of_valid(numbers: xr.DataArray, dim: Any) -> xr.DataArray:
    return numbers.sum(dim, min_count=1) / numbers.count(dim).clip(1)


def _default_range(image: xr.DataArray) -> float:
    if image.dtype.kind == "f":
        raise ValueError(
            f"the range of {image.dtype} values cannot be guessed: give data_range, the distance "
            "between the lowest and the highest possible value"
        )
    low, high = dtype_range(image.dtype)
    return float(high - low)


@dataclass(frozen=True)
class _Index:
    """The local function. It works in float64, where a variance survives a large mean."""

    radius: float
    sigma: float
    constants: tuple[float, float]
    unbiasing: float

    @classmethod
    def of(cls, win_size: Any, gaussian: bool, given: dict[str, Any]) -> _Index:
        if unknown := sorted(given.keys() - _OPTIONS.keys()):
            raise TypeError(f"unknown arguments {unknown}: the further ones are {list(_OPTIONS)}")
        options = _OPTIONS | given
        if not gaussian and "sigma" in given:
            raise ValueError("sigma has no part without gaussian_weights=True: give win_size")
        if gaussian:
            sigma = number("sigma", options["sigma"], 0, strictly=True)
            radius = max(_TRUNCATE * sigma, 1)
            side = 2 * int(radius + 0.5) + 1
            if win_size is not None and whole_number("win_size", win_size) != side:
                raise ValueError(
                    f"win_size={win_size} has no part with gaussian_weights, where sigma={sigma:g} "
                    f"makes it {side}: leave it out, and give sigma instead"
                )
        else:
            side = _DEFAULT_SIDE if win_size is None else whole_number("win_size", win_size, 3)
            if side % 2 == 0:
                raise ValueError(f"win_size must be odd, not {side}")
            sigma, radius = math.inf, side / math.sqrt(math.pi)
        require_memory(
            _BYTES_PER_TAP * side**2,
            f"a window of {side:,} cells",
            "take a smaller win_size or sigma",
        )
        cells = side**2 if gaussian else len(disc_offsets(radius))
        constants = number("K1", options["K1"], 0), number("K2", options["K2"], 0)
        unbiasing = cells / (cells - 1) if options["use_sample_covariance"] else 1.0
        return cls(radius, sigma, constants, unbiasing)

    @cached_property
    def reach(self) -> int:
        return int(abs(disc_offsets(self.radius)).max())

    def __call__(self, tile: Tile, similarity: Patch, slope: Patch | None = None) -> None:
        window, other = tile.source.box, tile.others[0]
        refuse_infinities(other)
        terms = Patch.empty(window, float, (5,))
        _products(tile.source.values, other.values, *terms.values)
        box = window.grown(-self.reach)
        sums = self._summed(terms, box)
        first, second = ((k * float(tile.parameters[0])) ** 2 for k in self.constants)
        # The sums are replaced by the index, and the factors of its derivative.
        _compare(*sums.values, first, second, self.unbiasing, slope is not None)
        present, x, y = terms.cropped(tile.box).values[:3]
        similarity.values[...] = np.where(present, sums.cropped(tile.box).values[0], np.nan)
        if slope is not None:
            factors = Patch(np.where(terms.cropped(box).values[0], sums.values[1:4], 0), box)
            alone, with_x, with_y = self._summed(factors, tile.box).values
            slope.values[...] = np.where(present, alone + with_x * x + with_y * y, np.nan)

    def _summed(self, terms: Patch, box: Box) -> Patch:
        sums = Patch.empty(box, float, terms.values.shape[:1])
        for term, total in zip(terms.layers(), sums.layers(), strict=True):
            _stencil(self.radius, self.sigma)([term], [total])
        return sums


@lru_cache(maxsize=16)
def _stencil(radius: float, sigma: float) -> Stencil:
    offsets = disc_offsets(radius)
    return Stencil.analysing([(offsets, gaussian_at(offsets, sigma))])


@kernel
def _products(first: Any, second: Any, ones: Any, xs: Any, ys: Any, squares: Any, xys: Any) -> None:
    for r in range(first.shape[0]):
        for q in range(first.shape[1]):
            x, y = np.float64(row(first, r)[q]), np.float64(row(second, r)[q])
            valid = (x == x) & (y == y)
            x, y = (x, y) if valid else (np.float64(0), np.float64(0))
            row(ones, r)[q], row(xs, r)[q], row(ys, r)[q] = valid, x, y
            row(squares, r)[q], row(xys, r)[q] = x * x + y * y, x * y


@kernel
def _compare(
    weights: Any,
    xs: Any,
    ys: Any,
    squares: Any,
    xys: Any,
    first: float,
    second: float,
    unbiasing: float,
    with_factors: bool,
) -> None:
    for r in range(weights.shape[0]):
        for q in range(weights.shape[1]):
            share = 1 / row(weights, r)[q]
            x, y = row(xs, r)[q] * share, row(ys, r)[q] * share
            means, brightness = 2 * x * y + first, x * x + y * y + first
            covariance = 2 * unbiasing * (row(xys, r)[q] * share - x * y) + second
            variances = unbiasing * (row(squares, r)[q] * share - x * x - y * y) + second
            scale = 1 / (brightness * variances)
            row(weights, r)[q] = index = means * covariance * scale
            if with_factors:
                with_x = 2 * unbiasing * means * scale
                with_y = -2 * unbiasing * index / variances
                alone = 2 * (x * covariance * scale - y * index / brightness)
                row(xs, r)[q] = (alone - with_x * x - with_y * y) * share
                row(ys, r)[q], row(squares, r)[q] = with_x * share, with_y * share
