"""The one operation behind analysis, synthesis and plain filtering.

A stencil computes ``target[period * m + phase] = sum(weight * source[step @ m + offset])``.
This module plans that sum, and `ring` computes it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hexarray.engine.patch import Patch
from hexarray.engine.program import Program
from hexarray.engine.reach import IDENTITY, inverse
from hexarray.engine.ring import row_bytes
from hexarray.engine.vectors import (
    BLOCK_BYTES,
)

#: The offsets ``(q, r)`` of a filter, one row a tap, and its values.
Weights = tuple[Any, Any]

_LEADS = list(product((0, -1, 1), repeat=2))


class Stencil:
    """Weighted sums from patches to patches. Gaps count as zero."""

    def __init__(
        self, sums: Sequence[list[tuple]], step: ArrayLike, period: tuple[int, int] = (1, 1)
    ) -> None:
        """`sums` has the terms ``(source, q, r, weight)`` of each target, row and column phase."""
        self._step, self._period = np.array(step, dtype=np.int64), period
        self._sums = sums
        leads, sums = _aligned(sums, self._step)
        # Four sums that share their loads take a third longer for each term than one sum does.
        singly, in_fours = _grouped(sums, 1), _grouped(sums, 4)
        groups = in_fours if 4 * sum(map(len, in_fours)) < 3 * sum(map(len, singly)) else singly
        terms = np.array([term for group in groups for term in group], dtype=np.int64)
        back, divisor = inverse(step)
        moves = terms[:, 1:] @ back.T.astype(np.int64) // divisor
        residues = np.column_stack([terms[:, 0], terms[:, 1:] - moves @ self._step.T])
        planes, plane_of_term = np.unique(residues, axis=0, return_inverse=True)
        self._weights = np.array([weights for group in groups for weights in group.values()])
        self._typed_weights: dict[np.dtype, np.ndarray] = {}
        lead, first_move, spread = leads.max(axis=0), moves.min(axis=0), np.ptp(moves, axis=0)
        counts = len(planes), len(terms), len(groups), len(leads), self._weights.shape[1]

        #: Those counts, the step, the period, the longest lead, and the first and the range of the
        #: moves. Then each plane's source and residue; each term's plane, column and row in the
        #: ring; where each group's terms start; and each sum's lead.
        self.table = np.concatenate(
            [
                *(counts, self._step.ravel(), period, lead, first_move, spread, planes.ravel()),
                np.column_stack([plane_of_term.ravel(), moves - first_move]).ravel(),
                np.cumsum([0, *map(len, groups)]),
                leads.ravel(),
            ],
            dtype=np.int64,
        )
        self.sources, self.targets = int(planes[-1, 0]) + 1, len(leads) // math.prod(period)
        self.is_turning = bool(self._step[0, 1] or self._step[1, 0])
        self._rows = len(planes) * (int(spread[1]) + 1) + len(groups) * counts[-1] * (
            int(lead[1]) + 1
        )
        self._extra_columns = int(lead[0] + spread[0]) + 2

    @classmethod
    def analysing(cls, filters: Sequence[Weights], step: ArrayLike = IDENTITY) -> Stencil:
        """One source and a target for each filter: ``target[k] = Σ f[t] source[step @ k + t]``."""
        return cls([[(0, *tap) for tap in _rows(taps)] for taps in filters], step)

    @classmethod
    def synthesising(cls, filters: Sequence[Weights], step: ArrayLike = IDENTITY) -> Stencil:
        """A source for each filter and one target: ``target[m] = Σ f[m - step @ k] source[k]``."""
        back, divisor = inverse(step)
        across, down = (divisor // math.gcd(divisor, *column) for column in back.T)
        (a, b), (c, d) = back
        taps = [(source, *tap) for source, one in enumerate(filters) for tap in _rows(one)]
        sums = []
        for r_phase, q_phase in product(range(down), range(across)):
            terms = []
            for source, q, r, weight in taps:
                k_q, q_left = divmod(a * (q_phase - q) + b * (r_phase - r), divisor)
                k_r, r_left = divmod(c * (q_phase - q) + d * (r_phase - r), divisor)
                if not (q_left or r_left):
                    terms.append((source, k_q, k_r, weight))
            sums.append(terms)
        return cls(sums, back * [across, down] // divisor, (across, down))

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Write every cell of the `targets`, which need not have the same box."""
        patches, count = [*sources, *targets], len(sources)
        program = Program(targets[0].values.dtype)
        views = list(map(program.argument, patches))
        program.stencil(self, views[:count], views[count:])
        program(patches)

    def weights(self, dtype: np.dtype) -> np.ndarray:
        """For each term, the weight that each sum of its group gives it."""
        if dtype not in self._typed_weights:
            self._typed_weights[dtype] = self._weights.astype(dtype)
        return self._typed_weights[dtype]

    def room(self, columns: int, itemsize: int) -> int:
        """Enough bytes for the kernel to work on so many columns of the targets."""
        width = (columns // self._period[0] + self._extra_columns) * itemsize + BLOCK_BYTES
        return self._rows * row_bytes(width) + self.table.nbytes

    @cached_property
    def transposed(self) -> Stencil:
        """The same sums with ``q`` and ``r`` swapped."""
        across, down = self._period
        order = np.arange(len(self._sums)).reshape(-1, down, across).swapaxes(1, 2).ravel().tolist()
        sums = [[(source, r, q, weight) for source, q, r, weight in self._sums[i]] for i in order]
        return Stencil(sums, self._step[::-1, ::-1], (down, across))


def _rows(taps: Weights) -> list[tuple[int, int, float]]:
    offsets, values = (np.asarray(part).tolist() for part in taps)
    return [(q, r, value) for (q, r), value in zip(offsets, values, strict=True)]


def _aligned(sums: Sequence[list[tuple]], step: np.ndarray) -> tuple[np.ndarray, list[list[tuple]]]:
    """Let each sum run ahead by the steps ``(q, r)`` at which it shares most cells with the others.

    The phases of a synthesis filter often have the same shape, a cell apart.
    """

    def moved(terms: list[tuple], lead: ArrayLike) -> list[tuple]:
        ahead_q, ahead_r = (step @ lead).tolist()
        return [(source, q + ahead_q, r + ahead_r, weight) for source, q, r, weight in terms]

    leads, shared = [], set[tuple]()
    for terms in sums:
        cells = {lead: {term[:3] for term in moved(terms, lead)} for lead in _LEADS}
        leads.append(min(cells, key=lambda lead: len(cells[lead] - shared)))
        shared |= cells[leads[-1]]
    ahead = np.array(leads) - np.min(leads, axis=0)
    return ahead, list(map(moved, sums, ahead))


def _grouped(sums: Sequence[list[tuple]], size: int) -> list[dict[tuple, list[float]]]:
    """For each group of sums, the weights that they give to each ``(source, q, r)``."""
    groups: list[dict[tuple, list[float]]] = [{} for _ in range(0, len(sums), size)]
    for index, terms in enumerate(sums):
        for *cell, weight in terms:
            groups[index // size].setdefault(tuple(cell), [0.0] * size)[index % size] += weight
    return groups


def scratch_rows(rows: int, columns: int, dtype: np.dtype) -> np.ndarray:
    """Rows that start on cache lines, and at distances at which they do not evict each other."""
    stride = row_bytes(columns * dtype.itemsize)
    memory = np.empty(rows * stride + 64, np.uint8)
    return np.ndarray(
        (rows, columns), dtype, memory, -memory.ctypes.data % 64, (stride, dtype.itemsize)
    )
