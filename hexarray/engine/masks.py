"""What a plan needs to know of a mask: where its true cells are, and whether it was seen before."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from hexarray.box import NOWHERE, Box
from hexarray.engine.compiler import inlined, kernel, row
from hexarray.engine.patch import Patch
from hexarray.engine.program import TURNING_BLOCK
from hexarray.engine.vectors import ONES, eight_bytes

Plan = TypeVar("Plan")

# The rows of a block. Fewer follow a slanting coast more closely, and restart the stencil more.
_BLOCK_ROWS = 32

# A mask is a plain outline if its rows never change more often than this.
_CHANGES_IN_ROW = 4

_KEPT_BYTES, _KEPT_PLANS = 2**26, 256
_plans: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def blocks_of(mask: Patch, is_turning: bool = False) -> np.ndarray:
    """A few boxes, one in each row, that hold all true cells and few others."""
    height, widest = TURNING_BLOCK if is_turning else (_BLOCK_ROWS, 0)
    rows, columns = mask.box.shape
    found = np.empty(((rows // height + 1) * (columns // widest + 1 if widest else 1), 4), np.int64)
    corner = mask.box.r_start, mask.box.q_start
    return found[: _list_blocks(mask.read(mask.box), *corner, height, widest, found)]


def extent_of(mask: Patch) -> Box:
    """The smallest box with all true cells, but for a few rows."""
    blocks = blocks_of(mask).tolist()
    return Box.around(Box(*block) for block in blocks) if blocks else NOWHERE


def alike(*stacks: np.ndarray) -> Iterator[slice]:
    """Cut stacks of masks, with the axes ``(slice, r, q)``, into runs of slices that are equal."""
    count = len(stacks[0])
    differs = np.zeros(max(count - 1, 0), bool)
    for masks in stacks if count > 1 else ():
        if masks.strides[0]:
            _compare_neighbours(
                Patch(masks, box := Box(0, masks.shape[1], 0, masks.shape[2])).read(box), differs
            )
    cuts = [0, *(np.flatnonzero(differs) + 1).tolist(), count] if count > 1 else range(count + 1)
    return (slice(*span) for span in pairwise(cuts))


def planned(make: Callable[[], Plan], key: Hashable, *masks: Patch) -> Plan:
    """``make()``, which depends on `key` and the `masks`, and has an attribute ``nbytes``.

    The plans of plain outlines, such as a box or a whole globe, are kept for later calls. Ragged
    gaps seldom come twice.
    """
    outlines = tuple(map(_outline, masks))
    if None in outlines:
        return make()
    key = key, outlines
    with _lock:
        if key in _plans:
            _plans.move_to_end(key)
            return _plans[key]
    plan = make()
    with _lock:
        _plans[key] = plan
        while len(_plans) > _KEPT_PLANS or sum(one.nbytes for one in _plans.values()) > _KEPT_BYTES:
            _plans.popitem(last=False)
    return plan


def _outline(mask: Patch) -> Hashable:
    """All that there is to a mask, or None if it is ragged."""
    values, box = mask
    if not any(values.strides) or not box:
        return box, bool(values[:1, :1].any())
    changes = np.empty((_CHANGES_IN_ROW + 1) * box.shape[0], np.int64)
    count = _list_changes(mask.read(box), changes)
    return None if count < 0 else (box, changes[:count].tobytes())


@inlined
def _run_end(marks: Any, start: int, stop: int, value: int) -> int:
    """The first cell from `start` on that has not this value, or `stop`."""
    word = value * ONES
    while start + 32 <= stop:
        first = (eight_bytes(marks, start) ^ word) | (eight_bytes(marks, start + 8) ^ word)
        if (
            first
            | (eight_bytes(marks, start + 16) ^ word)
            | (eight_bytes(marks, start + 24) ^ word)
        ):
            break
        start += 32
    while start + 8 <= stop and eight_bytes(marks, start) == word:
        start += 8
    while start < stop and marks[start] == value:
        start += 1
    return start


@kernel
def _list_changes(mask: Any, changes: Any) -> int:
    count, value, columns = 0, 0, mask.shape[1]
    for r in range(mask.shape[0]):
        q, most = _run_end(row(mask, r), 0, columns, value), count + _CHANGES_IN_ROW + 1
        while q < columns:
            if count == most:
                return -1
            changes[count], count, value = r * columns + q, count + 1, 1 - value
            q = _run_end(row(mask, r), q + 1, columns, value)
    return count


@inlined
def _last_true(marks: Any, least: int, stop: int) -> int:
    """One past the last true cell, or `least` if that is more."""
    while stop - 8 > least and eight_bytes(marks, stop - 8) == 0:
        stop -= 8
    while stop > least and marks[stop - 1] == 0:
        stop -= 1
    return stop


@kernel
def _list_blocks(mask: Any, top: int, left: int, height: int, widest: int, blocks: Any) -> int:
    rows, columns, count = mask.shape[0], mask.shape[1], 0
    for first in range(0, rows, height):
        start, stop, above, below = columns, 0, rows, 0
        for r in range(first, min(first + height, rows)):
            begin = _run_end(row(mask, r), 0, columns, 0)
            if begin < columns:
                start, stop = min(start, begin), _last_true(row(mask, r), stop, columns)
                above, below = min(above, r), r + 1
        if start >= stop:
            continue
        last = row(blocks, count - 1)
        # Blocks that nearly line up become one.
        if (
            count
            and not widest
            and last[1] == top + above
            and abs(last[2] - left - start) + abs(last[3] - left - stop) < 16
        ):
            last[1], last[2], last[3] = (
                top + below,
                min(last[2], left + start),
                max(last[3], left + stop),
            )
            continue
        width = widest if widest else columns
        for q in range(start, stop, width):
            block, count = row(blocks, count), count + 1
            block[0], block[1], block[2] = top + above, top + below, left + q
            block[3] = left + min(q + width, stop)
    return count


@kernel
def _compare_neighbours(masks: Any, differs: Any) -> None:
    for index in range(len(differs)):
        one, other, found = row(masks, index), row(masks, index + 1), 0
        for r in range(masks.shape[1]):
            for q in range(r * masks.strides[1], r * masks.strides[1] + masks.shape[2]):
                found |= one[q] ^ other[q]
            if found:
                differs[index] = True
                break
