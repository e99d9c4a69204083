"""Keeping gaps and untrustworthy cells from spoiling their surroundings."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from hexarray.engine import Box, Patch, Stencil, has_gaps, kernel, row, shifted
from hexarray_skimage._wavelets.levels import SEVEN, reach

# By how much a mean outweighs the next, which is twice as wide. The last serves all wider ones.
_FADING = (64, 8, 1)


def extended(values: Patch, weights: Patch | None, box: Box, rings: int) -> Patch:
    """The `values` in `box`, where a gap has the weighted mean of the cells within `rings` steps.

    Near cells count most. Unlike a copy of the coast, the mean does not stretch the coast's noise
    into streaks that look like signal. A gap with no weight in reach is zero.
    """
    given = values.read(box)
    if not has_gaps(given):
        return Patch(given, box)
    result = Patch.empty(box, given.dtype)
    # Most often the only gaps are those beyond the image's border.
    whole = _without_empty_rim(Patch(given, box))
    if has_gaps(values.read(whole)):
        whole = Box(0, 0, 0, 0)
    result.write(values.cropped(whole))
    for part in box.without(whole):
        _fill(values, weights, rings, result.cropped(part))
    return result


def _without_empty_rim(patch: Patch) -> Box:
    """The span of the valid cells in the middle row and the middle column."""
    (rows, columns), box = patch.box.shape, patch.box
    r = box.r_start + np.flatnonzero(np.isfinite(patch.values[:, columns // 2]))
    q = box.q_start + np.flatnonzero(np.isfinite(patch.values[rows // 2]))
    return Box(*map(int, (r[0], r[-1] + 1, q[0], q[-1] + 1))) if r.size and q.size else box


def _fill(values: Patch, weights: Patch | None, rings: int, target: Patch) -> None:
    box = target.box
    near = values.cropped(box.grown(rings))
    shares = np.isfinite(near.values).astype(near.values.dtype)
    if weights is not None:
        shares *= weights.read(near.box)
        near = Patch(near.values * shares, near.box)
    total, weight = (_pooled(one, box, rings) for one in (near, Patch(shares, near.box)))
    _keep_or_divide(values.read(box), weight.values, total.values, target.values)


def _pooled(source: Patch, box: Box, rings: int) -> Patch:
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
    return wider[0]


@cache
def _pooling(step: int, fading: float | None) -> Stencil:
    shares = [1] if fading is None else [1, 1 / fading]
    return Stencil.synthesising([(SEVEN * step, np.full(7, share / 7)) for share in shares])


def tempered(
    values: Patch, variance: Patch, around: np.ndarray, gain: float
) -> tuple[Patch, Patch]:
    """Draw each cell that is far less certain than those `around` it toward their weighted mean.

    It moves only if its noise, ``gain * sqrt(variance)``, can explain the difference and exceeds
    the relief of the others. The result is smaller by the reach of `around`.
    """
    margin = reach(around)
    box = values.box.grown(-margin)
    planes = np.stack([values.values, variance.values, precision(variance.values)])
    steps = around @ [1, values.box.shape[1]]
    result = Patch.empty(box, float, (2,))
    _temper(*planes, steps, margin, gain**2, *result.values)
    return Patch(result.values[0], box), Patch(result.values[1], box)


def precision(variance: np.ndarray) -> np.ndarray:
    """The weight of each cell, which is zero where the variance is zero for want of any."""
    return np.divide(1, variance, out=np.zeros_like(variance), where=variance > 0)


@kernel
def _keep_or_divide(given: Any, weights: Any, totals: Any, target: Any) -> None:
    zero = totals.dtype.type(0)
    for r in range(given.shape[0]):
        cells, weight, total = row(given, r), row(weights, r), row(totals, r)
        out = row(target, r)
        for q in range(given.shape[1]):
            mean = total[q] / weight[q] if weight[q] > zero else zero
            out[q] = cells[q] if cells[q] == cells[q] else mean


@kernel
def _temper(
    values: Any,
    variances: Any,
    weights: Any,
    steps: Any,
    margin: int,
    power: float,
    new_values: Any,
    new_variances: Any,
) -> None:
    for r in range(new_values.shape[0]):
        cells, weight = (
            shifted(row(values, r + margin), margin),
            shifted(row(weights, r + margin), margin),
        )
        variance = shifted(row(variances, r + margin), margin)
        for q in range(new_values.shape[1]):
            new_values[r, q], new_variances[r, q] = cells[q], variance[q]
            total = 0.0
            for i in range(7):
                total += weight[q + steps[i]]
            if not variance[q] * total > 14:
                continue
            pull = relief = 0.0
            for i in range(7):
                pull += weight[q + steps[i]] / total * (cells[q + steps[i]] - cells[q])
            for i in range(7):
                relief += (
                    weight[q + steps[i]] / total * (cells[q + steps[i]] - cells[q] - pull) ** 2
                )
            noise, doubt = power * variance[q], power * 7 / total + relief
            # Beyond five deviations the difference is no longer put down to noise.
            kept = min(max(2 * doubt / noise, pull**2 / (25 * noise) - 1), 1.0)
            new_values[r, q] += (1 - kept) * pull
            new_variances[r, q] = kept**2 * variance[q] + (1 - kept) ** 2 * doubt / power
