"""Sharing the work on an image in memory among dask's threads."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.system
import dask.threaded
from dask.task_spec import Task

from hexarray._internals import is_in_dask_task

# Fewer cells than this are done before a thread has started.
_CELLS_FOR_A_THREAD = 2**20


def thread_count(cells: int) -> int:
    """The threads for so many cells: within dask's ``num_workers`` and this process's CPUs."""
    most = cells // _CELLS_FOR_A_THREAD
    if most < 2 or dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else most
    count = min(most, allowed, dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
    return 1 if count > 1 and is_in_dask_task() else count


def run_together(calls: Sequence[Callable[[], Any]], threads: int) -> None:
    """Make the calls. After an error or Ctrl-C in one, no other begins."""
    graph = {("tile", index): Task(("tile", index), call) for index, call in enumerate(calls)}
    dask.threaded.get(graph, list(graph), num_workers=threads, callbacks=())
