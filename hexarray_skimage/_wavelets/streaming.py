"""One level of analysis, shrinkage and synthesis, in a single walk down the rows.

Bands never leave the cache: a few rows of each wait in ring buffers. All rings share their columns,
and each stage computes them all, though those near the sides are of no use.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from hexarray.engine import (
    BLOCK_BYTES,
    Patch,
    cell_bytes,
    inlined,
    kernel,
    least,
    most,
    row,
    scratch_rows,
    shifted,
    weighted_sums,
)
from hexarray_skimage._wavelets.cascade import Scale
from hexarray_skimage._wavelets.levels import SEVEN, Level

#: The steps over which the energy around a coefficient is gathered.
WINDOW = 3

# An energy, in units of the noise's, beyond which a coefficient is signal to the last digit.
_MOST_ENERGY = 1e9

_one_sum, _four_sums = weighted_sums(1), weighted_sums(4)
_SEVEN_TERMS = np.column_stack([SEVEN, np.zeros(7, int)])


def rebuild(scale: Scale, coarser: Patch, evidence: np.ndarray, rule: Any, target: Patch) -> None:
    """Write `target` from the `coarser` result and the rescaled bands of `scale`.

    `evidence` has a row for each band: the weights of its own mean energy over 49 cells and of that
    of all bands over 7, and a constant. `rule` is a `Rule`, and then the size of a coefficient
    that gets half the boost.
    """
    level, dtype, count = scale.level, target.values.dtype, len(evidence)
    reads, analysis, writes, synthesis = _tables(level, dtype)
    window = target.box.grown(level.synthesis_radius + WINDOW)
    lanes = BLOCK_BYTES // dtype.itemsize
    side = -(-max(level.analysis_radius, level.synthesis_radius, WINDOW) // 16) * 16
    sizes = [
        2 * level.analysis_radius + 1,
        4 * len(analysis) * (2 * level.synthesis_radius + WINDOW + 1),
    ]
    sizes += [3 * count, 5 * count, 3]
    rings = scratch_rows(sum(sizes), -(-window.shape[1] // lanes) * lanes + 2 * side, dtype)
    rings[...] = 0
    limits = np.finfo(dtype)
    inverse_noise = 1 / np.maximum(scale.gains[1:] * scale.unit, limits.tiny)
    by_band = [inverse_noise, *(evidence / [49, 7 * count, 1]).T]
    _rebuild(
        scale.approx.read(window.grown(level.analysis_radius)),
        coarser.read(target.box.grown(level.synthesis_radius)),
        scale.variances(window),
        target.values,
        reads,
        analysis,
        writes,
        synthesis,
        _SEVEN_TERMS,
        np.ones((1, max(7, count)), dtype),
        np.column_stack(by_band).astype(dtype, order="C"),
        np.array([*rule, limits.tiny], dtype),
        *np.split(rings[:, side:-side], np.cumsum(sizes[:-1])),
        np.empty((1, max(len(reads), len(writes), 7, count)), np.int64),
    )


@lru_cache(maxsize=256)
def _tables(level: Level, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """The terms ``(q, r, channel)`` and weights of analysis, four channels a row, and synthesis."""
    reads = np.unique(np.vstack([offsets for offsets, _ in level.analysis]), axis=0)
    analysis = np.zeros((-(-len(level.analysis) // 4), len(reads), 4), dtype)
    for channel, (offsets, weights) in enumerate(level.analysis):
        taps = (offsets[:, None] == reads).all(axis=2).argmax(axis=1)
        analysis[channel // 4, taps, channel % 4] = weights
    writes = [(-q, -r, channel) for channel, (at, _) in enumerate(level.synthesis) for q, r in at]
    synthesis = np.hstack([weights for _, weights in level.synthesis]).astype(dtype)
    reads = np.column_stack([reads, np.zeros(len(reads), int)])
    return reads, analysis.reshape(len(analysis), -1), np.array(writes), synthesis[None]


@inlined
def _locate(offsets: Any, terms: Any, step: int, r: int, ring: Any, channels: int) -> None:
    """Where each term lies in a ring that has so many `channels` of each row."""
    depth, pitch = len(ring) // channels, ring.strides[0] // cell_bytes(ring)
    middle = r % depth
    for t in range(len(terms)):
        slot = middle + step * terms[t, 1]
        slot += depth * ((slot < 0) - (slot >= depth))
        offsets[t] = (slot * channels + terms[t, 2]) * pitch + step * terms[t, 0]


@inlined
def _sum(out: Any, ring: Any, channel: int, offsets: Any, weights: Any, taps: int) -> None:
    for q in range(0, ring.shape[1], BLOCK_BYTES // cell_bytes(ring)):
        _one_sum(shifted(out, q), 0, shifted(row(ring, channel), q), offsets, row(weights, 0), taps)


@inlined
def _copy(out: Any, cells: Any, count: int) -> None:
    for q in range(count):
        out[q] = cells[q]


@inlined
def _energies(out: Any, cells: Any, precision: Any, inverse_noise: Any, count: int) -> None:
    for q in range(count):
        ratio = cells[q] * inverse_noise
        out[q] = least(ratio * ratio * precision[q], type(inverse_noise)(_MOST_ENERGY))


@inlined
def _apply_rule(cells: Any, energy: Any, pooled: Any, band: Any, rule: Any, count: int) -> None:
    own, shared, constant = band[1], band[2], band[3]
    residue, boost, is_hard, half_boost = rule[0], rule[1], rule[2], rule[3]
    one = type(own)(1)
    for q in range(count):
        evidence = own * energy[q] + (shared * pooled[q] + constant)
        signal = one - one / (evidence * evidence) if evidence > one else one - one
        if is_hard:
            signal = one if signal + signal > one else one - one
        factor = residue + signal * (one - residue)
        if boost:
            # Squared, so that the little noise which passes for signal is not lifted.
            factor += signal * signal * boost * half_boost / (half_boost + abs(cells[q]))
        cells[q] *= factor


@kernel
def _rebuild(
    approx: Any,
    coarser: Any,
    variances: Any,
    target: Any,
    reads: Any,
    analysis: Any,
    writes: Any,
    synthesis: Any,
    seven: Any,
    ones: Any,
    by_band: Any,
    rule: Any,
    sources: Any,
    bands: Any,
    energies: Any,
    nears: Any,
    spare: Any,
    places: Any,
) -> None:
    """Each stage takes the newest row that the one before allows. Bands start at row 0."""
    (rows, width), count, channels = variances.shape, len(by_band), 4 * len(analysis)
    radius, rim = len(sources) // 2, WINDOW + (len(coarser) - len(target)) // 2
    depth, pitch = len(bands) // channels, bands.strides[0] // cell_bytes(bands)
    offsets, result, pooled = row(places, 0), row(spare, 0), row(spare, 1)
    precision, one, tiny = row(spare, 2), ones[0, 0], rule[4]
    # A helper would be compiled anew for each literal that it is given.
    low, once, twice, taps = np.intp(0), np.intp(1), np.intp(2), len(seven)
    for r in range(-2 * radius, rows):
        newest = row(sources, (r + radius) % len(sources))
        _copy(shifted(newest, -radius), row(approx, r + 2 * radius), approx.shape[1])
        if r < 0:
            continue

        first = r % depth * channels
        _locate(offsets, reads, once, r, sources, once)
        for q in range(0, bands.shape[1], BLOCK_BYTES // cell_bytes(bands)):
            for group in range(len(analysis)):
                out, cells = shifted(row(bands, first + 4 * group), q), shifted(row(sources, 0), q)
                _four_sums(out, pitch, cells, offsets, row(analysis, group), len(reads))
        variance = row(variances, r)
        # Even noise has one row, which is repeated.
        for q in range(width if r == 0 or variances.strides[0] else 0):
            precision[q] = one / most(variance[q], tiny)
        _locate(offsets, seven, once, r - 1, energies, count)
        for band in range(count):
            out, cells = row(energies, r % 3 * count + band), row(bands, first + 1 + band)
            _energies(out, cells, precision, by_band[band, 0], width)
            _sum(row(nears, (r - 1) % 5 * count + band), energies, band, offsets, ones, taps)
        if r < 2 * WINDOW:
            continue

        first = (r - WINDOW) % depth * channels
        for band in range(count):
            offsets[band] = ((r - WINDOW) % 5 * count + band) * pitch
        _sum(pooled, nears, low, offsets, ones, count)
        _locate(offsets, seven, twice, r - WINDOW, nears, count)
        for band in range(count):
            _sum(result, nears, band, offsets, ones, taps)
            cells = row(bands, first + 1 + band)
            _apply_rule(cells, result, pooled, row(by_band, band), rule, width)
        _copy(shifted(row(bands, first), WINDOW), row(coarser, r - 2 * WINDOW), coarser.shape[1])

        if r >= 2 * rim:
            _locate(offsets, writes, once, r - rim, bands, channels)
            _sum(result, bands, low, offsets, synthesis, len(writes))
            _copy(row(target, r - 2 * rim), shifted(result, rim), target.shape[1])
