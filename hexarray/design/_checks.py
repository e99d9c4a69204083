"""Checks that turn a caller's arguments into taps, dilations and numbers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hexarray.design._taps import Floats, Integers, Taps, TapsLike, determinant, offset_keys

Choice = TypeVar("Choice")

_LARGEST_INTEGER = 10**6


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


def as_numbers(what: str, *values: float) -> list[float]:
    """Checked scalar arguments."""
    if any(np.ndim(value) for value in values):
        raise TypeError(f"{what} must be single numbers, got {values!r:.200}")
    return as_reals(values, what).tolist()


def as_choice(value: Choice, what: str, choices: Iterable[Choice]) -> Choice:
    """An argument that must be one of a few."""
    allowed = list(choices)
    if not np.isscalar(value) or value not in allowed:
        raise ValueError(f"{what} must be one of {allowed}, got {value!r}")
    return allowed[allowed.index(value)]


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
    _, first, counts = np.unique(offset_keys(offsets), return_index=True, return_counts=True)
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


def as_filter_and_dilation(taps: TapsLike, dilation: ArrayLike) -> tuple[Taps, Integers]:
    """A checked filter, and an expanding dilation of its dimension."""
    checked = as_taps(taps)
    return checked, as_dilation(dilation, checked.dimension)
