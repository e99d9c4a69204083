"""The mean of the valid cells in a hexagon, in a time that does not grow with its radius."""

from __future__ import annotations

from typing import Any

import numpy as np

from hexarray.engine import kernel, row


def write_means(values: np.ndarray, has_gaps: bool, radius: int, target: np.ndarray) -> None:
    """Write those of `values`, which has `radius` more cells than `target` on each side."""
    valid = values == values
    # Sums of the differences from one of the values lose no digits to a large mean.
    base = float(values.flat[valid.argmax()])
    sums = _sums(values, base, radius, np.float64)
    if has_gaps:
        # Integers that overflow in the tables still give the right differences.
        counts = _sums(valid.view(np.uint8), 0, radius, np.int32)
    else:
        counts = np.full(sums.shape, 3 * radius * (radius + 1) + 1, np.int32)
    _divide(sums, counts, base, target)


def _sums(values: np.ndarray, base: float, radius: int, dtype: type) -> np.ndarray:
    rows, columns = values.shape
    sums = np.empty((rows - 2 * radius, columns - 2 * radius), dtype)
    _hexagon_sums(values, base, radius, *np.empty((2, rows + 1, columns + 2), dtype), sums)
    return sums


@kernel
def _divide(sums: Any, counts: Any, base: float, target: Any) -> None:
    for r in range(len(target)):
        for q in range(target.shape[1]):
            row(target, r)[q] = base + row(sums, r)[q] / max(row(counts, r)[q], 1)


@kernel
def _hexagon_sums(values: Any, base: Any, radius: int, down: Any, slant: Any, sums: Any) -> None:
    """Write the sums of the valid values less `base`, by summed-area tables.

    A hexagon's sum is that of the running sums of its rows at their right ends, less that at their
    left ends. The ends lie on lines `down` and `slant`, along which the tables add up those sums.
    """
    columns, side = values.shape[1], 2 * radius + 1
    down[0], slant[0] = 0, 0
    for r in range(len(values)):
        cells, running = row(values, r), row(down, r + 1)
        running[0] = total = zero = down.dtype.type(0)
        for q in range(columns):
            running[q + 1] = down.dtype.type(cells[q] - base) if cells[q] == cells[q] else zero
        for q in range(1, columns + 1):
            total += running[q]
            running[q] = total
        for q in range(columns + 1):
            row(slant, r + 1)[q] = row(slant, r)[q + 1] + running[q]
            running[q] += row(down, r)[q]
        row(slant, r + 1)[columns + 1] = 0
    for r in range(len(sums)):
        top, middle, bottom = r, r + radius + 1, r + side
        for q in range(sums.shape[1]):
            right = row(down, middle)[q + side] - row(down, top)[q + side]
            right += row(slant, bottom)[q + radius + 1] - row(slant, middle)[q + side]
            left = row(slant, middle)[q] - row(slant, top)[q + radius + 1]
            row(sums, r)[q] = right - left - (row(down, bottom)[q] - row(down, middle)[q])
