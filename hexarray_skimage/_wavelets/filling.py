"""Filling gaps with weighted means of the cells nearby: normalised convolution."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hexarray.engine import Box, Patch, Stencil, has_gaps, kernel, row
from hexarray_skimage._wavelets.levels import SEVEN

# By how much a mean outweighs the next, which is twice as wide. The last serves all wider ones.
_FADING = (64, 8, 1)


class Measured(NamedTuple):
    """Values, and the variance of their noise in the same box. Zero stands for an unknown one."""

    values: Patch
    variance: Patch


def extended(values: Patch, box: Box, rings: int) -> Patch:
    """The `values` in `box`, where a gap has the mean of the cells within `rings` steps.

    Near cells count most. Unlike a copy of the coast, the mean does not stretch the coast's noise
    into streaks that look like signal. A gap with no cell in reach is zero.
    """
    result, parts = _known_part(values, box)
    for part in parts:
        near = values.cropped(part.grown(rings))
        known = np.isfinite(near.values).astype(near.values.dtype)
        total, count = (_pooled(Patch(one, near.box), part, rings) for one in (near.values, known))
        _keep_or_divide(values.read(part), count, total, result.cropped(part).values)
    return result


def extended_by_precision(given: Measured, box: Box, rings: int) -> Measured:
    """As `extended`, but weighted by precision. A gap gets the harmonic mean of the variances."""
    variance, parts = _known_part(given.variance, box)
    values = Patch.empty(box, variance.values.dtype) if parts else given.values.cropped(box)
    if parts:
        values.write(given.values)
    for part in parts:
        near = given.variance.cropped(part.grown(rings))
        precision = 1 / near.values
        planes = precision, precision * given.values.read(near.box), precision > 0
        weight, *totals = (
            _pooled(Patch(one.astype(precision.dtype, copy=False), near.box), part, rings)
            for one in planes
        )
        for source, total, target in zip(given, totals, (values, variance), strict=True):
            _keep_or_divide(source.read(part), weight, total, target.cropped(part).values)
    return Measured(values, variance)


def _known_part(values: Patch, box: Box) -> tuple[Patch, list[Box]]:
    """A patch of `box` that is written but for the boxes, which hold all gaps."""
    given = Patch(values.read(box), box)
    if not has_gaps(given.values):
        return given, []
    # Most often the only gaps are those beyond the image's border.
    whole = _without_empty_rim(given)
    if has_gaps(values.read(whole)):
        whole = Box(0, 0, 0, 0)
    result = Patch.empty(box, given.values.dtype)
    result.write(values.cropped(whole))
    return result, list(box.without(whole))


def _without_empty_rim(patch: Patch) -> Box:
    """The span of the valid cells in the middle row and the middle column."""
    (rows, columns), box = patch.box.shape, patch.box
    r = box.r_start + np.flatnonzero(np.isfinite(patch.values[:, columns // 2]))
    q = box.q_start + np.flatnonzero(np.isfinite(patch.values[rows // 2]))
    return Box(*map(int, (r[0], r[-1] + 1, q[0], q[-1] + 1))) if r.size and q.size else box


def _pooled(source: Patch, box: Box, rings: int) -> np.ndarray:
    """The sum of ever wider means, each of which fades, by Horner's rule."""
    wider: list[Patch] = []
    for done in reversed(range(rings.bit_length())):
        covered = 2**done - 1
        step = min(covered + 1, rings - covered)
        inside = box.grown(covered) & source.box.grown(rings - covered) if done else box
        target = Patch.empty(inside, source.values.dtype)
        _pooling(step, _FADING[min(done, len(_FADING) - 1)] if wider else None)(
            [source, *wider], [target]
        )
        wider = [target]
    return wider[0].values


@cache
def _pooling(step: int, fading: float | None) -> Stencil:
    shares = [1] if fading is None else [1, 1 / fading]
    return Stencil.synthesising([(SEVEN * step, np.full(7, share / 7)) for share in shares])


@kernel
def _keep_or_divide(given: Any, weights: Any, totals: Any, target: Any) -> None:
    zero = totals.dtype.type(0)
    for r in range(given.shape[0]):
        cells, weight, total = row(given, r), row(weights, r), row(totals, r)
        out = row(target, r)
        for q in range(given.shape[1]):
            mean = total[q] / weight[q] if weight[q] > zero else zero
            out[q] = cells[q] if cells[q] == cells[q] else mean
