"""Which box of one array a box of another depends on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hexarray.box import NOWHERE, Box
from hexarray.parallelogram import IDENTITY


def exact(integers: ArrayLike) -> np.ndarray:
    """An array of Python integers, which the powers of a dilation cannot overflow."""
    return np.array(np.asarray(integers).tolist(), dtype=object)


def inverse(matrix: ArrayLike) -> tuple[np.ndarray, int]:
    """The inverse of a 2 × 2 integer matrix, as an integer matrix and a positive divisor."""
    (a, b), (c, d) = exact(matrix)
    determinant = a * d - b * c
    return exact([[d, -b], [-c, a]]) * (1 if determinant > 0 else -1), abs(determinant)


@dataclass(frozen=True, eq=False)
class Reach:
    """The cells ``(matrix @ k + v) / divisor``, where ``v`` adds one of each set of `offsets`.

    Chaining reaches before a box is mapped keeps it tight; a box that is turned step by step
    grows with every turn.
    """

    matrix: np.ndarray
    offsets: tuple[np.ndarray, ...] = ()
    divisor: int = 1

    @classmethod
    def reading(cls, *offsets: ArrayLike, step: ArrayLike = IDENTITY) -> Reach:
        """From an output cell ``k`` to the input cells ``step @ k + offsets``."""
        return cls(exact(step), tuple(map(exact, offsets)))

    @classmethod
    def touching(cls, offsets: ArrayLike, step: ArrayLike = IDENTITY) -> Reach:
        """From a cell to each ``k`` that has it among ``step @ k + offsets``."""
        matrix, divisor = inverse(step)
        return cls(matrix, (-exact(offsets) @ matrix.T,), divisor)

    def then(self, other: Reach) -> Reach:
        """The reach of `other` from the cells that this one reaches."""
        mine = (offsets @ other.matrix.T for offsets in self.offsets)
        theirs = (offsets * self.divisor for offsets in other.offsets)
        return Reach(other.matrix @ self.matrix, (*mine, *theirs), self.divisor * other.divisor)

    def __call__(self, box: Box) -> Box:
        """The smallest box that holds what is reached from `box`."""
        if not box:
            return NOWHERE
        bounds = []
        for per_q, per_r, low, high in self._axes:
            from_q = per_q * box.q_start, per_q * (box.q_stop - 1)
            from_r = per_r * box.r_start, per_r * (box.r_stop - 1)
            bounds.append(-(-(min(from_q) + min(from_r) + low) // self.divisor))
            bounds.append((max(from_q) + max(from_r) + high) // self.divisor + 1)
        return Box(*bounds)

    @cached_property
    def _axes(self) -> list[tuple[Any, ...]]:
        return [
            (
                *self.matrix[axis],
                sum(min(offsets[:, axis]) for offsets in self.offsets),
                sum(max(offsets[:, axis]) for offsets in self.offsets),
            )
            for axis in (1, 0)
        ]
