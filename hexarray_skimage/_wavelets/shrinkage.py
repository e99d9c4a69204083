"""Scaling each coefficient by the evidence for signal around it, and rebuilding the image."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.engine import Patch, Tile, apply, inlined, kernel, row, shifted
from hexarray_skimage._wavelets.cascade import Cascade, occupied
from hexarray_skimage._wavelets.levels import level_of
from hexarray_skimage._wavelets.model import NoiseModel

# The evidence is a sum: of the band's energy over 49 cells, of all bands' energy over 7 cells,
# both in units of the noise, and of a constant. The last row serves all deeper levels.
_EVIDENCE = np.array(
    [
        [0.40, 0.05, -0.15],
        [0.55, 0.10, -0.35],
        [0.55, 0.15, -0.50],
        [0.45, 0.20, -0.50],
    ]
)
_WINDOW = 3
# No cell moves by more of its own deviations than this.
_LEASH = 5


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
    margin = _WINDOW + sum(level_of(bank, depth).returns for depth in range(len(rules)))
    cascade = Cascade(bank, len(rules), margin, bool(noise.images))
    function = partial(_rescale_tile, cascade, tuple(rules))
    parameters = [*noise.parameters, knee]
    return apply(function, image, *noise.images, halo=cascade.halo(), parameters=parameters)[0]


def _rescale_tile(cascade: Cascade, rules: Sequence[Rule], tile: Tile, target: Patch) -> None:
    inner = occupied(tile)
    scales, result = cascade.descend(tile, inner)
    box, dtype = inner.grown(cascade.margin - _WINDOW), result.values.dtype
    count = len(scales[0].gains) - 1
    room = np.empty(count * box.grown(_WINDOW).size, dtype)
    for depth, scale in reversed(list(enumerate(scales))):
        window = box.grown(_WINDOW)
        bands = Patch(room[: count * window.size].reshape(count, *window.shape), window)
        scale.level.analyse([scale.approx], bands.layers())
        own, pooled, constant = _EVIDENCE[min(depth, len(_EVIDENCE) - 1)]
        settings = [own / 49, pooled / (7 * count), constant, *rules[depth], tile.parameters[-1]]
        _rescale(
            bands.values.reshape(-1, window.shape[1]),
            scale.inverse_sigma(window),
            (1 / np.maximum(scale.gains[1:], 1e-12)).astype(dtype),
            np.array(settings, dtype),
            np.empty((8 * count + 2, window.shape[1]), dtype),
        )
        box = box.grown(-scale.level.returns)
        coarser, result = result, Patch.empty(box, dtype)
        scale.level.synthesise([coarser, *bands.layers()], [result])
    if tile.others and not any(rule.boost for rule in rules):
        given, leash = tile.source.read(box), _LEASH * tile.others[0].read(box).astype(float)
        result = Patch(np.fmax(np.fmin(result.values, given + leash), given - leash), box)
    target.write(result)


@inlined
def _sum_of_seven(out: Any, below: Any, level: Any, above: Any, step: int, count: int) -> None:
    """``out[q]`` sums the cell ``q + step`` of `level` and the six that lie `step` away."""
    for q in range(count):
        along = level[q] + level[q + step] + level[q + 2 * step]
        out[q] = along + (below[q + step] + below[q + 2 * step]) + (above[q] + above[q + step])


@inlined
def _energies(out: Any, cells: Any, inverse_sigma: Any, inverse_gain: Any, count: int) -> None:
    most = type(inverse_gain)(1e18)
    for q in range(count):
        ratio = cells[q] * inverse_gain * inverse_sigma[q]
        out[q] = min(ratio * ratio, most)


@inlined
def _apply_rule(cells: Any, energy: Any, shared: Any, settings: Any, count: int) -> None:
    own, residue, boost, is_hard, knee = (
        settings[0],
        settings[3],
        settings[4],
        settings[5],
        settings[6],
    )
    one = type(own)(1)
    for q in range(count):
        evidence = max(own * energy[q] + shared[q], one)
        signal = one - one / (evidence * evidence)
        if is_hard:
            signal = type(own)(signal + signal > one)
        factor = residue + signal * (one - residue)
        if boost:
            factor += signal * boost * knee / (knee + abs(cells[q]))
        cells[q] *= factor


@kernel
def _rescale(bands: Any, inverse_sigma: Any, inverse_gains: Any, settings: Any, ring: Any) -> None:
    """Work down the rows. Of each band, `ring` holds three of energies and five of their sums."""
    rows, width = inverse_sigma.shape
    shared, wide = row(ring, len(ring) - 1), row(ring, len(ring) - 2)
    for r in range(rows):
        for band in range(len(inverse_gains)):
            first = 8 * band
            newest = row(ring, first + r % 3)
            cells = row(bands, band * rows + r)
            _energies(newest, cells, row(inverse_sigma, r), inverse_gains[band], width)
            if r >= 2:
                below, level = row(ring, first + (r - 2) % 3), row(ring, first + (r - 1) % 3)
                _sum_of_seven(row(ring, first + 3 + r % 5), below, level, newest, 1, width - 2)
        if r < 6:
            continue
        pooled, constant = settings[1], settings[2]
        for q in range(width - 6):
            shared[q] = constant
        for band in range(len(inverse_gains)):
            near = shifted(row(ring, 8 * band + 3 + (r - 2) % 5), 2)
            for q in range(width - 6):
                shared[q] += pooled * near[q]
        for band in range(len(inverse_gains)):
            first = 8 * band + 3
            below, level = row(ring, first + (r - 4) % 5), row(ring, first + (r - 2) % 5)
            _sum_of_seven(wide, below, level, row(ring, first + r % 5), 2, width - 6)
            cells = shifted(row(bands, band * rows + r - 3), 3)
            _apply_rule(cells, wide, shared, settings, width - 6)
