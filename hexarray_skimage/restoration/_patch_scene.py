"""The shape of a patch, and the planes of a tile from which patches are cut."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from hexarray.engine import Box, Patch, Stencil, Tile
from hexarray_skimage._footprints import disc_offsets, squared_lengths
from hexarray_skimage._wavelets.cascade import even_sigma
from hexarray_skimage._wavelets.filling import extended
from hexarray_skimage._wavelets.levels import noise_covariance, radius_of
from hexarray_skimage._wavelets.uneven import BORROWING, measured

# So many rows of references are matched at once.
_BAND = 4
# The white share of correlated noise, whose covariance would else be singular.
_NUGGET = 1e-2
# Fitted: how fast `Scene.redundancy` grows with the square of the correlation.
_REDUNDANCY = 1.5
# A cell whose variance is over so many times the harmonic mean within so many spacings is drawn
# toward the pilot, until its variance is no more than that.
_IMPRECISE, _SURROUNDINGS = 3, 6

#: How far the variance of a cell depends on those of others.
VARIANCE_HALO = radius_of(disc_offsets(_SURROUNDINGS)) + BORROWING


class PatchShape:
    """The cells within so many `spacings`, from the centre outward. Make it with `patch_shape`.

    Attributes
    ----------
    size, radius : int
        The number of cells, and the steps to the farthest.
    window : numpy.ndarray
        One row, with the weight of each cell where estimates overlap.
    """

    def __init__(self, spacings: float) -> None:
        offsets = disc_offsets(spacings)
        self._offsets = offsets[np.argsort(squared_lengths(offsets), kind="stable")]
        self.size, self.radius = len(offsets), radius_of(offsets)
        self.window = np.exp(-squared_lengths(self._offsets) / spacings**2)[None]
        self._sum = Stencil.analysing([(offsets, np.ones(self.size))])
        self.noise_covariance = lru_cache(maxsize=64)(self._noise_covariance)
        self.search_square = cache(self._search_square)

    def taps(self, width: int) -> np.ndarray:
        """One row: how far from the centre each cell lies, in a plane of this `width`."""
        return (self._offsets @ [1, width])[None]

    def mean(self, source: Patch, box: Box) -> np.ndarray:
        """That of the valid cells in the patch round each cell, and NaN where there is none."""
        known = Patch(np.isfinite(source.values).astype(source.values.dtype), source.box)
        total, count = (Patch.empty(box, source.values.dtype) for _ in range(2))
        self._sum([source], [total])
        self._sum([known], [count])
        return total.values / np.where(count.values > 0, count.values, np.nan)

    def _noise_covariance(self, correlation: float) -> np.ndarray:
        covariance = noise_covariance(self._offsets, correlation)
        return (covariance + _NUGGET * (np.eye(self.size) - covariance)).astype(np.float32)

    def _search_square(self, spacings: float) -> tuple[int, np.ndarray, np.ndarray]:
        """The side of the square that holds a search, and the taps and penalties for `match`."""
        offsets = disc_offsets(spacings)
        side = 2 * (radius_of(offsets) + self.radius) + 1
        penalties = np.full((1, side**2), np.inf, np.float32)
        penalties[0, side**2 // 2 + offsets @ [1, side]] = 0
        first = self.radius * (side + 1)
        return side, self.taps(side)[0], penalties[:, first:-first]


patch_shape = cache(PatchShape)


class Scene(NamedTuple):
    """The planes of a `box`, which are contiguous and have their gaps filled.

    Variances are in units of the square of `unit`. That of a patch is the mean of its valid cells',
    and NaN without one. `variance` is None if the noise is even.
    """

    box: Box
    noisy: np.ndarray
    pilot: np.ndarray
    variance: np.ndarray | None
    patch_variance: np.ndarray
    unit: float
    correlation: float

    @classmethod
    def of(cls, tile: Tile, shape: PatchShape, box: Box) -> Scene:
        """That of a tile whose other images are any deviations, and then the pilot."""
        *sigma, pilot = tile.others
        window = box.grown(2 * shape.radius)
        if sigma:
            surroundings = patch_shape(_SURROUNDINGS)
            given, unit = measured(tile, window.grown(surroundings.radius))
            stated, values = (one.read(window) for one in (given.variance, given.values))
            typical = 1 / surroundings.mean(
                Patch(1 / given.variance.values, given.variance.box), window
            )
            variance = np.minimum(stated, _IMPRECISE * typical)
            guide, share = pilot.read(window).astype(values.dtype), np.sqrt(variance / stated)
            planes = [
                np.where(share < 1, guide + share * (values - guide), values),
                guide,
                variance,
            ]
        else:
            unit, planes = even_sigma(tile), [tile.source.read(window), pilot.read(window)]
            variance = 0 * planes[0] + 1
        noisy, guide, *filled = (
            np.ascontiguousarray(extended(Patch(one, window), box, 2 * shape.radius).values)
            for one in planes
        )
        means = shape.mean(Patch(variance, window), box)
        uneven = filled[0] if filled else None
        return cls(box, noisy, guide, uneven, means, unit, float(tile.parameters[0]))

    @property
    def redundancy(self) -> float:
        """So many patches of this noise tell as much as one of white noise."""
        return 1 + _REDUNDANCY * self.correlation**2

    def sigma_at(self, places: np.ndarray) -> np.ndarray:
        """The deviation of the noise in the patches at `places`."""
        limits = np.finfo(self.noisy.dtype)
        sigma = self.unit * np.sqrt(self.patch_variance.take(places), dtype=float)
        return sigma.clip(limits.tiny, limits.max).astype(self.noisy.dtype)

    def references(self, box: Box, stride: int) -> Iterator[np.ndarray]:
        """The places of those in `box` that have noise to remove, band by band."""
        r, q = (
            np.arange(start + -start % stride, stop, stride) for start, stop in (box[:2], box[2:])
        )
        places = (r[:, None] - self.box.r_start) * self.box.shape[1] + (q - self.box.q_start)
        for band in (
            np.split(places, np.flatnonzero(r % (_BAND * stride) == 0)) if self.unit else ()
        ):
            if (noisy := band[self.patch_variance.take(band) > 0]).size:
                yield noisy
