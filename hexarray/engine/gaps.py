"""Finding gaps, and putting them back."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from hexarray.box import Box
from hexarray.engine.compiler import has_dense_rows, kernel, row, shifted
from hexarray.engine.patch import Patch, clear, gap_value

_COMPILED = (np.dtype(np.float32), np.dtype(np.float64))


class CellError(ValueError):
    """A fault at the first cell that is `found`, in one slice of `box` or a stack of them.

    `map_windows` puts its place where the text has ``{}``.
    """

    def __init__(self, text: str, box: Box, found: np.ndarray) -> None:
        *layer, r, q = map(int, np.unravel_index(found.argmax(), found.shape))
        self.text, self.layer, self.cell = text, sum(layer), (box.r_start + r, box.q_start + q)
        super().__init__(text.format("r={}, q={}".format(*self.cell)))


def has_gaps(values: np.ndarray) -> bool:
    """Whether a 2-D array has a NaN or an infinity."""
    return values.dtype.kind == "f" and _has_gaps(values)


def is_all_gaps(values: np.ndarray) -> bool:
    """Whether an array holds nothing but `gap_value`. It stops at the first rows that do."""
    if values.dtype in _COMPILED and values.ndim == 2 and has_dense_rows(values):
        return _is_all_gaps(values)
    if values.dtype.kind == "f":
        return all(np.isnan(rows).all() for rows in _glances(values))
    return not any(rows.any() for rows in _glances(values))


def is_all_valid(valid: np.ndarray) -> bool:
    """Whether a mask is true everywhere. It stops at the first rows that are not."""
    return all(rows.all() for rows in _glances(valid))


def mark_valid(source: Patch, valid: Patch) -> None:
    """Set `valid` where `source` is not NaN, and refuse infinities. Both may be stacks."""
    inside = valid.cropped(source.box)
    clear(map(valid.cropped, valid.box.without(inside.box)))
    values = source.read(inside.box)
    if _mark_valid(*(one[None] if one.ndim == 2 else one for one in (values, inside.values))):
        raise CellError(
            "the image is infinite at {}: make such cells gaps, with "
            "image.where(numpy.isfinite(image))",
            inside.box,
            np.isinf(values),
        )


def refuse_infinities(source: Patch) -> bool:
    """Say where a 2-D patch is infinite, if it is; and else whether it has gaps."""
    if found := has_gaps(source.values):
        for piece in source.box.tiles(2**20):
            mark_valid(source, Patch.empty(piece, bool))
    return found


def blank(target: Patch, kept: Patch) -> None:
    """Make gaps of the cells of `target` that are false in `kept`, where both have cells."""
    values, box = target.cropped(kept.box)
    _blank(values, kept.read(box), gap_value(values.dtype))


def _glances(values: np.ndarray) -> Iterator[np.ndarray]:
    """The first row, then runs of rows. An axis that repeats one value is looked at once."""
    values = values[tuple(slice(None if stride else 1) for stride in values.strides)]
    for index in product(*map(range, values.shape[:-2])):
        start, count = 0, 1
        while start < values.shape[-2]:
            yield values[index][start : start + count]
            start, count = start + count, 512


@kernel
def _has_gaps(values: Any) -> bool:
    infinity = values.dtype.type(np.inf)
    for r in range(values.shape[0]):
        cells, found = row(values, r), False
        for q in range(values.shape[1]):
            found |= not abs(cells[q]) < infinity
        if found:
            return True
    return False


@kernel
def _is_all_gaps(values: Any) -> bool:
    for r in range(values.shape[0]):
        cells, found = row(values, r), False
        for q in range(values.shape[1]):
            found |= cells[q] == cells[q]
        if found:
            return False
    return True


@kernel
def _mark_valid(values: Any, valid: Any) -> bool:
    infinity, infinite = values.dtype.type(np.inf), False
    for index in range(len(values)):
        cells, marks = row(values, index), row(valid, index)
        for _ in range(values.shape[1]):
            for q in range(values.shape[2]):
                marks[q] = cells[q] == cells[q]
                infinite |= abs(cells[q]) == infinity
            cells = shifted(cells, values.strides[1] // values.itemsize)
            marks = shifted(marks, valid.strides[1])
    return infinite


@kernel
def _blank(values: Any, kept: Any, gap: Any) -> None:
    for r in range(values.shape[0]):
        cells, marks = row(values, r), row(kept, r)
        for q in range(values.shape[1]):
            cells[q] = cells[q] if marks[q] else gap
