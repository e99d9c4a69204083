"""Scaling each coefficient by the evidence for signal around it, and rebuilding the image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import Patch, Tile, apply
from hexarray_skimage._wavelets.cascade import Cascade, occupied
from hexarray_skimage._wavelets.levels import density, level_of, on_plane
from hexarray_skimage._wavelets.model import NoiseModel
from hexarray_skimage._wavelets.streaming import WINDOW, rebuild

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
_OCTAVES_A_SPACING = 2.7
# No cell moves by more of its own deviations than this.
_LEASH = 5
# Only approximations span a piece, so it may be large, which saves on halos.
_CELLS = 2**20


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
    knee: xr.DataArray | float = 1.0,
) -> xr.DataArray:
    """The image after one rule a level. A coefficient of the size `knee` gets half the boost."""
    margin = WINDOW + sum(level_of(bank, depth).returns for depth in range(len(rules)))
    cascade = Cascade(bank, len(rules), margin, bool(noise.images))
    function = partial(_rescale_tile, cascade, tuple(rules))
    parameters = [*noise.parameters, knee]
    halo = cascade.halo()
    return apply(function, image, *noise.images, halo=halo, parameters=parameters, cells=_CELLS)[0]


def _rescale_tile(cascade: Cascade, rules: Sequence[Rule], tile: Tile, target: Patch) -> None:
    inner = occupied(tile)
    scales, result = cascade.descend(tile, inner)
    box = inner.grown(cascade.margin - WINDOW)
    # A knee of zero would give 0 / 0 on flat ground.
    knee = max(tile.parameters[-1], np.finfo(result.values.dtype).tiny)
    for depth, scale in reversed(list(enumerate(scales))):
        box, coarser = box.grown(-scale.level.returns), result
        is_final = depth == 0 and not cascade.is_weighted
        result = target.cropped(box) if is_final else Patch.empty(box, coarser.values.dtype)
        evidence = _evidence(cascade.bank, depth, float(tile.parameters[0]))
        rebuild(scale, coarser, evidence, (*rules[depth], knee), result)
    if cascade.is_weighted:
        if not any(rule.boost for rule in rules):
            given, leash = tile.source.read(box), _LEASH * tile.others[0].read(box).astype(float)
            result = Patch(np.fmax(np.fmin(result.values, given + leash), given - leash), box)
        target.write(result)


@lru_cache(maxsize=256)
def _evidence(bank: hx.FilterBank, depth: int, correlation: float) -> np.ndarray:
    """Correlated noise is as lumpy in a fine band as white noise is in a coarser one."""
    octave = math.hypot(depth * math.log(density(bank), 4), _OCTAVES_A_SPACING * correlation)
    octaves = np.arange(len(_EVIDENCE))
    shares = np.maximum(1 - abs(min(octave, octaves[-1]) - octaves), 0)
    return np.tensordot(shares, _EVIDENCE, 1)[_moments(bank) - 1]


@lru_cache(maxsize=64)
def _moments(bank: hx.FilterBank) -> np.ndarray:
    return np.clip(on_plane(bank).vanishing_moments().analysis, 1, 3)
