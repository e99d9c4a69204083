"""Sharing the work on an image in memory among dask's threads."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import dask.system
import dask.threaded
import numpy as np
from dask.task_spec import Task

from hexarray._internals import is_in_dask_task
from hexarray.box import NOWHERE, Box
from hexarray.engine.jobs import Extents, Runner
from hexarray.engine.windows import Source

# Fewer cells than this are done before a thread has started.
_CELLS_FOR_A_THREAD = 2**20

# A thread cannot be stopped inside a tile, so none takes much longer than a second.
_LARGEST_TILE = 2**23

# The cells that all bands read, over those that one tile would.
_MOST_REPEATED = 1.5


def thread_count(cells: int) -> int:
    """The threads for so many cells: within dask's ``num_workers`` and this process's CPUs."""
    most = cells // _CELLS_FOR_A_THREAD
    if most < 2 or dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else most
    count = min(most, allowed, dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
    return 1 if count > 1 and is_in_dask_task() else count


def in_memory(
    runner: Runner, sources: Sequence[Source], whole: Extents, threads: int
) -> Sequence[np.ndarray]:
    """The outputs of a job. After an error or Ctrl-C in one thread, no other begins a tile."""
    tiles = _tiles(runner, whole, threads) if threads > 1 else [whole]
    if len(tiles) == 1:
        blocks = runner.plan(sources, whole)[0]()
        return [block if block.flags.writeable else block.copy() for block in blocks]
    blocks, graph = runner.allocated(whole), {}
    for index, tile in enumerate(tiles):
        places: Any = zip(blocks, tile.boxes, whole.boxes, strict=True)
        parts = [block[*tile.batch, ..., *box.within(outer)] for block, box, outer in places]
        graph["tile", index] = Task(
            ("tile", index), partial(runner.plan(sources, tile)[0], into=parts)
        )
    dask.threaded.get(graph, list(graph), num_workers=threads, callbacks=())
    return blocks


def _tiles(runner: Runner, whole: Extents, threads: int) -> list[Extents]:
    """Groups of slices if there are enough, and else bands of rows if their halos are worth it."""
    counts = whole.counts
    cells = math.prod(counts) * max(box.size for box in whole.boxes)
    wanted = threads * max(1, cells // (threads * _LARGEST_TILE))
    axis = next((axis for axis, count in enumerate(counts) if count > 1), None)
    if axis is not None and (counts[axis] >= 2 * threads or counts[axis] % threads == 0):
        return [
            runner.extents(
                (*whole.batch[:axis], slice(*span), *whole.batch[axis + 1 :]), whole.boxes
            )
            for span in _shares(0, counts[axis], min(wanted, counts[axis]))
        ]
    rows = [[Box(*span, *box[2:]) for span in _shares(*box[:2], wanted)] for box in whole.boxes]
    bands = [
        runner.extents(whole.batch, [box or NOWHERE for box in boxes])
        for boxes in zip(*rows, strict=True)
    ]
    sizes = [runner.job.windows(tile.filled)[0].size for tile in (whole, *bands)]
    return bands if sum(sizes[1:]) < _MOST_REPEATED * sizes[0] else [whole]


def _shares(start: int, stop: int, count: int) -> Iterator[tuple[int, int]]:
    return pairwise(start + (stop - start) * index // count for index in range(count + 1))
