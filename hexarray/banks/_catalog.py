"""The named banks."""

import difflib
import functools
import math

import numpy as np

from hexarray.banks._bank import FilterBank
from hexarray.design._taps import Taps, monomial, total

_DYADIC = [[2, 0], [0, 2]]
_DIGITS = np.array([(0, 0), (0, -1), (1, 0), (-1, 1)])


def _orthogonal_axial() -> list[Taps]:
    filters = [monomial(digit, 2.0) for digit in _DIGITS]
    for index, b in enumerate([(2 - math.sqrt(13)) / 9, (4 - math.sqrt(13)) / 3]):
        block = np.full((4, 4), -2 * b * b) + (1 + 3 * b * b) * np.eye(4)
        block[0], block[:, 0], block[0, 0] = 2 * b, 2 * b, 3 * b * b - 1
        filters = [f.shifted(-2 * index * d) for f, d in zip(filters, _DIGITS, strict=True)]
        filters = list(block / (1 + 3 * b * b) @ np.array(filters))
    return filters


def _haar() -> list[Taps]:
    signs = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]])[[0, 2, 1, 3]]
    return [total([Taps(_DIGITS[[0, 2, 3, 1]], row)]) for row in signs]


def _courant_frame() -> list[Taps]:
    turn = np.array([[-1, -1], [1, 0]])
    v = [monomial(digit) for digit in _DIGITS]
    low = (1 + v[1]) * (1 + v[2]) * (1 + v[3]) / 2
    first = low.modulated((1, 1)).shifted((0, 1))
    g1 = (1 - monomial((0, 2))) / 2
    g2, g3 = g1.mapped(turn), g1.mapped(turn @ turn)
    fifth = -g1 - v[2] * -g3.conjugate() - v[3] * g2.conjugate()
    turns = [np.eye(2, dtype=int), turn, turn @ turn]
    fourth = v[1] * g1 + v[2] * g2 + v[3] * g3
    return [low, *map(first.mapped, turns), fourth, *map(fifth.mapped, turns)]


_BUILDERS = {
    "hex-orth-axial": _orthogonal_axial,
    "hex-haar": _haar,
    "hex-frame-courant": _courant_frame,
}


def list_banks() -> list[str]:
    """The names that `filter_bank` accepts."""
    return sorted(_BUILDERS)


@functools.cache
def filter_bank(name: str) -> FilterBank:
    """The bank of that name."""
    if name not in _BUILDERS:
        near = difflib.get_close_matches(name, _BUILDERS)
        raise ValueError(f"unknown filter bank {name!r}; did you mean {near}? See list_banks()")
    filters = [taps.pruned() for taps in _BUILDERS[name]()]
    return FilterBank(_DYADIC, filters, filters, name=name)


def as_bank(bank: str | FilterBank) -> FilterBank:
    """A bank from its name, or itself."""
    if isinstance(bank, FilterBank):
        return bank
    if not isinstance(bank, str):
        raise TypeError(f"a wavelet must be a name or a FilterBank, got {bank!r}")
    return filter_bank(bank)
