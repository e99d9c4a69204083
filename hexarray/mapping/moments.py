"""Weighted means and spreads that grow pass by pass, and merge, without losing digits.

The update is Welford's, and the merge that of Chan, Golub and LeVeque.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hexarray.engine import as_floats, inlined, kernel, require_memory, row
from hexarray.engine.gaps import is_all_gaps
from hexarray.mapping.arguments import refuse_negative

# What is kept for each cell: the last two are weighted sums of squares.
_COUNT, _WEIGHT, _MEAN, _DEVIATIONS, _ERRORS = _KEPT = range(5)

#: One row for each cell, or None if no cell has a value.
Moments = np.ndarray | None


def accumulated(passes: list[Any], *blocks: np.ndarray) -> Moments:
    """The moments of some passes. Each block of values is followed by its sigma and its weights.

    `passes` has the positions to take along the first axis of each block of values.
    """
    moments = None
    for number, positions in enumerate(passes):
        block, sigmas, weights = blocks[3 * number : 3 * number + 3]
        for position in positions:
            values = as_floats(block[position])
            if is_all_gaps(values):
                continue
            if moments is None:
                size = 8 * len(_KEPT) * values.size
                require_memory(size, "the sums of one chunk", "give the image smaller chunks")
                moments = np.zeros((values.size, len(_KEPT)))
            sigma = _flat("sigma", sigmas, position, values.shape)
            weight = _flat("weights", weights, position, values.shape)
            if _add(np.ascontiguousarray(values).reshape(-1), sigma, weight, moments):
                raise ValueError(
                    "the image has infinite values, which have no mean: make them gaps, with "
                    "image.where(numpy.isfinite(image))"
                )
    return moments


def merged(*parts: Moments) -> Moments:
    """The moments of all passes of the `parts`."""
    known: list[Any] = [part for part in parts if part is not None]
    first, *others = known or [None]
    if first is not None and others:
        first = first.copy()
        for other in others:
            _merge(first, other)
    return first


def statistic(name: str, shape: tuple[int, ...], dtype: np.dtype, moments: Moments) -> np.ndarray:
    """The ``"mean"``, ``"std"``, ``"count"`` or ``"error"`` of each cell."""
    if moments is None:
        return np.broadcast_to(np.array(0 if name == "count" else np.nan, dtype), shape)
    result = np.full(math.prod(shape), 0 if name == "count" else np.nan, dtype)
    seen = np.flatnonzero(moments[:, _COUNT])
    if name == "std":
        result[seen] = np.sqrt(moments[seen, _DEVIATIONS] / moments[seen, _WEIGHT])
    elif name == "error":
        result[seen] = np.sqrt(moments[seen, _ERRORS]) / moments[seen, _WEIGHT]
    else:
        result[seen] = moments[seen, _COUNT if name == "count" else _MEAN]
    return result.reshape(shape)


def _flat(name: str, block: np.ndarray, position: int, shape: tuple[int, ...]) -> np.ndarray:
    """One number for all cells of a pass, or one for each."""
    values = as_floats(block[position if len(block) > 1 else 0])
    refuse_negative(name, values)
    values = values if values.size == 1 else np.broadcast_to(values, shape)
    return np.ascontiguousarray(values, float).reshape(-1)


@kernel
def _add(values: Any, sigma: Any, weights: Any, moments: Any) -> bool:
    """True if a value is infinite."""
    for cell in range(len(values)):
        value = values[cell]
        if value != value:
            continue
        if np.isinf(value):
            return True
        weight = weights[min(cell, len(weights) - 1)]
        if weight > 0:
            error = weight * sigma[min(cell, len(sigma) - 1)]
            _include(row(moments, cell), 1.0, weight, value, 0.0, error**2)
    return False


@kernel
def _merge(moments: Any, other: Any) -> None:
    for cell in range(len(moments)):
        part = row(other, cell)
        if part[_COUNT]:
            squares = part[_DEVIATIONS], part[_ERRORS]
            _include(row(moments, cell), part[_COUNT], part[_WEIGHT], part[_MEAN], *squares)


@inlined
def _include(kept: Any, count: Any, weight: Any, mean: Any, deviations: Any, errors: Any) -> None:
    step, share = mean - kept[_MEAN], weight / (kept[_WEIGHT] + weight)
    kept[_DEVIATIONS] += deviations + kept[_WEIGHT] * share * step * step
    kept[_MEAN] += share * step
    kept[_COUNT] += count
    kept[_WEIGHT] += weight
    kept[_ERRORS] += errors
