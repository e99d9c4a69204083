"""Rectangles of axial labels."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from typing import NamedTuple


class Box(NamedTuple):
    """The cells with ``r_start <= r < r_stop`` and ``q_start <= q < q_stop``.

    A box without cells is false.
    """

    r_start: int
    r_stop: int
    q_start: int
    q_stop: int

    @classmethod
    def around(cls, boxes: Iterable[Box]) -> Box:
        """The smallest box that holds the cells of all `boxes`."""
        occupied = [box for box in boxes if box]
        if not occupied:
            return NOWHERE
        r_starts, r_stops, q_starts, q_stops = zip(*occupied, strict=True)
        return cls(min(r_starts), max(r_stops), min(q_starts), max(q_stops))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return max(0, self.r_stop - self.r_start), max(0, self.q_stop - self.q_start)

    @property
    def size(self) -> int:
        """The number of cells."""
        rows, columns = self.shape
        return rows * columns

    def __bool__(self) -> bool:
        return self.r_start < self.r_stop and self.q_start < self.q_stop

    def __and__(self, other: Box) -> Box:
        if self == other:
            return self or NOWHERE
        # Written out, since a small transform does little else.
        (a, b, c, d), (e, f, g, h) = self, other
        a, b, c, d = a if a > e else e, b if b < f else f, c if c > g else g, d if d < h else h
        return Box(a, b, c, d) if a < b and c < d else NOWHERE

    def covers(self, other: Box) -> bool:
        """Whether every cell of `other` is in this box."""
        return not other or self & other == other

    def grown(self, width: int) -> Box:
        """The box with `width` more cells on each side, or fewer if it is negative."""
        r_start, r_stop, q_start, q_stop = self
        grown = Box(r_start - width, r_stop + width, q_start - width, q_stop + width)
        return grown if self and grown else NOWHERE

    def moved(self, q: int, r: int) -> Box:
        """The box with these steps added to its labels."""
        return Box(self.r_start + r, self.r_stop + r, self.q_start + q, self.q_stop + q)

    def halves(self) -> tuple[Box, Box]:
        """The box cut across its longer side."""
        rows, columns = self.shape
        if rows >= columns:
            middle = self.r_start + rows // 2
            return self._replace(r_stop=middle), self._replace(r_start=middle)
        middle = self.q_start + columns // 2
        return self._replace(q_stop=middle), self._replace(q_start=middle)

    def within(self, outer: Box) -> tuple[slice, slice]:
        """The slices that cut this box from an array that spans `outer`."""
        if not self:
            return slice(0, 0), slice(0, 0)
        return (
            slice(self.r_start - outer.r_start, self.r_stop - outer.r_start),
            slice(self.q_start - outer.q_start, self.q_stop - outer.q_start),
        )

    def without(self, hole: Box) -> list[Box]:
        """Up to four strips that make up this box outside `hole`."""
        hole &= self
        strips = [
            self._replace(r_stop=hole.r_start),
            hole._replace(q_start=self.q_start, q_stop=hole.q_start),
            hole._replace(q_start=hole.q_stop, q_stop=self.q_stop),
            self._replace(r_start=hole.r_stop),
        ]
        return [strip for strip in (strips if hole else [self]) if strip]

    def tiles(self, cells: int, longest_row: int = 1024) -> Iterator[Box]:
        """Cut this box into even pieces of at most about `cells` cells."""
        if not self:
            return
        rows, columns = self.shape
        across = -(-columns // max(longest_row, cells // rows))
        down = min(rows, -(-self.size // (across * cells)))
        r_cuts = [self.r_start + rows * i // down for i in range(down + 1)]
        q_cuts = [self.q_start + columns * i // across for i in range(across + 1)]
        for r_span, q_span in product(pairwise(r_cuts), pairwise(q_cuts)):
            yield Box(*r_span, *q_span)


NOWHERE = Box(0, 0, 0, 0)
