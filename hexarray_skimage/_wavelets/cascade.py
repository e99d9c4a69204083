"""The approximations of one tile at each level, with the noise that they carry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import hexarray as hx
from hexarray.engine import Box, Patch, Stencil, Tile, has_gaps, require_memory
from hexarray_skimage._wavelets.filling import Measured, extended, extended_by_precision
from hexarray_skimage._wavelets.levels import Level, band_gains, centred_stage, level_of, radius_of
from hexarray_skimage._wavelets.uneven import BORROWING, measured, pooled_where_imprecise

# One for analysis and one for synthesis: then no coefficient links a precise cell to an imprecise.
_POOLINGS = 2


class Scale(NamedTuple):
    """What one level starts from.

    The noise in a band is its entry of `gains`, low-pass first, times `unit` and the root of
    `variance`, which is None where it is 1 everywhere.
    """

    level: Level
    approx: Patch
    gains: np.ndarray
    unit: float
    variance: Patch | None

    def variances(self, box: Box) -> np.ndarray:
        """The variance of each cell of `box`."""
        if self.variance is None:
            return np.broadcast_to(np.ones(box.shape[1], self.approx.values.dtype), box.shape)
        return self.variance.read(box)

    def inverse_sigma(self, box: Box) -> np.ndarray:
        """One over each cell's deviation, as large as can be where there is no noise."""
        root = 1.0 if self.variance is None else np.sqrt(self.variance.read(box), dtype=float)
        dtype = self.approx.values.dtype
        inverse = 1 / np.maximum(self.unit * root, float(np.finfo(dtype).tiny))
        return np.broadcast_to(inverse.astype(dtype), box.shape)


@dataclass(frozen=True)
class Approximations:
    """So many undecimated levels of a bank, for tiles that come with a `NoiseModel`.

    Attributes
    ----------
    margin : int
        How far beyond a tile the last approximation is needed.
    is_weighted : bool
        Whether the noise has a deviation for each cell.
    is_poisson : bool
        Whether that deviation is the one of a value of 1, and grows with the value's root.
    """

    bank: hx.FilterBank
    count: int
    margin: int
    is_weighted: bool
    is_poisson: bool = False

    @cached_property
    def rings(self) -> int:
        """How far from a valid cell the gaps are looked at."""
        levels = [level_of(self.bank, depth) for depth in range(self.count)]
        pooling = _POOLINGS * sum(radius_of(level.around) for level in levels) * self.is_weighted
        return self.margin + sum(level.analysis_radius for level in levels) + pooling

    def halo(self) -> int:
        """How far the result looks. Levels that are too deep for memory are refused."""
        halo = 2 * self.rings + BORROWING * self.is_weighted
        planes = len(centred_stage(self.bank).analysis) + 2 * self.count + 6
        require_memory(8 * planes * (3 * halo) ** 2, f"{self.count} levels", "take fewer")
        return halo

    def descend(self, tile: Tile, box: Box) -> tuple[list[Scale], Patch]:
        """Each level's start, finest first, and the last approximation, for a `box` of the tile."""
        gains = band_gains((centred_stage(self.bank),) * self.count, float(tile.parameters[0]))
        approx, variance, unit = self._filled(tile, box.grown(self.rings))
        scales = []
        for depth, gain in enumerate([1.0, *gains[:-1, 0]]):
            level = level_of(self.bank, depth)
            if variance is not None:
                both = Measured(approx, variance)
                for _ in range(_POOLINGS):
                    both = pooled_where_imprecise(both, level.around, gain, unit, self.is_poisson)
                approx, variance = both.values, _filtered(level.mean_variance, level, both.variance)
            coarser = _filtered(level.low_pass, level, approx)
            noise = _of_counts(coarser, variance, unit) if self.is_poisson else variance
            scales.append(Scale(level, approx, gains[depth], unit, noise))
            approx = coarser
        return scales, approx

    def _filled(self, tile: Tile, box: Box) -> tuple[Patch, Patch | None, float]:
        """The image without gaps, the variance of its noise, and the unit of that."""
        if self.is_weighted:
            given, unit = measured(tile, box.grown(self.rings))
            # A count of one has the value that is the square of the deviation of a value of 1.
            unit = unit**2 if self.is_poisson else unit
            return *extended_by_precision(given, box, self.rings), unit
        return extended(tile.source, box, self.rings), None, even_sigma(tile)


def even_sigma(tile: Tile) -> float:
    """The deviation of a tile that has one for all cells."""
    if not 0 <= (sigma := float(tile.parameters[1])) < np.inf:
        raise ValueError(f"sigma must be a finite number of at least 0, not {sigma}")
    return sigma


def occupied(tile: Tile) -> Box:
    """The smallest box with the valid cells of a tile."""
    if not (tile.has_gaps and has_gaps(tile.source.read(tile.box))):
        return tile.box
    valid = np.isfinite(tile.source.read(tile.box))
    (rows,), (columns,) = np.nonzero(valid.any(axis=1)), np.nonzero(valid.any(axis=0))
    r, q = (
        (rows[[0, -1]] + tile.box.r_start).tolist(),
        (columns[[0, -1]] + tile.box.q_start).tolist(),
    )
    return Box(r[0], r[1] + 1, q[0], q[1] + 1)


def _filtered(stencil: Stencil, level: Level, source: Patch) -> Patch:
    """The result of one of a level's stencils, wherever `source` has all that it needs."""
    target = Patch.empty(source.box.grown(-level.analysis_radius), source.values.dtype)
    stencil([source], [target])
    return target


def _of_counts(means: Patch, variance: Patch | None, unit: float) -> Patch:
    """The variance of counts is their local mean, as in the Haar-Fisz transform."""
    counts = abs(means.values)
    if variance is not None and unit:
        counts *= 1 / unit
        counts *= variance.values
    return Patch(counts, means.box)
