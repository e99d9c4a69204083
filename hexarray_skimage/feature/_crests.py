"""The kernels of Canny's method: non-maximum suppression, and hysteresis within one array."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from hexarray.engine import Patch, eight_bytes, inlined, kernel, least, most, row, steps_away
from hexarray_skimage._footprints import hexagon_offsets
from hexarray_skimage._units import is_extreme, plain_length, vector_length

#: The codes of a crest that passes the low threshold, and of one that passes the high one.
WEAK, STRONG = 1, 2

#: Rows are padded to a multiple of this, since the ragged end of a loop is not vectorised.
ROW_PADDING = 64

#: scikit-image's Sobel operator, without normalisation, gives eight times the slope.
SOBEL_GAIN = 8

_REACHED = 4
_STRONG_IN_EACH_BYTE = STRONG * 0x0101010101010101
# Gradients that differ by less than this many roundings of the values are equal.
_ROUNDINGS = 4 * SOBEL_GAIN
# Two equal gradients are a crest if the next falls by this share. Else they are part of a slope.
_FALL = 0.01
# A second difference is zero below so many roundings of the values, and this share of the slope.
_CURVATURE_ROUNDINGS, _LEAST_CURVATURE = 4, 1e-4


def write_crests(smooth: np.ndarray, crests: np.ndarray, low: float, high: float) -> None:
    """Write the code of each cell. `smooth` has two more cells all round, and padded rows."""
    lengths = np.empty((3, smooth.shape[1]), smooth.dtype)
    rounding = _ROUNDINGS * float(np.finfo(smooth.dtype).eps)
    spare = np.empty((1, smooth.shape[1]), np.uint8)
    _find_crests(smooth, crests, lengths, spare, low, high, rounding)


def drop_uninflected(source: Patch, crests: Patch, radius: int, offset: float) -> None:
    """Clear the crests that have no inflection of the image itself within `radius` steps.

    They are not the image's: the mean of the valid cells bends a plain slope beside a gap, and
    so does the rounding of values that had a large `offset`.
    """
    top, left = crests.box.r_start - source.box.r_start, crests.box.q_start - source.box.q_start
    rounding = _CURVATURE_ROUNDINGS * float(np.finfo(source.values.dtype).eps)
    # Its last block is read whole.
    spare = np.zeros((1, crests.box.shape[1] + ROW_PADDING), np.uint8)
    _drop(source.values, top, left, crests.values, _probes(radius), spare, rounding, abs(offset))


def flood(crests: np.ndarray) -> None:
    """Leave 1 where a crest leads to a strong one, and else 0. None may lie on the border."""
    _flood(crests, np.empty((1, crests.size), np.int64))


@lru_cache(maxsize=8)
def _probes(radius: int) -> np.ndarray:
    """The rows ``(q, r, lag)``, nearest first. The long lag sees wide edges through rounding."""
    parts = []
    for lag in {1, radius // 2}:
        offsets = hexagon_offsets(radius - lag)
        parts.append(np.column_stack([offsets, np.full(len(offsets), lag)]))
    probes = np.concatenate(parts)
    return probes[np.argsort(steps_away(probes[:, :2], "hexagonal") + probes[:, 2], kind="stable")]


@inlined
def _at(source: Any, r: int, q: int) -> float:
    inside = 0 <= r < len(source) and 0 <= q < source.shape[1]
    return np.float64(row(source, r)[q]) if inside else np.nan


@inlined
def _signs(source: Any, r: int, q: int, down: int, across: int, tolerance: float) -> int:
    """One bit for a positive second difference along a line, and one for a negative."""
    ends = _at(source, r + down, q + across) + _at(source, r - down, q - across)
    curvature = ends - 2 * _at(source, r, q)
    return (curvature > tolerance) + 2 * (curvature < -tolerance)


@inlined
def _tolerance(source: Any, r: int, q: int, rounding: Any, offset: Any) -> Any:
    """The largest second difference that counts as none, around a cell with six neighbours."""
    before, here, after = row(source, r - 1), row(source, r), row(source, r + 1)
    a, b, c = here[q + 1] - here[q - 1], after[q] - before[q], after[q - 1] - before[q + 1]
    slope = most(most(abs(a), abs(b)), abs(c))
    return rounding * (abs(here[q]) + offset) + type(slope)(_LEAST_CURVATURE) * slope


@inlined
def _is_inflected_in_row(cells: Any, q: int, tolerance: Any) -> bool:
    a, b = cells[q - 1] - cells[q - 2], cells[q] - cells[q - 1]
    c, d = cells[q + 1] - cells[q], cells[q + 2] - cells[q + 1]
    highest, lowest = most(most(b - a, c - b), d - c), least(least(b - a, c - b), d - c)
    return (highest > tolerance) & (lowest < -tolerance)


@inlined
def _is_inflected(source: Any, r: int, q: int, probes: Any, tolerance: float) -> bool:
    """Whether the second differences along one of the three lines have both signs."""
    signs = 0
    for index in range(len(probes)):
        at_q, at_r, lag = q + probes[index, 0], r + probes[index, 1], probes[index, 2]
        signs |= _signs(source, at_r, at_q, 0, lag, tolerance)
        signs |= _signs(source, at_r, at_q, lag, 0, tolerance) << 2
        signs |= _signs(source, at_r, at_q, lag, -lag, tolerance) << 4
        if signs & (signs >> 1) & 0b010101:
            return True
    return False


@kernel
def _drop(
    source: Any,
    top: int,
    left: int,
    crests: Any,
    probes: Any,
    spare: Any,
    rounding: float,
    offset: float,
) -> None:
    """No crest lies within one cell of the border of `source`."""
    kind, count, doubtful = source.dtype.type, crests.shape[1], row(spare, 0)
    first, last = max(2 - left, 0), min(source.shape[1] - 2 - left, count)
    for r in range(max(1 - top, 0), min(len(source) - 1 - top, len(crests))):
        codes, cells = row(crests, r), row(source, top + r)
        for q in range(count):
            doubtful[q] = codes[q]
        # Noise settles nearly all within their row, which is tried in vector instructions.
        for start in range(0, count, ROW_PADDING):
            found = 0
            for q in range(start, start + ROW_PADDING, 8):
                found |= eight_bytes(doubtful, q)
            for q in range(max(start, first), min(start + ROW_PADDING, last) if found else 0):
                tolerance = _tolerance(source, top + r, left + q, kind(rounding), kind(offset))
                doubtful[q] = (codes[q] != 0) & ~_is_inflected_in_row(cells, left + q, tolerance)
        for start in range(0, count, 8):
            for q in range(start, start + 8 * (eight_bytes(doubtful, start) != 0)):
                if doubtful[q]:
                    tolerance = _tolerance(source, top + r, left + q, kind(rounding), kind(offset))
                    codes[q] *= _is_inflected(source, top + r, left + q, probes, tolerance)


@inlined
def _slopes(before: Any, here: Any, after: Any, q: int) -> tuple[Any, Any, Any]:
    """Six times the slopes along the three lines through ``here[q + 1]``."""
    a, b, c = here[q + 2] - here[q], after[q + 1] - before[q + 1], after[q] - before[q + 2]
    first, second = a + a + b - c, b + b + a + c
    return first, second, second - first


@inlined
def _length(slopes: Any, centre: Any, with_care: bool) -> Any:
    """The gradient's length, which is NaN at a gap and at a coast."""
    kind = type(centre)
    along, across = slopes[0], (slopes[1] + slopes[2]) * kind(1 / math.sqrt(3))
    length = vector_length(along, across) if with_care else plain_length(along, across)
    return length * kind(SOBEL_GAIN / 6) if centre == centre else centre


@kernel
def write_gradient(smooth: Any, target: Any) -> None:
    """Write the gradient's length. `smooth` is as in `write_crests`."""
    for r in range(len(target)):
        before, here, after = row(smooth, r + 1), row(smooth, r + 2), row(smooth, r + 3)
        lengths = row(target, r)
        for q in range(target.shape[1]):
            lengths[q] = _length(_slopes(before, here, after, q + 1), here[q + 2], True)


@inlined
def _steepest(slopes: Any, noise: Any) -> Any:
    """A bit for each line that is as steep as any."""
    first, second, third = abs(slopes[0]), abs(slopes[1]), abs(slopes[2])
    steep = most(most(first, second), third) - noise
    return np.int32((first >= steep) + 2 * (second >= steep) + 4 * (third >= steep))


@inlined
def _flanks(flanks: Any, is_steepest: Any, ahead: Any, behind: Any) -> tuple[Any, Any]:
    """The higher and the lower neighbour along a line, unless those of another are lower."""
    higher, lower = least(flanks[0], most(ahead, behind)), least(flanks[1], least(ahead, behind))
    return higher if is_steepest else flanks[0], lower if is_steepest else flanks[1]


@inlined
def _is_crest(length: Any, higher: Any, lower: Any, noise: Any) -> bool:
    """Ties are judged by their `noise`, so that the order of the additions decides none."""
    has_fallen = lower < length * type(length)(1 - _FALL) - noise
    return (length - noise > higher) | ((length + noise >= higher) & has_fallen)


@inlined
def _write_lengths(rows: Any, count: int, lengths: Any, with_care: bool) -> bool:
    """Write the gradient's lengths, and say whether they need care."""
    before, here, after = rows
    extreme = False
    for q in range(((count - 1) // ROW_PADDING + 1) * ROW_PADDING):
        slopes = _slopes(before, here, after, q)
        length = _length(slopes, here[q + 1], with_care)
        lengths[q] = least(length, type(length)(np.inf))
        extreme |= is_extreme(most(abs(slopes[0]), abs(slopes[1])))
    return extreme


@inlined
def _write_codes(rows: Any, lengths: Any, start: int, codes: Any, limits: Any) -> None:
    """Write one block of codes. Most have no gradient that reaches the low threshold."""
    (before, here, after), (oldest, middle, newest), (low, high, rounding) = rows, lengths, limits
    unknown, is_steep = type(low)(np.inf), False
    for q in range(start, start + ROW_PADDING):
        is_steep |= middle[q + 1] >= low
        codes[q] = 0
    for q in range(start, start + ROW_PADDING * is_steep):
        length = middle[q + 1]
        noise = rounding * (abs(here[q + 2]) + length)
        bits = _steepest(_slopes(before, here, after, q + 1), noise)
        flanks = _flanks((unknown, unknown), bits & 1, middle[q + 2], middle[q])
        flanks = _flanks(flanks, bits & 2, newest[q + 1], oldest[q + 1])
        flanks = _flanks(flanks, bits & 4, newest[q], oldest[q + 2])
        crest = _is_crest(length, *flanks, noise) & (length >= low) & (length < unknown)
        code = np.uint8(STRONG) if length >= high else np.uint8(WEAK)
        codes[q] = code if crest else np.uint8(0)


@kernel
def _find_crests(
    smooth: Any, crests: Any, lengths: Any, spare: Any, low: float, high: float, rounding: float
) -> None:
    """`lengths` is a ring of three rows. A length that is unknown is infinite."""
    kind, count, codes = lengths.dtype.type, crests.shape[1], row(spare, 0)
    for r in range(-2, len(crests)):
        rows = row(smooth, r + 2), row(smooth, r + 3), row(smooth, r + 4)
        newest = row(lengths, (r + 2) % 3)
        if _write_lengths(rows, count + 2, newest, False):
            _write_lengths(rows, count + 2, newest, True)
        if r < 0:
            continue
        rows, result = (row(smooth, r + 1), rows[0], rows[1]), row(crests, r)
        ring = row(lengths, r % 3), row(lengths, (r + 1) % 3), newest
        for start in range(0, count, ROW_PADDING):
            _write_codes(rows, ring, start, codes, (kind(low), kind(high), kind(rounding)))
        for q in range(count):
            result[q] = codes[q]


@kernel
def _flood(crests: Any, space: Any) -> None:
    cells, stack, columns = row(crests, 0), row(space, 0), crests.shape[1]
    steps = (1, -1, columns, -columns, columns - 1, 1 - columns)
    for start in range(0, crests.size, 8):
        if start + 8 <= crests.size and not eight_bytes(cells, start) & _STRONG_IN_EACH_BYTE:
            continue
        waiting = 0
        for cell in range(start, min(start + 8, crests.size)):
            stack[waiting] = cell
            waiting += cells[cell] == STRONG
        while waiting:
            waiting -= 1
            cell = stack[waiting]
            for step in steps:
                if cells[cell + step] == WEAK:
                    cells[cell + step], stack[waiting] = _REACHED, cell + step
                    waiting += 1
    for cell in range(crests.size):
        cells[cell] = cells[cell] >= STRONG
