"""Filters as Laurent polynomials: the tap at offset n is the coefficient of z^n."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

#: An ``(offsets, values)`` pair, or an object with those two attributes.
TapsLike = Any

_LARGEST_INTEGER = 10**6
_LARGEST_PRODUCT = 2**21


class Taps:
    """Offsets of shape (taps, dimension) and their values, with polynomial arithmetic.

    Object arrays of these multiply as matrices with ``@``.
    """

    __slots__ = ("offsets", "values")

    def __init__(self, offsets: ArrayLike, values: ArrayLike) -> None:
        self.offsets: Integers = np.asarray(offsets, dtype=np.int64)
        self.values: Floats = np.asarray(values, dtype=np.float64)

    @property
    def dimension(self) -> int:
        return self.offsets.shape[1]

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
        wanted = np.asarray(offsets)
        keys = _keys(np.concatenate([self.offsets, wanted]))
        distinct, slots = np.unique(keys, return_inverse=True)
        table = np.zeros(len(distinct))
        table[slots[: len(self.values)]] = self.values
        return table[slots[len(self.values) :]]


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


def _keys(offsets: Integers) -> Integers:
    """One integer for each row, equal for equal rows and in the rows' lexicographic order."""
    if offsets.shape[1] == 1:
        return offsets[:, 0]
    return (offsets[:, 0] << 32) + offsets[:, 1]


def _merged(offsets: Integers, values: Floats) -> Taps:
    _, first, slots = np.unique(_keys(offsets), return_index=True, return_inverse=True)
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
    return _keys(offsets @ adjugate(dilation).T % abs(determinant(dilation)))


def as_reals(values: ArrayLike, what: str) -> Floats:
    """A checked float64 copy of finite real numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{what} must not have masked entries")
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{what} must have rows of equal length, got {values!r:.200}") from None
    if array.dtype == object and all(hasattr(item, "denominator") for item in array.flat):
        array = array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{what} must be real numbers, got {values!r:.200}")
    if not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite, got {array[~np.isfinite(array)][0]}")
    return array.astype(np.float64)


def as_integers(values: ArrayLike, what: str) -> Integers:
    """A checked int64 copy; floats are accepted when they are whole."""
    array = as_reals(values, what)
    wrong = (array != np.round(array)) | (np.abs(array) > _LARGEST_INTEGER)
    if wrong.any():
        raise ValueError(
            f"{what} must be whole numbers within ±{_LARGEST_INTEGER}, got {array[wrong][0]:g}"
        )
    return array.astype(np.int64)


def as_count(value: Any, what: str, least: int, most: int) -> int:
    """A checked integer argument."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{what} must be an integer, got {value!r}")
    if not least <= value <= most:
        raise ValueError(f"{what} must be from {least} to {most}, got {value}")
    return int(value)


def as_taps(taps: TapsLike) -> Taps:
    """Checked taps from an ``(offsets, values)`` pair or an object with those attributes."""
    if isinstance(taps, Taps):
        return taps
    if hasattr(taps, "offsets") and hasattr(taps, "values"):
        taps = taps.offsets, taps.values
    if not isinstance(taps, tuple | list) or len(taps) != 2:
        raise TypeError(f"a filter must be a Filter or a pair (offsets, values), got {taps!r:.200}")
    offsets, values = as_integers(taps[0], "offsets"), as_reals(taps[1], "values")
    if offsets.ndim == 1:
        offsets = offsets[:, None]
    if offsets.ndim != 2 or offsets.shape[1] not in (1, 2):
        raise ValueError(
            "offsets must have one row (q, r) a tap, or be a flat list for a 1-D filter; "
            f"got shape {offsets.shape}"
        )
    if values.shape != (len(offsets),):
        raise ValueError(
            f"values must be a flat list with one number for each of the {len(offsets)} offsets, "
            f"got shape {values.shape}"
        )
    _, first, counts = np.unique(_keys(offsets), return_index=True, return_counts=True)
    if (counts > 1).any():
        repeated = offsets[first[counts > 1][0]].tolist()
        raise ValueError(f"offset {repeated} is listed more than once; add its values together")
    if not values.any():
        raise ValueError("a filter needs at least one tap that is not zero")
    return Taps(offsets, values).select(values != 0)


def as_dilation(dilation: ArrayLike, dimension: int, *, expanding: bool = True) -> Integers:
    """A checked square integer matrix; in one dimension a bare integer will do."""
    matrix = as_integers(dilation, "the dilation's entries")
    if dimension == 1 and matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.shape != (dimension, dimension):
        example = "an integer such as 2" if dimension == 1 else "a matrix such as [[2, 0], [0, 2]]"
        raise ValueError(
            f"the dilation of {dimension}-D filters must be {example}, got {matrix.tolist()}"
        )
    if determinant(matrix) == 0:
        raise ValueError(
            f"the dilation {matrix.tolist()} is singular; its columns must span a coarse lattice"
        )
    if expanding and (least := np.abs(np.linalg.eigvals(matrix)).min()) < 1 + 1e-7:
        raise ValueError(
            f"the dilation {matrix.tolist()} is not expanding: it has an eigenvalue of modulus "
            f"{least:.3g}, and all must exceed 1"
        )
    return matrix


def as_channels(filters: Iterable[TapsLike], what: str = "filters") -> list[Taps]:
    """Checked taps of one or more filters of the same dimension."""
    if not isinstance(filters, Iterable) or isinstance(filters, str):
        raise TypeError(f"{what} must be a sequence of filters, low-pass first, got {filters!r}")
    channels = [as_taps(taps) for taps in filters]
    if not channels:
        raise ValueError(f"{what} must hold at least one filter")
    if len({taps.dimension for taps in channels}) > 1:
        raise ValueError(f"{what} must be all 1-D or all 2-D, got a mixture")
    return channels
