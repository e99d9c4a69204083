"""The Gaussian mean of the valid cells around each cell, and the place that it describes."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hexarray.engine import Box, Patch, has_gaps, kernel, row, shifted
from hexarray_skimage._blur import gaussian_disc, gaussian_means

_ROW_HEIGHT = math.sqrt(0.75)


def mean_and_centroid(source: Patch, box: Box, sigma: float) -> list[Patch]:
    """The mean in `box`, in float64. If `source` has gaps, also the centroid's x and y."""
    values, window = source
    if not has_gaps(values):
        return gaussian_means([Patch(values.astype(float, copy=False), window)], box, sigma)
    if (tables := _row_tables(sigma)) is None:
        r, q = np.ogrid[: window.shape[0], : window.shape[1]]
        gaps = np.multiply(values, 0, dtype=float)
        planes = values.astype(float, copy=False), gaps + (q + r / 2), gaps + r * _ROW_HEIGHT
        return gaussian_means([Patch(one, window) for one in planes], box, sigma)
    filled, patterns = np.empty(window.shape), np.empty(window.shape, np.uint16)
    _split(values, len(tables), filled, patterns)
    [mean] = gaussian_means([Patch(filled, window)], box, sigma)
    x, y = Patch.empty(box, float, (2,)).layers()
    around = Patch(patterns, window).read(box.grown(len(tables) // 2))
    _weigh_coasts(around, tables, np.empty_like(around[:1]), mean.values, x.values, y.values)
    return [mean, x, y]


@lru_cache(maxsize=8)
def _row_tables(sigma: float) -> np.ndarray | None:
    """For each row of a small disc and pattern of valid cells in it: their weight and x moment."""
    if (disc := gaussian_disc(sigma)) is None:
        return None
    radius = int(disc.offsets.max())
    steps = np.arange(-radius, radius + 1)
    weights = np.zeros((len(steps), len(steps)))
    weights[*(disc.offsets + radius).T[::-1]] = disc.weights
    bits = np.arange(2 ** len(steps)) >> np.arange(len(steps))[:, None] & 1
    moments = weights * (steps + steps[:, None] / 2)
    return np.stack([weights @ bits, moments @ bits], -1).reshape(len(steps), -1)


@kernel
def _split(values: Any, side: int, filled: Any, patterns: Any) -> None:
    """Write zeros for gaps, and as bits which of the `side` cells from each one on are valid."""
    columns = values.shape[1]
    for r in range(len(values)):
        cells, out, bits = row(values, r), row(filled, r), row(patterns, r)
        for q in range(columns):
            out[q], bits[q] = cells[q] if cells[q] == cells[q] else 0, 0
        for step in range(side):
            ahead, bit = shifted(cells, step), np.uint16(1 << step)
            for q in range(columns - step):
                bits[q] |= bit if ahead[q] == ahead[q] else np.uint16(0)


@kernel
def _weigh_coasts(patterns: Any, tables: Any, spare: Any, mean: Any, x: Any, y: Any) -> None:
    """Divide `mean` by the weight of the valid cells, and write their centroid.

    Only cells near a coast need the `tables`: inland the weight is one, and centred on the cell.
    """
    side, columns, lacking = len(tables), mean.shape[1], row(spare, 0)
    radius, full = side // 2, np.uint16((1 << side) - 1)
    centre = np.uint16(1 << radius)
    for r in range(len(mean)):
        own, means, xs, ys = row(patterns, r + radius), row(mean, r), row(x, r), row(y, r)
        for q in range(columns):
            lacking[q] = 0
        for line in range(side):
            bits = row(patterns, r + line)
            for q in range(columns):
                lacking[q] |= bits[q] ^ full
        for q in range(columns):
            lacking[q] = lacking[q] if own[q] & centre else 0
        for q in range(columns):
            gap = 0.0 if own[q] & centre else np.nan
            means[q], xs[q], ys[q] = means[q] + gap, q + r / 2 + gap, r * _ROW_HEIGHT + gap
        for q in range(columns):
            if not lacking[q]:
                continue
            weight = along = across = 0.0
            for line in range(side):
                entry = shifted(row(tables, line), 2 * np.int64(row(patterns, r + line)[q]))
                weight += entry[0]
                along += entry[1]
                across += entry[0] * (line - radius)
            inverse = 1 / weight
            means[q] *= inverse
            xs[q] += along * inverse
            ys[q] += across * inverse * _ROW_HEIGHT
