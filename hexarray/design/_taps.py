"""Filters as Laurent polynomials: the tap at offset n is the coefficient of z^n."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Pair = tuple[Integers, Floats]

#: An ``(offsets, values)`` pair, or an object with those two attributes.
TapsLike = Any

_LARGEST_PRODUCT = 2**21


class Taps:
    """Offsets of shape (taps, dimension) and their values, with polynomial arithmetic."""

    __slots__ = ("offsets", "values")

    def __init__(self, offsets: ArrayLike, values: ArrayLike) -> None:
        self.offsets: Integers = np.asarray(offsets, dtype=np.int64)
        self.values: Floats = np.asarray(values, dtype=np.float64)

    @property
    def dimension(self) -> int:
        return self.offsets.shape[1]

    def pair(self) -> Pair:
        """The form in which public functions return a filter."""
        return self.offsets, self.values

    def __add__(self, other: Taps | float) -> Taps:
        if not isinstance(other, Taps):
            other = monomial([0] * self.dimension, other)
        return total([self, other])

    def __mul__(self, other: Taps | float) -> Taps:
        if not isinstance(other, Taps):
            return Taps(self.offsets, self.values * other)
        count = len(self.values)
        if count > 1 and count * len(other.values) > _LARGEST_PRODUCT:
            first = np.arange(count) < count // 2
            return self.select(first) * other + self.select(~first) * other
        offsets = (self.offsets[:, None] + other.offsets).reshape(-1, self.dimension)
        return _merged(offsets, np.outer(self.values, other.values).ravel())

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Taps:
        return self * -1.0

    def __sub__(self, other: Taps | float) -> Taps:
        return self + -other

    def __rsub__(self, other: float) -> Taps:
        return -self + other

    def __truediv__(self, divisor: float) -> Taps:
        return Taps(self.offsets, self.values / divisor)

    def __pow__(self, power: int) -> Taps:
        return math.prod([self] * power, start=monomial([0] * self.dimension))

    def conjugate(self) -> Taps:
        """The filter reversed, whose symbol is the complex conjugate."""
        return Taps(-self.offsets, self.values)

    def autocorrelation(self) -> Taps:
        return self * self.conjugate()

    def shifted(self, offset: ArrayLike) -> Taps:
        return Taps(self.offsets + np.asarray(offset), self.values)

    def mapped(self, matrix: ArrayLike) -> Taps:
        """Each tap moved from n to ``matrix @ n``: a turn, a mirror or an upsampling."""
        return Taps(self.offsets @ np.transpose(matrix), self.values)

    def modulated(self, parity: ArrayLike) -> Taps:
        """Each tap times ``(-1) ** (parity @ n)``: a shift in frequency by π·parity."""
        return Taps(self.offsets, self.values * (1 - 2 * (self.offsets @ np.asarray(parity) % 2)))

    def select(self, keep: NDArray[Any]) -> Taps:
        return Taps(self.offsets[keep], self.values[keep])

    def decimated(self, dilation: Integers) -> Taps:
        """The sequence ``k -> self[dilation @ k]``."""
        kept = self.select(cosets(self.offsets, dilation) == 0)
        return Taps(kept.offsets @ adjugate(dilation).T // determinant(dilation), kept.values)

    def pruned(self, tolerance: float = 1e-14) -> Taps:
        """Without the taps that rounding left where the exact value is zero."""
        return self.select(np.abs(self.values) > tolerance * self.largest())

    def largest(self) -> float:
        return float(np.abs(self.values).max(initial=0.0))

    def at(self, offsets: ArrayLike) -> Floats:
        """The values at the given rows of offsets, zero where there is no tap."""
        return np.append(self.values, 0.0)[slots_in(self.offsets, np.asarray(offsets))]


def monomial(offset: ArrayLike, value: float = 1.0) -> Taps:
    """One tap."""
    return Taps(np.reshape(offset, (1, -1)), [value])


def total(terms: Iterable[Taps]) -> Taps:
    """The sum of one or more filters."""
    parts = list(terms)
    return _merged(
        np.concatenate([part.offsets for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


def mixed(matrix: ArrayLike, filters: Sequence[Taps]) -> list[Taps]:
    """One weighted sum of the filters for each row of the matrix."""
    return [
        total(taps * weight for taps, weight in zip(filters, row, strict=True) if weight)
        for row in np.asarray(matrix)
    ]


def box(low: ArrayLike, high: ArrayLike) -> Integers:
    """All offsets from one corner to the other, both included."""
    shape = np.subtract(high, low) + 1
    return np.indices(shape.tolist()).reshape(len(shape), -1).T + np.asarray(low)


def slots_in(offsets: Integers, wanted: Integers) -> Integers:
    """The row of ``offsets`` that equals each wanted offset, or ``len(offsets)`` if none does."""
    keys, sought = offset_keys(offsets), offset_keys(wanted)
    order = np.append(np.argsort(keys), len(keys))
    slots = order[np.searchsorted(keys[order[:-1]], sought)]
    return np.where(np.append(keys, 0)[slots] == sought, slots, len(keys))


def offset_keys(offsets: Integers) -> Integers:
    """One integer for each row, equal for equal rows and in the rows' lexicographic order."""
    if offsets.shape[-1] == 1:
        return offsets[..., 0]
    return (offsets[..., 0] << 32) + offsets[..., 1]


def _merged(offsets: Integers, values: Floats) -> Taps:
    _, first, slots = np.unique(offset_keys(offsets), return_index=True, return_inverse=True)
    return Taps(offsets[first], np.bincount(slots, values, len(first)))


def determinant(dilation: Integers) -> int:
    """The exact determinant of a 1 × 1 or 2 × 2 integer matrix."""
    return int((adjugate(dilation) @ dilation)[0, 0])


def adjugate(dilation: Integers) -> Integers:
    """The inverse times the determinant."""
    if len(dilation) == 1:
        return np.ones((1, 1), dtype=np.int64)
    (a, b), (c, d) = dilation
    return np.array([[d, -b], [-c, a]])


def cosets(offsets: Integers, dilation: Integers) -> Integers:
    """A label for each offset's coset of the coarse lattice; the lattice itself has 0."""
    return offset_keys(offsets @ adjugate(dilation).T % abs(determinant(dilation)))
