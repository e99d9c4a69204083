"""Richardson and Lucy's deconvolution."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import (
    Box,
    Patch,
    Stencil,
    Tile,
    apply,
    is_image,
    kernel,
    require_memory,
    row,
    value_range,
)
from hexarray.engine.sparse import blocks_to_compute
from hexarray.surface import surface_of
from hexarray_skimage._arguments import as_float_image, number, whole_number
from hexarray_skimage._images import is_hexagonal
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import warn_if_clipped
from hexarray_skimage._results import lazily

_THIRD_TURN = ((-1, -1), (1, 0))
# A function looks the same after a turn if no more than this share of its sum moves.
_ASYMMETRY = 0.02
# Beyond so many cells a Fourier transform is quicker than a sum.
_MOST_TAPS = 700
# What dask's graph takes for one chunk of one iteration.
_BYTES_PER_TASK = 2**12


@mirrored
def richardson_lucy(
    image: Any, psf: Any, num_iter: int = 50, clip: bool = True, filter_epsilon: Any = None
) -> Any:
    """Undo a known blur of values that are not negative, such as counts.

    The blur is taken as a weighted mean of the valid cells, so a coast neither darkens nor rings.

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.restoration.richardson_lucy`.
    psf : xarray.DataArray
        The point spread function: a hexagonal image with odd sides, whose middle cell is the
        centre and whose cells count as the image's. A bare array in axial storage will do if it
        looks the same after a turn by 120°. On a globe it must, after one by 60°.
    num_iter : int
        The more iterations, the sharper and the noisier.
    clip : bool
        Whether the result is clipped to [-1, 1]. Give False for values in physical units.
    filter_epsilon : float, optional
        A cell whose blurred estimate is below this has no part in the next.

    Returns
    -------
    xarray.DataArray
        Floats, with the same labels and gaps.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> blurred = hx.from_axial([[0, 0, 0.25, 0.5, 0.25, 0, 0]])
    >>> ski.restoration.richardson_lucy(blurred, hx.from_axial([[1, 2, 1]]), 500).values.round(1)
    array([[0., 0., 0., 1., 0., 0., 0.]])
    """
    weights, count = _weights(psf, image), whole_number("num_iter", num_iter, 0)
    total = float(weights.sum())
    least = 0.0 if filter_epsilon is None else number("filter_epsilon", filter_epsilon, 0) / total
    image = as_float_image(image, preserve_range=True)
    if image.chunks is not None:
        size = _BYTES_PER_TASK * count * len(blocks_to_compute(image.data))
        require_memory(size, f"the graph for num_iter={count:,}", "take fewer, or load the image")
    blur, adjoint = _Correlation(weights[::-1, ::-1] / total), _Correlation(weights / total)
    run = partial(apply, halo=2 * blur.reach)
    estimate, sensitivity = run(partial(_start, blur, adjoint), image, dtypes=[image.dtype] * 2)
    for _ in range(count):
        (estimate,) = run(partial(_improve, blur, adjoint, least), image, estimate, sensitivity)
    if not clip:
        return estimate
    return apply(_clip, estimate, halo=0, parameters=[lazily(_limit, *value_range(image))])[0]


def _weights(psf: Any, image: xr.DataArray) -> np.ndarray:
    """The argument `psf`, checked, with the axes ``(r, q)``."""
    is_placed = is_hexagonal(psf)
    weights = np.asarray(psf.transpose(..., "r", "q") if is_image(psf) else psf, float)
    weights = np.where(np.isnan(weights), 0, weights)
    if weights.ndim != 2 or not all(side % 2 for side in weights.shape):
        raise ValueError(f"psf has the shape {weights.shape}: give one slice, with odd sides")
    if not 0 < weights.sum() < np.inf or weights.min() < 0:
        raise ValueError("psf must be finite, nowhere negative, and somewhere positive")
    if not is_placed and not _survives(weights, _THIRD_TURN):
        raise ValueError(
            "psf is one for square pixels, and would be sheared on hexagons: use "
            "morphology.hexagon(radius) or a function of the positions from .hex.xy(), or mark an "
            "array in axial storage as such with hexarray.from_axial(psf)"
        )
    if not all(_survives(weights, turn) for turn in surface_of(image).turns):
        raise ValueError(
            "the diamonds of a globe meet turned by 60°, and psf does not look the same after that "
            "turn: give a round one"
        )
    return weights


def _survives(weights: np.ndarray, turn: Any) -> bool:
    r, q = np.nonzero(weights)
    middle, margin = np.array(weights.shape)[:, None] // 2, max(weights.shape)
    turned = (np.array(turn) @ (np.array([r, q]) - middle)[::-1])[::-1] + middle
    moved = (weights[r, q] - np.pad(weights, margin)[*(turned + margin)]).clip(0)
    return bool(moved.sum() <= _ASYMMETRY * weights.sum())


class _Correlation:
    """The sum of the valid cells around each cell, under `weights`."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights, self.reach = weights, max(weights.shape) // 2
        offsets = (np.argwhere(weights) - np.array(weights.shape) // 2)[:, ::-1]
        is_small = len(offsets) <= _MOST_TAPS
        self.stencil = Stencil.analysing([(offsets, weights[weights > 0])]) if is_small else None

    def __dask_tokenize__(self) -> Any:
        return self.weights.shape, self.weights.tobytes()

    def __call__(self, source: Patch, box: Box) -> Patch:
        result = Patch.empty(box, source.values.dtype)
        if self.stencil is not None:
            self.stencil([source], [result])
            return result
        from scipy.signal import fftconvolve

        values = np.nan_to_num(source.values)
        flipped = self.weights[::-1, ::-1].astype(values.dtype)
        result.write(Patch(fftconvolve(values, flipped, "same"), source.box))
        return result


def _start(blur: _Correlation, adjoint: _Correlation, tile: Tile, *targets: Patch) -> None:
    """The first estimate, and how much of each cell is seen in all: 1 far from a coast."""
    estimate, sensitivity = targets
    estimate.values[...] = 0.5  # scikit-image's
    ones = Patch(0 * tile.source.values + 1, tile.source.box)
    sensitivity.write(_corrections(blur, adjoint, 0.0, ones, ones, tile.box))


def _improve(
    blur: _Correlation, adjoint: _Correlation, least: float, tile: Tile, target: Patch
) -> None:
    estimate, sensitivity = tile.others
    factors = _corrections(blur, adjoint, least, tile.source, estimate, tile.box).values
    _divide(factors, sensitivity.read(tile.box), 0.0, factors)
    np.multiply(estimate.read(tile.box), factors, out=target.values)


def _corrections(
    blur: _Correlation, adjoint: _Correlation, least: float, image: Patch, estimate: Patch, box: Box
) -> Patch:
    ratios = blur(estimate, box.grown(adjoint.reach))
    _divide(image.read(ratios.box), ratios.values, least, ratios.values)
    return adjoint(ratios, box)


def _limit(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    warn_if_clipped(low, high, "clip=False")
    return np.ones_like(low)


def _clip(tile: Tile, target: Patch) -> None:
    limit = float(tile.parameters[0])
    np.clip(tile.source.values, -limit, limit, out=target.values)


@kernel
def _divide(numerators: Any, denominators: Any, least: float, target: Any) -> None:
    """Write the quotients, and 0 where the denominator is not above `least`."""
    kind = target.dtype.type
    limit = max(kind(least), np.finfo(target.dtype).tiny)
    for r in range(len(target)):
        above, below, result = row(numerators, r), row(denominators, r), row(target, r)
        for q in range(target.shape[1]):
            result[q] = above[q] / below[q] if below[q] > limit else kind(0)
