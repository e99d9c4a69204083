"""A filter: offsets and their values."""

from __future__ import annotations

from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hexarray.design._checks import as_taps
from hexarray.design._taps import Floats, Integers, TapsLike

Scalar = TypeVar("Scalar", bound=np.generic)


def read_only(array: NDArray[Scalar]) -> NDArray[Scalar]:
    """A copy that cannot be made writable again, since banks are cached and shared."""
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


class Immutable:
    """A value that is set once, and compared and hashed by its ``_key``."""

    _key: tuple[Any, ...]

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable; build a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable; build a new one")

    def __eq__(self, other: object) -> bool:
        return self._key == other._key if isinstance(other, type(self)) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key)


class Filter(Immutable):
    """An immutable finite filter.

    Two filters are equal when they have the same taps, in any order.

    Parameters
    ----------
    offsets : array_like of int
        One row ``(q, r)`` a tap, or a flat list for a 1-D filter. Each offset may occur once.
    values : array_like of float
        One value a tap. Taps of value zero are dropped.

    Attributes
    ----------
    offsets : ndarray of int64, of shape (taps, 2) or (taps, 1)
    values : ndarray of float64, of shape (taps,)

    Examples
    --------
    >>> Filter([(-1, 0), (0, 0), (1, 0)], [-0.5, 0, 0.5])
    Filter([[-1, 0], [1, 0]], [-0.5, 0.5])
    """

    offsets: Integers
    values: Floats

    def __init__(self, offsets: ArrayLike, values: ArrayLike) -> None:
        taps = as_taps((offsets, values))
        ordered = taps.select(np.lexsort(taps.offsets.T))
        vars(self).update(
            offsets=read_only(taps.offsets),
            values=read_only(taps.values),
            _key=(ordered.offsets.tobytes(), ordered.values.tobytes()),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Filter, (self.offsets, self.values)

    def __repr__(self) -> str:
        if len(self.values) > 7:
            return f"<Filter: {len(self.values)} taps, {self.offsets.shape[1]}-D>"
        return f"Filter({self.offsets.tolist()}, {self.values.tolist()})"


def as_filter(taps: TapsLike) -> Filter:
    """A `Filter` from itself or from a pair ``(offsets, values)``."""
    if isinstance(taps, Filter):
        return taps
    checked = as_taps(taps)
    return Filter(checked.offsets, checked.values)
