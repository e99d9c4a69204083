"""The tiler's jobs for one step between H3's resolutions.

A parent's children are its centre child and that child's neighbours, also across a seam.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.engine import Patch
from hexarray.grids.h3_digits import STEPS, dilation
from hexarray.parallelogram import Parallelogram

# The side of a piece of parents whose children stay in the processor's cache.
_PIECE = 128


def _reach(fine: int, coarse: int) -> list[tuple[int, int]]:
    """The corners ``(q, r)`` of the box that a cell's descendants span round its centre."""
    steps = [
        abs(STEPS @ dilation(fine, level).T).max(axis=0) for level in range(coarse + 1, fine + 1)
    ]
    q, r = np.sum(steps, axis=0).tolist()
    return list(product((-q, q), (-r, r)))


def ancestors(box: Box, fine: int, coarse: int) -> Box:
    """A box with the ancestors of a box's cells."""
    return Parallelogram.of(box).before(dilation(fine, coarse), _reach(fine, coarse)).box


def descendants(box: Box, coarse: int, fine: int) -> Box:
    """A box with the descendants of a box's cells."""
    corners = np.array(list(product((box.q_start, box.q_stop - 1), (box.r_start, box.r_stop - 1))))
    ends = (corners @ dilation(fine, coarse).T)[:, None] + _reach(fine, coarse)
    (left, top), (right, bottom) = ends.min(axis=(0, 1)).tolist(), ends.max(axis=(0, 1)).tolist()
    return Box(top, bottom + 1, left, right + 1)


def _families(children: Patch, parents: Box, resolution: int) -> Iterator[NDArray]:
    """For each digit, a view of that child of each of the `parents`."""
    (a, b), (c, d) = matrix = dilation(resolution, resolution - 1)
    values, box = children
    down, across = values.strides
    for q, r in matrix @ (parents.q_start, parents.r_start) + STEPS:
        first = values[r - box.r_start :, q - box.q_start :]
        yield as_strided(first, parents.shape, (d * down + b * across, c * down + a * across))


@dataclass(frozen=True)
class Parents:
    """One step up from `resolution`."""

    resolution: int
    statistic: str

    def dtype(self, given: np.dtype) -> np.dtype:
        """That of the result."""
        return given if self.statistic in ("min", "max") else np.dtype(float)

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        """The children."""
        return [boxes[0] and descendants(boxes[0], self.resolution - 1, self.resolution)]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Write a tile."""
        for box in targets[0].box.tiles(_PIECE**2, _PIECE):
            (window,) = self.windows([box])
            children = Patch(sources[0].read(window), window)
            family = np.array([*_families(children, box, self.resolution)])
            targets[0].cropped(box).values[...] = self._reduced(family)

    def _reduced(self, family: NDArray) -> NDArray:
        if self.statistic in ("min", "max"):
            return (np.fmin if self.statistic == "min" else np.fmax).reduce(family)
        valid = family == family
        terms = valid if self.statistic == "count" else np.where(valid, family, 0)
        return np.where(valid.any(axis=0), terms.sum(axis=0, dtype=float), np.nan)


@dataclass(frozen=True)
class Children:
    """One step down to `resolution`."""

    resolution: int

    def dtype(self, given: np.dtype) -> np.dtype:
        """That of the result."""
        return given

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        """The parents."""
        return [boxes[0] and ancestors(boxes[0], self.resolution, self.resolution - 1)]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Write a tile."""
        for box in targets[0].box.tiles((3 * _PIECE) ** 2, 3 * _PIECE):
            (window,) = self.windows([box])
            parents = sources[0].read(window)
            span = descendants(window, self.resolution - 1, self.resolution)
            children = Patch.empty(span, parents.dtype)
            for child in _families(children, window, self.resolution):
                child[...] = parents
            targets[0].cropped(box).write(children)
