"""Locally adaptive shrinkage of undecimated levels, on one tile."""

from __future__ import annotations

import numpy as np

import hexarray as hx
from hexarray.engine import Patch, Stencil, Tile, fill_gaps
from hexarray_skimage._wavelets.levels import AROUND, SEVEN, levels_of, noise_gains


def halo(bank: hx.FilterBank, count: int) -> int:
    """How far the result looks."""
    return 2 * (sum(level.looks + level.returns for level in levels_of(bank, count)) + 3)


def denoise_tile(bank: hx.FilterBank, count: int, tile: Tile, target: Patch) -> None:
    """Write the denoised cells."""
    sigma, correlation = tile.parameters
    rings = halo(bank, count) // 2
    box, dtype = tile.box.grown(rings), target.values.dtype
    approx = fill_gaps(tile.source, box, rings, AROUND)[0]
    near, far = (Stencil.analysing([(SEVEN * step, np.ones(7) / 7)]) for step in (1, 2))
    levels, kept = levels_of(bank, count), []
    for level, gains in zip(levels, noise_gains(bank, count, correlation), strict=True):
        finer = approx
        approx, *bands = Patch.empty(box, dtype, (len(gains),)).layers()
        Stencil.analysing(level.analysis)([finer], [approx, *bands])
        for band, gain in zip(bands, gains[1:], strict=True):
            energy, mean = Patch(band.values**2, box), Patch.empty(box, dtype)
            near([energy], [mean])
            far([mean], [energy])
            limit = 2.2 * (sigma * gain) ** 2
            band.values[...] *= 1 - (limit / np.maximum(energy.values, limit + 1e-30)) ** 2
        kept.append(bands)
    for level in reversed(levels):
        coarser, approx = approx, Patch.empty(box, dtype)
        Stencil.synthesising([(-o, w) for o, w in level.synthesis])(
            [coarser, *kept.pop()], [approx]
        )
    target.write(approx)
