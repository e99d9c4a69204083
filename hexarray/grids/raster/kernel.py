"""The value of a lattice between its cells: a weighted mean, carried along the local slope.

The mean of the valid cells belongs to their centroid. Beside a gap or an edge that is not the
place asked for, and the slope of a plane through the cells around makes up the difference. The
value stays within the range of those cells, unless they are an exact ramp, which is continued.
"""

from __future__ import annotations

import math
from typing import Any

from hexarray.engine import inlined, kernel, least, most
from hexarray.engine import row as row_of

# The squared radius, in cells, by which a footprint is widened to find a slope.
_SLOPE_WIDENING = 2.2**2

#: The same to tell a ramp. No value looks further.
RAMP_WIDENING = 4.4**2

# A ramp has at least so many cells, and a plane misses none by more than this share of their range.
_FEWEST_IN_RAMP = 6
_RAMP_MISFIT = 1e-4

_SKEW = 1 / math.sqrt(3)


@kernel
def interpolate(
    values: Any,
    r_start: int,
    q_start: int,
    period: int,
    hexagonal: bool,
    diamond: int,
    diamonds: Any,
    q: Any,
    r: Any,
    footprints: Any,
    out: Any,
) -> None:
    """Set ``out[i]`` to the value at the labels ``q[i]``, ``r[i]``, if they are of this `diamond`.

    A footprint ``(qq, qr, rr)`` is the matrix of an ellipse to average over, or zero to
    interpolate; a single footprint or diamond serves all points. Columns repeat after `period`,
    unless that is 0.
    """
    (rows, columns), stride = values.shape, values.strides[0] // values.itemsize
    cells = row_of(values, 0), stride, rows, columns
    for i in range(out.size):
        if diamonds[i if len(diamonds) > 1 else 0] != diamond:
            continue
        shape = i if len(footprints) > 1 else 0
        ellipse = footprints[shape, 0], footprints[shape, 1], footprints[shape, 2]
        near = -2 - ellipse[2] < r[i] - r_start < rows + 1 + ellipse[2]
        if not (near and abs(q[i]) < 2.0**52):
            continue
        row, column = math.floor(r[i]), math.floor(q[i])
        along, up = q[i] - column, r[i] - row
        row, column = row - r_start, column - q_start
        if period:
            column %= period
        elif not -2 - ellipse[0] < column < columns + 1 + ellipse[0]:
            continue
        place = row, column, period
        if ellipse[0] > 0:
            out[i] = _averaged(cells, place, along, up, ellipse, hexagonal)
        else:
            out[i] = _between_corners(cells, place, along, up, hexagonal)


@inlined
def _cell(cells: Any, place: Any, q_step: int, r_step: int) -> float:
    first, stride, rows, columns = cells
    row, column, period = place
    row, column = row + r_step, column + q_step
    if period and not 0 <= column < period:
        column %= period
    if 0 <= row < rows and 0 <= column < columns:
        return first[row * stride + column]
    return math.nan


@inlined
def _corner_weights(along: float, up: float, hexagonal: bool) -> Any:
    """The weights of the steps (0, 0), (1, 0), (0, 1) and (1, 1): in a triangle, or bilinear."""
    far = max(0.0, along + up - 1) if hexagonal else along * up
    return 1 - along - up + far, along - far, up - far, far


@inlined
def _on_valid_cell(cells: Any, place: Any, along: float, up: float, hexagonal: bool) -> bool:
    """Whether a nearest cell is valid. It is a corner with the largest weight."""
    weights = _corner_weights(along, up, hexagonal)
    valid = False
    for corner in range(4):
        if weights[corner] > max(weights) - 1e-9:
            valid |= not math.isnan(_cell(cells, place, corner & 1, corner >> 1))
    return valid


@inlined
def _between_corners(cells: Any, place: Any, along: float, up: float, hexagonal: bool) -> float:
    weights = _corner_weights(along, up, hexagonal)
    a, b = _cell(cells, place, 0, 0), _cell(cells, place, 1, 0)
    c, d = _cell(cells, place, 0, 1), _cell(cells, place, 1, 1)
    whole = a + weights[1] * (b - a) + weights[2] * (c - a) + weights[3] * (d - a)
    if not math.isnan(whole):
        return least(most(whole, least(least(a, b), least(c, d))), most(most(a, b), most(c, d)))
    if math.isnan(a) and math.isnan(b) and math.isnan(c) and math.isnan(d):
        return math.nan
    if not _on_valid_cell(cells, place, along, up, hexagonal):
        return math.nan
    total = mean = q_mean = r_mean = 0.0
    for corner, value in enumerate((a, b, c, d)):
        if not math.isnan(value):
            total += weights[corner]
            mean += weights[corner] * value
            q_mean += weights[corner] * ((corner & 1) - along)
            r_mean += weights[corner] * ((corner >> 1) - up)
    point = (0.0, 0.0, 0.0)
    moments = _moments(cells, place, along, up, _widened(point, _SLOPE_WIDENING, hexagonal))
    q_slope, r_slope, _ = _slopes(moments)
    plane = (mean - q_slope * q_mean - r_slope * r_mean) / total, q_slope, r_slope
    widest = _widened(point, RAMP_WIDENING, hexagonal)
    return _restrained(cells, place, along, up, widest, plane, moments[9:])


@inlined
def _averaged(
    cells: Any, place: Any, along: float, up: float, ellipse: Any, hexagonal: bool
) -> float:
    moments = _moments(cells, place, along, up, ellipse)
    total, mean, q_mean, r_mean = moments[:4]
    full = math.pi / 4 * math.sqrt(ellipse[0] * ellipse[2] - ellipse[1] ** 2)
    if total < 0.6 * full and not _on_valid_cell(cells, place, along, up, hexagonal):
        return math.nan
    q_slope, r_slope, spread = _slopes(moments)
    if spread < 0.1:
        moments = _moments(cells, place, along, up, _widened(ellipse, _SLOPE_WIDENING, hexagonal))
        q_slope, r_slope, _ = _slopes(moments)
    plane = mean - q_slope * q_mean - r_slope * r_mean, q_slope, r_slope
    widest = _widened(ellipse, RAMP_WIDENING, hexagonal)
    return _restrained(cells, place, along, up, widest, plane, moments[9:])


@inlined
def _restrained(
    cells: Any, place: Any, along: float, up: float, ellipse: Any, plane: Any, limits: Any
) -> float:
    """The value of a `plane`, kept within `limits` unless the cells in `ellipse` are that ramp."""
    (value, q_slope, r_slope), (low, high) = plane, limits
    if not (value < low or value > high):
        return value
    within, allowed = min(max(value, low), high), _RAMP_MISFIT * (high - low)
    count, sloping = 0, False
    first, last = _rows_in(cells, place, up, ellipse)
    for r_step in range(first, last):
        start, stop, _, _ = _row_in(cells, place, along, r_step - up, ellipse)
        for q_step in range(start, stop):
            cell = _cell(cells, place, q_step, r_step)
            if not math.isnan(cell):
                fitted = value + q_slope * (q_step - along) + r_slope * (r_step - up)
                if abs(cell - fitted) > allowed:
                    return within
                # Two rows of two values lie in a plane too, but they are a step.
                count, sloping = count + 1, sloping or (cell != low and cell != high)
    return value if sloping and count >= _FEWEST_IN_RAMP else within


@inlined
def _widened(ellipse: Any, wide: float, hexagonal: bool) -> Any:
    straight, skew = (2 * _SKEW, -_SKEW) if hexagonal else (1.0, 0.0)
    qq, qr, rr = ellipse
    return qq + wide * straight, qr + wide * skew, rr + wide * straight


@inlined
def _rows_in(cells: Any, place: Any, up: float, ellipse: Any) -> Any:
    """The start and the stop of the steps along ``r`` that stay in an ellipse."""
    rows, row, radius = cells[2], place[0], math.sqrt(ellipse[2])
    return max(math.ceil(up - radius), -row), min(math.floor(up + radius) + 1, rows - row)


@inlined
def _row_in(cells: Any, place: Any, along: float, y: float, ellipse: Any) -> Any:
    """The same along ``q``, `y` rows from the centre; their middle, and its ``1 - radius**2``."""
    columns, (_, column, period), (qq, qr, rr) = cells[3], place, ellipse
    left, right = (-(period // 2), period // 2) if period else (-column, columns - column)
    room, middle = max(0.0, 1 - y * y / rr), along + qr / rr * y
    half = math.sqrt(room * (qq - qr * qr / rr))
    start, stop = max(math.ceil(middle - half), left), min(math.floor(middle + half), right) + 1
    return start, stop, middle, room


@inlined
def _moments(cells: Any, place: Any, along: float, up: float, ellipse: Any) -> Any:
    """Of the valid cells in an ellipse: the weight, three means, five covariances, the range."""
    qq, qr, rr = ellipse
    shrink = 1 / (qq - qr * qr / rr)
    total = z = q = r = sum_qq = sum_qr = sum_rr = sum_qz = sum_rz = 0.0
    low, high = math.inf, -math.inf
    first, last = _rows_in(cells, place, up, ellipse)
    for r_step in range(first, last):
        y = r_step - up
        start, stop, middle, room = _row_in(cells, place, along, y, ellipse)
        row_total = row_z = row_q = row_qq = row_qz = 0.0
        for q_step in range(start, stop):
            value = _cell(cells, place, q_step, r_step)
            if not math.isnan(value):
                x, height = q_step - along, room - (q_step - middle) ** 2 * shrink
                weight = height * height * height
                low, high = least(low, value), most(high, value)
                row_total += weight
                row_z += weight * value
                row_q += weight * x
                row_qq += weight * x * x
                row_qz += weight * x * value
        total, z, q, r = total + row_total, z + row_z, q + row_q, r + y * row_total
        sum_qq, sum_qr, sum_rr = sum_qq + row_qq, sum_qr + y * row_q, sum_rr + y * y * row_total
        sum_qz, sum_rz = sum_qz + row_qz, sum_rz + y * row_z
    z, q, r = z / total, q / total, r / total
    qq, qr, rr = sum_qq / total - q * q, sum_qr / total - q * r, sum_rr / total - r * r
    return total, z, q, r, qq, qr, rr, sum_qz / total - q * z, sum_rz / total - r * z, low, high


@inlined
def _slopes(moments: Any) -> Any:
    """The least-squares slopes, and about the variance of the cells in their thinnest direction."""
    qq, qr, rr, qz, rz = moments[4:9]
    trace, determinant = qq + rr, qq * rr - qr * qr
    if not trace > 1e-6:
        return 0.0, 0.0, 0.0
    if determinant < 1e-6 * trace:  # cells in a line have a slope along it only
        return qz / trace, rz / trace, 0.0
    return (rr * qz - qr * rz) / determinant, (qq * rz - qr * qz) / determinant, determinant / trace
