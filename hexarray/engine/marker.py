"""What a stencil makes of a mask: which of its sums have a true cell among their taps."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hexarray.engine.compiler import kernel, row, shifted
from hexarray.engine.patch import Patch
from hexarray.engine.reach import IDENTITY, Reach
from hexarray.engine.vectors import BLOCK_BYTES, weighted_sums

_any_of_taps = weighted_sums(1)


class Marker:
    """The operation ``target[k] = any(source[step @ k + offsets])``."""

    def __init__(self, offsets: ArrayLike, step: ArrayLike = IDENTITY) -> None:
        self._offsets, self._step = np.array(offsets, np.int64), np.array(step).tolist()
        self._reads = Reach.reading(offsets, step=step)
        self._weights = np.ones((1, len(self._offsets)), bool)

    def __call__(self, source: Patch, target: Patch) -> None:
        """Write every cell of `target`."""
        if not (box := target.box):
            return
        # In a flat copy of the window every offset is one number, and no tap lies outside.
        window = self._reads(box)
        rows, columns = window.shape
        cells = np.zeros((1, rows * columns + BLOCK_BYTES), bool)
        Patch(cells[0, :-BLOCK_BYTES].reshape(rows, columns), window).write(source)
        across, down = (q + r * columns for q, r in zip(*self._step, strict=True))
        origin = window.r_start * columns + window.q_start
        corner = box.r_start * down + box.q_start * across - origin
        spans = (box.shape[0] - 1) * down, (box.shape[1] - 1) * across
        before = -sum(min(span, 0) for span in spans)
        unions = np.empty((1, sum(map(abs, spans)) + BLOCK_BYTES), bool)
        taps = (self._offsets @ (1, columns) + (corner - before))[None]
        _unite(unions, cells, taps, self._weights)
        target.values[...] = np.ndarray(box.shape, bool, unions, before, (down, across))


@kernel
def _unite(unions: Any, cells: Any, taps: Any, weights: Any) -> None:
    for start in range(0, unions.shape[1] - BLOCK_BYTES + 1, BLOCK_BYTES):
        out, block = shifted(row(unions, 0), start), shifted(row(cells, 0), start)
        _any_of_taps(out, 0, block, row(taps, 0), row(weights, 0), taps.shape[1])
