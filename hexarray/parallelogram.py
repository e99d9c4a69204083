"""Parallelograms of axial labels: a diamond in its box, or a box that has been turned."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hexarray.box import NOWHERE, Box

Pair = tuple[int, int]
Matrix = tuple[Pair, Pair]

IDENTITY: Matrix = ((1, 0), (0, 1))


class Band(NamedTuple):
    """The cells with ``low <= per_q * q + per_r * r <= high``."""

    per_q: int
    per_r: int
    low: int
    high: int

    def extremes(self, box: Box) -> Pair:
        """The least and the greatest ``per_q * q + per_r * r`` in a box."""
        from_q = self.per_q * box.q_start, self.per_q * (box.q_stop - 1)
        from_r = self.per_r * box.r_start, self.per_r * (box.r_stop - 1)
        return min(from_q) + min(from_r), max(from_q) + max(from_r)


class Parallelogram(NamedTuple):
    """The cells that lie in two bands."""

    first: Band
    second: Band

    @classmethod
    def of(cls, box: Box) -> Parallelogram:
        """The cells of a box."""
        return cls(Band(1, 0, box.q_start, box.q_stop - 1), Band(0, 1, box.r_start, box.r_stop - 1))

    @property
    def box(self) -> Box:
        """The smallest box that holds the corners."""
        (a, b, *one), (c, d, *other) = self
        size = a * d - b * c
        sign = 1 if size > 0 else -1
        bounds = []
        for from_one, from_other in ((-c, a), (d, -b)):
            ends = [sign * (from_one * u + from_other * v) for u in one for v in other]
            bounds += [-(-min(ends) // abs(size)), max(ends) // abs(size) + 1]
        return Box(*bounds)

    def contains(self, q: Any, r: Any) -> Any:
        """Whether labels, which may be arrays, lie inside."""
        inside = True
        for per_q, per_r, low, high in self:
            level = per_q * q + per_r * r
            inside = inside & (low <= level) & (level <= high)
        return inside

    def covers(self, box: Box) -> bool:
        """Whether every cell of `box` lies inside."""
        return all(
            band.low <= low and high <= band.high
            for band in self
            for low, high in [band.extremes(box)]
        )

    def clipped(self, box: Box) -> Box:
        """A box, as a rule the smallest, with all the cells of `box` that lie inside."""
        box &= self.box
        for per_q, per_r, low, high in (*self, *self):
            if not box:
                return NOWHERE
            rows = _solved(per_r, low, high, Band(per_q, 0, 0, 0).extremes(box), box[:2])
            columns = _solved(per_q, low, high, Band(0, per_r, 0, 0).extremes(box), box[2:])
            box = Box(*rows, *columns)
        return box or NOWHERE

    def spans(self, box: Box) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each row of `box`, the columns at which the inside starts and stops."""
        r = np.arange(box.r_start, box.r_stop)
        starts, stops = np.full_like(r, box.q_start), np.full_like(r, box.q_stop)
        for per_q, per_r, low, high in self:
            low, high = low - per_r * r, high - per_r * r  # type: ignore[assignment]
            if per_q < 0:
                per_q, low, high = -per_q, -high, -low
            if per_q:
                starts = np.maximum(starts, -(-low // per_q))
                stops = np.minimum(stops, high // per_q + 1)
            else:
                stops = np.where((low <= 0) & (high >= 0), stops, box.q_start)
        return starts - box.q_start, stops - box.q_start

    def before(self, matrix: ArrayLike, offsets: ArrayLike = ((0, 0),)) -> Parallelogram:
        """The labels ``k`` for which some ``matrix @ k + offset`` may lie inside."""
        (a, b), (c, d) = np.asarray(matrix).tolist()
        bands = []
        for per_q, per_r, low, high in self:
            levels = [per_q * q + per_r * r for q, r in np.asarray(offsets).tolist()]
            normal = per_q * a + per_r * c, per_q * b + per_r * d
            bands.append(Band(*normal, low - max(levels), high - min(levels)))
        return Parallelogram(*bands)


def rim_cells(shape: Parallelogram, box: Box) -> tuple[NDArray, NDArray]:
    """The rows and columns in `box` of the shape's cells that have a neighbour outside either."""
    starts, stops = shape.spans(box)
    low, high = (np.pad(ends, 1) for ends in (starts, stops))
    low = np.max([low[1:-1] + 1, low[:-2], low[2:] + 1], axis=0)
    high = np.min([high[1:-1] - 1, high[:-2] - 1, high[2:]], axis=0)
    low, high = (np.where(low < high, ends, stops) for ends in (low, high))
    first, last = np.column_stack([starts, high]).ravel(), np.column_stack([low, stops]).ravel()
    counts = np.maximum(last - first, 0)
    columns = np.arange(counts.sum()) + np.repeat(first - (counts.cumsum() - counts), counts)
    return np.repeat(np.arange(len(counts)) // 2, counts), columns


def cells_in(shapes: Iterable[Parallelogram], box: Box) -> NDArray[np.bool_]:
    """Which cells of `box` lie in any of the `shapes`."""
    inside, columns = np.zeros(box.shape, bool), np.arange(box.shape[1])
    for shape in shapes:
        part = shape.clipped(box)
        starts, stops = shape.spans(part)
        near = columns[: part.shape[1]]
        inside[part.within(box)] |= (starts[:, None] <= near) & (near < stops[:, None])
    return inside


def _solved(factor: int, low: int, high: int, rest: Pair, span: tuple[int, ...]) -> Pair:
    """The part of `span` in which ``factor * x + y`` can lie in a band, with ``y`` in `rest`."""
    low, high = low - rest[1], high - rest[0]
    if factor < 0:
        factor, low, high = -factor, -high, -low
    if not factor:
        return (span[0], span[1]) if low <= 0 <= high else (0, 0)
    return max(span[0], -(-low // factor)), min(span[1], high // factor + 1)
