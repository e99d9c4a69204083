"""Offsets and dilations of the hexagonal lattice, in axial coordinates."""

from __future__ import annotations

import numpy as np

from hexarray.design._checks import as_count, as_taps
from hexarray.design._symmetry import point_group
from hexarray.design._taps import Floats, Integers, Taps, TapsLike, box, cosets, determinant
from hexarray.lattice import squared_lengths

DYADIC = np.array([[2, 0], [0, 2]])
SQRT3 = np.array([[1, -1], [1, 2]])
SQRT7 = np.array([[3, 1], [-1, 2]])

#: The turns by 0°, 120° and 240°.
THIRD_TURNS = point_group("hexagonal")[0:6:2]

#: The digits of the dyadic lattice in the order of Jiang's papers.
JIANG_DIGITS = np.array([(0, 0), (0, -1), (1, 0), (-1, 1)])


def turned_triple(taps: Taps) -> list[Taps]:
    """A filter and its turns by 120° and 240°."""
    return [taps.mapped(turn) for turn in THIRD_TURNS]


def hexagon(radius: int) -> Integers:
    """The cells within so many steps, nearest first and then anticlockwise from the q axis."""
    points = box([-radius] * 2, [radius] * 2)
    points = points[np.abs(points.sum(axis=1)) <= radius]
    return points[np.lexsort([_degrees(points), squared_lengths(points)])]


def _degrees(points: Integers) -> Floats:
    q, r = points.T
    return np.degrees(np.arctan2(r * np.sqrt(3), 2 * q + r)).round(6) % 360


def nearest_digits(dilation: Integers) -> Integers:
    """A shortest offset of each coset: the origin, then anticlockwise.

    Ties go to the directions 0°, 120° and 240°, which keeps the dyadic digits symmetric.
    """
    points = hexagon(as_count(abs(determinant(dilation)), "|det M|", 2, 64))
    points = points[np.lexsort([_degrees(points) % 120, squared_lengths(points)])]
    digits = points[np.sort(np.unique(cosets(points, dilation), return_index=True)[1])]
    return digits[np.argsort(_degrees(digits), kind="stable")]


def as_planar(taps: TapsLike, what: str) -> Taps:
    """Checked taps of a 2-D filter."""
    checked = as_taps(taps)
    if checked.dimension != 2:
        raise ValueError(f"{what} must be a 2-D filter with offsets (q, r), got a 1-D one")
    return checked
