"""Which chunks of a sparse array are stored, so that a lost one is told from an empty one."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

#: A number for each axis: a shape, a corner, or the index of a chunk.
PerAxis = tuple[int, ...]


@dataclass(frozen=True)
class ChunkSet:
    """Some chunks of a `grid`. Numbered in C order, they run from each even bound to the next."""

    grid: PerAxis
    bounds: tuple[int, ...]

    @classmethod
    def of(cls, grid: PerAxis, indices: Iterable[PerAxis]) -> ChunkSet:
        """The set of these chunks."""
        numbers = {_number(grid, index) for index in indices}
        return cls(grid, tuple(sorted(numbers ^ {number + 1 for number in numbers})))

    @classmethod
    def parse(cls, grid: PerAxis, runs: list[int]) -> ChunkSet:
        """The inverse of `runs`."""
        sound = all(type(length) is int and length >= 0 for length in runs)
        if not sound or len(runs) % 2 or sum(runs) > math.prod(grid):
            raise ValueError(f"its list of stored chunks does not fit its grid of {grid}")
        return cls(grid, tuple(accumulate(runs)))

    def runs(self) -> list[int]:
        """The numbers of absent chunks and of stored ones, in turn."""
        return [stop - start for start, stop in pairwise((0, *self.bounds))]

    def __contains__(self, index: PerAxis) -> bool:
        return bisect_right(self.bounds, _number(self.grid, index)) % 2 == 1

    def __iter__(self) -> Iterator[PerAxis]:
        for start, stop in zip(self.bounds[::2], self.bounds[1::2], strict=True):
            axes = np.unravel_index(np.arange(start, stop), self.grid)
            yield from zip(*(axis.tolist() for axis in axes), strict=True)

    def __len__(self) -> int:
        return sum(self.runs()[1::2])


def _number(grid: PerAxis, index: PerAxis) -> int:
    number = 0
    for size, at in zip(grid, index, strict=True):
        number = number * size + at
    return number
