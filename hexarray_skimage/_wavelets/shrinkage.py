"""Scaling each coefficient by the evidence for signal around it, and rebuilding the image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import Box, Patch, Tile, apply
from hexarray.transforms.choice import stage_on_plane
from hexarray_skimage._wavelets.cascade import Approximations, occupied
from hexarray_skimage._wavelets.levels import centred_stage, level_of
from hexarray_skimage._wavelets.model import NoiseModel
from hexarray_skimage._wavelets.streaming import WINDOW, rebuild
from hexarray_skimage._wavelets.uneven import write_within_noise

# The evidence for signal, as `rebuild` takes it: a row for each octave, and in it an entry for the
# bands with one, two and more vanishing moments. These were fitted for the least error with the
# default frame, on photographs that the benchmark does not use.
_EVIDENCE = np.array(
    [
        [(0.57, 0.05, -0.14), (0.27, 0.05, 0.15), (0.26, 0.00, 0.03)],
        [(0.52, 0.10, -0.35), (0.54, 0.00, -0.24), (0.78, 0.00, -0.09)],
        [(0.34, 0.23, -0.33), (0.49, 0.00, -0.31), (0.70, 0.00, -0.26)],
        [(0.17, 0.25, -0.22), (0.37, 0.00, -0.36), (0.47, 0.00, -0.25)],
    ]
)
# Noise that is blurred over one spacing looks like white noise so many octaves coarser.
_OCTAVES_A_SPACING = 2.7

#: The cells of a piece. Only approximations span it, so it may be large, which saves on halos.
CELLS = 2**20


class Rule(NamedTuple):
    """What becomes of the coefficients of a level.

    Attributes
    ----------
    residue : float
        The share of the noise that stays.
    boost : float
        The share by which faint signal grows.
    is_hard : bool
        Whether a coefficient is all signal or all noise.
    """

    residue: float = 0.0
    boost: float = 0.0
    is_hard: bool = False


def rescaled(
    image: xr.DataArray,
    noise: NoiseModel,
    bank: hx.FilterBank,
    rules: Sequence[Rule],
    half_boost: xr.DataArray | float = 1.0,
) -> xr.DataArray:
    """The image after one rule a level. A coefficient of the size `half_boost` gets half of it."""
    levels = approximations_for(bank, len(rules), bool(noise.images))
    function = partial(rescale_tile, levels, tuple(rules))
    parameters, halo = [*noise.parameters, half_boost], levels.halo()
    return apply(function, image, *noise.images, halo=halo, parameters=parameters, cells=CELLS)[0]


def approximations_for(
    bank: hx.FilterBank, count: int, is_weighted: bool, is_poisson: bool = False
) -> Approximations:
    """Those from which `rescale_tile` can rebuild a tile."""
    margin = WINDOW + sum(level_of(bank, depth).synthesis_radius for depth in range(count))
    return Approximations(bank, count, margin, is_weighted, is_poisson)


def rescale_tile(
    levels: Approximations,
    rules: Sequence[Rule],
    tile: Tile,
    target: Patch,
    inner: Box | None = None,
) -> None:
    """The local function of `rescaled`. It writes `inner`, by default round the valid cells."""
    inner = inner or occupied(tile)
    scales, result = levels.descend(tile, inner)
    box, dtype = inner.grown(levels.margin - WINDOW), result.values.dtype
    # Zero would give 0 / 0 on flat ground.
    half_boost = max(tile.parameters[-1], np.finfo(dtype).tiny)
    for depth, scale in reversed(list(enumerate(scales))):
        box, coarser = box.grown(-scale.level.synthesis_radius), result
        is_final = depth == 0 and not levels.is_weighted
        result = target.cropped(box) if is_final else Patch.empty(box, dtype)
        evidence = _evidence(levels.bank, depth, float(tile.parameters[0]))
        rebuild(scale, coarser, evidence, (*rules[depth], half_boost), result)
    if levels.is_weighted:
        if levels.is_poisson or any(rule.boost for rule in rules):
            target.write(result)
        else:
            write_within_noise(result, tile, target)


@lru_cache(maxsize=256)
def _evidence(bank: hx.FilterBank, depth: int, correlation: float) -> np.ndarray:
    """Correlated noise is as lumpy in a fine band as white noise is in a coarser one."""
    octave = math.hypot(
        depth * math.log(centred_stage(bank).density, 4), _OCTAVES_A_SPACING * correlation
    )
    octaves = np.arange(len(_EVIDENCE))
    shares = np.maximum(1 - abs(min(octave, octaves[-1]) - octaves), 0)
    return np.tensordot(shares, _EVIDENCE, 1)[_moments(bank) - 1]


@lru_cache(maxsize=64)
def _moments(bank: hx.FilterBank) -> np.ndarray:
    stage = stage_on_plane(bank, "qr")
    on_plane = hx.FilterBank(stage.dilation, stage.analysis, stage.synthesis)
    return np.clip(on_plane.vanishing_moments().analysis, 1, 3)
