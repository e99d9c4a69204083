"""Kriging a window, block by block.

A block is estimated from its own choice of boxes, by one Cholesky factor, which gives the error
too. The mean of a box is taken as each level's value at its centre, damped by the box's spread,
plus an independent remainder. So the covariance is positive definite whatever the boxes' shapes.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hexarray.engine import Patch, inlined, kernel, row
from hexarray.mapping.anisotropy import metric
from hexarray.mapping.cholesky import NOISE_PART, PANEL, X, Y, factorise
from hexarray.mapping.lanes import LANES, load, plus_product, store, times
from hexarray.mapping.measurements import Measurements
from hexarray.mapping.model import LEVELS, WIDTHS, Model
from hexarray.mapping.quadtree import (
    BLOCK,
    DEPTH,
    EXCESS,
    MOST_BOXES,
    NOISE,
    RINGS,
    SIGMA,
    SPREAD,
    UNIT_NOISE,
    VALUE,
    Q,
    Quadtree,
    R,
    beyond_block,
    choose_boxes,
    mean_variance,
    squared_length,
)

#: How far a block's estimates reach into its neighbours, with which they are blended.
OVERLAP = 2

_SIDE = BLOCK + 2 * OVERLAP
_RAMP = np.minimum(np.arange(1, _SIDE + 1) / (2 * OVERLAP + 1), 1)
_BLEND = np.minimum(_RAMP, _RAMP[::-1])
_STRIPS = -(-(MOST_BOXES + 1 + _SIDE**2) // LANES)

# This share of correlated noise is taken as white, lest the estimate trust its exact shape.
_WHITE_SHARE = 0.01

# From this share of the reach on, boxes count ever less, so that the estimate has no step.
_FADING = 0.6

# The slice's own variance counts as this many measurements in the estimate of a local one. Their
# logarithms are averaged: a plain mean could not fall far enough in a desert.
_PRIOR_COUNT = 8.0

# A local variance is measured over about three blocks, and is trusted as far from the data.
_LOCAL_RANGE = 3.0 * BLOCK

# The numbers of a model that a kernel needs. The first are the variances of the levels.
_WHITE, _FLOOR, _NOISE_WIDTH, _NOISE_SEEN, _IS_STATED, _IS_FITTED, _REACH = range(
    LEVELS, LEVELS + 7
)

# The rows of the work on each box: the variance that it shares with no other, how much of its
# whole variance is only approximate, how much is stated noise or anomaly, and one over its pivot.
_NUGGET, _APPROXIMATE, _STATED, _ANOMALY, _PIVOT = range(5)


def estimated(
    found: Measurements, model: Model, wanted: Patch, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value, without the guide's part, and the error of the `wanted` cells; NaN elsewhere."""
    values, variances = np.zeros((2, *wanted.box.shape))
    if model.scale:
        basis = metric(model, basis)
        field = found.values - (model.slope * found.guide if model.slope else 0)
        sigma = np.where(found.sigma == found.sigma, found.sigma, model.noise) / model.scale
        reach = min(
            RINGS * 2**DEPTH / np.linalg.norm(np.linalg.inv(basis), axis=1).max(), WIDTHS[-1] / 2
        )
        noises = [model.white, model.floor, model.noise_width, model.noise_seen]
        numbers = np.array([*model.variances, *noises, model.is_stated, model.is_fitted, reach])
        tree = Quadtree.of(
            found.q, found.r, (field - model.mean) / model.scale, sigma, model, basis
        )
        place = (wanted.box.q_start, wanted.box.r_start)
        _krige(
            *tree[:2],
            *tree.corner,
            basis,
            numbers,
            wanted.values,
            *place,
            values,
            variances,
            *_workspace(),
        )
    gaps = np.where(wanted.values, 0, np.nan)
    return model.mean + model.scale * values + gaps, model.scale * np.sqrt(variances) + gaps


def _workspace() -> tuple[np.ndarray, ...]:
    """The matrix, which begins at a cache line; its points; and the work on each box."""
    size = _STRIPS * (MOST_BOXES + 1) * LANES
    memory = np.empty(size + 8)
    matrix = memory[-memory.ctypes.data // 8 % 8 :][:size].reshape(_STRIPS, -1)
    return matrix, np.empty((Y + 1, _STRIPS * LANES)), np.empty((_PIVOT + 1, MOST_BOXES))


@kernel
def _krige(
    boxes: Any,
    roots: Any,
    left: int,
    top: int,
    basis: Any,
    model: Any,
    wanted: Any,
    q_start: int,
    r_start: int,
    values: Any,
    variances: Any,
    matrix: Any,
    points: Any,
    work: Any,
) -> None:
    heap, chosen = np.empty(8 * MOST_BOXES, np.int64), np.empty(MOST_BOXES, np.int64)
    cells, numbers = np.empty((_SIDE**2, 2), np.int64), np.empty((_SIDE, _SIDE), np.int64)
    noise_of, tree = np.empty(_SIDE**2), (boxes, roots, left, top)
    prior, finest = model[_WHITE], LEVELS - 1
    for level in range(LEVELS - 1, -1, -1):
        prior, finest = prior + model[level], level if model[level] else finest
    r_stop, q_stop = r_start + wanted.shape[0] + OVERLAP, q_start + wanted.shape[1] + OVERLAP
    for r in range((r_start - OVERLAP) // BLOCK * BLOCK, r_stop, BLOCK):
        for q in range((q_start - OVERLAP) // BLOCK * BLOCK, q_stop, BLOCK):
            corner = r - OVERLAP - r_start, q - OVERLAP - q_start
            targets = _list_cells(wanted, corner, cells, numbers)
            if not targets:
                continue
            count = choose_boxes(tree, basis, model[_REACH], q, r, heap, chosen)
            rows = -(-count // PANEL) * PANEL
            columns = rows + 1 + targets
            _clear(matrix, points, work, rows, columns)
            for target in range(targets):
                step_r, step_q = cells[target, 0] - OVERLAP, cells[target, 1] - OVERLAP
                _place(points, rows + 1 + target, basis, step_q, step_r)
                for level in range(finest, LEVELS):
                    points[level, rows + 1 + target] = math.sqrt(model[level])
                noise_of[target] = np.inf
            for i in range(count):
                box = row(boxes, chosen[i])
                _describe(box, i, q, r, basis, model, prior, finest, points, work)
                matrix[rows // LANES, i * LANES + rows % LANES] = box[VALUE]
                down, across = int(box[R]) - r + OVERLAP, int(box[Q]) - q + OVERLAP
                is_inside = not box[SPREAD] and 0 <= down < _SIDE and 0 <= across < _SIDE
                target = numbers[down, across] if is_inside else -1
                if target >= 0:
                    column, noise_of[target] = rows + 1 + target, box[NOISE]
                    matrix[column // LANES, i * LANES + column % LANES] = model[_WHITE]
            widths = finest, model[_NOISE_WIDTH]
            factorise(points, row(work, _NUGGET), rows, columns, widths, matrix, row(work, _PIVOT))
            local = _local_variance(matrix, work, count, rows, model)
            if count:
                away = squared_length(basis, *beyond_block(row(boxes, chosen[0]), q, r))
                local **= math.exp(-away / _LOCAL_RANGE**2)
            _sum_columns(matrix, rows, columns, row(points, X), row(points, Y))
            for target in range(targets):
                variance = max(prior - points[Y, rows + 1 + target], 0.0)
                # The part of the error that is a cell's own stated noise stays as it is.
                stated = model[_IS_STATED] * min(variance / (noise_of[target] + 1e-300), 1.0)
                variance *= local + (1 - local) * stated
                down, across = cells[target, 0], cells[target, 1]
                weight = _BLEND[down] * _BLEND[across]
                cell = corner[0] + down, corner[1] + across
                values[cell] += weight * points[X, rows + 1 + target]
                variances[cell] += weight * variance


@inlined
def _list_cells(wanted: Any, corner: tuple[int, int], cells: Any, numbers: Any) -> int:
    """List the wanted cells of a block and its overlap, and map their `numbers`, or -1."""
    count, (top, left) = 0, corner
    for down in range(_SIDE):
        for across in range(_SIDE):
            numbers[down, across] = -1
    for down in range(max(-top, 0), min(wanted.shape[0] - top, _SIDE)):
        line = row(wanted, top + down)
        for across in range(max(-left, 0), min(wanted.shape[1] - left, _SIDE)):
            if line[left + across]:
                cells[count, 0], cells[count, 1], numbers[down, across] = down, across, count
                count += 1
    return count


@inlined
def _clear(matrix: Any, points: Any, work: Any, rows: int, columns: int) -> None:
    for first in range(0, columns, LANES):
        strip = row(matrix, first // LANES)
        for i in range(min(rows, first + LANES)):
            store(strip, i * LANES, 0.0)
        for part in range(Y + 1):
            store(row(points, part), first, 0.0)
    for i in range(rows):
        work[_NUGGET, i] = 1.0


@inlined
def _place(points: Any, column: int, basis: Any, q: float, r: float) -> None:
    points[X, column] = basis[0, 0] * q + basis[0, 1] * r
    points[Y, column] = basis[1, 0] * q + basis[1, 1] * r


@inlined
def _damping(box: Any, width: float) -> float:
    """The covariance of a box's mean with the value at its centre, under a Gaussian of 1."""
    return (width**2 / (width**2 + box[SPREAD] / 2)) ** 2


@inlined
def _describe(
    box: Any,
    i: int,
    q: int,
    r: int,
    basis: Any,
    model: Any,
    prior: float,
    finest: int,
    points: Any,
    work: Any,
) -> None:
    """Write a box's column of `points` and of `work`."""
    _place(points, i, basis, box[Q] - q, box[R] - r)
    nugget, approximate = model[_WHITE] * box[UNIT_NOISE], model[_FLOOR]
    for level in range(finest, LEVELS):
        damping = 1.0
        if box[SPREAD] and model[level]:
            damping = _damping(box, WIDTHS[level])
            remainder = model[level] * max(mean_variance(box, WIDTHS[level]) - damping**2, 0.0)
            approximate += remainder * damping
            nugget += remainder * (1 - damping)
        points[level, i] = math.sqrt(model[level]) * damping
    noise, width = box[NOISE], model[_NOISE_WIDTH]
    if width:
        shared = math.sqrt(1 - _WHITE_SHARE) * box[SIGMA] * _damping(box, width)
        noise = max(noise, box[SIGMA] ** 2 * mean_variance(box, width)) - shared**2
        points[NOISE_PART, i] = shared
        # Neighbours foretell much of a cell's noise.
        work[_STATED, i] = noise + shared**2 * (1 - math.exp(-1 / width**2)) ** 2
    else:
        work[_STATED, i] = noise
    step_q, step_r = beyond_block(box, q, r)
    distance = math.sqrt(squared_length(basis, step_q, step_r)) / model[_REACH]
    faded = (distance - _FADING) / (1 - _FADING)
    if faded > 0:
        approximate += prior * (faded / max(1 - faded, 1e-3)) ** 4
    work[_NUGGET, i] = nugget + noise + approximate + box[EXCESS]
    work[_APPROXIMATE, i], work[_ANOMALY, i] = approximate, box[EXCESS]


@inlined
def _local_variance(matrix: Any, work: Any, count: int, rows: int, model: Any) -> float:
    """The field's variance around a block over the slice's, from its boxes' innovations.

    These have the variance 1 under the model. The estimate is a step of Fisher's scoring, and stays
    1 unless it differs from that by more than chance would make it.
    """
    total = information = 1.0
    for i in range(count):
        # An anomaly is evidence here, so it does not count among what was expected.
        precision = 1 / max(work[_PIVOT, i] ** -2 - work[_ANOMALY, i], work[_APPROXIMATE, i])
        surprise = (matrix[rows // LANES, i * LANES + rows % LANES] / work[_PIVOT, i]) ** 2
        noise = model[_IS_STATED] * min(work[_STATED, i] * precision, 1.0)
        weight = (1 - noise) * max(1 - work[_APPROXIMATE, i] * precision, 0.0) ** 2
        total += weight * (surprise * precision - noise * model[_NOISE_SEEN])
        information += weight * (1 - noise)
    pooled = information - 1 + _PRIOR_COUNT
    logarithm = math.log(max(total, 1.0) / information) * information / pooled
    chance = 2 * 2 / pooled
    if logarithm**2 <= chance or (logarithm < 0 and not model[_IS_FITTED]):
        return 1.0
    return math.exp(logarithm - chance / logarithm)


@inlined
def _sum_columns(matrix: Any, rows: int, columns: int, values: Any, explained: Any) -> None:
    """Each cell's estimate, and the variance that the boxes explain."""
    innovations = row(matrix, rows // LANES)
    for first in range(rows // LANES * LANES, columns, LANES):
        strip = row(matrix, first // LANES)
        value = squares = times(0.0, 0.0)
        for at in range(0, rows * LANES, LANES):
            weights = load(strip, at)
            value = plus_product(value, weights, innovations[at + rows % LANES])
            squares = plus_product(squares, weights, weights)
        store(values, first, value)
        store(explained, first, squares)
