"""Slopes and curvatures of a tile, which are exact on a plain slope right up to a coast.

x runs along the q axis and y across it, in spacings of the regular lattice. Beside a gap, the mean
of the valid cells describes their centroid and not the cell. So slopes are taken with respect to
the centroids, which are smoothed like the values: normalised convolution of the first order
(Knutsson and Westin 1993).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hexarray.engine import Box, Patch, inlined, kernel, row
from hexarray_skimage._blur import gaussian_halo
from hexarray_skimage._centroids import mean_and_centroid
from hexarray_skimage._units import vector_length

# The variance by which two differences over six neighbours smooth an image, in square spacings.
_VARIANCE_OF_DIFFERENCES = 0.5
# Centroids that move this much less one way than the other lie on a line, and give no slope.
_LEAST_ASPECT = 1e-3
_HESSIAN_REACH = 2


class Tensor(NamedTuple):
    """A symmetric 2 × 2 matrix at each cell."""

    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray

    def eigenvalues(self) -> tuple[np.ndarray, np.ndarray]:
        """The larger and the smaller."""
        larger, smaller = np.empty((2, *self.xx.shape), self.xx.dtype)
        write_eigenvalues(*self, larger, smaller)
        return larger, smaller


def slopes(source: Patch, box: Box) -> np.ndarray:
    """Those along x and y in `box`. They are NaN unless valid neighbours lie on two lines."""
    result = np.empty((2, *box.shape), source.values.dtype)
    _write_slopes(source.read(box.grown(1)), *result)
    return result


def width_before_differences(sigma: float) -> float:
    """The smoothing after which `hessian` gives the derivatives of a Gaussian of `sigma`."""
    return math.sqrt(max(sigma * sigma - _VARIANCE_OF_DIFFERENCES, 0))


def hessian_halo(width: float) -> int:
    """How far `hessian` looks. A width too large for memory is refused."""
    return gaussian_halo(width) + _HESSIAN_REACH


def hessian(source: Patch, box: Box, width: float, out: Tensor | None = None) -> Tensor:
    """The second derivatives after a Gaussian of `width`, and 0 where there are too few cells.

    They are computed in float64, since a wide Gaussian's curvature is less than float32's rounding
    of the values, and have that type unless they go to `out`.
    """
    window, inner = box.grown(hessian_halo(width)), box.grown(1)
    mean, *centroid = mean_and_centroid(Patch(source.read(window), window), inner.grown(1), width)
    gradient = slopes(mean, inner)
    if centroid:
        _to_centroids(*gradient, *(one.values for one in centroid))
    result = out or Tensor(*np.empty((3, *box.shape)))
    _write_hessian(*gradient, *result)
    return result


@inlined
def _difference(ahead: Any, centre: Any, behind: Any) -> Any:
    """Central, or one-sided beside a gap."""
    forward, backward = ahead - centre, centre - behind
    first = forward if forward == forward else backward
    second = backward if backward == backward else forward
    return (first + second) * type(centre)(0.5)


@inlined
def _slope(values: Any, r: int, q: int) -> tuple[Any, Any]:
    """At ``values[r + 1, q + 1]``. On a plane the differences along the lines have b = a + c."""
    before, here, after = row(values, r), row(values, r + 1), row(values, r + 2)
    centre = here[q + 1]
    a = _difference(here[q + 2], centre, here[q])
    b = _difference(after[q + 1], centre, before[q + 1])
    c = _difference(after[q], centre, before[q + 2])
    a, b, c = a if a == a else b - c, b if b == b else a + c, c if c == c else b - a
    return (a + a + b - c) * type(centre)(1 / 3), (b + c) * type(centre)(1 / math.sqrt(3))


@kernel
def _write_slopes(values: Any, along_x: Any, along_y: Any) -> None:
    for r in range(len(along_x)):
        x, y = row(along_x, r), row(along_y, r)
        for q in range(along_x.shape[1]):
            x[q], y[q] = _slope(values, r, q)


@kernel
def _to_centroids(along_x: Any, along_y: Any, centroid_x: Any, centroid_y: Any) -> None:
    """The chain rule, in place. The centroids have one more cell on each side."""
    for r in range(len(along_x)):
        x, y = row(along_x, r), row(along_y, r)
        for q in range(along_x.shape[1]):
            (a, b), (c, d) = _slope(centroid_x, r, q), _slope(centroid_y, r, q)
            determinant = a * d - b * c
            inverse = 1 / determinant if determinant > _LEAST_ASPECT * (a + d) ** 2 else np.nan
            x[q], y[q] = (d * x[q] - c * y[q]) * inverse, (a * y[q] - b * x[q]) * inverse


@kernel
def _write_hessian(along_x: Any, along_y: Any, xx: Any, xy: Any, yy: Any) -> None:
    for r in range(len(xx)):
        first, mixed, last = row(xx, r), row(xy, r), row(yy, r)
        for q in range(xx.shape[1]):
            (a, b), (c, d) = _slope(along_x, r, q), _slope(along_y, r, q)
            first[q] = a if a == a else 0.0
            mixed[q], last[q] = ((b + c) / 2, d) if d == d else (0.0, 0.0)


@kernel
def write_eigenvalues(xx: Any, xy: Any, yy: Any, larger: Any, smaller: Any) -> bool:
    """Write those of symmetric matrices, and say whether an element is infinite."""
    half, infinity, infinite = xx.dtype.type(0.5), xx.dtype.type(np.inf), False
    for r in range(len(xx)):
        for q in range(xx.shape[1]):
            a, d = row(xx, r)[q] * half, row(yy, r)[q] * half
            radius = vector_length(a - d, row(xy, r)[q])
            row(larger, r)[q], row(smaller, r)[q] = a + d + radius, a + d - radius
            infinite |= (abs(a) == infinity) | (abs(d) == infinity) | (radius == infinity)
    return infinite
