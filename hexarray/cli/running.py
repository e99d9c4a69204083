"""Where dask's tasks run, and the bar that shows how far they are."""

from __future__ import annotations

import asyncio
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from hexarray._extras import require
from hexarray.io.signals import uninterrupted

_CONNECTION_SECONDS = 5


@contextmanager
def running(activity: str, scheduler: str | None = None) -> Iterator[None]:
    """Compute in threads or on a cluster. On the way out, no task is left that might write."""
    with ExitStack() as stack:
        stack.enter_context(_progress(activity))
        stack.enter_context(_cluster(scheduler) if scheduler else _threads())
        yield


@contextmanager
def _threads() -> Iterator[None]:
    pool = ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT)
    try:
        with dask.config.set(pool=pool):
            yield
    finally:
        with uninterrupted():
            pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    distributed = require("distributed", "distributed")
    try:
        asyncio.run(asyncio.wait_for(_greet(distributed, address), _CONNECTION_SECONDS))
        client = distributed.Client(address, timeout=_CONNECTION_SECONDS)
    except Exception as error:
        raise ValueError(
            f"no dask scheduler answers at {address!r} ({str(error) or 'timed out'}): check the "
            "address, such as tcp://127.0.0.1:8786, or leave out --scheduler"
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(f"{address} has no workers yet: waiting for some", stacklevel=1)
        try:
            yield
        except BaseException:
            with suppress(Exception):
                client.cancel([distributed.Future(key, client) for key in list(client.futures)])
                client.run(_finish_cancelled_tasks)
            raise


async def _greet(distributed: Any, address: str) -> None:
    """A client would wait for ever on a port that accepts and then says nothing."""
    security = distributed.Security().get_connection_args("client")
    await (await distributed.comm.connect(address, **security)).close()


async def _finish_cancelled_tasks(dask_worker: Any) -> None:
    """A worker cannot stop a task that has begun, and that task may still write a chunk."""
    for _ in range(100):
        await asyncio.sleep(0.1)
        if not any(task.state == "cancelled" for task in dask_worker.state.executing):
            return


@contextmanager
def _progress(activity: str) -> Iterator[None]:
    """A bar for each pass over the data. It pulses while the amount of work is unknown."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (activity, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    console = Console(file=sys.stderr, markup=False, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        bar = progress.add_task(activity, total=None)

        def advance(key: Any, result: Any, graph: Any, state: dict, worker: Any) -> None:
            done = len(state["finished"])
            left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
            # A bar that has been full once stops its clock.
            progress.update(bar, completed=done, total=done + max(left, 1e-3))

        with Callback(posttask=advance):
            yield
