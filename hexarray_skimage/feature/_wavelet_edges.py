"""Edges that persist across the levels of a tight frame."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import (
    Box,
    Marker,
    Patch,
    Stencil,
    Tile,
    apply,
    keep_components,
    lattice_of,
    value_range,
    with_values,
)
from hexarray_skimage._arguments import number
from hexarray_skimage._blur import blurred
from hexarray_skimage._directions import north_turns
from hexarray_skimage._units import centred
from hexarray_skimage._wavelets.cascade import Approximations, occupied
from hexarray_skimage._wavelets.levels import FRAME, SEVEN, level_count, level_of
from hexarray_skimage._wavelets.model import floats_and_noise
from hexarray_skimage._wavelets.shrinkage import Rule, rescaled
from hexarray_skimage.feature._specks import without_specks

# A vector is a complex number, on the regular lattice with e_q = 1.
_E_R = complex(0.5, math.sqrt(0.75))
# Each level's weight in the place of an edge. The finest keep the most noise.
_LEVEL_WEIGHTS = (0.1, 0.5, 1.0)
# The Gaussian whose slope is most like that of the levels together.
_MEAN_WIDTH = 2.5
# The rounding of the filters, in units of the last place of the largest value.
_ROUNDINGS = 32
# In sixths of a turn. It settles ties between two lines alike in every tile.
_TIE_BREAK = 1e-3
# At one of these distances on each side of an edge, the slope falls below this share.
_PROBES, _FLATTER = (2, 4, 8), 0.75


def wavelet_edges(
    image: xr.DataArray,
    sigma: Any = None,
    low_threshold: float = 0.5,
    high_threshold: float = 2.0,
    *,
    levels: int = 4,
    correlation: Any = None,
) -> xr.Dataset:
    """Find edges of any width under noise, with their strength and direction.

    The image is denoised, and the three directional high-passes of ``"hex-frame-courant"`` give a
    gradient at each level. An edge must stand out of the noise, and point the same way, at two
    levels in a row. Fine levels place sharp edges, and coarse ones find the faint and the blurred.

    Parameters
    ----------
    image : xarray.DataArray
        A hexagonal image, in memory or lazy. Integers are scaled as by ``img_as_float``.
    sigma : float or xarray.DataArray, optional
        The standard deviation of the noise, as in ``denoise_wavelet``; not a width as in `canny`.
    low_threshold, high_threshold : float
        In deviations of the noise. A line above the first is kept if it passes the second anywhere.
    levels : int
        Two or more. The fourth sees about 6 cells to each side.
    correlation : float or "auto", optional
        As in ``denoise_wavelet``.

    Returns
    -------
    xarray.Dataset
        ``edges`` is true on thin lines, which pass specks of gaps and never touch a coast.
        ``strength`` is, on an edge, the height of a sharp step, and less for a blurred one.
        ``direction`` is uphill, in degrees
        anticlockwise from the map's x axis, which on a globe and on H3 is east.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> import hexarray_skimage as ski
    >>> front = hx.from_axial(35.0 + 2 * (np.mgrid[:60, :60][0] >= 30))
    >>> noisy = front + np.random.default_rng(0).normal(0, 0.3, front.shape)
    >>> found = ski.feature.wavelet_edges(noisy)
    >>> on_edges = found.where(found.edges).median()
    >>> round(float(on_edges.strength)), int(round(float(on_edges.direction), -1))
    (2, 90)
    """
    low, high = (
        number("low_threshold", low_threshold, 0),
        number("high_threshold", high_threshold, 0),
    )
    if low > high:
        raise ValueError(
            f"low_threshold={low:g} is above high_threshold={high:g}: give both, the lower first"
        )
    count = level_count("levels", levels, 2)
    image, noise = floats_and_noise("wavelet_edges", image, sigma, correlation)
    cascade = Approximations(
        hx.filter_bank(FRAME), count, max(*_PROBES, 2**count), bool(noise.images)
    )
    image, offset = centred(image)
    lowest, highest = value_range(image)
    # An offset was rounded once, when the values were stored, and not again in each filter.
    rounding = _ROUNDINGS * highest.clip(-lowest) + abs(offset) / 2
    denoised = rescaled(image, noise, cascade.bank, [Rule()] * count)
    weak, strong, strength, direction = apply(
        partial(_edges_tile, cascade, low, high, lattice_of(image)),
        without_specks(denoised),
        *noise.images,
        halo=cascade.halo(),
        dtypes=[bool, bool, image.dtype, image.dtype],
        parameters=[*noise.parameters, rounding],
    )
    if north_turns(image):
        direction = _from_east(denoised)
    # A line goes on through a speck, which then is a gap again.
    edges, strength, direction = apply(
        _copy_others,
        image,
        keep_components(weak, strong),
        strength,
        direction,
        halo=0,
        dtypes=[bool, image.dtype, image.dtype],
    )
    edges.attrs, direction.attrs = {}, {"units": "degree"}
    strength.attrs = {key: image.attrs[key] for key in {"units"} & image.attrs.keys()}
    variables = {"edges": edges, "strength": strength, "direction": direction}
    return xr.Dataset(variables, attrs=image.attrs)


def _copy_others(tile: Tile, *targets: Patch) -> None:
    for other, target in zip(tile.others, targets, strict=True):
        target.write(other)


def _from_east(denoised: xr.DataArray) -> xr.DataArray:
    """The direction uphill, from the true positions of the cells."""
    slopes = hx.gradient(blurred(denoised, _MEAN_WIDTH)).fillna(0)
    turn: Any = np.degrees(np.arctan2(slopes["y"], slopes["x"]))
    return with_values(denoised, turn.variable.where(denoised.variable.notnull()))


def _edges_tile(
    cascade: Approximations,
    low: float,
    high: float,
    lattice: hx.Lattice,
    tile: Tile,
    *targets: Patch,
) -> None:
    inner = occupied(tile)
    box = inner.grown(cascade.margin)
    core = inner.within(box)
    slopes, noises = zip(*_gradients(cascade, tile, inner), strict=True)
    shares = np.take(_LEVEL_WEIGHTS, range(cascade.count), mode="clip")
    weights = (shares / shares.sum() * _step_widths(cascade.count)).tolist()
    step: Any = sum(weight * slope for weight, slope in zip(weights, slopes, strict=True))
    size, inland = abs(step), _inland(tile, box)

    # The cells that may yet be edges are flat indices into the box.
    cells = np.arange(box.size).reshape(box.shape)[core][inland[core]]
    sides = np.round(np.angle(step.take(cells)) * (3 / np.pi) + _TIE_BREAK).astype(int)
    uphill = (SEVEN[1:] @ [1, box.shape[1]])[sides]
    kept = _is_crest(size.ravel(), cells, uphill)
    cells, uphill = cells[kept], uphill[kept]
    crests = _Crests(cells, uphill, step.take(cells) / size.take(cells))
    scores = np.zeros(box.shape)
    scores.flat[cells] = crests.persistence(slopes, noises) * crests.level_off(slopes, inland)

    turn = np.angle(step[core], deg=True) * np.sign(np.linalg.det(lattice.basis)) + lattice.angle
    results = scores[core] > low, scores[core] > high, size[core], (turn + 180) % 360 - 180
    for target, values in zip(targets, results, strict=True):
        target.write(Patch(values, inner))


class _Crests(NamedTuple):
    """Cells, the step to the neighbour uphill of each, and the unit vector that points uphill."""

    cells: np.ndarray
    uphill: np.ndarray
    toward: np.ndarray

    def slope(self, slopes: np.ndarray, distance: int = 0) -> np.ndarray:
        return (slopes.take(self.cells + distance * self.uphill) * self.toward.conj()).real

    def persistence(self, slopes: Sequence[np.ndarray], noises: Sequence[np.ndarray]) -> np.ndarray:
        """By how many deviations two levels in a row are steeper here than to either side."""
        scores = []
        for depth, (level, noise) in enumerate(zip(slopes, noises, strict=True), 1):
            sides = np.maximum(self.slope(level, 2**depth), self.slope(level, -(2**depth)))
            scores.append((self.slope(level) - sides.clip(0)).clip(0) / noise.take(self.cells))
        return np.max([np.sqrt(fine) * np.sqrt(coarse) for fine, coarse in pairwise(scores)], 0)

    def level_off(self, slopes: Sequence[np.ndarray], inland: np.ndarray) -> np.ndarray:
        """Whether the ground truly gets flatter on both sides, and not only in a filled gap."""
        limit = _FLATTER * np.maximum(self.slope(slopes[0]), self.slope(slopes[1]))
        flatter = [
            [
                (self.slope(slopes[0], distance) < limit)
                & inland.take(self.cells + distance * self.uphill)
                for distance in side
            ]
            for side in (_PROBES, np.negative(_PROBES))
        ]
        return np.any(flatter, axis=1).all(axis=0)


def _gradients(
    cascade: Approximations, tile: Tile, inner: Box
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each level's slope around `inner`, and the deviation of its noise."""
    box = inner.grown(cascade.margin)
    for depth, scale in enumerate(cascade.descend(tile, inner)[0]):
        stencil, channel, directions, response = _directional(depth)
        bands = Patch.empty(box, scale.approx.values.dtype, (3,))
        stencil([scale.approx], bands.layers())
        vector: Any = sum(to * band for to, band in zip(directions, bands.values, strict=True))
        # Rounding is noise too, or flat ground would have edges.
        limits = np.finfo(tile.source.values.dtype)
        rounding = max(float(limits.eps) * float(tile.parameters[-1]), float(limits.tiny))
        noise = np.hypot(float(scale.gains[channel]) / scale.inverse_sigma(box), rounding)
        yield vector / response, noise / response


@cache
def _directional(depth: int) -> tuple[Stencil, int, list[complex], float]:
    """The three bands that see a slope.

    They come as a stencil, the number of one of them, the weights that join them in a vector, and
    the length of that vector on a slope of 1.
    """
    bank = hx.filter_bank(FRAME)
    channels = 1 + np.flatnonzero(np.array(bank.vanishing_moments().analysis) == 1)
    filters = [level_of(bank, depth).analysis[channel] for channel in channels]
    seen = np.array([weights @ offsets @ [1, _E_R] for offsets, weights in filters])
    directions = (2 / 3 * seen / abs(seen)).tolist()
    return Stencil.analysing(filters), int(channels[0]), directions, float(abs(seen[0]))


def _step_widths(count: int) -> np.ndarray:
    """A step's height over its slope at each level, which is nearly a Gaussian's derivative."""
    variances = (4.0 ** np.arange(1, count + 1) + 1) / 8
    return np.sqrt(2 * np.pi * variances)


_touching = Marker(SEVEN)


def _inland(tile: Tile, box: Box) -> np.ndarray:
    """True at the valid cells whose neighbours are all valid."""
    window, coast = box.grown(1), Patch.empty(box, bool)
    _touching(Patch(np.isnan(tile.source.read(window)), window), coast)
    return ~coast.values


def _is_crest(size: np.ndarray, cells: np.ndarray, uphill: np.ndarray) -> np.ndarray:
    """Whether `size` peaks along the line `uphill`. Of two that tie, the upper one does."""
    here = size[cells]
    margin = here * np.sqrt(np.finfo(size.dtype).eps)
    return (here - margin > size[cells + uphill]) & (here + margin > size[cells - uphill])
