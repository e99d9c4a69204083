"""Adding the values of polygons to the pixels that they overlap, by exact areas."""

from __future__ import annotations

import math
from typing import Any

from hexarray.engine import inlined, kernel
from hexarray.engine import row as row_of

#: The layers of the sums: of weighted values, of weights, and of the shares of the pixel.
WEIGHTED, WEIGHT, COVERED = range(3)

# A smaller share of both a pixel and a polygon is rounding, or the width of a cut.
_SLIVER = 1e-7


@kernel
def add_polygons(
    columns: Any,
    rows: Any,
    owners: Any,
    values: Any,
    latitudes: Any,
    first_row: int,
    first_column: int,
    sums: Any,
) -> None:
    """Add ``values[slice, owner]`` to ``sums[layer, slice, row, column]``, unless it is NaN.

    `latitudes` are those of the edges between the rows of `sums`, in radians. A weight is an
    area on the map times the cosine of its latitude.
    """
    height, width, corners = sums.shape[2], sums.shape[3], columns.shape[1]
    for at in range(len(owners)):
        x, y = row_of(columns, at), row_of(rows, at)
        left, right, top, bottom, area = x[0], x[0], y[0], y[0], 0.0
        for i in range(corners):
            before = (i or corners) - 1
            left, right = min(left, x[i]), max(right, x[i])
            top, bottom = min(top, y[i]), max(bottom, y[i])
            area += (x[i] + x[before] - 2 * x[0]) * (y[i] - y[before]) / 2
        near = right > first_column and left < first_column + width
        if not (near and bottom > first_row and top < first_row + height and abs(area) > 0):
            continue
        start, stop = int(max(left - first_column, 0)), math.ceil(min(right - first_column, width))
        alone = math.floor(left) + 1 >= right and math.floor(top) + 1 >= bottom
        smallest = _SLIVER * min(1.0, max(abs(area), (bottom - top) ** 2))
        for row in range(int(max(top - first_row, 0)), math.ceil(min(bottom - first_row, height))):
            edge = first_row + row
            middle = (max(top - edge, 0) + min(bottom - edge, 1)) / 2
            scale = math.cos(latitudes[row] + middle * (latitudes[row + 1] - latitudes[row]))
            for column in range(start, stop):
                share = abs(area if alone else _overlap(x, y, corners, first_column + column, edge))
                if share < smallest:
                    continue
                for layer in range(len(values)):
                    value = values[layer, owners[at]]
                    if not math.isnan(value):
                        sums[WEIGHTED, layer, row, column] += share * abs(scale) * value
                        sums[WEIGHT, layer, row, column] += share * abs(scale)
                        sums[COVERED, layer, row, column] += share


@inlined
def _overlap(x: Any, y: Any, corners: int, column: int, row: int) -> float:
    """The signed area of a polygon in a pixel: by Green's theorem, a sum over its edges."""
    area = 0.0
    for i in range(corners):
        before = (i or corners) - 1
        x0, y0, x1, y1 = x[before] - column, y[before] - row, x[i] - column, y[i] - row
        start, end = min(max(y0, 0.0), 1.0), min(max(y1, 0.0), 1.0)
        if start != end:
            slope = (x1 - x0) / (y1 - y0)
            one, other = x0 + slope * (start - y0), x0 + slope * (end - y0)
            area += (end - start) * _mean_width(min(one, other), max(one, other))
    return area


@inlined
def _mean_width(low: float, high: float) -> float:
    """The mean of ``clip(x, 0, 1)`` from `low` to `high`."""
    start, end = min(max(low, 0.0), 1.0), min(max(high, 0.0), 1.0)
    if start == end:
        return start
    return ((end - start) * (start + end) / 2 + max(high - 1, 0.0)) / (high - low)
