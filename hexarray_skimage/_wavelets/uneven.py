"""Noise whose deviation differs from cell to cell."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hexarray.engine import Box, CellError, Patch, Tile, inlined, kernel, least, most, row, shifted
from hexarray_skimage._wavelets.filling import Measured, extended
from hexarray_skimage._wavelets.levels import radius_of

#: A cell with no deviation of its own borrows one from so many steps away at most.
BORROWING = 15

# A difference of more deviations than this is not put down to noise.
_OUTLIER = 5
# A cell is imprecise if its variance is over so many times the harmonic mean around it. For counts
# any excess matters, since a single one in a cell of little exposure is a spike.
_IMPRECISE, _IMPRECISE_COUNT = 1.5, 1.0
# The square of a deviation and its inverse must both be finite.
_LEAST_SIGMA, _MOST_SIGMA = 1e-70, 1e70
# Deviations that are farther apart than this factor take float64.
_RANGE_OF_FLOAT32 = 2**24


def measured(tile: Tile, box: Box) -> tuple[Measured, float]:
    """The values of a tile whose other image is their deviation, and the unit of the variance.

    The variance is NaN at gaps, and where none is known. The unit is a deviation, and a power of
    two, so that it changes no digit. It is zero if no cell has noise.
    """
    window = box.grown(BORROWING)
    values, sigma = tile.source.read(window), tile.others[0].read(window)
    ranges = np.repeat(np.array([[np.inf], [0], [np.inf]], sigma.dtype), sigma.shape[1], axis=1)
    _column_ranges(values, sigma, ranges)
    if (lowest := ranges[2].min()) < 0:
        negative = np.isfinite(values) & (sigma < 0)
        raise CellError("sigma is negative at {}: give a standard deviation", window, negative)
    low, high = np.clip([float(ranges[0].min()), float(ranges[1].max())], _LEAST_SIGMA, _MOST_SIGMA)
    unit = 2.0 ** round(math.log2(low * high) / 2)
    dtype = values.dtype if high <= _RANGE_OF_FLOAT32 * low else np.dtype(float)
    values, variance = values.astype(dtype, copy=False), Patch.empty(window, dtype)
    bounds = np.array([min(low, high), high, 1 / unit], np.result_type(dtype, sigma))
    _variances(values, sigma, bounds, variance.values)
    if lowest == 0:
        precision = extended(Patch(1 / variance.values, window), box, BORROWING).values
        is_known = np.isfinite(values[box.within(window)]) & (precision > 0)
        variance = Patch(1 / np.where(is_known, precision, np.nan), box)
    return Measured(Patch(values, window).cropped(box), variance.cropped(box)), unit * (low <= high)


def pooled_where_imprecise(
    given: Measured, around: np.ndarray, gain: float, unit: float, is_poisson: bool
) -> Measured:
    """Draw each imprecise cell toward the precision-weighted mean of those `around` it.

    This is the partial pooling of small-area statistics. A cell moves only if its noise,
    ``gain * unit * sqrt(variance)``, can explain the difference and exceeds the spread of the
    others. For counts, the variance is that of a value of one `unit`, and grows with the value.
    The result is smaller by the radius of `around`.
    """
    values, variance = (one.values for one in given)
    box = given.values.box.grown(-radius_of(around))
    rows = np.empty((1, box.shape[0]), bool)
    factor = values.dtype.type(_IMPRECISE_COUNT if is_poisson else _IMPRECISE)
    if not _mark_imprecise_rows(variance, around, factor, rows):
        return Measured(given.values.cropped(box), given.variance.cropped(box))
    result = Measured(*Patch.empty(box, values.dtype, (2,)).layers())
    numbers = np.array([1 / unit, gain**2, is_poisson, factor], values.dtype)
    _pool(values, variance, around, rows, numbers, *(one.values for one in result))
    return result


def write_within_noise(result: Patch, tile: Tile, target: Patch) -> None:
    """Write `result`, but move no cell by more than its own noise can explain."""
    given, sigma = (one.read(result.box) for one in (tile.source, tile.others[0]))
    _clip(result.values, given, sigma, target.cropped(result.box).values)


@kernel
def _column_ranges(values: Any, sigma: Any, ranges: Any) -> None:
    """Of the valid cells' deviations: the least positive, the largest, the least with NaN as 0."""
    positive, largest, lowest = row(ranges, 0), row(ranges, 1), row(ranges, 2)
    zero, infinity = ranges.dtype.type(0), ranges.dtype.type(np.inf)
    for r in range(values.shape[0]):
        cells, deviations = row(values, r), row(sigma, r)
        for q in range(values.shape[1]):
            is_valid, stated = cells[q] == cells[q], deviations[q]
            stated = stated if stated == stated else zero
            positive[q] = least(stated if is_valid & (stated > zero) else infinity, positive[q])
            largest[q] = most(stated if is_valid else zero, largest[q])
            lowest[q] = least(stated if is_valid else infinity, lowest[q])


@kernel
def _variances(values: Any, sigma: Any, bounds: Any, target: Any) -> None:
    low, high, inverse_unit, gap = bounds[0], bounds[1], bounds[2], bounds.dtype.type(np.nan)
    for r in range(values.shape[0]):
        cells, deviations, out = row(values, r), row(sigma, r), row(target, r)
        for q in range(values.shape[1]):
            scaled = least(most(deviations[q], low), high) * inverse_unit
            out[q] = scaled * scaled if (cells[q] == cells[q]) & (deviations[q] > 0) else gap


@kernel
def _clip(results: Any, given: Any, sigma: Any, target: Any) -> None:
    for r in range(target.shape[0]):
        result, cells, deviations = row(results, r), row(given, r), row(sigma, r)
        out = row(target, r)
        for q in range(target.shape[1]):
            reach = sigma.dtype.type(_OUTLIER) * deviations[q]
            out[q] = most(cells[q] - reach, least(cells[q] + reach, result[q]))


@inlined
def _steps(plane: Any, around: Any) -> Any:
    """How far in memory the seven cells lie. Loops over a tuple are unrolled."""
    pitch = plane.strides[0] // plane.itemsize
    a, b, c = (
        around[1, 0] + around[1, 1] * pitch,
        around[2, 0] + around[2, 1] * pitch,
        around[3, 0] + around[3, 1] * pitch,
    )
    return 0, a, b, c, -a, -b, -c


@kernel
def _mark_imprecise_rows(variances: Any, around: Any, factor: Any, rows: Any) -> bool:
    """A quick test that misses no imprecise cell: the harmonic mean is at least the minimum."""
    steps, margin, found = _steps(variances, around), (len(variances) - rows.shape[1]) // 2, False
    for r in range(rows.shape[1]):
        variance, marked = shifted(row(variances, r + margin), margin), False
        for q in range(variances.shape[1] - 2 * margin):
            lowest = variance[q]
            for i in range(1, 7):
                lowest = least(variance[q + steps[i]], lowest)
            marked |= variance[q] > factor * lowest
        row(rows, 0)[r] = marked
        found |= marked
    return found


@kernel
def _pool(
    values: Any,
    variances: Any,
    around: Any,
    rows: Any,
    numbers: Any,
    new_values: Any,
    new_variances: Any,
) -> None:
    near, beside, kind = _steps(values, around), _steps(variances, around), values.dtype.type
    zero, one, inverse_unit, power = kind(0), kind(1), numbers[0], numbers[1]
    is_poisson, factor = numbers[2] > 0, numbers[3]
    for r in range(len(new_values)):
        margin = (len(values) - len(new_values)) // 2
        cells = shifted(row(values, r + margin), margin)
        variance = shifted(row(variances, r + margin), margin)
        out, out_variance = row(new_values, r), row(new_variances, r)
        if not row(rows, 0)[r]:
            for q in range(new_values.shape[1]):
                out[q], out_variance[q] = cells[q], variance[q]
            continue
        for q in range(new_values.shape[1]):
            precision = mean = spread = zero
            for i in range(7):
                other = variance[q + beside[i]]
                weight = one / other if other > zero else zero
                precision += weight
                mean += weight * cells[q + near[i]]
            mean /= precision
            expected = abs(mean * inverse_unit)
            for i in range(7):
                other, cell = variance[q + beside[i]], cells[q + near[i]]
                apart = (cell - mean) * inverse_unit
                # Against the larger of the two, a lone count is no more than one deviation.
                other *= most(abs(cell * inverse_unit), expected) if is_poisson else one
                spread += apart * apart / other if other > zero else zero
            # What is unknown of the cell if it takes the mean, as a variance.
            error = most(spread / power, kind(7)) / precision
            apart = (cells[q] - mean) * inverse_unit
            largest = most(abs(cells[q] * inverse_unit), expected) if is_poisson else one
            surprise = apart * apart / (kind(_OUTLIER**2) * power * variance[q] * largest)
            kept = least(most(surprise - one, factor * error / variance[q]), one)
            new_variance = kept * kept * variance[q] + (one - kept * kept) * error
            out[q] = mean + kept * (cells[q] - mean) if kept < one else cells[q]
            out_variance[q] = new_variance if kept < one else variance[q]
