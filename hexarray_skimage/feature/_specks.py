"""Filling specks: gaps of a cell or two, as quality screening leaves them, which are no coast."""

from __future__ import annotations

import numpy as np
import xarray as xr

from hexarray.engine import NEIGHBOURS, Box, Patch, Tile, apply
from hexarray.engine.gaps import refuse_infinities

# The second round closes the specks that lay in the way of all three lines in the first.
_ROUNDS = 2


def without_specks(image: xr.DataArray) -> xr.DataArray:
    """An image of floats in which a gap between two opposite valid neighbours has their mean.

    That is exact on a plain slope. It leaves a straight coast, and any gap two cells wide, alone.
    """
    return apply(_fill_tile, image, halo=_ROUNDS, streaming=True)[0]


def _fill_tile(tile: Tile, target: Patch) -> bool:
    known = tile.source
    if refuse_infinities(known):
        for remaining in reversed(range(_ROUNDS)):
            known = _filled(known, tile.box.grown(remaining))
    target.values[...] = known.read(tile.box)
    return False


def _filled(source: Patch, box: Box) -> Patch:
    window = box.grown(1)
    values = source.read(window).copy()
    is_gap = np.zeros(window.shape, bool)
    is_gap[box.within(window)] = np.isnan(values[box.within(window)])
    gaps = np.flatnonzero(is_gap)
    total, count = np.zeros((2, len(gaps)), values.dtype)
    for q, r in NEIGHBOURS["hexagonal"]:
        if (step := r * window.shape[1] + q) > 0:
            middle = (values.take(gaps + step) + values.take(gaps - step)) / 2
            total += np.nan_to_num(middle)
            count += middle == middle
    values.put(gaps[count > 0], total[count > 0] / count[count > 0])
    return Patch(values, window).cropped(box)
