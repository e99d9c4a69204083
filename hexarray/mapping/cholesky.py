"""The Cholesky factor of a block's covariance, whose entries are computed as they are needed.

The matrix has a row for each box, and a column for each box, for their values and for each cell to
estimate. It is stored in strips of `LANES` columns, one strip in a row of the array, so that a
strip stays in the processor's first cache. LAPACK is several times slower at this size, and may
start threads.
"""

from __future__ import annotations

import math
from typing import Any

from hexarray.engine import inlined, row, shifted
from hexarray.mapping.lanes import LANES, at_least, load, minus_product, plus_product, store, times
from hexarray.mapping.model import LEVELS, WIDTHS

#: The rows of `points`, after the deviations of the levels: that of correlated noise, and a place.
NOISE_PART, X, Y = range(LEVELS, LEVELS + 3)

#: The rows that are eliminated together. Their number is padded to a multiple of this.
PANEL = 4

# Smaller correlations are raised to this, since subnormal numbers are slow.
_NEGLIGIBLE = 1e-20

# Noise is as good as uncorrelated from an exponent of -32 on: that is -1/2, squared six times.
_SQUARINGS = 6


@inlined
def factorise(
    points: Any, nuggets: Any, rows: int, columns: int, widths: Any, matrix: Any, pivots: Any
) -> None:
    """Add the covariances to `matrix`, and multiply it by the inverse of its Cholesky factor.

    `widths` is the finest level that counts, and the width of the noise. `nuggets` are added on the
    diagonal. `pivots` gets the inverse of each row's deviation, given the rows before it.
    """
    for first in range(0, columns, LANES):
        strip = row(matrix, first // LANES)
        for i in range(0, min(rows, first + LANES), PANEL):
            at = i * LANES
            a, b, c, d = _covariances(points, i, first, widths, shifted(strip, at))
            factors = shifted(row(matrix, i // LANES), i % LANES)
            for k in range(0, at, LANES):
                above = load(strip, k)
                a = minus_product(a, above, factors[k])
                b = minus_product(b, above, factors[k + 1])
                c = minus_product(c, above, factors[k + 2])
                d = minus_product(d, above, factors[k + 3])
            corner, diagonal = shifted(factors, at), i - first
            a = _scaled(a, strip, i, diagonal, nuggets, pivots)
            b = minus_product(b, a, corner[1])
            b = _scaled(b, strip, i + 1, diagonal + 1, nuggets, pivots)
            c = minus_product(minus_product(c, a, corner[2]), b, corner[LANES + 2])
            c = _scaled(c, strip, i + 2, diagonal + 2, nuggets, pivots)
            d = minus_product(minus_product(d, a, corner[3]), b, corner[LANES + 3])
            d = minus_product(d, c, corner[2 * LANES + 3])
            _scaled(d, strip, i + 3, diagonal + 3, nuggets, pivots)


@inlined
def _scaled(vector: Any, strip: Any, i: int, diagonal: int, nuggets: Any, pivots: Any) -> Any:
    """Finish row `i` of a strip. If the strip holds the diagonal, find the pivot first."""
    if diagonal >= 0:
        store(strip, i * LANES, vector)
        pivots[i] = 1 / math.sqrt(max(strip[i * LANES + diagonal], 0.0) + nuggets[i])
    vector = times(vector, pivots[i])
    store(strip, i * LANES, vector)
    return vector


@inlined
def _covariances(points: Any, i: int, first: int, widths: Any, given: Any) -> Any:
    """Four rows of a strip. Each level's Gaussian is the fourth power of the next coarser one's."""
    finest, noise_width = widths
    a, b = load(given, 0), load(given, LANES)
    c, d = load(given, 2 * LANES), load(given, 3 * LANES)
    to_a, to_b = _squared_distances(points, i, first), _squared_distances(points, i + 1, first)
    to_c, to_d = _squared_distances(points, i + 2, first), _squared_distances(points, i + 3, first)
    if noise_width:
        own, rate = row(points, NOISE_PART), -0.5 / noise_width**2
        others = load(own, first)
        a = plus_product(a, _narrow_gaussian(to_a, rate), times(others, own[i]))
        b = plus_product(b, _narrow_gaussian(to_b, rate), times(others, own[i + 1]))
        c = plus_product(c, _narrow_gaussian(to_c, rate), times(others, own[i + 2]))
        d = plus_product(d, _narrow_gaussian(to_d, rate), times(others, own[i + 3]))
    rate = -0.5 / WIDTHS[LEVELS - 1] ** 2
    of_a, of_b = _exp(times(to_a, rate)), _exp(times(to_b, rate))
    of_c, of_d = _exp(times(to_c, rate)), _exp(times(to_d, rate))
    for level in range(LEVELS - 1, finest - 1, -1):
        own = row(points, level)
        others = load(own, first)
        a = plus_product(a, of_a, times(others, own[i]))
        b = plus_product(b, of_b, times(others, own[i + 1]))
        c = plus_product(c, of_c, times(others, own[i + 2]))
        d = plus_product(d, of_d, times(others, own[i + 3]))
        of_a, of_b, of_c, of_d = _fourth(of_a), _fourth(of_b), _fourth(of_c), _fourth(of_d)
    return a, b, c, d


@inlined
def _squared_distances(points: Any, i: int, first: int) -> Any:
    x, y = row(points, X), row(points, Y)
    east, north = minus_product(load(x, first), x[i], 1.0), minus_product(load(y, first), y[i], 1.0)
    return plus_product(times(east, east), north, north)


@inlined
def _exp(x: Any) -> Any:
    """The Taylor series, which is good to 1e-8 at -1/2 and far better near 0."""
    total = plus_product(1 / 5040, x, 1 / 40320)
    for coefficient in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        total = plus_product(coefficient, x, total)
    return total


@inlined
def _fourth(correlation: Any) -> Any:
    square = times(correlation, correlation)
    return at_least(times(square, square), _NEGLIGIBLE)


@inlined
def _narrow_gaussian(squared_distances: Any, rate: float) -> Any:
    result = _exp(at_least(times(squared_distances, rate / 2**_SQUARINGS), -0.5))
    for _ in range(_SQUARINGS):
        result = times(result, result)
    return result
