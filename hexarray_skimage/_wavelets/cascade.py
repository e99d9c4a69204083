"""The approximations of one tile at each level, with the noise that they carry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import hexarray as hx
from hexarray.engine import Box, CellError, Patch, Stencil, Tile, has_gaps, require_memory
from hexarray_skimage._wavelets.levels import Level, level_of, noise_gains, reach
from hexarray_skimage._wavelets.trust import extended, precision, tempered

# A cell with no deviation of its own borrows one from so many steps away at most.
_BORROWING = 15
# One for analysis and one for synthesis: then no coefficient links a good cell to a hopeless one.
_TEMPERINGS = 2
# The square of a deviation and its inverse must both be finite.
_LEAST_SIGMA, _MOST_SIGMA = 1e-100, 1e100


class Scale(NamedTuple):
    """What one level starts from.

    The noise in a band is its entry of `gains`, low-pass first, times the root of `variance`.
    """

    level: Level
    approx: Patch
    variance: Patch | float
    gains: np.ndarray

    def inverse_sigma(self, box: Box) -> np.ndarray:
        """One over the root of the variance, as large as can be where there is no noise."""
        dtype, given = self.approx.values.dtype, self.variance
        variance = given.read(box) if isinstance(given, Patch) else np.full(box.shape[1], given)
        with np.errstate(divide="ignore"):
            inverse = np.minimum(1 / np.sqrt(variance), np.finfo(dtype).max)
        return np.broadcast_to(inverse.astype(dtype, copy=False), box.shape)


@dataclass(frozen=True)
class Cascade:
    """So many undecimated levels of a bank, for tiles that come with a `NoiseModel`.

    Attributes
    ----------
    margin : int
        How far beyond a tile the last approximation is needed.
    is_weighted : bool
        Whether the noise has a deviation for each cell.
    """

    bank: hx.FilterBank
    count: int
    margin: int
    is_weighted: bool

    @cached_property
    def rings(self) -> int:
        """How far from a valid cell the gaps are looked at."""
        levels = [level_of(self.bank, depth) for depth in range(self.count)]
        tempering = _TEMPERINGS * sum(reach(level.around) for level in levels) * self.is_weighted
        return self.margin + sum(level.looks for level in levels) + tempering

    def halo(self) -> int:
        """How far the result looks. A cascade too deep for memory is refused."""
        halo = 2 * self.rings + _BORROWING * self.is_weighted
        planes = len(noise_gains(self.bank, 1, 0.0)[0]) + 2 * self.count + 6
        require_memory(8 * planes * (3 * halo) ** 2, f"{self.count} levels", "take fewer")
        return halo

    def descend(self, tile: Tile, box: Box) -> tuple[list[Scale], Patch]:
        """Each level's start, finest first, and the last approximation, for a `box` of the tile."""
        gains = noise_gains(self.bank, self.count, float(tile.parameters[0]))
        approx, variance = _filled(tile, box.grown(self.rings), self.rings)
        scales = []
        for depth, gain in enumerate([1.0, *gains[:-1, 0]]):
            level = level_of(self.bank, depth)
            if isinstance(variance, Patch):
                for _ in range(_TEMPERINGS):
                    approx, variance = tempered(approx, variance, level.around, gain)
                variance = _filtered(level.spread_noise, variance, level.looks)
            scales.append(Scale(level, approx, variance, gains[depth]))
            approx = _filtered(level.smooth, approx, level.looks)
        return scales, approx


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


def _filtered(stencil: Stencil, source: Patch, looks: int) -> Patch:
    """The result of a stencil that `looks` so far, wherever `source` has all that it needs."""
    target = Patch.empty(source.box.grown(-looks), source.values.dtype)
    stencil([source], [target])
    return target


def _filled(tile: Tile, box: Box, rings: int) -> tuple[Patch, Patch | float]:
    """The image without gaps, and the variance of its noise."""
    if not tile.others:
        sigma = float(tile.parameters[1])
        if not 0 <= sigma < np.inf:
            raise ValueError(f"sigma must be a finite number of at least 0, not {sigma}")
        return extended(tile.source, None, box, rings), min(sigma, _MOST_SIGMA) ** 2
    window = box.grown(rings)
    values = Patch(tile.source.read(window).astype(float), window)
    weights = _weights(tile, window)
    inverse = extended(weights, None, box, rings)
    return extended(values, weights, box, rings), Patch(precision(inverse.values), box)


def _weights(tile: Tile, box: Box) -> Patch:
    """One over the variance of each valid cell, and NaN where none is known."""
    window = box.grown(_BORROWING)
    sigma, valid = tile.others[0].read(window).astype(float), np.isfinite(tile.source.read(window))
    if (negative := valid & (sigma < 0)).any():
        raise CellError("sigma is negative at {}: give a standard deviation", window, negative)
    stated = valid & (sigma > 0)
    weights = Patch(np.where(stated, sigma.clip(_LEAST_SIGMA, _MOST_SIGMA) ** -2, np.nan), window)
    if (stated == valid).all():
        return weights.cropped(box)
    borrowed = extended(weights, None, box, _BORROWING).values
    return Patch(np.where(valid[box.within(window)] & (borrowed > 0), borrowed, np.nan), box)
