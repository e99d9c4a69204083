"""The turns and mirrors of a lattice, and which of them filters share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hexarray.design._checks import as_channels, as_choice
from hexarray.design._taps import Integers, Taps, TapsLike, determinant

_SMALLEST_TURNS = {"hexagonal": [[0, -1], [1, 1]], "square": [[0, -1], [1, 0]], "line": [[1]]}
_TURN_COUNTS = {"hexagonal": 6, "square": 4, "line": 1}


class Symmetry(NamedTuple):
    """How many turns (the identity included) and how many mirrors leave filters as they are.

    Examples
    --------
    >>> print(Symmetry(turns=3, mirrors=3))
    3-fold axial
    """

    turns: int
    mirrors: int

    def __str__(self) -> str:
        if self.turns == 1:
            return "mirror" if self.mirrors else "none"
        return f"{self.turns}-fold {'axial' if self.mirrors else 'rotational'}"


def check_lattice(lattice: str, filters: list[Taps]) -> None:
    """Refuse an unknown lattice, or one of another dimension than the filters."""
    dimension = len(_SMALLEST_TURNS[as_choice(lattice, "lattice", _SMALLEST_TURNS)])
    if filters[0].dimension != dimension:
        raise ValueError(
            f"the filters are {filters[0].dimension}-D, which does not suit lattice={lattice!r}; "
            "1-D filters need lattice='line', and 2-D filters 'hexagonal' or 'square'"
        )


def point_group(lattice: str) -> Integers:
    """The matrices of a lattice's turns, anticlockwise from the identity, then of its mirrors."""
    turn = np.array(_SMALLEST_TURNS[lattice])
    turns = np.array([np.linalg.matrix_power(turn, n) for n in range(_TURN_COUNTS[lattice])])
    return np.concatenate([turns, -turns[:, ::-1]])


def is_copy(first: Taps, second: Taps) -> bool:
    """Whether two filters are equal up to a shift and a sign."""
    first, second = first.pruned(1e-9), second.pruned(1e-9)
    moved = second.shifted(first.offsets.min(axis=0) - second.offsets.min(axis=0))
    return min((first - moved).largest(), (first + moved).largest()) <= 1e-8 * first.largest()


def symmetry(filters: Iterable[TapsLike], lattice: str = "hexagonal") -> Symmetry:
    """The symmetries of the lattice that turn each filter into one of the given filters.

    Filters count as the same when they differ by a shift or a sign.

    Parameters
    ----------
    filters : sequence of Filter or of (offsets, values)
        One side of a bank, or a list of one filter.
    lattice : {"hexagonal", "square", "line"}

    Examples
    --------
    >>> triangle = ([(0, 0), (1, 0), (0, 1)], [1, 1, 1])
    >>> symmetry([triangle]), symmetry([triangle], "square")
    (Symmetry(turns=3, mirrors=3), Symmetry(turns=1, mirrors=1))
    """
    channels = as_channels(filters)
    check_lattice(lattice, channels)
    kept = [
        determinant(matrix)
        for matrix in point_group(lattice)
        if all(any(is_copy(taps.mapped(matrix), other) for other in channels) for taps in channels)
    ]
    return Symmetry(turns=kept.count(1), mirrors=kept.count(-1))
